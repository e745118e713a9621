//! Writes the nginx configuration that ingress-nginx 1.15 would write for some cases. Snippets are pasted unchanged.
//!
//! The order of directives follows ingress-nginx's template, because it decides how they combine with a snippet.
//! Directives that only tune buffers or logging are left out. `e2e/nginx/controller.lua` stands in for its Lua.

/// Appends a formatted line to the configuration.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {{
        $out.push_str(&format!($($format)*));
        $out.push('\n');
    }};
}

mod auth;
mod location;
mod server;

use std::net::SocketAddr;

use super::{
    backends::Backends,
    cases::{Case, Map},
    client::Listeners,
    manifests::NAMESPACES,
};

const DEFAULT_BACKEND: &str = "upstream-default-backend";

/// Annotations, or the keys of the ConfigMap.
#[derive(Clone, Copy)]
struct Settings<'a>(&'a Map);

impl<'a> Settings<'a> {
    fn get(self, name: &str) -> Option<&'a str> {
        self.0.get(name).map(String::as_str)
    }

    fn or(self, name: &str, default: &'a str) -> &'a str {
        self.get(name).unwrap_or(default)
    }

    fn is_on(self, name: &str) -> bool {
        self.get(name) == Some("true")
    }

    fn is_off(self, name: &str) -> bool {
        self.get(name) == Some("false")
    }

    fn list(self, name: &str) -> Vec<&'a str> {
        items(self.or(name, ""))
    }
}

/// What all servers share.
struct Controller<'a> {
    keys: Settings<'a>,
    cases: &'a [Case],
    listeners: Listeners,
}

pub fn http_block(cases: &[Case], backends: &Backends, listeners: Listeners, not_found: SocketAddr) -> String {
    let (controller, mut out) = (Controller { keys: Settings(&cases[0].configmap), cases, listeners }, String::new());
    controller.write_balancer(&mut out, backends, not_found);
    controller.write_client_settings(&mut out);
    controller.write_response_settings(&mut out);
    put!(out, "{}", controller.keys.or("http-snippet", ""));
    server::write_all(&mut out, &controller);
    out
}

