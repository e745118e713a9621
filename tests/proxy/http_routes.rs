//! The rules of HTTPRoutes and GRPCRoutes: matches, filters, weights, timeouts and retries.

use std::collections::BTreeSet;

use serde_json::json;

use crate::harness::*;

const GRPC: (&str, &str) = ("content-type", "application/grpc");

/// A Gateway with one listener for HTTP.
pub struct Site {
    pub brolly: Brolly,
    port: FreePort,
}

impl Site {
    pub async fn start(manifest: &str) -> Self {
        Self::with_flags(manifest, &[]).await
    }

    pub async fn with_flags(manifest: &str, flags: &[&str]) -> Self {
        let port = FreePort::new();
        Self { brolly: Brolly::with_flags(&(main_gateway(&port) + manifest), flags).await, port }
    }

    pub async fn apply(&self, manifest: &str) {
        self.brolly.apply(&(main_gateway(&self.port) + manifest)).await;
    }

    pub async fn client(&self, version: Http) -> Client {
        eventually("the Gateway listens", async || Client::connect(self.port.address, version).await.ok()).await
    }

    pub async fn send(&self, line: &str, headers: &[(&str, &str)]) -> Answer {
        self.client(Http::One).await.send(line, headers, "").await
    }

    /// The reason why the object is not ready, or `Ready`. `path` is such as `httproutes/default/web`.
    pub async fn reason(&self, path: &str) -> String {
        self.brolly.admin().await.get(&format!("/{path}")).await["status"]["reason"].as_str().unwrap().into()
    }
}

fn main_gateway(port: &FreePort) -> String {
    gateway("main", &[format!("{{name: http, protocol: HTTP, port: {port}}}")], "")
}

/// `more` is the rest of the spec.
pub fn http_route(name: &str, more: &str, rules: &[String]) -> String {
    let rules = Vec::from_iter(rules.iter().map(|rule| format!("{{{rule}}}"))).join(", ");
    gateway_object("HTTPRoute", name, &format!("parentRefs: [{{name: main}}], rules: [{rules}], {more}"))
}

/// A rule with one match, which sends requests to port 80 of a Service.
pub fn rule(matched: &str, service: &str) -> String {
    format!("matches: [{{{matched}}}], backendRefs: [{{name: {service}, port: 80}}]")
}

pub fn filtered(prefix: &str, filters: &str) -> String {
    format!("{}, filters: [{filters}]", rule(&format!("path: {{value: {prefix}}}"), "a"))
}

#[tokio::test]
async fn precedence_is_host_then_path_then_method_then_headers_then_query_then_name_then_order() {
    let servers = ["a", "b", "c", "d", "e", "f"].map(Server::start);
    let (header, query) =
        ("headers: [{name: X-H, value: 'a*'}]", "queryParams: [{name: q, value: '1'}, {name: r, value: '2'}]");
    let rules = [
        rule("", "a"),
        rule("", "f"),
        rule(query, "b"),
        rule(header, "c"),
        rule("method: POST", "d"),
        rule("path: {value: /long/}", "e"),
        rule("path: {type: Exact, value: /long}", "f"),
        rule("path: {type: RegularExpression, value: '/v[0-9]+'}", "b"),
    ];
    let manifest = services(&servers.each_ref())
        + &http_route("web", "", &rules)
        + &http_route("web-2", "", &[rule("", "f")])
        + &http_route("wide", "hostnames: ['*.test']", &[rule("path: {value: /long}", "b")])
        + &http_route("narrow", "hostnames: ['*.shop.test']", &[rule("", "c")])
        + &http_route("exact", "hostnames: [www.shop.test]", &[rule("method: GET", "d")]);
    let site = Site::start(&manifest).await;
    for (line, headers, expected) in [
        ("GET /", &[][..], "a"),
        ("GET /?q=1&r=2", &[], "b"),
        ("GET /?q=1&r=2", &[("x-h", "a*")], "c"),
        ("GET /", &[("x-h", "ab")], "a"),
        ("POST /?q=1&r=2", &[("x-h", "a*")], "d"),
        ("POST /long/x", &[], "e"),
        ("GET /longer", &[], "a"),
        ("GET /long", &[], "f"),
        ("GET /v12", &[], "b"),
        ("GET /v12/x", &[], "a"),
        ("GET /long", &[("host", "x.y.test")], "b"),
        ("GET /long", &[("host", "x.y.shop.test:8080")], "c"),
        ("GET /long", &[("host", "www.shop.test")], "d"),
        ("PUT /long", &[("host", "www.shop.test")], "c"),
    ] {
        assert_eq!(site.send(line, headers).await.by(), expected, "{line} {headers:?}");
    }
}

