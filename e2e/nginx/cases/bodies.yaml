# Request bodies, sub_filter and mirrors.

- case: a body may have 1 MiB, and is buffered
  requests: |
    200 POST / | @size: 1048576 => app body of 1048576 bytes
    413 POST / | @size: 1048577 => no app POST
    413 POST / | @size: 1048577 | @chunked => no app POST
    200 POST / | @body: text | @chunked => app content-length: 4

- case: proxy-request-buffering on
  both-modes: true
  annotations: {proxy-request-buffering: "on"}
  requests: |
    200 POST / | @size: 200000 | @chunked => app content-length: 200000

- case: proxy-request-buffering off, and no limit
  annotations: {proxy-request-buffering: "off", proxy-body-size: "0"}
  requests: |
    200 POST / | @size: 1100000 | @chunked => app transfer-encoding: chunked

- case: client_max_body_size and proxy_request_buffering in snippets
  annotations:
    proxy-body-size: 2k
    server-snippet: |
      client_max_body_size 1k;
      location /inherits { proxy_pass http://<other>; }
      location /own {
        client_max_body_size 1m;
        proxy_request_buffering off;
        proxy_http_version 1.1;
        proxy_pass http://<other>;
      }
  differs: [forwarding-headers-everywhere]
  requests: |
    200 POST / | @size: 2048
    413 POST / | @size: 2049
    413 POST /inherits | @size: 1025
    200 POST /own | @size: 500000 | @chunked => other transfer-encoding

- case: sub_filter replaces once, in any case, in HTML
  annotations:
    configuration-snippet: |
      proxy_set_header Accept-Encoding "";
      sub_filter '</head>' '<base href="//$host/"></head>';
      sub_filter aab X;
  requests: |
    200 GET / | Accept-Encoding: gzip | App-Body: </HEAD> aaab </head> aab | App-Header: ETag: "1"
      | App-Header: Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT | App-Header: Accept-Ranges: bytes
      => body <base href="//<host>/"></head> aX </head> aab$ => no response last-modified
    404 GET / | App-Status: 404 | App-Body: aab => body X$
    200 GET / | App-Header: Content-Type: text/css | App-Body: aab => body aab$
    200 HEAD / | App-Header: ETag: "1"

- case: sub_filter_once, sub_filter_types and sub_filter_last_modified
  annotations:
    server-snippet: |
      sub_filter_once off;
      sub_filter_types text/css application/json;
      sub_filter_last_modified on;
      sub_filter never inherited;
    configuration-snippet: |
      sub_filter /a/ /b/a/;
      sub_filter $arg_find found;
      if ($arg_own) { return 200 "/a/"; }
  requests: |
    200 GET /?find=x | App-Header: Content-Type: text/css; charset=utf-8 | App-Body: /a/ never x /a/a/
      => body /b/a/ never found /b/a/a/$
    200 GET / | App-Body: /a/ | App-Header: ETag: "1" | App-Header: Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT
      => response last-modified
    200 GET /?own=1 => body /b/a/$
    200 GET / | App-Header: Content-Type: text/plain | App-Body: /a/ => body /a/$

- case: a limit on bandwidth leaves the response as it is
  configmap: {limit-rate: "100", limit-rate-after: "1"}
  ingresses:
    - {}
    - {paths: [/annotations], annotations: {limit-rate: "200", limit-rate-after: "2"}}
    - {paths: [/snippet], annotations: {configuration-snippet: "if ($uri) { limit_rate 1m; limit_rate_after 1; }"}}
  requests: |
    200 GET / => body from app$
    200 GET /annotations
    200 GET /snippet

- case: mirror-target
  annotations: {mirror-target: "http://<mirror>$request_uri"}
  differs: [forwarding-headers-everywhere]
  requests: |
    200 POST /a?b=c | @body: text | Mirror-Status: 500 => mirror POST /a?b=c$ => mirror body text

- case: mirror-host and mirror-request-body
  annotations: {mirror-target: "http://<mirror>/copy", mirror-host: copy.test, mirror-request-body: "off"}
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET /a => mirror GET /copy$ => mirror host: copy.test
