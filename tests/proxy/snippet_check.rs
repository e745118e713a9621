//! What `brolly check` says of snippets and of ingress-nginx's ConfigMap: what it accepts, refuses and bounds.

use serde_json::{Value, json};

use crate::harness::*;

const PATH: &str = "configuration-snippet";
const SERVER: &str = "server-snippet";
const AUTH: &str = "auth-url=http://auth.test/check | auth-snippet";

fn ingress(annotations: &str) -> String {
    Ingress::new("web", &["shop.test Prefix / a"]).with(annotations).to_string()
}

fn config_map(data: Value) -> String {
    let object = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "ingress-nginx"}, "data": data});
    format!("---\n{object}\n")
}

fn check(manifest: &str) -> (i32, String) {
    let file = tempfile::Builder::new().suffix(".yaml").tempfile().unwrap();
    std::fs::write(&file, manifest).unwrap();
    command(&["check", file.path().to_str().unwrap(), "--nginx-configmap=default/ingress-nginx"])
}

#[track_caller]
fn assert_accepted(manifest: &str, expected: &str) {
    let (code, report) = check(manifest);
    assert!(code == 0 && report.contains(expected), "{manifest:.400}\n{report:.2000}");
}

#[track_caller]
fn assert_refused(manifest: &str, expected: &str) {
    let (code, report) = check(manifest);
    let is_named = report.lines().any(|line| line.contains(": error: ") && line.contains(expected));
    assert!(code == 1 && is_named, "{expected}\n{manifest:.400}\n{report:.2000}");
}