#[tokio::test]
async fn each_weighted_backend_has_its_own_filters_and_an_invalid_one_keeps_its_share() {
    let servers = ["a", "b", "c"].map(Server::start);
    let marked = "filters: [{type: RequestHeaderModifier, requestHeaderModifier: {set: [{name: x-mark, value: b}]}}]";
    let backends = format!(
        "backendRefs: [{{name: a, port: 80, weight: 8}}, {{name: b, port: 80, {marked}}}, {{name: c, port: 80, weight: 0}}, \
         {{name: missing, port: 80}}]"
    );
    let site = Site::start(&(services(&servers.each_ref()) + &http_route("web", "", &[backends]))).await;
    let (mut client, mut all) = (site.client(Http::One).await, Vec::new());
    for _ in 0..400 {
        let answer = client.get("/").await;
        if answer.status == 200 {
            assert_eq!(answer.seen()["headers"].get("x-mark").is_some(), answer.by() == "b");
        }
        all.push(answer.by());
    }
    assert_eq!(BTreeSet::from_iter(all.iter().map(String::as_str)), BTreeSet::from(["500", "a", "b"]));
    // 320 are expected, with a standard deviation of 8.
    assert!((260..380).contains(&all.iter().filter(|name| *name == "a").count()));
    assert_eq!(site.reason("httproutes/default/web").await, "BackendNotFound");
}

#[tokio::test]
async fn a_rewrite_and_a_redirect_replace_the_whole_path_or_the_matched_prefix() {
    let server = Server::start("a");
    let prefix = |to: &str| format!("path: {{type: ReplacePrefixMatch, replacePrefixMatch: '{to}'}}");
    let rewrite = |path, spec: &str| filtered(path, &format!("{{type: URLRewrite, urlRewrite: {{{spec}}}}}"));
    let redirect =
        |path, spec: &str| filtered(path, &format!("{{type: RequestRedirect, requestRedirect: {{{spec}}}}}"));
    let rules = [
        rewrite("/one/two/", &prefix("/new/")),
        rewrite("/strip", &prefix("")),
        rewrite("/full", "hostname: inner.test, path: {type: ReplaceFullPath, replaceFullPath: /whole}"),
        redirect("/same", "hostname: other.test"),
        redirect("/secure", "scheme: https, statusCode: 308"),
        redirect("/port", "scheme: https, port: 8443"),
        redirect("/moved", &format!("port: 80, statusCode: 301, {}", prefix("/"))),
    ];
    let site = Site::start(&(services(&[&server]) + &http_route("web", "", &rules))).await;
    for (sent, expected) in [
        ("/one/two/a%2Fb?q=1", "test /new/a%2Fb?q=1"),
        ("/%6Fne//two", "test /new"),
        ("/one/two/", "test /new/"),
        ("/strip", "test /"),
        ("/strip/x", "test /x"),
        ("/full/x?q", "inner.test /whole?q"),
    ] {
        assert_eq!(columns(&[site.send(&format!("GET {sent}"), &[]).await.seen()], "/host /target"), [expected]);
    }
    for (sent, expected) in [
        ("/same?q", format!("302 http://other.test:{}/same?q", site.port)),
        ("/secure/x", "308 https://test/secure/x".into()),
        ("/port", "302 https://test:8443/port".into()),
        ("/moved//other.test", "301 http://test//other.test".into()),
    ] {
        let answer = site.send(&format!("GET {sent}"), &[("host", "test:1234")]).await;
        assert_eq!(format!("{} {}", answer.status, answer.header("location").unwrap()), expected);
    }
}

