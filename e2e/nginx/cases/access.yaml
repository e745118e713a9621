# Addresses, passwords, client certificates and limits.

- case: allowlist-source-range and denylist-source-range
  annotations: {allowlist-source-range: "127.0.0.0/30, 127.0.0.9", denylist-source-range: 127.0.0.2/32}
  requests: |
    200 GET /
    403 GET / | @from: 127.0.0.2
    403 GET / | @from: 127.0.0.4
    200 GET / | @from: 127.0.0.9
    403 GET / | @from: 127.0.0.4 | X-Forwarded-For: 127.0.0.1

- case: the implicit root path has the allowlist too
  paths: [/a]
  annotations: {whitelist-source-range: 127.0.0.2/32}
  requests: |
    403 GET /b
    404 GET /b | @from: 127.0.0.2

- case: the first of allow and deny that matches decides
  annotations:
    configuration-snippet: |
      deny 127.0.0.2;
      allow 127.0.0.0/30;
      deny all;
  requests: |
    200 GET /
    403 GET / | @from: 127.0.0.2
    403 GET / | @from: 127.0.0.4

- case: a location with any allow or deny inherits none of the server's
  ingresses:
    - annotations:
        server-snippet: |
          deny 127.0.0.1;
          location = /open { return 200; }
    - {paths: [/own], annotations: {configuration-snippet: deny 127.0.0.2;}}
    - {paths: [/listed], annotations: {whitelist-source-range: 127.0.0.1/32}}
  requests: |
    403 GET /
    200 GET /own
    403 GET /own | @from: 127.0.0.2
    200 GET /listed
    200 GET /open

- case: the order of the phases
  annotations:
    server-snippet: if ($arg_server) { return 410; }
    proxy-body-size: "10"
    configuration-snippet: |
      deny 127.0.0.2;
      if ($arg_location) { return 402; }
    auth-type: basic
    auth-secret: users
    auth-url: http://<auth>/
  differs: [basic-charset]
  requests: |
    410 POST /?server=1&location=1 | @size: 11 | @from: 127.0.0.2
    413 POST /?location=1 | @size: 11 | @from: 127.0.0.2
    402 POST /?location=1 | @from: 127.0.0.2
    403 POST / | @from: 127.0.0.2
    401 POST / => no auth GET
    200 POST / | Authorization: Basic YWxpY2U6c2VjcmV0 => auth authorization => no app authorization

- case: limit_except
  annotations:
    server-snippet: |
      location ~ ^/ {
        limit_except GET POST {
          allow 127.0.0.2;
          deny all;
        }
        proxy_pass http://<app>;
      }
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET /
    200 HEAD /
    200 POST /
    403 DELETE /
    200 DELETE / | @from: 127.0.0.2

- case: limit_except in a path
  annotations:
    configuration-snippet: limit_except GET { deny all; }
  differs: [inner-blocks-work]
  requests: |
    200 GET /
    503 DELETE /

- case: basic authentication
  annotations:
    auth-type: basic
    auth-secret: users
    auth-realm: Staff only
    configuration-snippet: proxy_set_header X-User $remote_user;
  differs: [basic-charset]
  requests: |
    401 GET / => response www-authenticate: Basic realm="Staff only"$
    401 GET / | Authorization: Basic YWxpY2U6d3Jvbmc=
    200 GET / | Authorization: Basic YWxpY2U6c2VjcmV0 => app x-user: alice => no app authorization

- case: auth-secret-type, and auth_basic in a nested location
  annotations:
    auth-type: basic
    auth-secret: user-map
    auth-secret-type: auth-map
    configuration-snippet: |
      location /open { auth_basic off; set $proxy_upstream_name default-app-80; proxy_pass http://upstream_balancer; }
      location /realm { auth_basic Inner; set $proxy_upstream_name default-app-80; proxy_pass http://upstream_balancer; }
  differs: [basic-charset, forwarding-headers-everywhere]
  requests: |
    200 GET / | Authorization: Basic YWxpY2U6c2VjcmV0
    200 GET /open
    401 GET /realm => response www-authenticate: Basic realm="Inner"$

- case: satisfy any
  annotations:
    satisfy: any
    whitelist-source-range: 127.0.0.2/32
    auth-type: basic
    auth-secret: users
    auth-url: http://<auth>/
  differs: [basic-charset]
  requests: |
    200 GET / | @from: 127.0.0.2 => no auth GET
    200 GET / | Authorization: Basic YWxpY2U6c2VjcmV0 => no auth GET
    200 GET / => auth GET
    401 GET / | Auth-Status: 403

- case: satisfy in a snippet
  annotations:
    auth-type: basic
    auth-secret: users
    configuration-snippet: |
      satisfy any;
      allow 127.0.0.2;
      deny all;
  differs: [basic-charset]
  requests: |
    200 GET / | @from: 127.0.0.2
    401 GET /

- case: a path for ACME challenges needs neither HTTPS nor a password
  tls: true
  paths: [/ app Prefix, /.well-known/acme-challenge/token other]
  annotations: {auth-type: basic, auth-secret: users}
  requests: |
    200 GET /.well-known/acme-challenge/token => other GET

- case: client certificates
  tls: true
  annotations:
    auth-tls-secret: default/ca
    auth-tls-verify-depth: "2"
    auth-tls-pass-certificate-to-upstream: "true"
    auth-url: http://<auth>/
  differs: [client-certificate-403, before-filters]
  requests: |
    200 GET https://<host>/ | @certificate: alice | ssl-client-verify: forged
      => app ssl-client-subject-dn: CN=alice => auth ssl-client-cert: -----BEGIN
    400 GET https://<host>/
    400 GET https://<host>/ | @certificate: stranger
    308 GET /a

- case: optional client certificates
  tls: true
  annotations: {auth-tls-secret: default/ca, auth-tls-verify-client: optional}
  requests: |
    200 GET https://<host>/ | ssl-client-subject-dn: CN=forged => app ssl-client-verify: NONE
    200 GET https://<host>/ | @certificate: bob => app ssl-client-verify: SUCCESS => no app ssl-client-cert

- case: auth-tls-match-cn and auth-tls-error-page
  tls: true
  annotations:
    auth-tls-secret: default/ca
    auth-tls-match-cn: CN=(alice|carol)
    auth-tls-error-page: https://o.test/help
  differs: [before-filters]
  requests: |
    200 GET https://<host>/ | @certificate: alice
    403 GET https://<host>/ | @certificate: bob
    302 GET https://<host>/ => response location: https://o.test/help

- case: limit-connections
  configmap: {limit-conn-status-code: "429"}
  annotations: {limit-connections: "1"}
  requests: |
    200 GET /
    429 GET / | App-Delay: 20 | @twice

- case: limit-rpm
  annotations: {limit-rpm: "1", limit-burst-multiplier: "1", limit-allowlist: 127.0.0.2/32}
  differs: [retry-after]
  requests: |
    200 GET /
    200 GET /
    503 GET /
    200 GET / | @from: 127.0.0.3
    200 GET / | @from: 127.0.0.2
    200 GET / | @from: 127.0.0.2
    200 GET / | @from: 127.0.0.2

- case: limit-rps lets a burst through, and limit-whitelist exempts from both limits
  annotations: {limit-rps: "1", limit-rpm: "1", limit-burst-multiplier: "1", limit-whitelist: 127.0.0.2/32}
  requests: |
    200 GET /
    200 GET /
    200 GET / | @from: 127.0.0.2
    200 GET / | @from: 127.0.0.2
    200 GET / | @from: 127.0.0.2
