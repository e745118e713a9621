# auth-url and auth_request.

- case: what the auth service receives
  annotations: {auth-url: "http://<auth>/check?fixed=1"}
  requests: |
    200 GET /admin?x=.png | Cookie: a=1 => auth GET /check?fixed=1$ => auth x-original-url: http://<host>/admin?x=.png
    200 POST / | @body: text | Content-Type: text/plain => auth GET => no auth body => app body text
    200 GET https://<host>/

- case: without auth-method, the auth service gets no X-Original-URI
  both-modes: true
  annotations: {auth-url: "http://<auth>/"}
  differs: [auth-headers-not-forged]
  requests: |
    200 GET /admin?x=.png => no auth x-original-uri => no auth x-forwarded-uri
    200 GET /admin | X-Original-URI: /public

- case: auth-method, auth-request-redirect, auth-proxy-set-headers and auth-snippet
  configmaps:
    for-auth: {X-Listed: $request_method}
  annotations:
    auth-url: http://<auth>/check$request_uri
    auth-method: POST
    auth-request-redirect: https://o.test/back
    auth-proxy-set-headers: default/for-auth
    auth-snippet: |
      proxy_set_header X-Forwarded-Host $http_host;
      proxy_set_header X-Forwarded-Method $request_method;
      if ($request_uri ~ ^/public) { return 200; }
      if ($request_uri ~ ^/never) { return 403; }
  requests: |
    200 PUT /a?b=c => auth POST /check/a?b=c$ => auth x-original-uri: /a?b=c => auth x-listed: PUT
    200 GET /public => no auth POST
    403 GET /never

- case: auth-response-headers
  annotations: {auth-url: "http://<auth>/", auth-response-headers: "X-User, X-Email"}
  requests: |
    200 GET / | Auth-Header: X-User: ann | Auth-Header: X-Other: 1 | X-Email: forged => app x-user: ann => no app x-email
    200 GET / | Auth-Status: 204

- case: the auth service refuses
  annotations: {auth-url: "http://<auth>/"}
  differs: [auth-refusal-is-relayed]
  requests: |
    401 GET / | Auth-Status: 401 | Auth-Header: WWW-Authenticate: Bearer => response www-authenticate: Bearer
    403 GET / | Auth-Status: 403 => no app GET
    500 GET / | Auth-Status: 404
    500 GET / | Auth-Status: 302 | Auth-Header: Location: https://o.test/

- case: the auth service fails
  ingresses:
    - annotations: {auth-url: "http://<auth>/"}
    - {paths: [/down], annotations: {auth-url: "http://<down>/"}}
  differs: [auth-failure-502]
  requests: |
    500 GET / | Auth-Status: 500
    500 GET /down

- case: auth-signin
  annotations: {auth-url: "http://<auth>/", auth-signin: "https://login.test/start"}
  differs: [sign-in-redirect]
  requests: |
    302 GET /a?b=c&d=e | Auth-Status: 401 | Auth-Header: Set-Cookie: state=1 => response set-cookie: state=1
      => response location: https://login.test/start?rd=http://<host>%2Fa%3Fb%3Dc%26d%3De$
    401 GET / | App-Status: 401

- case: auth-signin with the parameter in it
  annotations:
    auth-url: http://<auth>/
    auth-signin: https://$host/start?next=$escaped_request_uri
    auth-signin-redirect-param: next
    configuration-snippet: |
      add_header X-Added 1 always;
      more_set_headers "X-More: 1";
  differs: [sign-in-redirect]
  requests: |
    302 GET /a%20b?c | Auth-Status: 401 => response location: https://<host>/start?next=%2Fa%2520b%3Fc$

- case: the auth service's cookie
  ingresses:
    - annotations: {auth-url: "http://<auth>/"}
    - {paths: [/always], annotations: {auth-url: "http://<auth>/", auth-always-set-cookie: "true"}}
  requests: |
    200 GET / | Auth-Header: Set-Cookie: s=1 | App-Header: Set-Cookie: own=1 => response set-cookie#2: s=1
    404 GET / | Auth-Header: Set-Cookie: s=1 | App-Status: 404 => no response set-cookie
    404 GET /always | Auth-Header: Set-Cookie: s=1 | App-Status: 404 => response set-cookie: s=1

- case: auth-cache-key and auth-cache-duration
  annotations:
    auth-url: http://<auth>/
    auth-response-headers: X-User
    auth-cache-key: $http_x_token
    auth-cache-duration: 200 10m
  requests: |
    200 GET / | X-Token: a | Auth-Header: X-User: ann => auth GET
    200 GET /b | X-Token: a | Auth-Status: 403 => no auth GET => app x-user: ann
    200 GET / | X-Token: b | Auth-Status: 204 => auth GET
    200 GET / | X-Token: b => auth GET
    200 GET / | X-Token: c | Auth-Header: Cache-Control: no-store
    200 GET / | X-Token: c | Auth-Header: Set-Cookie: s=1 => auth GET
    200 GET / | X-Token: c => auth GET

