//! How far Brolly follows each annotation. `brolly check`, the Events and the table in the manual all come from here.

use super::{Support, Support::*, reader};

#[derive(Clone, Copy)]
pub struct Row {
    pub support: Support,
    /// Separated by spaces.
    pub names: &'static str,
    pub note: &'static str,
    /// Whether serving without it could expose something, be it for want of support or of a usable value.
    pub guards: bool,
}

pub const ROWS: &[Row] = &[
    Row::plain(Supported, "app-root from-to-www-redirect", ""),
    Row::guard(Supported, "ssl-redirect force-ssl-redirect", ""),
    Row::guard(Supported, "permanent-redirect temporal-redirect", ""),
    Row::plain(Supported, "permanent-redirect-code temporal-redirect-code", ""),
    Row::guard(
        Differs,
        "use-regex rewrite-target",
        "only this Ingress's paths become regexes, not all of the host's; they cannot look around or refer back",
    ),
    Row::plain(Supported, "upstream-vhost x-forwarded-prefix proxy-body-size", ""),
    Row::plain(Differs, "server-alias", "the aliases get this Ingress's paths, not all of the host's"),
    Row::plain(Supported, "proxy-connect-timeout proxy-read-timeout proxy-send-timeout", ""),
    Row::plain(
        Differs,
        "proxy-next-upstream proxy-next-upstream-tries",
        "a request that was never sent always moves on; retries stay within a budget of 20 %, and need a body of at most 64 KiB",
    ),
    Row::guard(Supported, "backend-protocol", "HTTP, HTTPS, GRPC and GRPCS"),
    Row::plain(Supported, "upstream-hash-by", ""),
    Row::plain(Differs, "load-balance", "ewma picks the endpoint with the fewest requests in flight"),
    Row::plain(
        Differs,
        "affinity affinity-mode",
        "the cookie's value is Brolly's own, so each client is placed anew once; scaling up moves no session; the path defaults to /",
    ),
    Row::plain(
        Supported,
        "session-cookie-name session-cookie-path session-cookie-domain session-cookie-samesite session-cookie-secure session-cookie-max-age",
        "",
    ),
    Row::plain(Differs, "session-cookie-expires", "it is sent as Max-Age"),
    Row::guard(Differs, "canary", "it must be in the namespace of its main Ingress"),
    Row::plain(
        Supported,
        "canary-weight canary-weight-total canary-by-header canary-by-header-value canary-by-header-pattern canary-by-cookie affinity-canary-behavior",
        "",
    ),
    Row::guard(Supported, "allowlist-source-range whitelist-source-range denylist-source-range", ""),
    Row::plain(
        Supported,
        "enable-cors cors-allow-origin cors-allow-methods cors-allow-headers cors-expose-headers cors-allow-credentials cors-max-age",
        "",
    ),
    Row::guard(Supported, "auth-type auth-secret auth-secret-type", "basic only, and no DES or plain passwords"),
    Row::plain(Supported, "auth-realm", ""),
    Row::guard(
        Differs,
        "auth-url",
        "$host in the host is the rule's; an https certificate is verified; any 3xx or 4xx reaches the client; a failure is 502",
    ),
    Row::guard(Supported, "auth-method auth-response-headers", ""),
    Row::plain(Supported, "auth-signin auth-signin-redirect-param", ""),
    Row::guard(
        Differs,
        "auth-tls-secret auth-tls-verify-client",
        "a refusal is 403, not 400; a Secret with a ca.crl is refused",
    ),
    Row::guard(Supported, "auth-tls-pass-certificate-to-upstream", ""),
    Row::plain(
        Differs,
        "auth-tls-verify-depth proxy-ssl-verify-depth",
        "a chain may have up to six intermediates, whatever the value",
    ),
    Row::guard(Supported, "proxy-ssl-secret proxy-ssl-verify proxy-ssl-name proxy-ssl-protocols", ""),
    Row::plain(Differs, "proxy-ssl-server-name", "the name is always sent"),
    Row::guard(Supported, "limit-rps limit-rpm limit-connections", ""),
    Row::plain(Supported, "limit-burst-multiplier limit-allowlist limit-whitelist", ""),
    Row::plain(
        Differs,
        "mirror-target",
        "a body above 64 KiB is not copied; an https certificate is verified; a slow mirror slows nothing",
    ),
    Row::plain(Supported, "mirror-host mirror-request-body", ""),
    Row::plain(
        NotNeeded,
        "proxy-buffering proxy-buffer-size proxy-buffers-number proxy-busy-buffers-size proxy-max-temp-file-size proxy-request-buffering client-body-buffer-size",
        "bodies stream, and a response's head may have 256 KiB",
    ),
    Row::plain(
        NotNeeded,
        "proxy-http-version connection-proxy-header auth-keepalive auth-keepalive-requests auth-keepalive-timeout auth-keepalive-share-vars",
        "connections are HTTP/1.1 or HTTP/2, and are kept alive",
    ),
    Row::plain(
        NotNeeded,
        "session-cookie-change-on-failure",
        "a session always leaves an endpoint that cannot be reached",
    ),
    Row::plain(NotNeeded, "preserve-trailing-slash", "a redirect keeps the path as it is"),
    Row::plain(
        NotNeeded,
        "http2-push-preload session-cookie-conditional-samesite-none",
        "it is for browsers that are gone",
    ),
    Row::plain(NotNeeded, "enable-rewrite-log", "brolly explain shows what a rewrite does"),
    Row::guard(
        Unsupported,
        "configuration-snippet server-snippet auth-snippet stream-snippet modsecurity-snippet",
        "Brolly cannot run nginx's configuration; a Route's filters cover most uses",
    ),
    Row::guard(Unsupported, "enable-modsecurity enable-owasp-core-rules", "there is no web application firewall"),
    Row::guard(Unsupported, "ssl-passthrough", "Brolly always terminates TLS"),
    Row::guard(Unsupported, "auth-tls-match-cn", "have the backend check the header ssl-client-subject-dn"),
    Row::guard(
        Unsupported,
        "auth-proxy-set-headers auth-request-redirect",
        "the auth service gets the request's own headers",
    ),
    Row::guard(Unsupported, "enable-global-auth", "there is no global auth; set auth-url"),
    Row::guard(Unsupported, "global-rate-limit", "limits count within each replica; set limit-rps or limit-rpm"),
    Row::guard(Unsupported, "custom-headers", "a Route's responseHeaders filter sets headers"),
    Row::plain(Unsupported, "satisfy", "a request must pass every guard"),
    Row::plain(Unsupported, "auth-cache-key auth-cache-duration", "the auth service is asked about every request"),
    Row::plain(Unsupported, "auth-always-set-cookie", "the auth service's cookies go with every response"),
    Row::plain(
        Unsupported,
        "custom-http-errors default-backend disable-proxy-intercept-errors auth-tls-error-page",
        "errors reach the client as they are",
    ),
    Row::plain(
        Unsupported,
        "proxy-redirect-from proxy-redirect-to proxy-cookie-domain proxy-cookie-path use-port-in-redirects",
        "a response's headers are not rewritten",
    ),
    Row::plain(Unsupported, "service-upstream", "requests go to the Service's endpoints, not to its cluster IP"),
    Row::plain(Unsupported, "upstream-hash-by-subset upstream-hash-by-subset-size", "a key leads to one endpoint"),
    Row::plain(Unsupported, "limit-rate limit-rate-after", "bandwidth is not limited"),
    Row::plain(Unsupported, "proxy-next-upstream-timeout", "retries are limited by their number"),
    Row::plain(
        Unsupported,
        "ssl-ciphers ssl-prefer-server-ciphers proxy-ssl-ciphers",
        "set cipherSuites on a Listener or a Pool",
    ),
    Row::plain(Unsupported, "enable-access-log", "--access-log holds for all requests"),
    Row::plain(
        Unsupported,
        "enable-opentelemetry opentelemetry-trust-incoming-span opentelemetry-operation-name enable-opentracing opentracing-trust-incoming-span",
        "trace headers pass through, and no span is made",
    ),
];

