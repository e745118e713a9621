# Request and response headers, and how the directives for them are inherited.

- case: the forwarding headers
  requests: |
    200 GET / => app x-scheme: http => app x-forwarded-scheme: http => app x-request-id: id-1 => no response server
    200 GET / | X-Request-ID: mine => app x-request-id: mine
    200 GET / | X-Forwarded-For: 192.0.2.1 | X-Real-IP: 192.0.2.1 | X-Forwarded-Host: o.test | X-Forwarded-Proto: https
      | X-Scheme: https | X-Forwarded-Port: 1 | Proxy: o.test
      => app x-original-forwarded-for: 192.0.2.1 => app x-forwarded-for: 127.0.0.1$
    200 GET / | X-Original-Forwarded-For: 192.0.2.1 => no app x-original-forwarded-for

- case: headers with underscores are dropped, and the case of names is kept
  annotations:
    configuration-snippet: proxy_set_header X-Seen "[$http_x_under]";
  requests: |
    200 GET / | X_Under: 1 | X-Case-MiXed: 1 | App-Header: X-Case-rePLY: 1
      => no app x_under => app X-Case-MiXed: 1 => response X-Case-rePLY: 1
    200 GET / | App-Header: X_Reply: 1 => response x_reply: 1

- case: a backend's X-Accel headers
  differs: [x-accel]
  requests: |
    200 GET / | App-Header: X-Accel-Buffering: no | App-Header: X-Accel-Expires: 0 => no response x-accel

- case: add_header applies to successful responses, unless it says always
  annotations:
    configuration-snippet: |
      add_header X-Success 1;
      add_header X-Always 1 always;
      add_header X-Twice a;
      add_header X-Twice b;
      add_header X-Empty $http_x_absent;
      add_header Cache-Control public;
  requests: |
    200 GET / | App-Header: X-Twice: own | App-Header: Cache-Control: private => response x-twice#3: b
    204 GET / | App-Status: 204 => response x-success
    202 GET / | App-Status: 202 => no response x-success
    304 GET / | App-Status: 304 => response x-success
    404 GET / | App-Status: 404 => no response x-success => response x-always
    413 POST / | @size: 1048577 => response x-always

- case: a location without add_header inherits the server's
  annotations:
    server-snippet: |
      add_header X-Server 1;
      location = /inherits { return 200; }
      location = /own { add_header X-Own 1; return 200; }
  requests: |
    200 GET / => response x-server
    200 GET /inherits => response x-server
    200 GET /own => no response x-server

- case: an if with add_header replaces the location's, and the last if that matches wins
  annotations:
    server-snippet: |
      add_header X-Server 1;
      more_set_headers "X-More-Server: 1";
    configuration-snippet: |
      add_header X-Location 1;
      more_set_headers "X-More-Location: 1";
      if ($arg_a) { add_header X-A 1; more_set_headers "X-More-A: 1"; }
      if ($arg_b) { add_header X-B 1; }
      if ($arg_c) { set $unused 1; }
      if ($request_method = OPTIONS) { add_header Content-Type text/plain; add_header Content-Length 0; return 204; }
  requests: |
    200 GET / => response x-location => no response x-server => response x-more-server
    200 GET /?a=1 => no response x-location => response x-more-location => response x-more-a
    200 GET /?a=1&b=1 => response x-b => no response x-a
    200 GET /?a=1&c=1 => response x-location => no response x-a
    204 OPTIONS /

- case: auth-url hides the server's add_header
  annotations:
    auth-url: http://<auth>/
    server-snippet: add_header X-Server 1;
  requests: |
    200 GET / => no response x-server

- case: more_set_headers and more_clear_headers
  annotations:
    configuration-snippet: |
      more_set_headers "X-Set: new" "X-Id: $req_id";
      more_set_headers "Server: mine";
      more_set_headers "X-Emptied:";
      more_set_headers -s "404 500" "X-Status: 1";
      more_set_headers -t "application/json" "X-Type: 1";
      more_clear_headers X-Cleared "X-Debug-*";
      add_header X-Set added;
  requests: |
    200 GET / | App-Header: X-Set: a | App-Header: X-Set: b | App-Header: X-Emptied: 1 | App-Header: X-Cleared: 1
      | App-Header: X-Debug-A: 1 => response x-set: new => response x-set#2: added => no response x-debug
    404 GET / | App-Status: 404 => response x-status
    200 GET / | App-Header: Content-Type: application/json; charset=utf-8 => response x-type