#[tokio::test]
async fn headers_are_changed_and_requests_are_mirrored_even_if_one_mirror_is_missing() {
    let servers = ["a", "b", "c"].map(Server::start);
    let edits = "{set: [{name: x-set, value: '1'}, {name: X-Set, value: '2'}], add: [{name: x-add, value: '3'}], remove: [X-Gone]}";
    let mirror = |name, share| {
        format!("{{type: RequestMirror, requestMirror: {{backendRef: {{name: {name}, port: 80}}, {share}}}}}")
    };
    let filters = [
        format!("{{type: RequestHeaderModifier, requestHeaderModifier: {edits}}}"),
        format!("{{type: ResponseHeaderModifier, responseHeaderModifier: {edits}}}"),
        mirror("c", "percent: 0"),
        mirror("missing", ""),
        mirror("b", "fraction: {numerator: 1000, denominator: 1000}"),
    ];
    let site =
        Site::start(&(services(&servers.each_ref()) + &http_route("web", "", &[filtered("/", &filters.join(", "))])))
            .await;
    let answer = site.send("GET /", &[("x-set", "0"), ("x-add", "0"), ("x-gone", "0")]).await;
    assert_eq!(columns(&[answer.seen()], "/headers/x-set /headers/x-add"), ["1 0|3"]);
    assert!(answer.seen()["headers"].get("x-gone").is_none());
    assert_eq!([answer.header("x-set"), answer.header("x-add")], [Some("1"), Some("3")]);
    until("the copy arrives", async || servers[1].requests() == 1).await;
    assert_eq!(servers[2].requests(), 0);
    assert_eq!(site.reason("httproutes/default/web").await, "BackendNotFound");
}

#[tokio::test]
async fn cors_wildcards_span_labels_and_are_spelt_out_for_requests_with_credentials() {
    let server = Server::start("a");
    let cors = |path, spec: &str| filtered(path, &format!("{{type: CORS, cors: {{{spec}}}}}"));
    let rules = [
        cors("/listed", "allowOrigins: ['https://*.shop.test'], allowMethods: [GET, PUT], exposeHeaders: [x-a]"),
        cors("/any", "allowOrigins: ['*'], allowMethods: ['*'], exposeHeaders: ['*'], allowCredentials: true"),
    ];
    let site = Site::start(&(services(&[&server]) + &http_route("web", "", &rules))).await;
    for (path, origin, expected) in [
        ("/listed", "https://a.b.shop.test", "https://a.b.shop.test|GET, PUT|5|"),
        ("/listed", "https://shop.test", "|||"),
        ("/listed", "https://myshop.test", "|||"),
        ("/any", "https://other.test", "https://other.test|PUT|5|true"),
    ] {
        let headers = [("origin", origin), ("access-control-request-method", "PUT")];
        let answer = site.send(&format!("OPTIONS {path}"), &headers).await;
        let names = ["allow-origin", "allow-methods", "max-age", "allow-credentials"];
        let values = names.map(|name| answer.header(&format!("access-control-{name}")).unwrap_or_default());
        assert_eq!((answer.status, &*values.join("|")), (204, expected), "{origin}");
    }
    let answer = site.send("GET /any", &[("origin", "https://other.test")]).await;
    assert!(answer.header("access-control-expose-headers").unwrap().contains("x-server"));
}

#[tokio::test]
async fn a_listed_status_is_retried_as_often_as_asked_and_each_attempt_has_its_own_timeout() {
    let server = Server::start("a");
    let with = |path: &str, more: &str| format!("{}, {more}", rule(&format!("path: {{value: {path}}}"), "a"));
    let rules = [
        with("/twice", "retry: {codes: [500], attempts: 2, backoff: 1ms}, timeouts: {request: 0s}"),
        with("/never", "retry: {codes: [500], attempts: 0}"),
        with("/unlisted", "retry: {codes: [503]}"),
        with("/manual/attempt", "retry: {attempts: 1}, timeouts: {backendRequest: 1s}"),
        with("/manual/total", "retry: {attempts: 5}, timeouts: {request: 1s}"),
    ];
    let site = Site::start(&(services(&[&server]) + &http_route("web", "", &rules))).await;
    server.set_status(500);
    for (line, status, attempts) in [
        ("POST /twice", 500, 3),
        ("GET /never", 500, 1),
        ("GET /unlisted", 500, 1),
        ("GET /manual/attempt", 504, 2),
        ("POST /manual/attempt", 504, 1),
        ("GET /manual/total", 504, 1),
    ] {
        let before = server.requests();
        assert_eq!(site.send(line, &[]).await.status, status, "{line}");
        until(&format!("{line} is sent {attempts} times"), async || server.requests() == before + attempts).await;
    }
}

