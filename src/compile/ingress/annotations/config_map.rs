//! The settings of ingress-nginx's ConfigMap. Brolly never reads them to serve; `brolly check` says what each needs.

use serde_json::Value;

use super::{Remark, Support::*, catalog::Row, reader};

const ROWS: &[Row] = &[
    Row::guard(
        Unsupported,
        "global-auth-url global-auth-method global-auth-signin global-auth-signin-redirect-param global-auth-response-headers global-auth-request-redirect global-auth-snippet global-auth-cache-key global-auth-cache-duration global-auth-always-set-cookie",
        "every Ingress would be served without this auth; set auth-url on each",
    ),
    Row::guard(
        Unsupported,
        "whitelist-source-range allowlist-source-range denylist-source-range block-cidrs",
        "every Ingress would be open to every address; set the annotation on each, or the chart's service.loadBalancerSourceRanges",
    ),
    Row::guard(
        Unsupported,
        "block-user-agents block-referers",
        "these clients would be served; a Route with match.headers and a respond filter turns them away",
    ),
    Row::guard(
        Unsupported,
        "main-snippet http-snippet server-snippet location-snippet stream-snippet modsecurity-snippet",
        "Brolly cannot run nginx's configuration",
    ),
    Row::guard(Unsupported, "enable-modsecurity enable-owasp-modsecurity-crs", "there is no web application firewall"),
    Row::guard(Unsupported, "force-ssl-redirect", "plain HTTP would be served; set the annotation on each Ingress"),
    Row::guard(
        Unsupported,
        "proxy-set-headers add-headers hide-headers",
        "headers would pass unchanged; a Route's requestHeaders and responseHeaders filters change them",
    ),
    Row::plain(
        Differs,
        "use-forwarded-headers enable-real-ip proxy-real-ip-cidr compute-full-forwarded-for forwarded-for-header",
        "list the proxies in front in the chart's trustedProxies, or source ranges see their address; only X-Forwarded-For, Forwarded and X-Real-IP are read",
    ),
    Row::plain(
        Differs,
        "use-proxy-protocol",
        "set proxyProtocol on the Listeners http and https, and list the load balancer in the chart's trustedProxies",
    ),
    Row::plain(
        Differs,
        "ssl-protocols ssl-ciphers ssl-session-tickets ssl-session-cache ssl-session-cache-size",
        "set tls on the Listener https",
    ),
    Row::plain(
        Differs,
        "proxy-body-size proxy-connect-timeout proxy-read-timeout proxy-send-timeout proxy-next-upstream proxy-next-upstream-tries load-balance ssl-redirect",
        "there is no global default; set the annotation on each Ingress",
    ),
    Row::plain(
        Differs,
        "large-client-header-buffers client-header-buffer-size http2-max-header-size http2-max-field-size",
        "set --max-header-size",
    ),
    Row::plain(Differs, "client-header-timeout keep-alive", "set --header-timeout and --idle-timeout"),
    Row::plain(Differs, "worker-processes max-worker-connections", "set --workers and --max-connections"),
    Row::plain(Differs, "worker-shutdown-timeout", "set the chart's drain.timeoutSeconds"),
    Row::plain(
        Differs,
        "log-format-upstream log-format-escape-json disable-access-log error-log-level",
        "logs are JSON, with fixed fields; set --access-log and --log-level",
    ),
    Row::plain(Differs, "enable-ocsp", "set tls.ocsp on a Route"),
    Row::plain(
        Differs,
        "enable-underscores-in-headers ignore-invalid-headers",
        "headers with underscores always pass, unless they imitate one that Brolly sets",
    ),
    Row::plain(
        NotNeeded,
        "allow-snippet-annotations annotations-risk-level annotation-value-word-blocklist strict-validate-path-type allow-cross-namespace-resources",
        "no annotation becomes configuration text, or reaches into another namespace",
    ),
    Row::plain(
        NotNeeded,
        "proxy-buffering proxy-buffer-size proxy-buffers-number proxy-busy-buffers-size proxy-request-buffering client-body-buffer-size",
        "bodies stream, and a response's head may have 256 KiB",
    ),
    Row::plain(
        NotNeeded,
        "keep-alive-requests upstream-keepalive-connections upstream-keepalive-requests upstream-keepalive-timeout upstream-keepalive-time use-http2 reuse-port server-tokens lua-shared-dicts map-hash-bucket-size server-name-hash-bucket-size server-name-hash-max-size variables-hash-bucket-size variables-hash-max-size worker-cpu-affinity",
        "it tunes nginx itself",
    ),
    Row::plain(
        Unsupported,
        "hsts hsts-max-age hsts-include-subdomains hsts-preload",
        "Brolly adds no Strict-Transport-Security; have the backend or a Route's responseHeaders filter set it",
    ),
    Row::plain(
        Unsupported,
        "use-gzip gzip-level gzip-types gzip-min-length enable-brotli brotli-level brotli-types",
        "responses are not compressed",
    ),
    Row::plain(
        Unsupported,
        "limit-req-status-code limit-conn-status-code http-redirect-code custom-http-errors",
        "Brolly's own answers have fixed statuses, and errors reach the client as they are",
    ),
    Row::plain(
        Unsupported,
        "generate-request-id enable-opentelemetry enable-opentracing",
        "request ids and trace headers pass through, and none is made",
    ),
];

/// A remark on each setting. `None` unless the object is a ConfigMap that is named, labelled or filled like this one.
pub fn remarks(object: &Value) -> Option<Vec<Remark>> {
    let data = object["data"].as_object().filter(|_| object["kind"] == "ConfigMap")?;
    let known = |name: &str| ROWS.iter().find(|row| row.names.split(' ').any(|known| known == name)).copied();
    let names = [&object["metadata"]["name"], &object["metadata"]["labels"]["app.kubernetes.io/name"]];
    let is_named =
        names.iter().filter_map(|name| name.as_str()).any(|name| name.contains("nginx") && name.contains("ingress"));
    if !is_named && !data.keys().any(|name| name.contains('-') && known(name).is_some()) {
        return None;
    }
    let remark = |(name, value): (&String, &Value)| {
        let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let row = known(name).unwrap_or(Row::plain(Unsupported, "", "Brolly has no such setting"));
        let is_off = value.trim().is_empty() || (reader::switch(&value) == Some(false) && name != "ssl-redirect");
        let row = if is_off && row.support != NotNeeded { Row::plain(NotNeeded, "", "it is off") } else { row };
        Remark { name: name.clone(), support: row.support, note: row.note.into(), exposes: row.guards, waived: false }
    };
    Some(data.iter().map(remark).collect())
}