- case: proxy_set_header
  annotations:
    server-snippet: proxy_set_header X-Server 1;
    configuration-snippet: |
      proxy_set_header X-Set new;
      proxy_set_header X-Removed "";
      proxy_set_header X-Copy $http_x_set;
      proxy_set_header X_Under 1;
  requests: |
    200 GET / | X-Set: old | X-Removed: 1 => app x-set: new => app x-copy: old => no app x-server

- case: proxy_set_header names a header twice
  annotations:
    configuration-snippet: |
      proxy_set_header X-Twice a;
      proxy_set_header X-Twice b;
  requests: |
    200 GET / | X-Twice: old => app x-twice: a => app x-twice#2: b

- case: proxy_set_header names a header of the template
  annotations:
    configuration-snippet: proxy_set_header X-Forwarded-Proto https;
  differs: [set-header-replaces]
  requests: |
    200 GET / => app x-forwarded-proto#2: https

- case: a snippet's location inherits the server's proxy_set_header, unless it has its own
  annotations:
    server-snippet: |
      proxy_set_header X-Server 1;
      location /inherits { proxy_pass http://<other>; }
      location /own { proxy_set_header X-Own 1; proxy_pass http://<other>; }
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET /inherits => other x-server
    200 GET /own => no other x-server

- case: more_set_input_headers and more_clear_input_headers
  annotations:
    auth-url: http://<auth>/
    configuration-snippet: |
      more_set_input_headers "X-Set: new $arg_a";
      more_set_input_headers -r "X-Present: replaced";
      more_clear_input_headers X-Cleared "X-Debug-*";
  requests: |
    200 GET /?a=1 | X-Set: old | X-Cleared: 1 | X-Debug-A: 1 => auth x-set: new 1 => no app x-present
    200 GET / | X-Present: old => app x-present: replaced

- case: proxy_hide_header and proxy_pass_header
  annotations:
    server-snippet: proxy_hide_header X-Server;
    configuration-snippet: |
      proxy_hide_header X-Frame-Options;
      add_header X-Frame-Options DENY;
      add_header X-Was $upstream_http_x_frame_options;
      proxy_pass_header X-Accel-Buffering;
  requests: |
    200 GET / | App-Header: X-Frame-Options: SAMEORIGIN | App-Header: X-Server: 1 | App-Header: X-Accel-Buffering: no
      => response x-frame-options: DENY => response x-was: SAMEORIGIN => response x-accel-buffering

- case: expires
  annotations:
    configuration-snippet: |
      if ($uri = /days) { expires 30d; add_header Cache-Control public; }
      if ($uri = /past) { expires -1; }
      if ($uri = /epoch) { expires epoch; }
      if ($uri = /max) { expires max; }
      if ($uri = /off) { expires off; }
      expires 2h;
  requests: |
    200 GET / | App-Header: Cache-Control: private => response cache-control: max-age=7200$ => response expires: in 2 hours
    200 GET /days => response cache-control#2: public
    200 GET /past => response cache-control: no-cache
    200 GET /epoch => response expires: Thu, 01 Jan 1970
    200 GET /max => response expires: Thu, 31 Dec 2037
    200 GET /off => no response expires
    404 GET / | App-Status: 404 => no response expires

- case: upstream-vhost
  annotations: {upstream-vhost: $service_name.$namespace.svc}
  requests: |
    200 GET / => app host: app.default.svc => app x-forwarded-host: <host>

- case: custom-headers
  configmap: {global-allowed-response-headers: "X-Custom,X-Price"}
  configmaps:
    custom: {X-Custom: a, X-Price: $5}
  annotations: {custom-headers: default/custom}
  requests: |
    404 GET / | App-Status: 404 | App-Header: X-Custom: old => response x-custom: a => response x-price: $5

- case: proxy-redirect-from and proxy-redirect-to
  annotations: {proxy-redirect-from: "http://inside.test/", proxy-redirect-to: "https://$host/app/"}
  requests: |
    302 GET / | App-Status: 302 | App-Header: Location: http://inside.test/a?b => response location: https://<host>/app/a?b$
    302 GET / | App-Status: 302 | App-Header: Location: http://o.test/a
    302 GET / | App-Status: 302 | App-Header: Location: /relative => response location: /relative$
    200 GET / | App-Header: Refresh: 5; url=http://inside.test/a => response refresh: 5; url=https://<host>/app/a

- case: proxy-cookie-domain and proxy-cookie-path
  annotations: {proxy-cookie-domain: inside.test $host, proxy-cookie-path: / /app/}
  requests: |
    200 GET / | App-Header: Set-Cookie: a=1; Domain=inside.test; Path=/x; HttpOnly | App-Header: Set-Cookie: b=2
      => response set-cookie: a=1; Domain=<host>; Path=/app/x; HttpOnly$
    200 GET / | App-Header: Set-Cookie: a=1; domain=.INSIDE.test
    200 GET / | App-Header: Set-Cookie: a=1; Domain=o.test

- case: proxy_redirect, proxy_cookie_domain, proxy_cookie_path and proxy_cookie_flags
  annotations:
    configuration-snippet: proxy_cookie_flags ~^session secure httponly samesite=lax;
    server-snippet: |
      location /p {
        proxy_redirect ~^http://[^/]+/old/(.*) /new/$1;
        proxy_cookie_domain ~\.inside\.(.*) outside.$1;
        proxy_cookie_path / "/; Secure";
        absolute_redirect off;
        proxy_pass http://<other>;
      }
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET / | App-Header: Set-Cookie: session_id=1; SameSite=None | App-Header: Set-Cookie: theme=1
      => response set-cookie: session_id=1; SameSite=Lax; Secure; HttpOnly$
    302 GET /p | Other-Status: 302 | Other-Header: Location: http://a.test/old/x => response location: /new/x$
    200 GET /p | Other-Header: Set-Cookie: a=1; Domain=a.inside.test; Path=/
      => response set-cookie: a=1; Domain=outside.test; Path=/; Secure$

- case: directives without an effect
  annotations:
    configuration-snippet: |
      server_tokens off;
      access_log off;
      log_not_found off;
      chunked_transfer_encoding on;
      proxy_buffer_size 16k;
      proxy_buffers 4 16k;
      client_body_buffer_size 1m;
      send_timeout 10s;
  requests: |
    200 POST / | @body: text => app body text

- case: more_set_headers without a colon, and on the type of a response
  annotations:
    configuration-snippet: |
      more_set_headers "X-A 1";
      more_set_headers -s 404 "Content-Type: application/json";
      more_set_headers "Cache-Control: no-store";
      more_clear_headers Set-Cookie;
  requests: |
    404 GET / | App-Status: 404 | App-Header: Cache-Control: a | App-Header: Cache-Control: b | App-Header: Set-Cookie: a=1
      => response x-a: 1 => response content-type: application/json => no response set-cookie

- case: the headers for a WebSocket, on a plain request
  annotations:
    configuration-snippet: |
      proxy_set_header Upgrade $http_upgrade;
      proxy_set_header Connection "upgrade";
  requests: |
    200 GET / => no app upgrade

- case: a snippet's HSTS header
  tls: true
  annotations:
    configuration-snippet: |
      more_set_headers "Strict-Transport-Security: max-age=5";
  requests: |
    200 GET https://<host>/ => response strict-transport-security: max-age=5$

- case: a backend's cookies and redirects pass unchanged
  requests: |
    302 GET / | App-Status: 302 | App-Header: Location: http://<app>/a | App-Header: Set-Cookie: a=1
      | App-Header: Set-Cookie: b=2 => response location: http://<app>/a => response set-cookie#2: b=2