#[tokio::test]
async fn an_invalid_rule_responds_with_500_and_leaves_the_other_rules_alone() {
    let server = Server::start("a");
    let both = "{type: URLRewrite, urlRewrite: {}}, {type: RequestRedirect, requestRedirect: {}}";
    let framing = "{type: RequestHeaderModifier, requestHeaderModifier: {remove: [Content-Length]}}";
    let dots = "{type: URLRewrite, urlRewrite: {path: {type: ReplaceFullPath, replaceFullPath: /a/../b}}}";
    let site = Site::start("").await;
    for (bad, reason) in [
        (filtered("/bad", "{type: ExternalAuth}"), "UnsupportedValue"),
        (filtered("/bad", both), "UnsupportedValue"),
        (filtered("/bad", framing), "UnsupportedValue"),
        (filtered("/bad", dots), "UnsupportedValue"),
        (
            filtered("/bad", "{type: ExtensionRef, extensionRef: {group: other.test, kind: Auth, name: x}}"),
            "InvalidKind",
        ),
        ("matches: [{path: {value: /bad}}], backendRefs: [{kind: Bucket, name: a}]".into(), "InvalidKind"),
        ("matches: [{path: {value: /bad}}], backendRefs: [{name: a, port: 81}]".into(), "BackendNotFound"),
    ] {
        site.apply(&(services(&[&server]) + &http_route("web", "", &[bad.clone(), rule("", "a")]))).await;
        assert_eq!([site.send("GET /bad", &[]).await.by(), site.send("GET /", &[]).await.by()], ["500", "a"], "{bad}");
        assert_eq!(site.reason("httproutes/default/web").await, reason, "{bad}");
    }
}

#[tokio::test]
async fn a_grpc_route_matches_by_service_and_method_and_takes_only_grpc() {
    let servers = ["a", "b", "c", "d"].map(Server::start);
    let rules = [
        rule("method: {method: Get}", "b"),
        rule("method: {service: shop.Cart}", "c"),
        rule("method: {service: shop.Cart, method: Add}", "d"),
        rule("method: {type: RegularExpression, service: 'old\\..*'}", "missing"),
    ];
    let manifest = services(&servers.each_ref())
        + &http_route("web", "", &[rule("", "a")])
        + &http_route("calls", "", &rules).replace("HTTPRoute", "GRPCRoute");
    let site = Site::start(&manifest).await;
    let mut client = site.client(Http::Two).await;
    for (path, expected) in
        [("/shop.Cart/Add", "d"), ("/shop.Cart/Get", "c"), ("/shop.Stock/Get", "b"), ("/old.Cart/Add", "503")]
    {
        assert_eq!(client.send(&format!("POST {path}"), &[GRPC], "").await.by(), expected, "{path}");
    }
    assert_eq!(client.send("POST /shop.Cart/Add", &[GRPC], "").await.seen()["version"], "HTTP/2.0");
    assert_eq!(client.send("POST /shop.Cart/Add", &[], "").await.by(), "a");
}

#[tokio::test]
async fn a_filter_set_applies_brollys_filters_follows_its_secret_and_fails_closed() {
    let server = Server::start("a");
    let extension = "{type: ExtensionRef, extensionRef: {group: brolly.dev, kind: FilterSet, name: staff}}";
    let routed = services(&[&server]) + &http_route("web", "", &[filtered("/", extension)]);
    let site = Site::start(&routed).await;
    assert_eq!(site.send("GET /", &[]).await.status, 500);
    assert_eq!(site.reason("httproutes/default/web").await, "FilterSetNotFound");

    let with_set = routed + &object("FilterSet", "staff", "filters: [{basicAuth: {secretName: users}}]");
    site.apply(&with_set).await;
    assert_eq!(site.send("GET /", &[]).await.status, 500);
    assert_eq!(site.reason("httproutes/default/web").await, "FilterSetInvalid");
    assert_eq!(site.reason("filtersets/default/staff").await, "SecretNotFound");

    // The user is ann, and the password is "password".
    site.apply(&(with_set + &secret("users", &[("auth", "ann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=")]))).await;
    assert_eq!(site.send("GET /", &[]).await.status, 401);
    assert_eq!(site.send("GET /", &[("authorization", "Basic YW5uOnBhc3N3b3Jk")]).await.by(), "a");
    assert_eq!(site.reason("filtersets/default/staff").await, "Ready");
}

