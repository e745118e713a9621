# The annotations that redirect.

- case: permanent-redirect
  annotations: {permanent-redirect: "https://o.test$request_uri"}
  requests: |
    301 GET /a%20b?c=d => response location: https://o.test/a%20b?c=d$

- case: permanent-redirect-code
  annotations: {permanent-redirect: "https://o.test/", permanent-redirect-code: "308"}
  requests: |
    308 POST /a?b | @body: c

- case: temporal-redirect comes before permanent-redirect
  annotations: {permanent-redirect: "https://o.test/", temporal-redirect: "https://t.test/", temporal-redirect-code: "307"}
  requests: |
    307 GET / => response location: https://t.test/

- case: a host without paths takes the annotations
  both-modes: true
  paths: []
  annotations: {permanent-redirect: "https://o.test/"}
  requests: |
    301 GET /anything

- case: a redirect comes before access control
  annotations: {permanent-redirect: "https://o.test/", whitelist-source-range: 127.0.0.2/32}
  requests: |
    301 GET /

- case: app-root
  annotations:
    app-root: /start
    configuration-snippet: add_header X-Location 1;
  requests: |
    302 GET / => response location: http://<host>/start$ => no response x-location
    302 GET /?a=b
    200 GET /start

- case: app-root applies to the whole host, and before the redirect to HTTPS
  ingresses:
    - {tls: true}
    - {tls: true, paths: [/a], annotations: {app-root: /a}}
  differs: [hsts-everywhere]
  requests: |
    302 GET / => response location: http://<host>/a$
    302 GET https://<host>/ => response location: https://<host>/a$

- case: a host with a certificate redirects to HTTPS, and gets HSTS
  tls: true
  requests: |
    308 GET /a?b=c => response location: https://<host>/a?b=c$
    200 GET https://<host>/a => certificate site => app x-forwarded-port: 443
      => response strict-transport-security: max-age=31536000; includeSubDomains$
    404 GET https://<host>/a | App-Status: 404 | App-Header: Strict-Transport-Security: max-age=1

- case: the redirect to HTTPS and a final slash
  tls: true
  differs: [redirect-keeps-url]
  requests: |
    308 GET /a/ => response location: https://<host>/a$

- case: preserve-trailing-slash
  tls: true
  annotations: {preserve-trailing-slash: "true"}
  requests: |
    308 GET /a/ => response location: https://<host>/a/$

- case: ssl-redirect
  tls: true
  annotations: {ssl-redirect: "false"}
  requests: |
    200 GET /a => no response strict-transport-security

- case: force-ssl-redirect, and a self-signed certificate where there is no other
  annotations: {force-ssl-redirect: "true"}
  requests: |
    308 GET /a
    308 GET /a | X-Forwarded-Proto: https
    200 GET https://<host>/a => certificate default

- case: the redirect to HTTPS comes after return and before access control
  tls: true
  annotations:
    whitelist-source-range: 127.0.0.2/32
    configuration-snippet: |
      more_set_headers "X-A: 1";
      if ($arg_stop) { return 410; }
  requests: |
    410 GET /a?stop=1
    308 GET /a => response x-a: 1
    403 GET https://<host>/a

- case: from-to-www-redirect
  annotations: {from-to-www-redirect: "true"}
  differs: [redirect-keeps-url]
  requests: |
    308 GET http://www.<host>/a?b=c => response location: http://<host>:80/a?b=c$

- case: relative-redirects
  paths: [/ app Prefix, /dir/]
  annotations:
    relative-redirects: "true"
    configuration-snippet: |
      rewrite ^/old$ /new redirect;
      add_header X-Location 1;
  requests: |
    302 GET /old => response location: /new$
    301 GET /dir => response location: /dir/$ => response x-location
