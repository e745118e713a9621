//! How far Brolly supports each key of ingress-nginx's ConfigMap.

use crate::compile::{ingress::annotations::catalog::Row, shared::annotation_support::Support::*};

/// The key that lists other keys for Brolly to ignore. A ConfigMap's keys cannot have a slash.
pub const WAIVE: &str = "brolly-waive";

/// These give the annotation of the same name its default.
pub const ANNOTATION_DEFAULTS: &str = "proxy-body-size proxy-request-buffering proxy-connect-timeout proxy-read-timeout \
    proxy-send-timeout proxy-next-upstream proxy-next-upstream-tries proxy-next-upstream-timeout proxy-redirect-from \
    proxy-redirect-to proxy-cookie-domain proxy-cookie-path load-balance upstream-hash-by service-upstream limit-rate \
    limit-rate-after relative-redirects enable-opentelemetry opentelemetry-trust-incoming-span \
    opentelemetry-operation-name";

/// So do these, which keep requests out.
pub const ACCESS_DEFAULTS: &str = "whitelist-source-range denylist-source-range ssl-redirect force-ssl-redirect";

pub const ROWS: &[Row] = &[
    Row::plain(Supported, ANNOTATION_DEFAULTS, ""),
    Row::guard(Supported, ACCESS_DEFAULTS, ""),
    Row::guard(
        Supported,
        "global-auth-url global-auth-method global-auth-response-headers global-auth-request-redirect global-auth-snippet",
        "",
    ),
    Row::plain(
        Supported,
        "global-auth-signin global-auth-signin-redirect-param global-auth-cache-key global-auth-cache-duration global-auth-always-set-cookie no-auth-locations",
        "",
    ),
    Row::guard(Supported, "block-cidrs block-user-agents block-referers", ""),
    Row::guard(
        Differs,
        "http-snippet",
        "a server block for a port other than 80 and 443 is left out, and that port stays closed; if it redirected to HTTPS, set force-ssl-redirect",
    ),
    Row::guard(Supported, "server-snippet location-snippet allow-snippet-annotations", ""),
    Row::guard(Supported, "add-headers proxy-set-headers hide-headers global-allowed-response-headers", ""),
    Row::plain(Supported, "hsts hsts-max-age hsts-include-subdomains hsts-preload", ""),
    Row::guard(
        Supported,
        "use-forwarded-headers enable-real-ip proxy-real-ip-cidr forwarded-for-header use-proxy-protocol",
        "",
    ),
    Row::plain(
        Supported,
        "compute-full-forwarded-for generate-request-id proxy-add-original-uri-header enable-underscores-in-headers allow-backend-server-header server-tokens",
        "",
    ),
    Row::guard(Supported, "ssl-protocols", "TLSv1.2 and TLSv1.3"),
    Row::plain(Supported, "ssl-ciphers", "the AEAD ciphers with forward secrecy that it names"),
    Row::plain(Supported, "ssl-session-tickets ssl-session-cache ssl-reject-handshake enable-ocsp", ""),
    Row::plain(
        Supported,
        "client-header-timeout client-body-timeout keep-alive upstream-keepalive-timeout proxy-stream-timeout",
        "",
    ),
    Row::plain(
        Supported,
        "log-format-upstream log-format-escape-json log-format-escape-none disable-access-log disable-http-access-log skip-access-log-urls",
        "",
    ),
    Row::plain(
        Supported,
        "custom-http-errors disable-proxy-intercept-errors http-redirect-code no-tls-redirect-locations limit-req-status-code limit-conn-status-code retry-non-idempotent default-type",
        "",
    ),
    Row::plain(
        Supported,
        "use-gzip gzip-level gzip-types gzip-min-length enable-brotli brotli-types brotli-min-length",
        "",
    ),
    Row::plain(Supported, "brotli-level", "up to 6; a higher level counts as 6"),
    Row::plain(
        Supported,
        "otlp-collector-host otlp-collector-port otel-service-name otel-sampler otel-sampler-ratio otel-sampler-parent-based",
        "",
    ),
    Row::plain(Supported, WAIVE, ""),
    Row::plain(
        Differs,
        "large-client-header-buffers client-header-buffer-size http2-max-header-size http2-max-field-size",
        "a request's headers may have 64 KiB; for more, set --max-header-size",
    ),
    Row::plain(
        Differs,
        "opentelemetry-config otel-max-queuesize otel-schedule-delay-millis otel-max-export-batch-size",
        "Brolly sends spans every second, from a queue of 4 MiB",
    ),
    Row::plain(Differs, "worker-processes max-worker-connections", "set --workers and --max-connections"),
    Row::plain(Differs, "worker-shutdown-timeout", "set the chart's drain.timeoutSeconds"),
    Row::plain(Differs, "error-log-level", "set --log-level"),
    Row::plain(Differs, "bind-address", "set --http and --https"),
    Row::plain(
        Differs,
        "allow-cross-namespace-resources",
        "an Ingress may name only the Secrets and ConfigMaps of its own namespace",
    ),
    Row::plain(
        Differs,
        "access-log-path http-access-log-path stream-access-log-path error-log-path access-log-params enable-syslog syslog-host syslog-port log-format-stream disable-stream-access-log enable-access-log-for-default-backend enable-auth-access-log",
        "logs go to standard output, with a line for each request and each TCP or UDP session",
    ),
    Row::plain(
        Differs,
        "use-http2 forwarded-host-header forwarded-for-proxy-protocol-header limit-conn-zone-variable ssl-ecdh-curve proxy-stream-responses",
        "Brolly keeps its own default",
    ),
    Row::plain(
        NotNeeded,
        "annotations-risk-level annotation-value-word-blocklist strict-validate-path-type",
        "no annotation becomes configuration text, and a snippet can do no more than a Route",
    ),
    Row::plain(
        NotNeeded,
        "proxy-buffering proxy-buffer-size proxy-buffers-number proxy-busy-buffers-size proxy-max-temp-file-size client-body-buffer-size grpc-buffer-size-kb ssl-buffer-size",
        "responses stream, and Brolly sizes its own buffers",
    ),
    Row::plain(
        NotNeeded,
        "debug-connections disable-ipv6 disable-ipv6-dns enable-aio-write enable-multi-accept enable-serial-reloads http2-max-concurrent-streams http2-max-requests ignore-invalid-headers keep-alive-requests lua-shared-dicts map-hash-bucket-size max-worker-open-files nginx-status-ipv4-whitelist nginx-status-ipv6-whitelist preserve-trailing-slash proxy-headers-hash-bucket-size proxy-headers-hash-max-size proxy-http-version proxy-protocol-header-timeout proxy-ssl-location-only proxy-stream-next-upstream proxy-stream-next-upstream-timeout proxy-stream-next-upstream-tries reuse-port server-name-hash-bucket-size server-name-hash-max-size ssl-dh-param ssl-early-data ssl-session-cache-size ssl-session-ticket-key ssl-session-timeout upstream-keepalive-connections upstream-keepalive-requests upstream-keepalive-time use-port-in-redirects variables-hash-bucket-size variables-hash-max-size worker-cpu-affinity",
        "it tunes nginx itself",
    ),
    Row::guard(
        Unsupported,
        "enable-modsecurity enable-owasp-modsecurity-crs modsecurity-snippet",
        "Brolly has no web application firewall",
    ),
    Row::guard(Unsupported, "plugins", "Brolly cannot run Lua"),
    Row::plain(Unsupported, "main-snippet", "it configures nginx's processes and modules, which Brolly does not have"),
    Row::plain(Unsupported, "stream-snippet", "use --tcp-services-configmap or --udp-services-configmap"),
    Row::plain(Unsupported, "use-geoip use-geoip2 geoip2-autoreload-in-minutes", "Brolly has no GeoIP database"),
    Row::plain(Unsupported, "upstream-hash-by-subset upstream-hash-by-subset-size", "each key goes to one endpoint"),
    Row::plain(Unsupported, "gzip-disable", "only Accept-Encoding decides whether a client gets gzip"),
];

pub const UNKNOWN: Row = Row::plain(NotNeeded, "", "there is no such key, and ingress-nginx ignored it too");

pub fn row(key: &str) -> Option<Row> {
    ROWS.iter().find(|row| row.names.split_whitespace().any(|known| known == key)).copied()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_manual_has_this_table() {
        crate::compile::ingress::annotations::catalog::assert_documented(
            "docs/ingress-nginx-configmap.md",
            "key",
            super::ROWS,
        );
    }
}
