# Which path of an Ingress takes a request, and rewrite-target.

- case: path types
  paths: [/exact app Exact, /prefix app Prefix, /plain app, /prefix/deeper other Prefix]
  requests: |
    200 GET /exact => app GET /exact$
    404 GET /exact/
    200 GET /prefix => app GET
    200 GET /prefix/a?b=c => app GET /prefix/a?b=c$
    404 GET /prefixes
    404 GET /PREFIX
    200 GET /prefix/deeper/a => other GET
    200 GET /plainer => app GET
    404 GET /

- case: the path is normalised to choose a location, and forwarded as it was sent
  paths: [/ app Prefix, /b other Prefix]
  requests: |
    200 GET /a/../b/c => other GET /a/../b/c$
    200 GET //b//c => other GET //b//c$
    200 GET /%62/c => other GET /%62/c$
    200 GET /a%2Fb%20c?d=%2F => app GET /a%2Fb%20c?d=%2F$

- case: a path that ends in a slash redirects the path without it
  paths: [/ app Prefix, /foo/ other, /bar/ other Prefix, /both/ other, /both app Exact]
  requests: |
    301 GET /foo => response location: http://<host>/foo/$
    301 GET /foo?a=1 => response location: http://<host>/foo/?a=1$
    301 POST /bar
    200 GET /bar/ => other GET
    200 GET /both => app GET
    200 GET /food => app GET

- case: a known host does not fall through to a wildcard, which covers one label
  ingresses:
    - {host: "*.<host>", paths: [/ other Prefix]}
    - {host: known.<host>, paths: [/a]}
  requests: |
    200 GET http://any.<host>/b => other GET
    404 GET http://known.<host>/b
    200 GET http://KNOWN.<host>/a => app GET
    404 GET http://two.labels.<host>/

- case: the default server
  requests: |
    404 GET http://unknown.test/
    200 GET http://unknown.test/healthz
    404 GET https://unknown.test/ => certificate default

- case: an Ingress's default backend takes the rest of its hosts
  ingresses:
    - {paths: [/a], default-backend: other}
  requests: |
    200 GET /a => app GET
    200 GET /b => other GET

- case: use-regex makes every path of the host a regex that ignores case
  both-modes: true
  ingresses:
    - annotations: {use-regex: "true"}
    - paths: [/(metrics|debug) other]
      annotations: {whitelist-source-range: 127.0.0.2/32}
    - paths: [/exact other Exact]
  requests: |
    403 GET /metrics
    403 GET /DEBUG/pprof
    200 GET /metrics | @from: 127.0.0.2 => other GET
    200 GET /Exactly => other GET
    200 GET /else => app GET

- case: rewrite-target does the same
  both-modes: true
  ingresses:
    - {paths: ["/api(/|$)(.*)"], annotations: {rewrite-target: /$2}}
    - {paths: ["/v[0-9]+ other"]}
  requests: |
    200 GET /V12/a => other GET /V12/a$
    200 GET /api => app GET /$
    200 GET /API/a/b?c=d => app GET /a/b?c=d$
    200 GET /api/a%20b/%C3%A9 => app GET /a%20b/%C3%A9$
    200 GET /api/a%3Fb => app GET /a%3Fb$
    200 GET /api//a/./b/../c => app GET /a/c$
    404 GET /apis

- case: a Prefix path on a host with regexes
  ingresses:
    - {paths: [/x], annotations: {use-regex: "true"}}
    - {paths: [/docs other Prefix]}
  requests: |
    200 GET /docs/a => other GET
    200 GET /docsify => other GET

- case: the longest regex is tried first
  paths: [/a/.* app, /a/b other, /a/b/c/.+ errors, /k. app, /.k other]
  annotations: {use-regex: "true"}
  requests: |
    200 GET /a/b => app GET
    200 GET /a/b/c/d => errors GET
    200 GET /kk => app GET

- case: PCRE's syntax in paths
  both-modes: true
  paths:
    - / other
    - /api/(?!internal).*
    - /files/.*(?<!\.bak)$
    - /id/\d{2,3}$
    - /{literal}/x
    - /posix/[[:alpha:]_]+$
    - /twice/(\w+)/\1$
    - /quoted/\Qa.b\E
    - /atomic/(?>a+)b++$
  annotations: {use-regex: "true"}
  requests: |
    200 GET /api/public => app GET
    200 GET /api/internal => other GET
    200 GET /files/a.txt => app GET
    200 GET /files/a.BAK => other GET
    200 GET /id/123 => app GET
    200 GET /id/1234 => other GET
    200 GET /%7Bliteral%7D/x => app GET
    200 GET /posix/a_B => app GET
    200 GET /posix/a1 => other GET
    200 GET /twice/a/a => app GET
    200 GET /twice/a/b => other GET
    200 GET /quoted/a.b => app GET
    200 GET /quoted/axb => other GET
    200 GET /atomic/aabb => app GET

- case: named groups are variables
  paths: ["/u/(?<user>[^/]+)/(?P<rest>.*)"]
  annotations:
    rewrite-target: /$rest?user=$user
    configuration-snippet: proxy_set_header X-User $user;
  requests: |
    200 GET /u/ann/a/b?c=d => app GET /a/b?user=ann&c=d$ => app x-user: ann

- case: rewrite-target with a URL redirects, and keeps the query
  both-modes: true
  paths: [/c/(.*)]
  annotations: {rewrite-target: "https://o.test/$1"}
  requests: |
    302 GET /c/x?z=1 => response location: https://o.test/x?z=1$

- case: rewrite-target without groups replaces the whole path
  paths: [/old app Prefix]
  annotations: {rewrite-target: /, x-forwarded-prefix: /old}
  requests: |
    200 GET /old/a/b?c=d => app GET /?c=d$ => app x-forwarded-prefix: /old
    200 GET /older => app GET /$
    404 GET /else

- case: a rewrite-target that equals the path changes nothing
  annotations: {rewrite-target: /}
  requests: |
    200 GET /a/b => app GET /a/b$

- case: a rewrite-target that ends in a question mark drops the query
  paths: [/a/(.*)]
  annotations: {rewrite-target: "/$1?"}
  requests: |
    200 GET /a/b?c=d => app GET /b$

- case: x-forwarded-prefix is not sent without rewrite-target
  both-modes: true
  annotations: {x-forwarded-prefix: /shop}
  requests: |
    200 GET / => no app x-forwarded-prefix

- case: an escaped slash in a rewritten path
  paths: [/a/(.*)]
  annotations: {rewrite-target: /$1}
  differs: [escaped-slash]
  requests: |
    200 GET /a/b%2Fc => app GET /b/c$

- case: server-alias
  annotations: {server-alias: "one.<host>,two.<host>"}
  requests: |
    200 GET http://two.<host>/ => app host: two.<host>
