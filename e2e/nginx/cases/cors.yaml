# enable-cors.

- case: any origin, also for a request without one
  both-modes: true
  annotations: {enable-cors: "true"}
  differs: [cors-vary]
  requests: |
    200 GET / => response access-control-allow-origin: *
    200 GET / | Origin: https://a.test => response access-control-allow-credentials: true
    500 GET / | App-Status: 500 | App-Header: Access-Control-Allow-Origin: https://own.test
    204 OPTIONS / | Origin: https://a.test | Access-Control-Request-Method: PUT => no app OPTIONS
    204 OPTIONS /

- case: listed origins
  annotations:
    enable-cors: "true"
    cors-allow-origin: https://a.test, https://*.b.test:8443
    cors-allow-methods: GET, POST
    cors-allow-headers: X-A
    cors-expose-headers: X-B, X-C
    cors-allow-credentials: "false"
    cors-max-age: "60"
  differs: [cors-vary]
  requests: |
    200 GET / | Origin: https://a.test => response access-control-allow-origin: https://a.test
    200 GET / | Origin: https://x.b.test:8443 => response access-control-max-age: 60
    200 GET / | Origin: https://x.y.b.test:8443 => no response access-control
    200 GET / | Origin: https://a.test.o.test => no response access-control
    200 GET / => no response access-control
    204 OPTIONS / | Origin: https://a.test
    200 OPTIONS / | Origin: https://o.test => app OPTIONS
    200 OPTIONS / => app OPTIONS

- case: a backend's own CORS headers
  annotations: {enable-cors: "true", cors-allow-origin: "https://a.test"}
  differs: [cors-vary]
  requests: |
    200 GET / | Origin: https://a.test | App-Header: Access-Control-Expose-Headers: X-Own
      => response access-control-expose-headers: X-Own
    200 GET / | Origin: https://o.test | App-Header: Access-Control-Allow-Origin: https://o.test
      => response access-control-allow-origin: https://o.test

- case: a preflight needs no authentication, and a refusal has the headers
  annotations: {enable-cors: "true", auth-type: basic, auth-secret: users}
  differs: [cors-vary, basic-charset]
  requests: |
    204 OPTIONS / | Origin: https://a.test
    401 GET / | Origin: https://a.test => response access-control-allow-origin

- case: enable-cors with a snippet that sets the origin
  annotations:
    enable-cors: "true"
    configuration-snippet: |
      more_set_headers "Access-Control-Allow-Origin: $http_origin" "Access-Control-Max-Age: 5";
      add_header X-A 1;
  differs: [cors-vary]
  requests: |
    200 GET / | Origin: https://a.test => response access-control-allow-origin: *
