# The locations of snippets: precedence, nesting, proxy_pass and namespaces.

- case: exact, then preferred prefix, then the first regex, then the longest prefix
  paths: [/ app Prefix, /shop other Prefix]
  annotations:
    server-snippet: |
      location = /a.png { return 200 exact; }
      location ^~ /static/ { return 200 preferred; }
      location /static/deep/ { return 200 deep; }
      location ~ \.png$ { return 200 first-regex; }
      location ~* \.(png|gif)$ { return 200 "second-regex $1"; }
      location ~ ^/shop$ { return 200 regex-on-exact; }
      location /p { return 200 short; }
      location /p/q { return 200 long; }
      location /shop/admin { deny all; }
  requests: |
    200 GET /a.png => body exact
    200 GET /b.png => body first-regex
    200 GET /b.PNG => body second-regex PNG
    200 GET /static/a.png => body preferred
    200 GET /static/deep/a.png => body first-regex
    200 GET /static/deep/a => body deep
    200 GET /pa => body short
    200 GET /p/qr => body long
    200 GET /p/q/a.gif => body second-regex
    200 GET /shop => other GET
    200 GET /shop/a.png => body first-regex
    403 GET /shop/admin/a
    403 GET /shop/%61dmin
    403 GET /shop//admin
    200 GET /else => app GET

- case: on a host with regexes, the Ingress's paths beat a snippet's plain prefix
  annotations:
    use-regex: "true"
    server-snippet: |
      location /prefix { return 200 prefix; }
      location ^~ /preferred { return 200 preferred; }
      location ~ ^/regex { return 200 regex; }
      location = /exact { return 200 exact; }
  requests: |
    200 GET /prefix => app GET
    200 GET /preferred => body preferred
    200 GET /regex => body regex
    200 GET /exact => body exact

- case: a snippet's location gets none of the Ingress's annotations
  tls: true
  annotations:
    auth-url: http://<auth>/
    enable-cors: "true"
    whitelist-source-range: 127.0.0.2/32
    server-snippet: location = /robots.txt { return 200 "open"; }
  requests: |
    200 GET /robots.txt => no auth GET

- case: a server-snippet applies to the other Ingresses of its host, and only the oldest counts
  ingresses:
    - paths: [/a]
      annotations:
        server-snippet: |
          add_header X-Server first;
          location ~ /\. { deny all; }
    - paths: [/b other]
      annotations: {server-snippet: add_header X-Server second;}
  requests: |
    200 GET /b => response x-server: first$
    403 GET /b/.git

- case: locations nested in a path
  annotations:
    configuration-snippet: |
      add_header X-Outer 1 always;
      location ~* ^/admin { deny all; }
      location = /ping { return 200 pong; }
      location /static/ {
        expires 1h;
        set $proxy_upstream_name default-app-80;
        proxy_pass http://upstream_balancer;
        proxy_set_header Host $host;
      }
  differs: [forwarding-headers-everywhere, inner-blocks-work]
  requests: |
    503 GET /Admin => response x-outer: 1
    200 GET /ping => body pong
    200 GET /static/a => response cache-control: max-age=3600
    200 GET /else => app GET

- case: locations nested in a server's location
  annotations:
    server-snippet: |
      location /a/ {
        location ~ \.php$ { return 403; }
        location /a/b/ { return 200 inner; }
        return 200 outer;
      }
  requests: |
    200 GET /a/x => body outer
    200 GET /a/b/x => body inner
    403 GET /a/b/x.php
    200 GET /x.php => app GET

- case: internal
  paths: [/ app Prefix]
  annotations:
    server-snippet: location /hidden { internal; return 200 inside; }
    configuration-snippet: rewrite ^/door /hidden last;
  requests: |
    404 GET /hidden
    200 GET /door => body inside

