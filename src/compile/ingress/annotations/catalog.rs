//! How far Brolly supports each annotation. `brolly check`, the Events and the table in the manual all come from here.

use super::Support::{self, *};

#[derive(Clone, Copy)]
pub struct Row {
    pub support: Support,
    /// Separated by spaces.
    pub names: &'static str,
    pub note: &'static str,
    /// Whether serving without it could expose something, because it is unsupported or its value is unusable.
    pub controls_access: bool,
    /// Whether `brolly.dev/waive` turns it off even though it works. The first release did not support these, so an
    /// Ingress may have waived one, and must not change with an upgrade.
    pub can_be_waived: bool,
}

pub const ROWS: &[Row] = &[
    Row::plain(Supported, "app-root from-to-www-redirect relative-redirects", ""),
    Row::guard(Supported, "ssl-redirect force-ssl-redirect", ""),
    Row::guard(Supported, "permanent-redirect temporal-redirect", ""),
    Row::plain(Supported, "permanent-redirect-code temporal-redirect-code", ""),
    Row::guard(Supported, "use-regex rewrite-target", ""),
    Row::plain(Supported, "upstream-vhost x-forwarded-prefix proxy-body-size proxy-request-buffering", ""),
    Row::guard(Supported, "configuration-snippet server-snippet auth-snippet", "").waivable(),
    Row::guard(Supported, "ssl-passthrough", "").waivable(),
    Row::plain(
        Differs,
        "server-alias",
        "an alias gets this Ingress's paths, and not those of other Ingresses on the host",
    ),
    Row::plain(Supported, "proxy-connect-timeout proxy-read-timeout proxy-send-timeout", ""),
    Row::plain(
        Differs,
        "proxy-next-upstream proxy-next-upstream-tries",
        "a request that was never sent always goes to another endpoint; retries are limited to 20 % of requests, and need a buffered body or one of at most 64 KiB",
    ),
    Row::plain(Supported, "proxy-next-upstream-timeout service-upstream", "").waivable(),
    Row::guard(Supported, "backend-protocol", "HTTP, HTTPS, GRPC and GRPCS; not FCGI or AUTO_HTTP"),
    Row::plain(Supported, "upstream-hash-by", ""),
    Row::plain(Differs, "load-balance", "ewma picks the endpoint with the fewest requests in flight"),
    Row::plain(
        Differs,
        "affinity affinity-mode",
        "the cookie's value is Brolly's own, so each client gets a new endpoint once; scaling up moves no session; the cookie's path defaults to /",
    ),
    Row::plain(
        Supported,
        "session-cookie-name session-cookie-path session-cookie-domain session-cookie-samesite session-cookie-secure session-cookie-max-age",
        "",
    ),
    Row::plain(Differs, "session-cookie-expires", "it is sent as Max-Age"),
    Row::guard(Differs, "canary", "a canary must be in the namespace of its main Ingress"),
    Row::plain(
        Supported,
        "canary-weight canary-weight-total canary-by-header canary-by-header-value canary-by-header-pattern canary-by-cookie affinity-canary-behavior",
        "",
    ),
    Row::guard(Supported, "allowlist-source-range whitelist-source-range denylist-source-range", ""),
    Row::plain(Supported, "satisfy", "").waivable(),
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
        "$host in the URL's host stands for the rule's host; any 3xx or 4xx reaches the client, and a failure is 502, where nginx answers 500",
    ),
    Row::guard(Supported, "auth-method auth-response-headers", ""),
    Row::plain(Supported, "auth-signin auth-signin-redirect-param", ""),
    Row::guard(Supported, "auth-proxy-set-headers auth-request-redirect enable-global-auth", "").waivable(),
    Row::plain(Supported, "auth-cache-key auth-cache-duration auth-always-set-cookie", "").waivable(),
    Row::guard(
        Differs,
        "auth-tls-secret auth-tls-verify-client",
        "a missing or untrusted certificate gets 403, and not 400",
    ),
    Row::guard(Supported, "auth-tls-pass-certificate-to-upstream", ""),
    Row::guard(Supported, "auth-tls-match-cn", "").waivable(),
    Row::plain(Supported, "auth-tls-error-page", "").waivable(),
    Row::plain(
        Differs,
        "auth-tls-verify-depth proxy-ssl-verify-depth",
        "a chain may have up to six intermediates, whatever the value",
    ),
    Row::guard(Supported, "proxy-ssl-secret proxy-ssl-verify proxy-ssl-name proxy-ssl-protocols", ""),
    Row::plain(Differs, "proxy-ssl-server-name", "the name is always sent"),
    Row::guard(Supported, "limit-rps limit-rpm limit-connections", ""),
    Row::plain(Supported, "limit-burst-multiplier limit-allowlist limit-whitelist", ""),
    Row::plain(Supported, "limit-rate limit-rate-after enable-access-log", "").waivable(),
    Row::plain(
        Differs,
        "mirror-target",
        "a body above 64 KiB is copied only if it is buffered; an https certificate is verified; a slow mirror delays no request",
    ),
    Row::plain(Supported, "mirror-host mirror-request-body", ""),
    Row::plain(Supported, "enable-opentelemetry opentelemetry-trust-incoming-span opentelemetry-operation-name", "")
        .waivable(),
    Row::guard(Supported, "custom-headers", "").waivable(),
    Row::plain(Supported, "custom-http-errors default-backend disable-proxy-intercept-errors", "").waivable(),
    Row::plain(Supported, "proxy-redirect-from proxy-redirect-to proxy-cookie-domain proxy-cookie-path", "").waivable(),
    Row::plain(
        NotNeeded,
        "proxy-buffering proxy-buffer-size proxy-buffers-number proxy-busy-buffers-size proxy-max-temp-file-size client-body-buffer-size",
        "responses stream, and Brolly sizes its own buffers",
    ),
    Row::plain(
        NotNeeded,
        "proxy-http-version connection-proxy-header auth-keepalive auth-keepalive-requests auth-keepalive-timeout auth-keepalive-share-vars",
        "connections use HTTP/1.1 or HTTP/2, and are kept alive",
    ),
    Row::plain(
        NotNeeded,
        "session-cookie-change-on-failure",
        "a session always leaves an endpoint that cannot be reached",
    ),
    Row::plain(
        NotNeeded,
        "preserve-trailing-slash use-port-in-redirects",
        "a redirect keeps the path, and names a port only if the client did",
    ),
    Row::plain(NotNeeded, "http2-push-preload session-cookie-conditional-samesite-none", "no current browser needs it"),
    Row::plain(NotNeeded, "enable-rewrite-log", "brolly explain shows what a rewrite does"),
    Row::plain(
        NotNeeded,
        "ssl-ciphers ssl-prefer-server-ciphers proxy-ssl-ciphers",
        "Brolly has only AEAD ciphers with forward secrecy; to narrow those, set cipherSuites on a Listener or a Pool",
    ),
    Row::plain(
        NotNeeded,
        "enable-opentracing opentracing-trust-incoming-span global-rate-limit-window global-rate-limit-key global-rate-limit-ignored-cidrs",
        "ingress-nginx has removed it, and ignores it too",
    ),
    Row::guard(
        Unsupported,
        "global-rate-limit",
        "set limit-rps or limit-rpm, together with brolly.dev/global-rate-limit",
    ),
    Row::guard(
        Unsupported,
        "enable-modsecurity enable-owasp-core-rules modsecurity-snippet",
        "Brolly has no web application firewall",
    ),
    Row::plain(Unsupported, "modsecurity-transaction-id", "Brolly has no web application firewall"),
    Row::guard(Unsupported, "stream-snippet", "use --tcp-services-configmap or --udp-services-configmap"),
    Row::plain(Unsupported, "fastcgi-index fastcgi-params-configmap", "Brolly does not speak FastCGI"),
    Row::plain(Unsupported, "upstream-hash-by-subset upstream-hash-by-subset-size", "each key goes to one endpoint"),
];

