# The directives set, if, rewrite, return and break.

- case: return
  annotations:
    configuration-snippet: |
      if ($uri = /301) { return 301 https://o.test$request_uri; }
      if ($uri = /302) { return https://o.test/; }
      if ($uri = /308) { return 308 /there?from=$uri; }
      if ($uri = /200) { return 200 "hello $arg_name\n"; }
      if ($uri = /empty) { return 200; }
      if ($uri = /204) { return 204; }
      if ($uri = /403) { return 403; }
      if ($uri = /text) { return 403 "go away"; }
      if ($uri = /404) { return 404; }
      if ($uri = /405) { return 405; }
      if ($uri = /444) { return 444; }
      if ($uri = /503) { return 503; }
  differs: [redirect-keeps-url]
  requests: |
    301 GET /301?a=%20 => response location: https://o.test/301?a=%20$
    302 GET /302
    308 GET /308 => response location: http://<host>/there?from=/308$
    308 GET http://<host>:8080/308
    200 GET /200?name=ann => body hello ann\n$ => response content-type: text/html$
    200 HEAD /200
    200 GET /empty
    204 GET /204
    403 GET /403
    403 GET /text => body go away
    404 GET /404
    405 POST /405 | @body: a
    closed GET /444
    503 GET /503
    200 GET /else => app GET

- case: the type of a returned text
  annotations:
    configuration-snippet: |
      default_type application/json;
      return 200 '{"a": "b"}';
  requests: |
    200 GET /a => response content-type: application/json$
    200 GET /robots.txt => response content-type: text/plain$
    200 GET /a.js
    200 GET /a.xml
    200 GET /a.unknown

- case: the conditions of if
  annotations:
    configuration-snippet: |
      set $seen "";
      if ($http_x_flag) { set $seen "${seen}set,"; }
      if ($request_method != GET) { set $seen "${seen}method,"; }
      if ($host = <host>) { set $seen "${seen}host,"; }
      if ($scheme = "http") { set $seen "${seen}scheme,"; }
      if ($http_user_agent ~ Bot) { set $seen "${seen}case,"; }
      if ($http_user_agent ~* "(b.t)/(\d+)") { set $seen "${seen}$1-$2,"; }
      if ($request_uri !~ "^/a\?") { set $seen "${seen}uri,"; }
      if ($http_x_flag !~* ^YES) { set $seen "${seen}not,"; }
      if ( $cookie_beta = "" ) { set $seen "${seen}cookie,"; }
      return 200 $seen;
  requests: |
    200 GET /a?b | X-Flag: yes | User-Agent: Bot/12 | Cookie: a=1; beta=2 => body set,host,scheme,case,Bot-12,$
    200 POST /a | X-Flag: 0 | User-Agent: bot/1 => body method,host,scheme,bot-1,uri,not,cookie,$
    200 GET https://<host>/ | X-Flag: 00

- case: the flags of rewrite in a location
  ingresses:
    - paths: [/ app Prefix]
      annotations:
        configuration-snippet: |
          rewrite ^/break/(.*) /other/$1 break;
          rewrite ^/last/(.*) /other/$1 last;
          rewrite ^/plain/(.*) /step/$1;
          rewrite ^/step/(.*) /other/stepped/$1;
          rewrite ^/mixed/(.*) /half/$1;
          rewrite ^/half/(.*) /other/$1 break;
          rewrite ^/temporary/(.*) /new/$1 redirect;
          rewrite ^/permanent/(.*) $scheme://o.test/$1? permanent;
          rewrite ^/query/(.*) /q?name=$1 break;
          rewrite ^/loop /loop last;
    - paths: [/other other Prefix]
      annotations:
        configuration-snippet: proxy_set_header X-Was "$request_uri $uri";
  differs: [before-filters]
  requests: |
    200 GET /break/a?b=c => app GET /other/a?b=c$
    200 POST /last/a?b=c | @body: text => other POST /other/a?b=c$ => other x-was: /last/a?b=c /other/a$
    200 GET /plain/a => other GET /other/stepped/a$
    200 GET /mixed/a => app GET /other/a$
    302 GET /temporary/a?b=c => response location: http://<host>/new/a?b=c$
    301 GET /permanent/a?b=c => response location: http://o.test/a$
    200 GET /query/a%20b%26c?d=e => app GET /q?name=a%20b%26c&d=e$
    200 GET /BREAK/a => app GET /BREAK/a$
    500 GET /loop

- case: rewrite in a server runs once, before a location is chosen
  paths: [/ app Prefix, /other other Prefix]
  annotations:
    server-snippet: |
      rewrite ^/a/(.*) /other/$1 last;
      rewrite ^/b/(.*) /other/$1 break;
      rewrite ^/c/(.*) /c/again/$1;
      rewrite ^/moved$ /other permanent;
    configuration-snippet: |
      more_set_headers "X-Location: 1";
  requests: |
    200 GET /a/x => other GET /other/x$
    200 GET /b/x => other GET /other/x$
    200 GET /c/x => app GET /c/again/x$
    301 GET /moved => no response x-location

- case: a server's rewrite reaches a path that the client's own does not match
  paths: [/app app Prefix]
  annotations:
    server-snippet: rewrite ^/$ /app/ last;
  requests: |
    200 GET / => app GET /app/$
    404 GET /else

- case: break ends the script
  annotations:
    configuration-snippet: |
      if ($arg_pass) { break; }
      if ($arg_move) { rewrite ^ /moved; break; }
      return 403;
  requests: |
    200 GET /?pass=1
    200 GET /?move=1 => app GET /moved?move=1$
    403 GET /

- case: a snippet's rewrite comes before rewrite-target
  paths: [/app(/|$)(.*)]
  annotations:
    rewrite-target: /$2
    configuration-snippet: |
      rewrite ^(/app)$ $1/ redirect;
      rewrite ^/app/old/(.*) /app/new/$1;
      rewrite ^/app/raw/(.*) /kept/$1 break;
      if ($http_x_a ~ (.)(.)) { set $unused $1; }
  requests: |
    302 GET /app => response location: http://<host>/app/$
    200 GET /app/old/a => app GET /new/a$
    200 GET /app/raw/a => app GET /kept/a$
    200 GET /app/a | X-A: yz => app GET /a$

- case: the groups of the path are $1 to $9
  paths: [/(a)(b)(c)(d)(e)(f)(g)(h)(i)]
  annotations:
    use-regex: "true"
    configuration-snippet: |
      proxy_set_header X-Groups $9$8$7$6$5$4$3$2$1;
      add_header X-First $1;
  requests: |
    200 GET /abcdefghi => app x-groups: ihgfedcba

- case: the groups after a regex that does not match, or has none
  paths: [/a/(.*)]
  annotations:
    use-regex: "true"
    configuration-snippet: |
      set $before $1;
      if ($http_x_a ~ never) { return 403; }
      set $failed $1;
      if ($uri ~ (b)) { set $inside $1; }
      if ($uri ~ a) { set $without $1; }
      return 200 "$before,$failed,$inside,$without";
  requests: |
    200 GET /a/bc => body bc,

- case: set $args
  annotations:
    configuration-snippet: set $args $args&token=$cookie_token;
  requests: |
    200 GET /a?b=c | Cookie: token=t => app GET /a?b=c&token=t$

- case: a server's variables reach its locations
  annotations:
    server-snippet: |
      set $mobile 0;
      if ($http_user_agent ~* "(Mobile)") { set $mobile 1; }
    configuration-snippet: proxy_set_header X-Mobile $mobile;
  requests: |
    200 GET / | User-Agent: mobile => app x-mobile: 1
    200 GET / => app x-mobile: 0

- case: quotes, escapes and comments
  annotations:
    configuration-snippet: |
      # A comment; with { syntax
      set $a 'single "quoted"';  # Another
      set $b "semi;colon {brace} \"q\" \\ #";
      set $c un#quoted;
      return 200
        "$a|$b|${c}s\t.";
  requests: |
    200 GET / => body single "quoted"|semi;colon {brace} "q" \ #|un#quoteds

- case: request text in a URL
  annotations:
    configuration-snippet: rewrite ^ /search?q=$http_x_query break;
  differs: [request-text-is-escaped]
  requests: |
    200 GET / | X-Query: a&admin=1 => app GET /search?q=a&admin=1$

- case: a line break in a header's value
  annotations:
    configuration-snippet: add_header X-Path $uri;
  differs: [request-text-is-escaped]
  requests: |
    200 GET /a%0D%0AX-Injected:%201 => response x-injected: 1

- case: escaping in a redirect
  annotations:
    configuration-snippet: |
      rewrite ^/group/(.*) https://o.test/$1 permanent;
      rewrite ^/whole https://o.test$request_uri? permanent;
      rewrite ^/twice https://o.test$request_uri permanent;
      rewrite ^/slash/([^.]*[^/])$ /slash/$1/ permanent;
      rewrite ^/fragment /#/home redirect;
  differs: [one-question-mark]
  requests: |
    301 GET /group/a%20b?c=%20 => response location: https://o.test/a%20b?c=%20$
    301 GET /whole/a?b=c => response location: https://o.test/whole/a?b=c$
    301 GET /twice?b=c => response location: https://o.test/twice?b=c?b=c$
    301 GET /slash/a?b=c => response location: http://<host>/slash/a/?b=c$
    302 GET /fragment => response location: http://<host>/#/home$

- case: a redirect between hosts, in a server
  ingresses:
    - annotations:
        server-alias: www.<host>
        server-snippet: |
          add_header X-Server 1;
          if ($host ~ ^www\.(?<bare>.+)$) { return 301 https://$bare$request_uri; }
  requests: |
    301 GET http://www.<host>/a?b => response location: https://<host>/a?b$ => response x-server

- case: a rewrite is checked by the access control of the path that it reaches
  ingresses:
    - {annotations: {configuration-snippet: rewrite ^/door /private last;, whitelist-source-range: 127.0.0.1}}
    - {paths: [/private other], annotations: {whitelist-source-range: 127.0.0.2}}
  requests: |
    403 GET /door
    200 GET /door | @from: 127.0.0.2 => other GET /private$

- case: a variable keeps its value across a rewrite, and is empty before it is set
  paths: [/ app Prefix, /next other]
  annotations:
    configuration-snippet: |
      if ($uri = /) { set $kept [$late]; set $late 1; rewrite ^ /next last; }
      proxy_set_header X-Kept $kept$late;
  requests: |
    200 GET / => other x-kept: []1$

- case: a variable that only another Ingress defines
  ingresses:
    - annotations: {configuration-snippet: set $theirs 1;}
    - {paths: [/a], annotations: {configuration-snippet: "return 200 [$theirs];"}}
  differs: [variables-are-not-shared, before-filters]
  requests: |
    200 GET /a => body []$

- case: set overrides a request header's variable
  annotations:
    configuration-snippet: |
      set $http_x_a changed;
      set $best_http_host inner.test;
      proxy_set_header X-B $http_x_a;
  requests: |
    200 GET / | X-A: 1 => app x-b: changed => app x-a: 1
