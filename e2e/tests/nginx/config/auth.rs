//! The directives and internal locations for `auth-url` and `global-auth-url`.

use super::{Settings, as_variable, items, location::Location, quoted};

pub struct ExternalAuth<'a> {
    location: &'a Location<'a>,
    /// The annotations or the ConfigMap's keys, and how their names start.
    settings: Settings<'a>,
    prefix: &'static str,
    /// That of the location.
    number: usize,
}

impl<'a> ExternalAuth<'a> {
    pub fn of(location: &'a Location<'a>, number: usize) -> Option<Self> {
        let own = Self { location, settings: location.annotations, prefix: "auth", number };
        let global = Self { settings: location.server.controller.keys, prefix: "global-auth", ..own };
        let uses_global = !location.annotations.is_off("enable-global-auth") && !location.ingress.name.is_empty();
        [own].into_iter().chain(uses_global.then_some(global)).find(|auth| auth.get("url").is_some())
    }

    fn get(&self, name: &str) -> Option<&'a str> {
        self.settings.get(&format!("{}-{name}", self.prefix))
    }

    /// What goes inside the path's own location.
    pub fn write_request(&self, out: &mut String) {
        let always = if self.get("always-set-cookie") == Some("true") { "always" } else { "" };
        put!(out, "auth_request /_external-auth-{};", self.number);
        put!(
            out,
            "auth_request_set $auth_cookie $upstream_http_set_cookie; add_header Set-Cookie $auth_cookie {always};"
        );
        for (position, name) in items(self.get("response-headers").unwrap_or_default()).iter().enumerate() {
            put!(out, "auth_request_set $authHeader{position} $upstream_http_{};", as_variable(name));
            put!(out, "proxy_set_header {name} $authHeader{position};");
        }
        if self.get("signin").is_some() {
            put!(out, "set_by_lua_block $escaped_request_uri {{ return ngx.escape_uri(ngx.var.request_uri) }}");
            put!(out, "error_page 401 = @signin-{};", self.number);
        }
    }

    pub fn write_locations(&self, out: &mut String) {
        let (location, url) = (self.location, self.get("url").unwrap());
        put!(out, "location = /_external-auth-{} {{ internal;", self.number);
        if let Some(key) = self.get("cache-key") {
            put!(out, "proxy_cache auth_cache; proxy_cache_key '$server_name {} {key}';", self.number);
            let durations = items(self.get("cache-duration").unwrap_or("200 202 401 5m"));
            durations.iter().for_each(|duration| put!(out, "proxy_cache_valid {duration};"));
        }
        put!(out, "set $proxy_upstream_name {};", location.upstream());
        put!(out, "proxy_intercept_errors off; proxy_pass_request_body off; proxy_http_version 1.1;");
        put!(out, "client_max_body_size {};", location.setting("proxy-body-size", "1m"));
        let mut headers = vec![
            ("Host", url.split([':', '/']).nth(3).unwrap()),
            ("Content-Length", ""),
            ("X-Forwarded-Proto", ""),
            ("X-Request-ID", "$req_id"),
            ("X-Original-URL", "$scheme://$http_host$request_uri"),
            ("X-Original-Method", "$request_method"),
            ("X-Sent-From", "nginx-ingress-controller"),
            ("X-Real-IP", "$remote_addr"),
            ("X-Forwarded-For", location.server.controller.forwarded_for()),
            ("X-Auth-Request-Redirect", self.get("request-redirect").unwrap_or("$request_uri")),
        ];
        if let Some(method) = self.get("method") {
            put!(out, "proxy_method {method};");
            headers.extend([("X-Original-URI", "$request_uri"), ("X-Scheme", "$pass_access_scheme")]);
        }
        headers.extend(location.certificate_headers());
        let listed = location.server.controller.config_map(self.get("proxy-set-headers"));
        headers.extend(listed.map(|(name, value)| (&**name, &**value)));
        headers.iter().for_each(|(name, value)| put!(out, "proxy_set_header {name} {};", quoted(value)));
        put!(out, "{}", self.get("snippet").unwrap_or_default());
        put!(out, "set $target {}; proxy_pass $target; }}", quoted(url));

        if let Some(page) = self.get("signin") {
            put!(out, "location @signin-{} {{ internal; add_header Set-Cookie $auth_cookie;", self.number);
            location.write_cors(out);
            put!(out, "return 302 {}; }}", self.sign_in_url(page));
        }
    }

    fn sign_in_url(&self, page: &str) -> String {
        let parameter = self.get("signin-redirect-param").unwrap_or("rd");
        if page.split(['?', '&']).skip(1).any(|pair| pair.starts_with(&format!("{parameter}="))) {
            return page.into();
        }
        let separator = if page.contains('?') { '&' } else { '?' };
        format!("{page}{separator}{parameter}=$pass_access_scheme://$http_host$escaped_request_uri")
    }
}
