//! One `server` block for each host.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use super::{Controller, DEFAULT_BACKEND, Settings, location::Location, object_name, quoted, switch};
use crate::nginx::cases::Ingress;

pub struct Server<'a> {
    pub controller: &'a Controller<'a>,
    /// Empty for the default server.
    host: &'a str,
    /// The oldest comes first.
    ingresses: Vec<&'a Ingress>,
}

pub fn write_all(out: &mut String, controller: &Controller<'_>) {
    let (mut hosts, unnamed) = (BTreeMap::<_, Vec<_>>::new(), Ingress::default());
    for ingress in controller.cases.iter().flat_map(|case| &case.ingresses) {
        hosts.entry(ingress.host()).or_default().push(ingress);
        write_rate_zones(out, ingress);
    }
    hosts.entry("").or_default();
    for (host, ingresses) in hosts {
        let server = Server { controller, host, ingresses };
        server.write(out, &unnamed);
        server.write_www_redirect(out);
    }
}

fn write_rate_zones(out: &mut String, ingress: &Ingress) {
    let (annotations, name) = (Settings(&ingress.annotations), super::as_variable(&ingress.name));
    if annotations.get("limit-connections").is_some() {
        put!(out, "limit_conn_zone $binary_remote_addr zone={}:1m;", ingress.name);
    }
    let limits = [("limit-rps", 's'), ("limit-rpm", 'm')].map(|(limit, unit)| Some((annotations.get(limit)?, unit)));
    for (rate, unit) in limits.into_iter().flatten() {
        let exempt = [annotations.list("limit-allowlist"), annotations.list("limit-whitelist")].concat();
        let exempt: String = exempt.iter().map(|network| format!("{network} 1; ")).collect();
        put!(out, "geo $exempt_{name}_{unit} {{ {exempt}default 0; }}");
        put!(out, "map $exempt_{name}_{unit} $key_{name}_{unit} {{ 0 $binary_remote_addr; 1 ''; }}");
        put!(out, "limit_req_zone $key_{name}_{unit} zone={}-{unit}:1m rate={rate}r/{unit};", ingress.name);
    }
}

