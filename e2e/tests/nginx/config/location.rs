//! The `location` block of one path of an Ingress.

use super::{
    DEFAULT_BACKEND, Settings, as_variable,
    auth::ExternalAuth,
    items, object_name, quoted,
    server::{Server, write_error_headers},
    write_error_pages,
};
use crate::nginx::cases::Ingress;

const ACME_CHALLENGE: &str = "/.well-known/acme-challenge";

#[derive(Clone)]
pub struct Location<'a> {
    pub server: &'a Server<'a>,
    pub ingress: &'a Ingress,
    pub annotations: Settings<'a>,
    /// As the Ingress has it. `path` may have gained a slash.
    pub written_path: &'a str,
    pub path: String,
    pub is_exact: bool,
    /// `None` for the controller's default backend.
    pub service: Option<&'a str>,
}

impl<'a> Location<'a> {
    pub fn new(server: &'a Server<'a>, ingress: &'a Ingress, path: &'a str, service: Option<&'a str>) -> Self {
        let annotations = Settings(&ingress.annotations);
        Self { server, ingress, annotations, written_path: path, path: path.into(), is_exact: false, service }
    }

    pub fn asks_for_regexes(&self) -> bool {
        self.annotations.is_on("use-regex") || self.rewrite_target().is_some()
    }

    fn rewrite_target(&self) -> Option<&str> {
        self.annotations.get("rewrite-target").filter(|target| *target != self.path)
    }