#[test]
fn snippets_that_nginx_accepts_are_supported() {
    for (annotation, snippet) in [
        (PATH, "more_set_headers 'X-Team: blue' \"X-Floor 3\" -s '404 503' -t text/html;"),
        (PATH, "# only a comment"),
        (PATH, "add_header X-Note 'a;b{c}#d' always;\r\nexpires 2h; # windows\r\n"),
        (PATH, "if ( $request_method !~* ^(get|head)$ ){ return 405; }"),
        (PATH, "set $skip 0; if ($arg_fresh) { set $skip 1; } proxy_set_header X-Skip ${skip}x;"),
        (PATH, r#"rewrite "^/(?<year>\d{4})/(?!draft)" /posts?year=$year last;"#),
        (PATH, "grpc_set_header x-target $service_name.$namespace:$service_port;"),
        (PATH, "limit_except GET { allow 10.1.2.3/8; deny all; } limit_req_status 429;"),
        (PATH, "fastcgi_read_timeout 5m; uwsgi_buffering off; autoindex off; lua_need_request_body on;"),
        (SERVER, "ssl_ciphers HIGH; merge_slashes on; server_tokens off; client_max_body_size 2G;"),
        (SERVER, "location ~* \\.(bak|sql)$ { deny all; } location =/up { return 200 'ok\\n'; }"),
        (SERVER, "location ^~ /api/ { proxy_pass http://api.default.svc.cluster.local:8080/v2/; }"),
        (SERVER, "error_page 502 =503 @down; location @down { return 503 'later'; }"),
        (AUTH, "proxy_set_header X-Wanted $scheme://$http_host$request_uri; if ($arg_open) { return 204; }"),
    ] {
        assert_accepted(&ingress(&format!("{annotation}={snippet}")), "-snippet: supported");
    }
}

#[test]
fn what_cannot_be_honoured_fails_closed_with_its_line_and_directive() {
    for (annotation, last_line, error) in [
        (PATH, "access_by_lua_block { ngx.exit(403) }", "access_by_lua_block: Brolly cannot run Lua"),
        (PATH, "rewrite_by_lua_file /gate.lua;", "rewrite_by_lua_file: Brolly cannot run Lua"),
        (PATH, "modsecurity on;", "modsecurity: Brolly has no web application firewall"),
        (PATH, "include /etc/nginx/allowed.conf;", "include: a snippet cannot read or write files"),
        (PATH, "auth_basic_user_file /users;", "auth_basic_user_file: a snippet cannot read or write files"),
        (PATH, "autoindex on;", "autoindex: a snippet cannot read or write files"),
        (PATH, "if (-f /down) { return 503; }", "if: a snippet cannot test for files"),
        (PATH, "fastcgi_pass php:9000;", "fastcgi_pass: Brolly does not support this directive"),
        (PATH, "proxy_pass http://db.bank.svc:80;", "proxy_pass: db.bank.svc is in the namespace bank"),
        (PATH, "proxy_pass http://$arg_to/;", "proxy_pass: an address cannot depend on the request"),
        (PATH, "set $proxy_upstream_name bank-db-80;", "set: bank-db-80 does not start with default-"),
        (PATH, "if ($geoip2_country_code = XX) { return 403; }", "if: Brolly has no variable $geoip2_country_code"),
        (PATH, "deny office;", "deny: "),
        (PATH, "deny all", "deny: it does not end with a ;"),
        (PATH, "} location /open {", "this } closes nothing"),
        (PATH, "limit_req zone=logins;", "limit_req: the http-snippet of --nginx-configmap has no limit_req_zone"),
        (SERVER, "limit_req_zone $host zone=a:1m rate=1r/s;", "limit_req_zone: a zone can be defined only in"),
        (SERVER, "set_real_ip_from 0.0.0.0/0;", "set_real_ip_from: a snippet cannot choose the client's address"),
        (SERVER, "location /files { try_files $uri /index.html; }", "try_files: a snippet cannot read or write files"),
        (SERVER, "location /files { alias /etc; }", "alias: a snippet cannot read or write files"),
        (SERVER, "location ~ ( { deny all; }", "location: \"(\" is not a valid regular expression"),
        (SERVER, "proxy_pass http://a;", "proxy_pass: it cannot be used outside a location"),
        (AUTH, "proxy_pass http://other.test;", "proxy_pass: it cannot be used in auth-snippet"),
    ] {
        let manifest = ingress(&format!("{annotation}=gzip on;\n# the next line is the third\n{last_line}"));
        assert_refused(&manifest, &format!("-snippet: line 3: {error}"));
    }
}

#[test]
fn each_bound_lets_in_a_snippet_at_the_bound_and_refuses_one_beyond_it() {
    type Make = fn(usize) -> String;
    let bounds: [(Make, usize, &str); 6] = [
        (|bytes| "#".repeat(bytes), 128 << 10, "a snippet may have at most 128 KiB"),
        (|bytes| format!("return 200 {};", "x".repeat(bytes)), 8 << 10, "return: a value may have at most 8 KiB"),
        (|count| "gzip on;".repeat(count), 4096, "gzip: a snippet may have at most 4096 directives"),
        (|count| "location /a {".repeat(count) + &"}".repeat(count), 8, "location: blocks may be nested 8 deep"),
        (|count| "sub_filter a b;".repeat(count), 64, "sub_filter: a block may have at most 64"),
        (locations, 256, "location: a snippet may have at most 256 locations"),
    ];
    for (make, bound, error) in bounds {
        assert_accepted(&ingress(&format!("{SERVER}={}", make(bound))), "server-snippet: supported");
        assert_refused(&ingress(&format!("{SERVER}={}", make(bound + 1))), &format!("line 1: {error}"));
    }
}

fn locations(count: usize) -> String {
    (0..count).map(|number| format!("location /{number} {{ return 204; }}")).collect()
}

#[test]
fn a_snippet_cannot_be_multiplied_without_bound() {
    let on_hosts = |count| {
        let rules = Vec::from_iter((0..count).map(|number| format!("h{number}.test Prefix / a")));
        let rules = Vec::from_iter(rules.iter().map(String::as_str));
        Ingress::new("web", &rules).with(&format!("{SERVER}={}", locations(200))).to_string()
    };
    assert_accepted(&on_hosts(10), "server-snippet: supported");
    assert_refused(&on_hosts(300), "the snippets are too large to copy");
    let inherited = format!("{SERVER}=more_set_headers {}; {}", "a:b ".repeat(20_000), locations(200));
    assert_refused(&ingress(&inherited), "the snippets are too large to copy");
    let address = format!("{PATH}=set $a {}; proxy_pass http://{};", "x".repeat(1000), "$a".repeat(4000));
    assert_refused(&ingress(&address), "line 1: proxy_pass: ");
}

#[test]
fn a_value_that_ingress_nginx_replaced_with_its_default_is_a_warning() {
    assert_accepted(&ingress("backend-protocol=WS"), "HTTP is used, as in ingress-nginx");
    assert_accepted(&ingress("auth-tls-secret=default/ca | auth-tls-verify-client=true"), "on is used");
    assert_accepted(&ingress("enable-modsecurity=false | modsecurity-snippet=SecRuleEngine On"), "is off");
    assert_refused(&ingress("backend-protocol=FCGI"), "backend-protocol: unsupported");
    assert_refused(&ingress("modsecurity-snippet=SecRuleEngine On"), "modsecurity-snippet: unsupported");
}

#[test]
fn the_config_maps_snippets() {
    let http = |snippet: &str| config_map(json!({"http-snippet": snippet}));
    let status_page = "server { listen 127.0.0.1:9000; location / { stub_status; } }";
    assert_accepted(&http(status_page), "warning: ConfigMap ingress-nginx: data.http-snippet: differs: a server block");
    assert_accepted(&http("lua_shared_dict seen 1m; limit_conn_zone $host zone=a:1m;"), "http-snippet: differs");
    for (snippet, error) in [
        ("server { listen 9000; listen 443 ssl; deny all; }", "line 1: server: a server on port 80 or 443"),
        ("server { server_name a.test; deny all; }", "line 1: server: a server on port 80 or 443"),
        (&format!("{status_page}\ninclude /rules;"), "line 2: include: "),
        (&format!("{status_page}\nset_real_ip_from office;"), "line 2: set_real_ip_from: "),
        ("limit_req_zone $host zone=a:1m rate=fast;", "line 1: limit_req_zone: expected a rate"),
    ] {
        assert_refused(&http(snippet), error);
    }
}

async fn serve(server: &Server, data: Value, ingresses: &str) -> Brolly {
    let manifest = config_map(data) + &services(&[server]) + ingresses;
    Brolly::with_flags(&manifest, &["--nginx-configmap=default/ingress-nginx"]).await
}

#[tokio::test]
async fn a_header_may_lack_its_colon_and_span_lines() {
    let a = Server::start("a");
    let snippet = "more_set_headers 'X-Floor 3: east' 'X-Policy: one;\n    two';";
    let answer = serve(&a, json!({}), &ingress(&format!("{PATH}={snippet}"))).await.visit("shop.test/", &[]).await;
    assert_eq!([&answer.headers["x-floor"], &answer.headers["x-policy"]], ["3: east", "one; two"]);
}

#[tokio::test]
async fn a_location_that_only_tries_files_finds_none() {
    let a = Server::start("a");
    let brolly = serve(&a, json!({}), &ingress(&format!("{SERVER}=location /etc {{ try_files $uri =404; }}"))).await;
    for (url, status) in [("shop.test/etc/hostname", 404), ("shop.test/", 200)] {
        assert_eq!(brolly.visit(url, &[]).await.status, status, "{url}");
    }
}

#[tokio::test]
async fn ingresses_share_a_zone_that_counts_by_its_key() {
    let a = Server::start("a");
    let zone = json!({"http-snippet": "limit_req_zone $arg_user zone=users:1m rate=1r/m;"});
    let limit = format!("{PATH}=limit_req zone=users burst=1 nodelay; limit_req_status 429;");
    let both = ingress(&limit) + &Ingress::new("blog", &["blog.test Prefix / a"]).with(&limit).to_string();
    let brolly = serve(&a, zone, &both).await;
    let (ann, nobody) = ("shop.test/?user=ann", "shop.test/");
    let mut statuses = Vec::new();
    for url in [ann, "blog.test/?user=ann", ann, "shop.test/?user=bob", nobody, nobody, nobody] {
        statuses.push(brolly.visit(url, &[]).await.status);
    }
    assert_eq!(statuses, [200, 200, 429, 200, 200, 200, 200]);
}

#[tokio::test]
async fn the_config_maps_snippets_may_name_the_header_with_the_clients_address() {
    let a = Server::start("a");
    for (trusted, status) in [("127.0.0.0/8", 200), ("10.0.0.0/8", 403)] {
        let data = json!({"http-snippet": format!("set_real_ip_from {trusted};"), SERVER: "real_ip_header X-Edge-Ip;"});
        let brolly = serve(&a, data, &ingress("allowlist-source-range=192.0.2.7")).await;
        assert_eq!(brolly.visit("shop.test/", &[("x-edge-ip", "192.0.2.7")]).await.status, status, "{trusted}");
    }
}