- case: proxy_pass
  annotations:
    server-snippet: |
      location /whole/ { proxy_pass http://<other>; }
      location /strip/ { proxy_pass http://<other>/v1/; }
      location = /one { proxy_pass http://<other>/two; }
      location /service { proxy_pass http://other.default.svc.cluster.local; }
      location /rewritten/ { rewrite ^/rewritten/(.*) /r/$1 break; proxy_pass http://<other>/ignored/; }
      location ~ ^/group/(.*) { proxy_pass http://<other>/g/$1; }
      location /variable { set $to <other>; proxy_pass http://$to$request_uri; }
      location /method { proxy_method POST; proxy_set_header Host $host; proxy_pass http://<other>; }
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET /whole/a%2Fb?c=d => other GET /whole/a%2Fb?c=d$ => other host: <other>
    301 GET /whole
    200 POST /strip/a%20b?c=d | @body: text => other POST /v1/a%20b?c=d$
    302 GET /strip/a | Other-Status: 302 | Other-Header: Location: http://<other>/v1/b
      => response location: http://<host>/strip/b$
    200 GET /one?a=b => other GET /two?a=b$
    200 GET /service => other host: other.default.svc.cluster.local
    200 GET /rewritten/a => other GET /r/a$
    200 GET /group/a?b=c => other GET /g/a$
    200 GET /variable/a?b=c => other GET /variable/a?b=c$
    200 GET /method => other POST
    413 POST /whole/ | @size: 1048577

- case: proxy_pass inside an if, and choosing a Service by name
  paths: [/ app Prefix]
  annotations:
    configuration-snippet: |
      if ($http_x_to = url) { proxy_pass http://<other>; }
      if ($http_x_to = name) { set $proxy_upstream_name default-other-80; }
  requests: |
    200 GET /a?b | X-To: url => other GET /a?b$ => other host: <host>
    200 GET /a?b | X-To: name => other GET /a?b$
    200 GET /a?b => app GET

- case: proxy_pass over TLS
  annotations:
    server-snippet: |
      location /tls {
        proxy_ssl_server_name on;
        proxy_ssl_name backend.test;
        proxy_ssl_protocols TLSv1.2 TLSv1.3;
        proxy_ssl_verify off;
        proxy_pass https://<secure>;
      }
      location /verified {
        proxy_ssl_verify on;
        proxy_ssl_trusted_certificate /etc/ssl/certs/ca-certificates.crt;
        proxy_pass https://<secure>;
      }
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET /tls => secure GET
    502 GET /verified

- case: another namespace's server-snippet still refuses
  ingresses:
    - paths: [/a]
      annotations:
        server-snippet: |
          if ($http_user_agent ~ bot) { return 403; }
          location ~ /\.git { deny all; }
          deny 127.0.0.2;
    - {namespace: tenant, paths: [/b other]}
  requests: |
    200 GET /b => other GET
    403 GET /b | User-Agent: bot
    403 GET /b/.git
    403 GET /b | @from: 127.0.0.2

- case: another namespace's server-snippet does nothing else
  ingresses:
    - paths: [/a]
      annotations: {server-snippet: "location = /b/taken { return 200 taken; }"}
    - {namespace: tenant, paths: [/b other]}
  differs: [only-refusals-cross-namespaces]
  requests: |
    200 GET /b/taken => body taken

- case: a rewrite into another namespace
  ingresses:
    - paths: [/a]
      annotations: {configuration-snippet: rewrite ^ /b last;}
    - {namespace: tenant, paths: [/b other]}
  differs: [internal-redirects-stay-in-namespace, before-filters]
  requests: |
    200 GET /a => other GET /b$

- case: a location with nothing to serve
  annotations:
    server-snippet: |
      location /files { try_files $uri =404; }
      location = /favicon.ico { log_not_found off; }
  requests: |
    404 GET /files/a
    404 GET /favicon.ico

- case: a location's regex sees the decoded path without its query
  annotations:
    server-snippet: |
      location ~ "^/a b/\xC3\xA9$" { return 200 decoded; }
      location ~* "\.(env|bak)$" { return 403; }
      location = "/exact path" { return 200 exact; }
      location ~ ^/(?<kind>cat|dog)s/(\d+) { return 301 /pets?kind=$kind&id=$2; }
  requests: |
    200 GET /a%20b/%C3%A9 => body decoded
    403 GET /x%2Eenv
    403 GET /x.ENV?a
    403 GET /x.env%0A
    200 GET /x?a.env => app GET
    200 GET /exact%20path => body exact
    301 GET /cats/12 => response location: http://<host>/pets?kind=cat&id=12$

- case: an if in a snippet's location, with proxy_pass
  annotations:
    server-snippet: |
      location /p {
        proxy_set_header Host $host;
        proxy_hide_header X-Hidden;
        if ($arg_a) { add_header X-A 1; }
        proxy_pass http://<other>;
      }
  differs: [forwarding-headers-everywhere]
  requests: |
    200 GET /p?a=1 | Other-Header: X-Hidden: 1 => response x-a => other host: <host> => no response x-hidden