#[tokio::test]
async fn the_matches_of_a_rule_share_its_rate_limit_and_another_rule_has_its_own() {
    let server = Server::start("a");
    let extension = "{type: ExtensionRef, extensionRef: {group: brolly.dev, kind: FilterSet, name: slow}}";
    let base = services(&[&server]) + &object("FilterSet", "slow", "filters: [{rateLimit: {requests: 1, period: 1h}}]");
    let rules = [filtered("/one", extension), filtered("/other", extension)];
    let site = Site::start(&(base.clone() + &http_route("web", "", &rules))).await;
    assert_eq!(site.send("GET /one", &[]).await.status, 200);
    site.apply(&(base + &http_route("web", "", &rules).replace("/one}}", "/one}}, {path: {value: /two}}"))).await;
    for (path, status) in [("/one", 429), ("/two", 429), ("/other", 200)] {
        assert_eq!(site.send(&format!("GET {path}"), &[]).await.status, status, "{path}");
    }
}

#[tokio::test]
async fn the_api_and_the_metrics_name_the_route_its_rules_and_their_backends() {
    let servers = ["a", "b"].map(Server::start);
    let split =
        "name: cart, matches: [{path: {value: /cart}}], backendRefs: [{name: a, port: 80}, {name: b, port: 80}]";
    let route = http_route("web", "hostnames: [test]", &[rule("", "a"), split.into()]);
    let manifest = service("a", &[&servers[0]]) + &service("b", &[]) + &route;
    let site = Site::with_flags(&manifest, &["--analytics=sqlite", "--analytics-sample-rate=1"]).await;
    assert_eq!(site.send("GET /", &[]).await.by(), "a");
    site.brolly
        .await_metric(
            "brolly_proxy_request_duration_seconds_count route=default/httproute:web:0 pool=default/service:a:80",
            1,
        )
        .await;

    let admin = site.brolly.admin().await;
    admin.await_total(1).await;
    assert_eq!(columns(&admin.items("/analytics/requests").await, "/route"), ["default/httproute:web:0"]);
    assert_eq!(admin.get("/gateway-kinds").await, json!({"kinds": ["Gateway", "HTTPRoute"]}));
    assert_eq!(columns(&admin.items("/gateways").await, "/status/reason /status/summary"), ["Ready http (routes: 1)"]);
    let shown = admin.get("/httproutes/default/web").await;
    assert_eq!(
        columns(shown["status"]["paths"].as_array().unwrap(), "/path /health /backend"),
        ["rule cart: /cart degraded Service a:80, Service b:80", "rule 0: / healthy Service a:80"]
    );
    let topology = admin.get("/topology").await;
    assert_eq!(columns(topology["routes"].as_array().unwrap(), "/object"), ["HTTPRoute/default/web"; 2]);
    assert_eq!(columns(topology["pools"].as_array().unwrap(), "/object"), ["Service/default/a", "Service/default/b"]);
}

#[test]
fn check_names_the_line_of_an_invalid_rule_and_only_warns_of_a_missing_service() {
    let file = tempfile::NamedTempFile::with_suffix(".yaml").unwrap();
    for (matched, code, message) in [
        ("", 0, ":5: warning: HTTPRoute default/web: spec.rules[0].backendRefs[0]: Service default/a does not exist"),
        (
            "path: {type: RegularExpression, value: '/('}",
            1,
            ":5: error: HTTPRoute default/web: spec.rules[0].matches[0].path",
        ),
        ("method: get", 1, "spec.rules[0].matches[0].method: \"get\" is not an HTTP method"),
    ] {
        std::fs::write(&file, http_route("web", "", &[rule(matched, "a")])).unwrap();
        let (exit, output) = command(&["check", file.path().to_str().unwrap()]);
        assert!(exit == code && output.contains(message), "{output}");
    }
}