pub const FOREIGN: Row = Row::plain(Unsupported, "*", "it is for another controller, and ingress-nginx ignored it too");

impl Row {
    pub const fn plain(support: Support, names: &'static str, note: &'static str) -> Self {
        Self { support, names, note, guards: false }
    }

    pub const fn guard(support: Support, names: &'static str, note: &'static str) -> Self {
        Self { support, names, note, guards: true }
    }

    /// Whether this value asks for nothing that Brolly does not do anyway.
    pub fn is_off(&self, value: &str) -> bool {
        match self.names {
            "satisfy" => value.trim() == "all",
            "enable-access-log" => reader::switch(value) == Some(true),
            _ => reader::switch(value) == Some(false),
        }
    }
}

fn names() -> impl Iterator<Item = (&'static str, Row)> {
    ROWS.iter().flat_map(|row| row.names.split(' ').map(|name| (name, *row)))
}

/// A name that is unknown has a row without names. It counts as a guard if it looks like one, or is one misspelt.
pub fn row(name: &str) -> Row {
    names().find(|(known, _)| *known == name).map(|(_, row)| row).unwrap_or_else(|| {
        let telling = ["auth", "snippet", "source-range", "whitelist", "allowlist", "denylist", "security"];
        let guards = telling.iter().any(|word| name.contains(word)) || nearest(name).is_some_and(|(_, row)| row.guards);
        Row { guards, ..Row::plain(Unsupported, "", "") }
    })
}

