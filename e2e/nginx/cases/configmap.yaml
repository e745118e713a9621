# The keys of ingress-nginx's ConfigMap.

- case: the defaults for annotations
  configmap:
    proxy-body-size: 500k
    proxy-request-buffering: "off"
    whitelist-source-range: 127.0.0.0/30
    denylist-source-range: 127.0.0.2
    ssl-redirect: "false"
    proxy-redirect-from: http://inside.test/
    proxy-redirect-to: /outside/
    proxy-cookie-domain: inside.test outside.test
    proxy-cookie-path: / /outside/
    relative-redirects: "true"
  ingresses:
    - tls: true
    - {paths: [/own], annotations: {proxy-body-size: 600k, whitelist-source-range: 127.0.0.4}}
  requests: |
    413 POST / | @size: 512001
    200 POST / | @size: 512000 | @chunked => app transfer-encoding
    403 GET / | @from: 127.0.0.4
    403 GET / | @from: 127.0.0.2
    200 POST /own | @size: 512001 | @from: 127.0.0.4
    302 GET / | App-Status: 302 | App-Header: Location: http://inside.test/a => response location: /outside/a$
    200 GET / | App-Header: Set-Cookie: a=1; Domain=inside.test; Path=/
      => response set-cookie: a=1; Domain=outside.test; Path=/outside/
    404 GET http://unknown.test/ | @from: 127.0.0.4

- case: redirects to HTTPS, HSTS and TLS
  configmap:
    force-ssl-redirect: "true"
    http-redirect-code: "301"
    no-tls-redirect-locations: /plain
    hsts-max-age: "60"
    hsts-include-subdomains: "false"
    hsts-preload: "true"
    ssl-protocols: TLSv1.2
  paths: [/ app Prefix, /plain]
  requests: |
    301 GET /a
    200 GET /plain
    200 GET https://<host>/ | @tls: 1.2 => response strict-transport-security: max-age=60; preload$
    closed GET https://<host>/

- case: switches for headers
  configmap:
    hsts: "false"
    generate-request-id: "false"
    proxy-add-original-uri-header: "true"
    enable-underscores-in-headers: "true"
    allow-backend-server-header: "true"
    server-tokens: "true"
    ssl-reject-handshake: "true"
  tls: true
  requests: |
    200 GET https://<host>/a?b | X_Under: 1 => no response strict => no app x-request-id => app x-original-uri: /a?b
      => app x_under: 1 => response server: echo
    closed GET https://unknown.test/

- case: add-headers, proxy-set-headers and hide-headers
  configmap: {add-headers: default/added, proxy-set-headers: default/sent, hide-headers: "X-Powered-By,X-Internal"}
  configmaps:
    added: {X-Added: $req_id}
    sent: {X-Sent: $host, X-Removed: ""}
  ingresses:
    - paths: [/a]
    - {paths: [/own], annotations: {configuration-snippet: proxy_hide_header X-Own;}}
  requests: |
    200 GET /a | X-Removed: 1 | App-Header: X-Powered-By: 1 | App-Header: X-Added: old
      => response x-added: id-1 => app x-sent: <host> => no response x-powered-by
    200 GET /own | App-Header: X-Powered-By: 1 => response x-powered-by
    404 GET /b => response x-added
    404 GET http://unknown.test/ => response x-added

- case: blocked clients
  configmap:
    block-cidrs: 127.0.0.2/32
    block-user-agents: '~*badbot, curl/1.0, "~^Old Browser"'
    block-referers: ~*spam\.test
    limit-req-status-code: "429"
  ingresses:
    - {}
    - {paths: [/listed], annotations: {whitelist-source-range: 127.0.0.0/24}}
    - {paths: [/limited], annotations: {limit-rpm: "1", limit-burst-multiplier: "1"}}
  differs: [retry-after]
  requests: |
    403 GET / | @from: 127.0.0.2
    200 GET /listed | @from: 127.0.0.2
    403 GET / | User-Agent: A BadBot
    403 GET / | User-Agent: CURL/1.0
    200 GET / | User-Agent: curl/1.01
    403 GET / | User-Agent: Old Browser 2
    403 GET / | Referer: https://spam.test/
    403 GET http://unknown.test/ | User-Agent: badbot
    200 GET /limited
    200 GET /limited
    429 GET /limited

- case: use-forwarded-headers
  configmap: {use-forwarded-headers: "true"}
  ingresses:
    - tls: true
    - {tls: true, paths: [/listed], annotations: {whitelist-source-range: 192.0.2.1/32, ssl-redirect: "false"}}
    - {tls: true, paths: [/auth], annotations: {auth-url: "http://<auth>/"}}
    - tls: true
      paths: [/values]
      annotations:
        configuration-snippet: add_header X-Values "$scheme $pass_access_scheme $server_port $pass_port $host $best_http_host";
  differs: [forwarded-scheme, redirect-keeps-url]
  requests: |
    200 GET / | X-Forwarded-For: 192.0.2.1, 192.0.2.2 | X-Forwarded-Proto: https | X-Forwarded-Port: 8443
      => app x-real-ip: 192.0.2.1 => app x-forwarded-port: 8443
    200 GET / | X-Forwarded-Proto: https | X-Forwarded-Port: 443 | X-Forwarded-Host: o.test => app host: o.test
    308 GET /a | X-Forwarded-Proto: http
    308 GET /a | X-Forwarded-Host: o.test => response location: https://o.test/a$
    200 GET /listed | X-Forwarded-For: 192.0.2.1
    403 GET /listed
    200 GET /auth | X-Forwarded-For: 192.0.2.1 | X-Forwarded-Proto: https | X-Forwarded-Port: 443
    200 GET /values | X-Forwarded-Proto: https | X-Forwarded-Port: 443