pub const FOREIGN: Row = Row::plain(NotNeeded, "*", "it is for another controller, and ingress-nginx ignored it too");

impl Row {
    pub const fn plain(support: Support, names: &'static str, note: &'static str) -> Self {
        Self { support, names, note, controls_access: false, can_be_waived: false }
    }

    pub const fn guard(support: Support, names: &'static str, note: &'static str) -> Self {
        Self { controls_access: true, ..Self::plain(support, names, note) }
    }

    const fn waivable(self) -> Self {
        Self { can_be_waived: true, ..self }
    }
}

fn names() -> impl Iterator<Item = (&'static str, Row)> {
    ROWS.iter().flat_map(|row| row.names.split(' ').map(|name| (name, *row)))
}

/// An unknown name gets a row without names. ingress-nginx ignored it, and so does Brolly, unless it is a misspelling
/// of an annotation that keeps clients out.
pub fn row(name: &str) -> Row {
    names().find(|(known, _)| *known == name).map(|(_, row)| row).unwrap_or_else(|| {
        let keeps_out = |known: &str| {
            ["auth-url", "auth-type", "auth-tls-secret"].contains(&known) || known.ends_with("-source-range")
        };
        match nearest(name).is_some_and(keeps_out) {
            true => Row::guard(Unsupported, "", ""),
            false => Row::plain(NotNeeded, "", ""),
        }
    })
}