- case: auth_request_set with auth-url
  annotations:
    auth-url: http://<auth>/
    auth-response-headers: X-User
    configuration-snippet: |
      auth_request_set $token $upstream_http_x_token;
      auth_request_set $part $upstream_cookie_part_1;
      auth_request_set $auth_status $upstream_status;
      set $early "[$token]";
      proxy_set_header Authorization "Bearer $token";
      proxy_set_header X-Values "$early $part $auth_status $authHeader0";
      add_header X-Token $token;
  requests: |
    200 GET / | Auth-Header: X-Token: t | Auth-Header: Set-Cookie: part_1=p; Path=/ | Auth-Header: X-User: ann
      => app authorization: Bearer t => app x-values: [] p 200 ann

- case: auth_request with a location of the server-snippet
  annotations:
    server-snippet: |
      location = /_auth {
        internal;
        proxy_pass http://<auth>/verify;
        proxy_pass_request_body off;
        proxy_pass_request_headers on;
        proxy_set_header Host $host;
        proxy_set_header Content-Length "";
        proxy_set_header X-Original-URI $request_uri;
      }
      location @login { return 302 https://login.test/?rd=$request_uri; }
    configuration-snippet: |
      auth_request /_auth;
      auth_request_set $user $upstream_http_x_user;
      proxy_set_header X-User $user;
      error_page 401 = @login;
  differs: [forwarding-headers-everywhere]
  requests: |
    200 POST /a?b=c | @body: text | Auth-Header: X-User: ann => auth GET /verify$ => app x-user: ann
    302 GET /a | Auth-Status: 401 => response location: https://login.test/?rd=/a$
    404 GET /_auth

- case: auth_request in a server, and auth_request off
  ingresses:
    - annotations:
        server-snippet: |
          auth_request /_auth;
          location = /_auth { internal; if ($http_x_key = right) { return 204; } return 403; }
    - {paths: [/open], annotations: {configuration-snippet: auth_request off;}}
  requests: |
    200 GET / | X-Key: right
    403 GET /
    200 GET /open

- case: auth_request with a path of another Ingress
  ingresses:
    - annotations: {configuration-snippet: auth_request /oauth2/auth;}
    - paths: [/oauth2 auth Prefix]
  requests: |
    200 GET /a => auth GET /oauth2/auth$ => app GET

- case: an auth service's certificate is not verified
  annotations: {auth-url: "https://<secure>/"}
  requests: |
    200 GET / => secure GET

- case: the global auth service
  configmap:
    global-auth-url: http://<auth>/global
    global-auth-method: POST
    global-auth-response-headers: X-User
    global-auth-request-redirect: /back
    global-auth-snippet: proxy_set_header X-Global 1;
    global-auth-signin: https://login.test/?app=1
    global-auth-signin-redirect-param: next
    global-auth-always-set-cookie: "true"
    global-auth-cache-key: $request_uri
    global-auth-cache-duration: 202 1m
    no-auth-locations: /health
  ingresses:
    - paths: [/ app Prefix, /health]
    - {paths: [/off], annotations: {enable-global-auth: "false"}}
    - {paths: [/own], annotations: {auth-url: "http://<auth>/own"}}
  differs: [sign-in-redirect]
  requests: |
    200 GET / | Auth-Header: X-User: ann => auth POST /global => auth x-global: 1 => app x-user: ann
    302 GET /a | Auth-Status: 401 => response location: https://login.test/?app=1&next=
    404 GET / | App-Status: 404 | Auth-Header: Set-Cookie: s=1 => response set-cookie
    200 GET /cached | Auth-Status: 202
    200 GET /cached => no auth POST
    200 GET /health => no auth POST
    200 GET /off => no auth POST
    200 GET /own => auth GET /own

- case: auth-url with rewrite-target and a token for the backend
  paths: [/app/(.*)]
  annotations:
    rewrite-target: /$1
    auth-url: http://<auth>/check?to=$request_uri
    auth-response-headers: Authorization
  requests: |
    200 GET /app/a | Authorization: own | Auth-Header: Authorization: Bearer t
      => auth GET /check?to=/app/a$ => auth authorization: own => app GET /a$ => app authorization: Bearer t

- case: a snippet's error_page for a refusal of the auth service
  annotations:
    auth-url: http://<auth>/
    configuration-snippet: |
      auth_request_set $login $upstream_http_location;
      error_page 401 =302 $login;
      error_page 403 https://o.test/denied;
  requests: |
    302 GET / | Auth-Status: 401 | Auth-Header: Location: https://login.test/a => response location: https://login.test/a$
    302 GET / | Auth-Status: 403 => response location: https://o.test/denied$

- case: custom-http-errors for a refusal of the auth service
  annotations: {auth-url: "http://<auth>/", custom-http-errors: "403", default-backend: errors}
  differs: [forwarding-headers-everywhere]
  requests: |
    403 GET / | Auth-Status: 403 | Errors-Status: 403 => body from errors