- case: compute-full-forwarded-for and proxy-real-ip-cidr
  configmap: {use-forwarded-headers: "true", compute-full-forwarded-for: "true", proxy-real-ip-cidr: "127.0.0.1/32,10.0.0.0/8"}
  ingresses:
    - {}
    - {paths: [/auth], annotations: {auth-url: "http://<auth>/"}}
  requests: |
    200 GET / | X-Forwarded-For: 192.0.2.1, 192.0.2.2, 10.0.0.1
      => app x-real-ip: 192.0.2.2 => app x-forwarded-for: 192.0.2.1, 192.0.2.2, 10.0.0.1, 127.0.0.1$
    200 GET / | X-Forwarded-For: 192.0.2.1 | @from: 127.0.0.2 => app x-real-ip: 127.0.0.2
    200 GET /auth | X-Forwarded-For: 192.0.2.1 => auth x-forwarded-for: 192.0.2.1, 127.0.0.1$

- case: enable-real-ip and forwarded-for-header
  configmap: {enable-real-ip: "true", forwarded-for-header: CF-Connecting-IP}
  requests: |
    200 GET / | CF-Connecting-IP: 192.0.2.1 | X-Forwarded-For: 192.0.2.2 | X-Forwarded-Proto: https
      => app x-real-ip: 192.0.2.1 => app x-forwarded-proto: http$

- case: use-proxy-protocol
  configmap: {use-proxy-protocol: "true"}
  annotations:
    configuration-snippet: proxy_set_header X-Proxied "$proxy_protocol_addr $proxy_protocol_server_port";
  requests: |
    200 GET / | @proxy-protocol: 192.0.2.1 | X-Forwarded-For: 192.0.2.2 => app x-real-ip: 192.0.2.1
    200 GET https://<host>/ | @proxy-protocol: 192.0.2.1 => app x-proxied: 192.0.2.1 443

- case: http-snippet, server-snippet and location-snippet
  configmap:
    allow-snippet-annotations: "true"
    default-type: text/plain
    http-snippet: |
      map $http_x_plan $tier { default none; gold 1; ~^silver-(\d) "2.$1"; "" empty; }
      map $host $site { hostnames; *.example.test ours; default theirs; }
      geo $office { default no; 127.0.0.0/30 near; 127.0.0.2 here; }
      add_header X-Http 1;
    server-snippet: |
      location = /ping { return 200 "$tier $site $office"; }
      if ($arg_stop) { return 410; }
    location-snippet: |
      proxy_set_header X-Tier $tier;
      set $order "${order}global";
  annotations:
    configuration-snippet: |
      set $order "own,";
      proxy_set_header X-Order $order;
  requests: |
    200 GET / | X-Plan: GOLD => app x-tier: 1 => app x-order: own,global => response x-http
    200 GET /ping | X-Plan: silver-3 | @from: 127.0.0.2 => body 2.3 ours here$ => response content-type: text/plain
    200 GET http://unknown.test/ping => body empty theirs near$
    410 GET /?stop=1

- case: limit zones in http-snippet
  configmap:
    http-snippet: |
      limit_req_zone $http_x_key zone=requests:1m rate=1r/m;
      limit_conn_zone $binary_remote_addr zone=connections:1m;
  ingresses:
    - annotations:
        configuration-snippet: |
          limit_req zone=requests burst=1 nodelay;
          limit_req_status 429;
    - {paths: [/shared], annotations: {configuration-snippet: limit_req zone=requests;}}
    - {paths: [/slow], annotations: {configuration-snippet: limit_conn connections 1; limit_conn_status 409;}}
  differs: [retry-after]
  requests: |
    200 GET / | X-Key: a
    200 GET / | X-Key: a
    429 GET / | X-Key: a
    503 GET /shared | X-Key: a
    200 GET /shared | X-Key: b
    200 GET /shared
    200 GET /shared
    409 GET /slow | App-Delay: 20 | @twice

- case: the client's address from http-snippet
  configmap:
    http-snippet: |
      set_real_ip_from 127.0.0.1;
      set_real_ip_from 10.0.0.0/8;
      real_ip_header X-Forwarded-For;
      real_ip_recursive on;
  requests: |
    200 GET / | X-Forwarded-For: 192.0.2.1, 10.0.0.1 => app x-real-ip: 192.0.2.1
    200 GET / | X-Forwarded-For: 192.0.2.1 | @from: 127.0.0.2 => app x-real-ip: 127.0.0.2
