# What Brolly supports and no case compares with nginx. Each reason has the names that it is for.

directives:
  Brolly's source names them only to refuse or skip them, or as the end of another name: >
    include listen server ssl_trusted_certificate types
  Brolly accepts only the values that are its defaults: ssl_protocols ssl_verify_client
  Two compressors give different bytes, so curl decodes Brolly's in another test: gzip

variables:
  Brolly gives them a value only in the access log: >
    body_bytes_sent bytes_sent upstream_header_time upstream_response_length upstream_response_time
  They are always empty in Brolly: remote_port request_body server_addr
  ingress-nginx has removed it, and Brolly gives it the value of $remote_addr: the_real_ip
  Debian's nginx has no OpenTelemetry module: opentelemetry_span_id opentelemetry_trace_id

annotations:
  ingress-nginx implements them in its Lua balancer, so the socket tests in tests/proxy cover them instead: >
    affinity affinity-canary-behavior affinity-mode canary canary-by-cookie canary-by-header canary-by-header-pattern
    canary-by-header-value canary-weight canary-weight-total load-balance session-cookie-domain session-cookie-expires
    session-cookie-max-age session-cookie-name session-cookie-path session-cookie-samesite session-cookie-secure
    upstream-hash-by
  ingress-nginx implements them in Go, and not in nginx: service-upstream ssl-passthrough
  It changes only the log: enable-access-log
  Debian's nginx has no OpenTelemetry module: >
    enable-opentelemetry opentelemetry-operation-name opentelemetry-trust-incoming-span

configmap:
  ingress-nginx implements them in Lua or Go: enable-ocsp load-balance service-upstream upstream-hash-by
  They change only the log: >
    disable-access-log disable-http-access-log log-format-escape-json log-format-escape-none log-format-upstream
    skip-access-log-urls
  They apply to a connection, and the cases compare single requests: >
    client-body-timeout client-header-timeout keep-alive proxy-stream-timeout ssl-ciphers ssl-session-cache
    ssl-session-tickets upstream-keepalive-timeout
  Two compressors give different bytes, so curl decodes Brolly's in another test: >
    brotli-level brotli-min-length brotli-types enable-brotli gzip-level gzip-min-length gzip-types use-gzip
  Debian's nginx has no OpenTelemetry module: >
    enable-opentelemetry opentelemetry-operation-name opentelemetry-trust-incoming-span otel-sampler
    otel-sampler-parent-based otel-sampler-ratio otel-service-name otlp-collector-host otlp-collector-port