impl<'a> Server<'a> {
    /// The annotations of the oldest Ingress that has this one, which then applies to the whole host.
    pub fn oldest_with(&self, annotation: &str) -> Option<Settings<'a>> {
        self.ingresses.iter().map(|it| Settings(&it.annotations)).find(|it| it.get(annotation).is_some())
    }

    fn value(&self, annotation: &str) -> Option<&'a str> {
        self.oldest_with(annotation)?.get(annotation)
    }

    pub fn has_tls(&self) -> bool {
        self.ingresses.iter().any(|ingress| ingress.tls)
    }

    fn write(&self, out: &mut String, unnamed: &Ingress) {
        let keys = self.controller.keys;
        let name = match self.host.strip_prefix("*.") {
            Some(domain) => quoted(&format!(r"~^(?<subdomain>[\w-]+)\.{}$", regex::escape(domain))),
            None if self.host.is_empty() => "_".into(),
            None => self.host.into(),
        };
        self.write_start(out, &format!("{name} {}", self.value("server-alias").unwrap_or_default().replace(',', " ")));
        put!(out, "set $proxy_upstream_name '-';");
        self.write_client_authentication(out);
        put!(out, "{}", self.value("server-snippet").unwrap_or_default());

        let locations = self.locations(unnamed);
        let of_locations = locations.iter().flat_map(|location| {
            let codes = location.annotations.list("custom-http-errors");
            codes.into_iter().map(|code| (location.error_upstream(), code))
        });
        let global = keys.list("custom-http-errors").into_iter().map(|code| (DEFAULT_BACKEND.to_owned(), code));
        for (upstream, code) in BTreeSet::from_iter(of_locations.chain(global)) {
            write_error_location(out, &upstream, code);
        }
        let is_regex = locations.iter().any(Location::asks_for_regexes);
        locations.iter().enumerate().for_each(|(number, location)| location.write(out, number, is_regex));
        if self.host.is_empty() {
            put!(out, "location /healthz {{ return 200; }}");
            put!(out, "ssl_reject_handshake {};", switch(keys.is_on("ssl-reject-handshake")));
        }
        put!(out, "{}\n}}", keys.or("server-snippet", ""));
    }

    fn write_start(&self, out: &mut String, names: &str) {
        let Controller { keys, listeners, .. } = self.controller;
        let default = if self.host.is_empty() { "default_server" } else { "" };
        let proxied = if keys.is_on("use-proxy-protocol") { "proxy_protocol" } else { "" };
        let secret = if self.has_tls() { "site" } else { "default" };
        put!(out, "server {{ server_name {names};");
        put!(out, "listen {} {default} {proxied}; listen {} ssl {default} {proxied};", listeners.http, listeners.https);
        put!(out, "ssl_certificate {secret}.tls.crt; ssl_certificate_key {secret}.tls.key;");
        for (key, variable) in [("block-user-agents", "$block_ua"), ("block-referers", "$block_ref")] {
            keys.get(key).inspect(|_| put!(out, "if ({variable}) {{ return 403; }}"));
        }
    }

    fn write_client_authentication(&self, out: &mut String) {
        let Some(annotations) = self.oldest_with("auth-tls-secret") else { return };
        if let Some(subject) = annotations.get("auth-tls-match-cn") {
            put!(out, "if ($ssl_client_s_dn !~ {}) {{ return 403; }}", quoted(subject));
        }
        put!(out, "ssl_client_certificate {}.ca.crt;", object_name(annotations.or("auth-tls-secret", "")));
        put!(out, "ssl_verify_client {};", annotations.or("auth-tls-verify-client", "on"));
        put!(out, "ssl_verify_depth {};", annotations.or("auth-tls-verify-depth", "1"));
        annotations.get("auth-tls-error-page").inspect(|page| put!(out, "error_page 495 496 = {page};"));
    }

    fn write_www_redirect(&self, out: &mut String) {
        if self.value("from-to-www-redirect") == Some("true") {
            let other = self.host.strip_prefix("www.").map_or_else(|| format!("www.{}", self.host), Into::into);
            self.write_start(out, &other);
            put!(out, "set_by_lua_block $redirect_to {{ return controller.same_url_on('{}') }}", self.host);
            put!(out, "return {} $redirect_to; }}", self.controller.keys.or("http-redirect-code", "308"));
        }
    }

    /// The longest path comes first. Every host has a `/`, with the annotations of its oldest Ingress.
    fn locations<'s>(&'s self, unnamed: &'s Ingress) -> Vec<Location<'s>> {
        let mut all = Vec::<Location<'_>>::new();
        for ingress in &self.ingresses {
            for path in ingress.paths() {
                let new = Location::new(self, ingress, path.path, Some(path.service));
                let is_split = path.kind == "Prefix" && path.path != "/" && !new.asks_for_regexes();
                let variants = match is_split {
                    true => vec![(format!("{}/", path.path.trim_end_matches('/')), false), (path.path.into(), true)],
                    false => vec![(path.path.into(), path.kind == "Exact")],
                };
                for (path, is_exact) in variants {
                    if !all.iter().any(|earlier| earlier.path == path && earlier.is_exact == is_exact) {
                        all.push(Location { path, is_exact, ..new.clone() });
                    }
                }
            }
        }
        if !all.iter().any(|location| location.path == "/" && !location.is_exact) {
            let oldest = self.ingresses.first().copied().filter(|_| !self.host.is_empty()).unwrap_or(unnamed);
            all.push(Location::new(self, oldest, "/", oldest.default_backend.as_deref()));
        }
        all.sort_by_key(|location| Reverse((location.path.len(), location.path.clone())));
        all
    }
}

fn write_error_location(out: &mut String, upstream: &str, code: &str) {
    put!(out, "location @custom_{upstream}_{code} {{ internal; proxy_intercept_errors off;");
    write_error_headers(out, code);
    put!(out, "proxy_set_header X-Original-URI $request_uri;");
    put!(out, "proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header Host $best_http_host;");
    put!(out, "set $proxy_upstream_name {upstream}; rewrite (.*) / break; proxy_pass http://upstream_balancer; }}");
}

/// What a default backend is told about the error.
pub fn write_error_headers(out: &mut String, code: &str) {
    for (name, value) in [
        ("X-Code", code),
        ("X-Format", "$http_accept"),
        ("X-Namespace", "$namespace"),
        ("X-Ingress-Name", "$ingress_name"),
        ("X-Service-Name", "$service_name"),
        ("X-Service-Port", "$service_port"),
        ("X-Request-ID", "$req_id"),
    ] {
        put!(out, "proxy_set_header {name} {value};");
    }
}