impl Controller<'_> {
    fn write_balancer(&self, out: &mut String, backends: &Backends, not_found: SocketAddr) {
        let mut upstreams = Vec::new();
        for (service, endpoints) in &backends.services {
            for namespace in NAMESPACES {
                let names =
                    [format!("{namespace}-{service}-80"), format!("custom-default-backend-{namespace}-{service}")];
                upstreams.extend(names.map(|name| (name, endpoints.clone())));
            }
            // No DNS server knows the Services, so their names are defined here for a snippet's `proxy_pass`.
            if let Some(address) = endpoints.first() {
                put!(out, "upstream {service}.default.svc.cluster.local {{ server {address}; }}");
            }
        }
        let flagged = self.cases[0].default_backend.as_deref().map(|service| backends.services[service].clone());
        upstreams.push((DEFAULT_BACKEND.into(), flagged.unwrap_or(vec![not_found])));
        put!(out, "server {{ listen {not_found}; location / {{ return 404; }} }}");

        put!(out, "lua_package_path '{}/e2e/nginx/?.lua;;';", env!("CARGO_MANIFEST_DIR"));
        put!(out, "init_by_lua_block {{ controller = require('controller')");
        for (name, endpoints) in upstreams {
            endpoints
                .iter()
                .for_each(|it| put!(out, "controller.add_endpoint('{name}', '{}', {})", it.ip(), it.port()));
        }
        self.keys.0.iter().filter(|(_, value)| value.chars().all(char::is_alphanumeric)).for_each(|(key, value)| {
            put!(out, "controller.keys['{key}'] = '{value}'");
        });
        put!(out, "}}");
        put!(
            out,
            "upstream upstream_balancer {{ server 127.0.0.1:1; balancer_by_lua_block {{ controller.balance() }} }}"
        );
    }

    fn write_client_settings(&self, out: &mut String) {
        let keys = self.keys;
        put!(out, "access_log off; uninitialized_variable_warn off; port_in_redirect off;");
        put!(out, "server_names_hash_bucket_size 128; server_names_hash_max_size 4096; variables_hash_max_size 4096;");
        put!(out, "underscores_in_headers {};", switch(keys.is_on("enable-underscores-in-headers")));
        put!(out, "ssl_protocols {};", keys.or("ssl-protocols", "TLSv1.2 TLSv1.3"));
        if keys.is_on("use-proxy-protocol") || keys.is_on("use-forwarded-headers") || keys.is_on("enable-real-ip") {
            let header = if keys.is_on("use-proxy-protocol") { "proxy_protocol" } else { self.address_header() };
            put!(out, "real_ip_header {header}; real_ip_recursive on;");
            items(keys.or("proxy-real-ip-cidr", "0.0.0.0/0")).iter().for_each(|it| put!(out, "set_real_ip_from {it};"));
        }
        let new_id = if keys.is_off("generate-request-id") { "''" } else { "$request_id" };
        put!(out, "map $http_x_request_id $req_id {{ '' {new_id}; default $http_x_request_id; }}");
        put!(out, "map $http_upgrade $connection_upgrade {{ '' ''; default upgrade; }}");
        put!(out, "map $http_x_forwarded_for $full_x_forwarded_for {{");
        put!(out, "'' $realip_remote_addr; default '$http_x_forwarded_for, $realip_remote_addr'; }}");
        put!(out, "geo $literal_dollar {{ default '$'; }}");
        put!(out, "proxy_cache_path auth-cache keys_zone=auth_cache:1m;");

        put!(out, "limit_req_status {};", keys.or("limit-req-status-code", "503"));
        put!(out, "limit_conn_status {};", keys.or("limit-conn-status-code", "503"));
        keys.list("block-cidrs").iter().for_each(|network| put!(out, "deny {network};"));
        for (key, source, variable) in
            [("block-user-agents", "$http_user_agent", "$block_ua"), ("block-referers", "$http_referer", "$block_ref")]
        {
            let entries: String = keys.list(key).iter().map(|entry| format!("{entry} 1; ")).collect();
            put!(out, "map {source} {variable} {{ {entries}default 0; }}");
        }
    }

    fn write_response_settings(&self, out: &mut String) {
        let keys = self.keys;
        put!(out, "include /etc/nginx/mime.types; default_type {};", keys.or("default-type", "text/html"));
        self.config_map(keys.get("add-headers"))
            .for_each(|(name, value)| put!(out, "more_set_headers \"{name}: {value}\";"));
        put!(out, "server_tokens {};", switch(keys.is_on("server-tokens")));
        if !keys.is_on("server-tokens") {
            put!(out, "more_clear_headers Server;");
        }
        if keys.is_on("allow-backend-server-header") {
            put!(out, "proxy_pass_header Server;");
        }
        if keys.is_on("relative-redirects") {
            put!(out, "absolute_redirect off;");
        }
        write_error_pages(out, keys, DEFAULT_BACKEND);
        keys.list("hide-headers").iter().for_each(|name| put!(out, "proxy_hide_header {name};"));
    }

    fn address_header(&self) -> &str {
        self.keys.or("forwarded-for-header", "X-Forwarded-For")
    }

    /// The value of `X-Forwarded-For`.
    fn forwarded_for(&self) -> &str {
        let is_full = self.keys.is_on("use-forwarded-headers") && self.keys.is_on("compute-full-forwarded-for");
        if is_full { "$full_x_forwarded_for" } else { "$remote_addr" }
    }

    /// The entries of the ConfigMap that a setting names as `NAME` or `NAMESPACE/NAME`.
    fn config_map(&self, name: Option<&str>) -> impl Iterator<Item = (&String, &String)> {
        let find = |name: &str| self.cases.iter().find_map(|case| case.configmaps.get(object_name(name))).unwrap();
        name.map(find).into_iter().flatten()
    }
}

/// For `custom-http-errors`, as a key or as an annotation.
fn write_error_pages(out: &mut String, settings: Settings<'_>, upstream: &str) {
    let codes = settings.list("custom-http-errors");
    if !codes.is_empty() && !settings.is_on("disable-proxy-intercept-errors") {
        put!(out, "proxy_intercept_errors on;");
    }
    codes.iter().for_each(|code| put!(out, "error_page {code} = @custom_{upstream}_{code};"));
}

fn items(list: &str) -> Vec<&str> {
    list.split(',').map(str::trim).filter(|item| !item.is_empty()).collect()
}

fn object_name(reference: &str) -> &str {
    reference.rsplit('/').next().unwrap()
}

fn switch(is_on: bool) -> &'static str {
    if is_on { "on" } else { "off" }
}

/// A header's name as the end of a variable's name.
fn as_variable(header: &str) -> String {
    header.to_lowercase().replace('-', "_")
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}
