# Protocols, timeouts and retries. The Service `pair` has two endpoints.

- case: backend-protocol HTTPS
  paths: [/ secure Prefix]
  annotations: {backend-protocol: HTTPS}
  requests: |
    200 GET / => secure GET

- case: the proxy-ssl annotations
  ingresses:
    - paths: [/ mutual Prefix]
      annotations: &verified
        backend-protocol: HTTPS
        proxy-ssl-secret: default/client
        proxy-ssl-verify: "on"
        proxy-ssl-verify-depth: "2"
        proxy-ssl-name: backend.test
        proxy-ssl-server-name: "on"
        proxy-ssl-protocols: TLSv1.2
    - paths: [/wrong mutual]
      annotations: {<<: *verified, proxy-ssl-name: wrong.test}
  requests: |
    200 GET / => mutual GET
    502 GET /wrong

- case: backend-protocol GRPC
  paths: [/ grpc Prefix]
  annotations:
    backend-protocol: GRPC
    configuration-snippet: |
      grpc_set_header X-Set 1;
      proxy_set_header X-Unused 1;
      grpc_hide_header X-Hidden;
      grpc_pass_header X-Shown;
      grpc_intercept_errors on;
      error_page 404 https://o.test/;
  requests: |
    200 GET /a.B/C | Grpc-Header: X-Hidden: 1 | Grpc-Header: X-Shown: 1
      => grpc x-set: 1 => no grpc x-unused => no response x-hidden
    302 GET /a.B/C | Grpc-Status: 404

- case: grpc_pass
  annotations:
    server-snippet: location /a.B/ { grpc_pass grpc://<grpc>; }
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET /a.B/C => grpc GET /a.B/C$

- case: a request that times out is tried three times, unless it is a POST
  paths: [/ pair Prefix]
  annotations: {proxy-read-timeout: "1", proxy-connect-timeout: "20", proxy-send-timeout: "20"}
  requests: |
    504 GET / | Pair-Delay: 20 => pair#3 GET => no pair#4
    504 POST / | Pair-Delay: 20 => no pair#2
    503 GET / | Pair-First-Status: 503 => no pair#2

- case: proxy-next-upstream
  paths: [/ pair Prefix]
  annotations: {proxy-next-upstream: error http_503, proxy-next-upstream-tries: "2", proxy-next-upstream-timeout: "20"}
  requests: |
    200 GET / | Pair-First-Status: 503 => pair#2 GET
    200 PUT / | @body: text | Pair-First-Status: 503 => pair#2 body text
    503 POST / | Pair-First-Status: 503 => no pair#2
    503 GET / | Pair-Status: 503 => pair#2 GET => no pair#3
    500 GET / | Pair-First-Status: 500

- case: timeouts and retries in a snippet's location
  annotations:
    server-snippet: |
      location /slow {
        proxy_connect_timeout 20s;
        proxy_send_timeout 1m;
        proxy_read_timeout 1s;
        proxy_next_upstream off;
        proxy_next_upstream_tries 1;
        proxy_next_upstream_timeout 5s;
        proxy_pass http://<other>;
      }
  differs: [forwarding-headers-everywhere]
  requests: |
    504 GET /slow | Other-Delay: 20 => no other#2

- case: the ConfigMap's defaults for timeouts and retries
  configmap:
    proxy-connect-timeout: "20"
    proxy-send-timeout: "20"
    proxy-read-timeout: "1"
    proxy-next-upstream: http_503
    proxy-next-upstream-tries: "2"
    proxy-next-upstream-timeout: "20"
    retry-non-idempotent: "true"
  paths: [/ pair Prefix]
  requests: |
    504 GET / | Pair-Delay: 20 => no pair#2
    503 POST / | @body: text | Pair-Status: 503 => pair#2 body text => no pair#3