pub fn unknown(name: &str) -> String {
    let hint = nearest(name).map(|(known, _)| format!("; did you mean {known}?"));
    format!("Brolly knows no such annotation{}", hint.unwrap_or_default())
}

fn nearest(name: &str) -> Option<(&'static str, Row)> {
    let distance = |known: &str| strsim::damerau_levenshtein(known, name);
    names().min_by_key(|(known, _)| distance(known)).filter(|(known, _)| distance(known) <= 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_this_table() {
        let line = |row: &Row| {
            let names: Vec<_> = row.names.split(' ').map(|name| format!("`{name}`")).collect();
            let note = row.note.replace("$host", "`$host`");
            format!("| {} | {} | {} | {note} |\n", names.join(", "), row.support, if row.guards { "yes" } else { "" })
        };
        let head = "| annotation | support | guard | note |\n|---|---|---|---|\n";
        let (path, table) = ("docs/ingress-nginx.md", ROWS.iter().map(line).collect::<String>());
        let page = std::fs::read_to_string(path).unwrap();
        let (before, rest) = page.split_once(head).unwrap();
        let after = rest.find("\n#").map_or("", |end| &rest[end..]);
        let wanted = format!("{before}{head}{table}{after}");
        if std::env::var_os("BROLLY_REWRITE").is_some() {
            return std::fs::write(path, wanted).unwrap();
        }
        assert!(page == wanted, "{path} is out of date; run this test with BROLLY_REWRITE=1");
    }

    #[test]
    fn each_that_is_supported_has_a_test_over_sockets() {
        let tests = [
            include_str!("../../../../tests/proxy/annotations.rs"),
            include_str!("../../../../tests/proxy/annotation_guards.rs"),
        ]
        .concat();
        let supported = names().filter(|(_, row)| matches!(row.support, Supported | Differs));
        let untested: Vec<_> =
            supported.map(|(name, _)| name).filter(|name| !tests.contains(&format!("{name}="))).collect();
        assert_eq!(untested, [""; 0]);
    }
}