pub fn unknown(name: &str) -> String {
    let hint = nearest(name).map(|known| format!("; did you mean {known}?"));
    format!("there is no such annotation, and ingress-nginx ignored it too{}", hint.unwrap_or_default())
}

fn nearest(name: &str) -> Option<&'static str> {
    let distance = |known: &&str| strsim::damerau_levenshtein(known, name);
    names().map(|(known, _)| known).min_by_key(distance).filter(|known| distance(known) <= 2)
}

/// Asserts that a page of the manual has the table of these rows. With `BROLLY_REWRITE` set, it is written first.
#[cfg(test)]
pub fn assert_documented(path: &str, subject: &str, rows: &[Row]) {
    let line = |row: &Row| {
        let names: Vec<_> = row.names.split_whitespace().map(|name| format!("`{name}`")).collect();
        let [access, waivable] = [row.controls_access, row.can_be_waived].map(|is| if is { "yes" } else { "" });
        let waivable = if subject == "annotation" { format!(" {waivable} |") } else { String::new() };
        format!(
            "| {} | {} | {access} |{waivable} {} |\n",
            names.join(", "),
            row.support,
            row.note.replace("$host", "`$host`")
        )
    };
    let (page, head) = (std::fs::read_to_string(path).unwrap(), format!("| {subject} | support | fails closed |"));
    let table = page.find(&head).and_then(|start| Some(start + page[start..].find("-|\n")? + 3)).unwrap();
    let after = page[table..].find("\n#").map_or("", |end| &page[table + end..]);
    let wanted = format!("{}{}{after}", &page[..table], rows.iter().map(line).collect::<String>());
    if std::env::var_os("BROLLY_REWRITE").is_some() {
        return std::fs::write(path, wanted).unwrap();
    }
    assert!(page == wanted, "{path} is out of date; run this test with BROLLY_REWRITE=1");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_this_table() {
        assert_documented("docs/ingress-nginx.md", "annotation", ROWS);
    }

    #[test]
    fn each_that_is_supported_has_a_test_over_sockets() {
        let files = std::fs::read_dir("tests/proxy").unwrap();
        let tests: String = files.filter_map(|file| std::fs::read_to_string(file.unwrap().path()).ok()).collect();
        let supported = names().filter(|(_, row)| matches!(row.support, Supported | Differs));
        let untested: Vec<_> =
            supported.map(|(name, _)| name).filter(|name| !tests.contains(&format!("{name}="))).collect();
        assert_eq!(untested, [""; 0]);
    }
}