    /// The annotation, or else the ConfigMap's key of the same name.
    pub fn setting(&self, name: &str, default: &'a str) -> &'a str {
        let keys = Some(self.server.controller.keys).filter(|_| !self.ingress.name.is_empty());
        self.annotations.get(name).or_else(|| keys?.get(name)).unwrap_or(default)
    }

    pub fn error_upstream(&self) -> String {
        let own = self.annotations.get("default-backend");
        own.map_or(DEFAULT_BACKEND.into(), |name| format!("custom-default-backend-{}-{name}", self.ingress.namespace()))
    }

    pub fn upstream(&self) -> String {
        match self.service {
            Some("empty") if self.annotations.get("default-backend").is_some() => self.error_upstream(),
            Some(service) => format!("{}-{service}-80", self.ingress.namespace()),
            None => DEFAULT_BACKEND.into(),
        }
    }

    /// `proxy` or `grpc`, and the scheme.
    fn protocol(&self) -> (&'static str, String) {
        let scheme = self.service.and(self.annotations.get("backend-protocol")).unwrap_or("http").to_lowercase();
        (if scheme.starts_with("grpc") { "grpc" } else { "proxy" }, scheme)
    }

    fn is_listed_in(&self, key: &str) -> bool {
        items(self.server.controller.keys.or(key, ACME_CHALLENGE)).iter().any(|prefix| self.path.starts_with(prefix))
    }

    /// `number` is unique within the server.
    pub fn write(&self, out: &mut String, number: usize, is_regex: bool) {
        let (annotations, controller) = (self.annotations, self.server.controller);
        if let Some(root) = annotations.get("app-root") {
            put!(out, "if ($uri = /) {{ return 302 $scheme://$http_host{root}; }}");
        }
        let auth = ExternalAuth::of(self, number).filter(|_| !self.is_listed_in("no-auth-locations"));
        auth.as_ref().inspect(|auth| auth.write_locations(out));
        if let Some(target) = annotations.get("mirror-target") {
            let host = annotations.or("mirror-host", target.split([':', '/', '$']).nth(3).unwrap());
            put!(
                out,
                "location = /_mirror-{number} {{ internal; proxy_set_header Host {host}; proxy_pass {target}; }}"
            );
        }

        match (is_regex, self.is_exact) {
            (true, _) => put!(out, "location ~* {} {{", quoted(&format!("^{}", self.path))),
            (_, true) => put!(out, "location = {} {{", quoted(&self.path)),
            _ => put!(out, "location {} {{", quoted(&self.path)),
        }
        self.write_variables(out);
        if annotations.get("mirror-target").is_some() {
            put!(out, "mirror /_mirror-{number}; mirror_request_body {};", annotations.or("mirror-request-body", "on"));
        }
        self.write_access(out, auth.as_ref());
        self.write_request_headers(out);
        self.write_proxy_settings(out);
        put!(out, "{}\n{}", annotations.or("configuration-snippet", ""), controller.keys.or("location-snippet", ""));
        for (name, value) in controller.config_map(annotations.get("custom-headers")) {
            put!(out, "more_set_headers {};", quoted(&format!("{name}: {value}").replace('$', "${literal_dollar}")));
        }
        if self.upstream().starts_with("custom-default-backend-") {
            write_error_headers(out, "503");
        }
        annotations.get("satisfy").inspect(|mode| put!(out, "satisfy {mode};"));
        if annotations.is_on("relative-redirects") {
            put!(out, "absolute_redirect off;");
        }
        write_error_pages(out, annotations, &self.error_upstream());
        self.write_destination(out);
        put!(out, "}}");
    }

    fn write_variables(&self, out: &mut String) {
        let Ingress { name, .. } = self.ingress;
        let namespace = if name.is_empty() { "" } else { self.ingress.namespace() };
        let (service, port) = self.service.map_or(("", ""), |service| (service, "80"));
        let is_proxied = self.server.controller.keys.is_on("use-proxy-protocol");
        for (variable, value) in [
            ("namespace", namespace),
            ("ingress_name", name),
            ("service_name", service),
            ("service_port", port),
            ("location_path", &self.written_path.replace('$', "${literal_dollar}")),
            ("proxy_upstream_name", &self.upstream()),
            ("proxy_host", "$proxy_upstream_name"),
            ("pass_access_scheme", "$scheme"),
            ("pass_server_port", if is_proxied { "$proxy_protocol_server_port" } else { "$server_port" }),
            ("best_http_host", "$http_host"),
            ("pass_port", "$pass_server_port"),
            ("proxy_alternative_upstream_name", ""),
        ] {
            put!(out, "set ${variable} {};", quoted(value));
        }
        let is_wanted = self.setting("force-ssl-redirect", "false") == "true"
            || (self.setting("ssl-redirect", "true") == "true" && self.server.has_tls());
        let needs_https = is_wanted && !self.is_listed_in("no-tls-redirect-locations");
        let keeps_slash = self.annotations.is_on("preserve-trailing-slash");
        put!(out, "rewrite_by_lua_block {{ controller.rewrite({needs_https}, {keeps_slash}) }}");
        put!(out, "header_filter_by_lua_block {{ controller.add_hsts() }}");
    }

    fn write_access(&self, out: &mut String, auth: Option<&ExternalAuth<'_>>) {
        let annotations = self.annotations;
        items(self.setting("denylist-source-range", "")).iter().for_each(|network| put!(out, "deny {network};"));
        let allowed = items(annotations.or("allowlist-source-range", self.setting("whitelist-source-range", "")));
        if !allowed.is_empty() {
            put!(out, "allow {}; deny all;", allowed.join("; allow "));
        }
        self.write_cors(out);
        auth.inspect(|auth| auth.write_request(out));
        if annotations.get("auth-type").is_some() && !self.is_listed_in("no-auth-locations") {
            // ingress-nginx writes either type of Secret to a file, and both Secrets have the same user.
            put!(out, "auth_basic {}; auth_basic_user_file users.auth;", quoted(annotations.or("auth-realm", "")));
            put!(out, "proxy_set_header Authorization '';");
        }
        annotations.get("limit-connections").inspect(|limit| put!(out, "limit_conn {} {limit};", self.ingress.name));
        for name in ["limit-rate", "limit-rate-after"].into_iter().filter(|name| self.setting(name, "0") != "0") {
            put!(out, "{} {}k;", as_variable(name), self.setting(name, "0"));
        }
        for (limit, unit) in [("limit-rps", 's'), ("limit-rpm", 'm')] {
            let number = |text: &str| text.parse::<u32>().unwrap();
            if let Some(rate) = annotations.get(limit) {
                let burst = number(rate) * number(annotations.or("limit-burst-multiplier", "5"));
                put!(out, "limit_req zone={}-{unit} burst={burst} nodelay;", self.ingress.name);
            }
        }
    }

    pub fn write_cors(&self, out: &mut String) {
        const METHODS: &str = "GET, PUT, POST, DELETE, PATCH, OPTIONS";
        const HEADERS: &str = "DNT,Keep-Alive,User-Agent,X-Requested-With,If-Modified-Since,Cache-Control,Content-Type,Range,Authorization";
        let annotations = self.annotations;
        if !annotations.is_on("enable-cors") {
            return;
        }
        match &items(annotations.or("cors-allow-origin", "*"))[..] {
            origins if origins.contains(&"*") => put!(out, "set $http_origin *; set $cors true;"),
            origins => {
                let group = |origin: &&str| format!("({})", regex::escape(origin).replace(r"\*", r"[A-Za-z0-9\-]+"));
                let any = Vec::from_iter(origins.iter().map(group)).join("|");
                put!(out, "if ($http_origin ~* ({any})$ ) {{ set $cors true; }}");
            }
        }
        let headers = [
            ("Allow-Origin", Some("$http_origin")),
            ("Allow-Credentials", (!annotations.is_off("cors-allow-credentials")).then_some("true")),
            ("Allow-Methods", Some(annotations.or("cors-allow-methods", METHODS))),
            ("Allow-Headers", Some(annotations.or("cors-allow-headers", HEADERS))),
            ("Expose-Headers", annotations.get("cors-expose-headers")),
            ("Max-Age", Some(annotations.or("cors-max-age", "1728000"))),
        ];
        let set = |(name, value): &(_, Option<_>)| {
            Some(format!("more_set_headers 'Access-Control-{name}: {}';\n", (*value)?))
        };
        let headers: String = headers.iter().filter_map(set).collect();
        put!(out, "if ($request_method = OPTIONS) {{ set $cors ${{cors}}options; }}");
        put!(out, "if ($cors = true) {{ {headers} }}");
        put!(out, "if ($cors = trueoptions) {{ {headers}");
        put!(out, "more_set_headers 'Content-Type: text/plain charset=UTF-8' 'Content-Length: 0'; return 204; }}");
    }

    fn write_request_headers(&self, out: &mut String) {
        let (controller, (module, _)) = (self.server.controller, self.protocol());
        let original_address = format!("$http_{}", as_variable(controller.address_header()));
        let mut headers = vec![
            ("Host", self.annotations.or("upstream-vhost", "$best_http_host")),
            ("Upgrade", "$http_upgrade"),
            ("Connection", "$connection_upgrade"),
            ("X-Request-ID", "$req_id"),
            ("X-Real-IP", "$remote_addr"),
            ("X-Forwarded-For", controller.forwarded_for()),
            ("X-Forwarded-Host", "$best_http_host"),
            ("X-Forwarded-Port", "$pass_port"),
            ("X-Forwarded-Proto", "$pass_access_scheme"),
            ("X-Forwarded-Scheme", "$pass_access_scheme"),
            ("X-Scheme", "$pass_access_scheme"),
            ("X-Original-Forwarded-For", &original_address),
            ("X-Original-Forwarded-Host", "$http_x_forwarded_host"),
            ("Proxy", ""),
        ];
        headers.extend(self.certificate_headers());
        headers.extend(
            controller.keys.is_on("proxy-add-original-uri-header").then_some(("X-Original-URI", "$request_uri")),
        );
        headers
            .extend(controller.config_map(controller.keys.get("proxy-set-headers")).map(|(name, it)| (&**name, &**it)));
        headers.iter().for_each(|(name, value)| put!(out, "{module}_set_header {name} {};", quoted(value)));
    }

    pub fn certificate_headers(&self) -> Vec<(&'static str, &'static str)> {
        let Some(annotations) = self.server.oldest_with("auth-tls-secret") else { return Vec::new() };
        let always = [
            ("ssl-client-verify", "$ssl_client_verify"),
            ("ssl-client-subject-dn", "$ssl_client_s_dn"),
            ("ssl-client-issuer-dn", "$ssl_client_i_dn"),
        ];
        let passes_on = annotations.is_on("auth-tls-pass-certificate-to-upstream");
        always.into_iter().chain(passes_on.then_some(("ssl-client-cert", "$ssl_client_escaped_cert"))).collect()
    }

    fn write_proxy_settings(&self, out: &mut String) {
        put!(out, "client_max_body_size {}; proxy_http_version 1.1;", self.setting("proxy-body-size", "1m"));
        for (name, default, unit) in [
            ("proxy-connect-timeout", "5", "s"),
            ("proxy-send-timeout", "60", "s"),
            ("proxy-read-timeout", "60", "s"),
            ("proxy-buffering", "off", ""),
            ("proxy-request-buffering", "on", ""),
            ("proxy-cookie-domain", "off", ""),
            ("proxy-cookie-path", "off", ""),
            ("proxy-next-upstream-timeout", "0", ""),
            ("proxy-next-upstream-tries", "3", ""),
        ] {
            put!(out, "{} {}{unit};", as_variable(name), self.setting(name, default));
        }
        let any_method = if self.server.controller.keys.is_on("retry-non-idempotent") { "non_idempotent" } else { "" };
        put!(out, "proxy_next_upstream {} {any_method};", self.setting("proxy-next-upstream", "error timeout"));

        let annotations = self.annotations;
        if let Some(secret) = annotations.get("proxy-ssl-secret").map(object_name) {
            put!(out, "proxy_ssl_trusted_certificate {secret}.ca.crt;");
            put!(out, "proxy_ssl_certificate {secret}.tls.crt; proxy_ssl_certificate_key {secret}.tls.key;");
            for name in ["verify", "verify-depth", "name", "server-name", "protocols"] {
                let value = annotations.get(&format!("proxy-ssl-{name}"));
                value.inspect(|value| put!(out, "proxy_ssl_{} {value};", as_variable(name)));
            }
        }
    }

    fn write_destination(&self, out: &mut String) {
        let (annotations, (module, scheme)) = (self.annotations, self.protocol());
        let redirects = [("temporal-redirect", "302"), ("permanent-redirect", "301")];
        if let Some((kind, usual)) = redirects.iter().find(|(kind, _)| annotations.get(kind).is_some()) {
            put!(out, "return {} {};", annotations.or(&format!("{kind}-code"), usual), annotations.or(kind, ""));
        }
        if let Some(target) = self.rewrite_target() {
            put!(out, "rewrite {} {target} break;", quoted(&format!("(?i){}", self.path)));
            if let Some(prefix) = annotations.get("x-forwarded-prefix") {
                put!(out, "{module}_set_header X-Forwarded-Prefix {};", quoted(prefix));
            }
        }
        put!(out, "{module}_pass {scheme}://upstream_balancer;");
        match (self.setting("proxy-redirect-from", "off"), self.setting("proxy-redirect-to", "off")) {
            (from @ ("off" | "default"), _) => put!(out, "proxy_redirect {from};"),
            (_, "off") => {}
            (from, to) => put!(out, "proxy_redirect {from} {to};"),
        }
    }
}
