# Error pages and default backends.

- case: custom-http-errors with default-backend
  paths: [/ app Prefix, /down down]
  annotations: {custom-http-errors: "403,404,502", default-backend: errors, denylist-source-range: 127.0.0.2/32}
  differs: [forwarding-headers-everywhere, default-backend-request]
  requests: |
    404 GET /a?b=c | App-Status: 404 | Errors-Status: 404 | Accept: text/plain | App-Header: X-Own: 1
      => errors x-code: 404 => errors x-original-uri: /a?b=c => body from errors
    200 GET /a | App-Status: 404 => body from errors
    500 GET /a | App-Status: 500 => body from app
    502 GET /down | Errors-Status: 502 => errors x-service-name: down
    403 GET /a | @from: 127.0.0.2 | Errors-Status: 403 => errors x-code: 403

- case: disable-proxy-intercept-errors
  paths: [/ app Prefix, /down down]
  annotations: {custom-http-errors: "404,502", default-backend: errors, disable-proxy-intercept-errors: "true"}
  differs: [forwarding-headers-everywhere]
  requests: |
    404 GET / | App-Status: 404 => body from app
    200 GET /down => body from errors

- case: custom-http-errors without a default backend
  annotations: {custom-http-errors: "500"}
  differs: [errors-without-default-backend]
  requests: |
    404 GET / | App-Status: 500

- case: a Service without endpoints
  ingresses:
    - paths: [/bare empty, /down down]
    - {paths: [/standby empty], annotations: {default-backend: errors}}
  differs: [default-backend-request]
  requests: |
    503 GET /bare
    502 GET /down
    200 GET /standby/a => errors GET /standby/a$ => errors x-code: 503

- case: the flag for the default backend, and custom-http-errors in the ConfigMap
  default-backend: errors
  configmap: {custom-http-errors: "500"}
  ingresses:
    - paths: [/a]
    - {paths: [/own], annotations: {custom-http-errors: "404"}}
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET /b => errors GET /b$
    200 GET http://unknown.test/b => errors GET /b$
    200 GET /a | App-Status: 500 => errors x-code: 500
    500 GET /own | App-Status: 500 => body from app
    200 GET /own | App-Status: 404 => errors x-code: 404

- case: disable-proxy-intercept-errors in the ConfigMap
  default-backend: errors
  configmap: {custom-http-errors: "500", disable-proxy-intercept-errors: "true"}
  requests: |
    500 GET / | App-Status: 500 => body from app

- case: error_page
  paths: [/ app Prefix]
  annotations:
    server-snippet: |
      location = /page { internal; add_header X-Page 1 always; return 200 "page for $request_method $request_uri"; }
      location @named { return 202 "named $request_method $uri"; }
    configuration-snippet: |
      proxy_intercept_errors on;
      add_header X-Location 1 always;
      error_page 404 /page;
      error_page 405 =200 /page;
      error_page 406 = @named;
      error_page 409 @named;
      error_page 410 https://o.test/gone;
      error_page 412 =301 https://o.test$request_uri;
      if ($arg_own) { return 404; }
      if ($arg_text) { return 404 text; }
  requests: |
    404 POST /a | @body: text | App-Status: 404 => body page for GET /a => no response x-location
    200 GET /a | App-Status: 405 => body page
    202 POST /a | App-Status: 406 => body named POST /a
    409 GET /a | App-Status: 409 => body named
    302 GET /a | App-Status: 410 => response location: https://o.test/gone
    301 GET /a | App-Status: 412
    404 GET /a?own=1 => body page
    404 GET /a?text=1 => body text
    500 GET /a | App-Status: 500 => body from app

- case: without proxy_intercept_errors, error_page replaces only the proxy's own errors
  paths: [/ app Prefix, /down down, /pages other]
  annotations:
    server-snippet: |
      error_page 404 502 503 /pages/error.html;
      if ($arg_maintenance) { return 503; }
  differs: [retry-after]
  requests: |
    404 GET / | App-Status: 404 => body from app
    502 GET /down => other GET /pages/error.html$ => body from other
    503 GET /?maintenance=1 => other GET /pages/error.html$
    502 GET /down | Other-Status: 500

- case: a fallback to another backend
  annotations:
    server-snippet: location @fallback { proxy_set_header Host $host; proxy_pass http://<other>; }
    configuration-snippet: |
      proxy_intercept_errors on;
      error_page 404 = @fallback;
  differs: [forwarding-headers-everywhere]
  requests: |
    200 POST /a?b=c | @body: text | App-Status: 404 => other POST /a?b=c$ => other body text
    404 GET /a | App-Status: 404 | Other-Status: 404 => body from other

- case: a single-page application's index
  annotations:
    configuration-snippet: |
      proxy_intercept_errors on;
      error_page 404 =200 /index.html;
  differs: [failed-error-page]
  requests: |
    200 GET /deep/link?a=b | App-First-Status: 404 => app#2 GET /index.html$
    404 GET /deep/link | App-Status: 404
