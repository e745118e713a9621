//! Paths that servers read in different ways: which are served, by which route, and what the backend receives.

use percent_encoding::percent_decode_str;
use proptest::{
    collection::vec,
    prelude::*,
    sample::select,
    strategy::ValueTree,
    test_runner::{Config, RngSeed, TestRunner},
};
use serde_json::json;

use crate::harness::*;

const DENY: &str = "{ipFilter: {allow: [192.0.2.0/24]}}";
const ALLOW: &str = "{ipFilter: {allow: [127.0.0.0/8]}}";

/// A Route for a prefix, which names itself to the backend.
fn under(name: &str, prefix: &str, filters: &str, more: &str) -> String {
    let filters = format!("filters: [{{requestHeaders: {{set: {{x-route: {name}}}}}}}, {filters}]");
    route(name, &format!("pool: web, match: {{path: {{prefix: '{prefix}'}}}}, {filters}, {more}"))
}

/// The route and the target that the backend saw, or the status if Brolly responded.
async fn outcome(client: &mut Client, target: &str) -> String {
    let answer = client.get(target).await;
    if answer.header("x-server").is_none() {
        return answer.status.to_string();
    }
    let seen = answer.seen();
    format!("{} {}", seen["headers"]["x-route"].as_str().unwrap_or("-"), seen["target"].as_str().unwrap())
}

async fn assert_outcomes(brolly: &Brolly, cases: &[(&str, &str)]) {
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        for (target, expected) in cases {
            assert_eq!(outcome(&mut client, target).await, expected.replace("as sent", target), "{target}");
        }
    }
}

#[tokio::test]
async fn a_path_is_routed_by_its_most_decoded_reading_and_forwarded_as_sent() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let routes = [("root", "/"), ("app", "/app"), ("scope", "/@scope"), ("bucket", "/bucket")];
        let routes: String = routes.iter().map(|(name, prefix)| under(name, prefix, "", "")).collect();
        let brolly = Brolly::start(&(pool("web", speaking(upstream), &[&server]) + &routes)).await;
        let cases = [
            ("/bucket/a/../key?q=../x", "bucket as sent"),
            ("/bucket/./key", "bucket as sent"),
            ("/bucket/%2e%2e/app/x", "app as sent"),
            ("/app/..;/bucket", "bucket as sent"),
            ("/app/..", "root as sent"),
            ("/app;jsessionid=1", "app as sent"),
            ("/@scope%2fpkg", "scope as sent"),
            ("/%40scope%2Fpkg", "scope as sent"),
            ("/app%252Fx", "root as sent"),
            ("/app/../../x", "400"),
            ("/app%2Fx/../../y", "400"),
            ("/app/%zz", "400"),
        ];
        assert_outcomes(&brolly, &cases).await;
        brolly.await_metric("brolly_refusals_total cause=host_or_path", 6).await;
    }
}

#[tokio::test]
async fn a_path_is_refused_if_another_reading_selects_a_guarded_broken_or_fixed_route() {
    let (server, authority) = (Server::start("a"), Authority::new());
    let rest = pool("web", "", &[&server])
        + &under("root", "/", "", "")
        + &authority.secret("ca")
        + &secret("users", &[("auth", "ann:{SHA}qUqP5cyxm6YcTAhz05Hph5gvu9M=")]);
    let forward_auth = format!("{{forwardAuth: {{url: '{}'}}}}", server.url());
    for (admin, guard) in [
        (under("admin", "/admin", DENY, ""), "ipFilter"),
        (under("admin", "/admin", "{basicAuth: {secretName: users}}", ""), "basicAuth"),
        (under("admin", "/admin", &forward_auth, ""), "forwardAuth"),
        (under("admin", "/admin", "{concurrencyLimit: {max: 9}}", ""), "concurrencyLimit"),
        (under("admin", "/admin", "{respond: {status: 403}}", ""), "respond"),
        (under("admin", "/admin", "{redirect: {to: 'https://other.test'}}", ""), "redirect"),
        (under("admin", "/admin", "", "tls: {clientCaSecretName: ca}"), "it checks client certificates"),
        (under("admin", "/admin", "", "tls: {redirect: true}"), "it requires HTTPS"),
        (under("admin", "/admin", "{basicAuth: {secretName: absent}}", ""), "it is invalid"),
    ] {
        let brolly = Brolly::start(&(rest.clone() + &admin)).await;
        let cases = [
            ("/admin/../x", "400"),
            ("/admin%2F..%2Fx", "400"),
            ("/x/y/../../admin/%2e%2e/z", "400"),
            ("/%2561dmin", "400"),
            ("/x/../y;admin", "root as sent"),
        ];
        assert_outcomes(&brolly, &cases).await;
        let detail =
            format!("a backend may read the path as /admin/../x, which belongs to the route default/admin ({guard})");
        brolly.logged(json!({"cause": "path_ambiguous", "detail": detail})).await;
    }
}

#[tokio::test]
async fn only_an_equal_guard_lets_a_path_cross_routes_and_dot_segments_never_leave_the_routes() {
    let server = Server::start("a");
    let manifest = pool("web", "", &[&server])
        + &under("a", "/a", ALLOW, "")
        + &under("b", "/b", ALLOW, "")
        + &under("c", "/c", &ALLOW.replace("/8", "/9"), "")
        + &under("denied", "/denied", DENY, "")
        + &under("open", "/open", "", "")
        + &under("escaped", "/e%2Ff", "", "");
    let cases = [
        ("/a/../b", "b as sent"),
        ("/open/../a", "a as sent"),
        ("/open/../denied", "403"),
        ("/denied;x", "403"),
        ("/a/../c", "400"),
        ("/a/../open", "400"),
        ("/open/../unrouted", "400"),
        ("/unrouted/../open", "400"),
        ("/open;x", "open as sent"),
        ("/e%2ff/g", "escaped as sent"),
        ("/unrouted;x", "404"),
    ];
    assert_outcomes(&Brolly::start(&manifest).await, &cases).await;
}

#[tokio::test]
async fn a_route_that_changes_or_delegates_the_path_uses_the_reading_that_matched() {
    let (server, auth) = (Server::start("a"), Server::start("auth"));
    let manifest = pool("web", "", &[&server])
        + &under("root", "/", "", "")
        + &under("strip", "/api/v1", "", "stripPrefix: true")
        + &under("rewrite", "/old", "{rewrite: {regex: '^/old/(.*)', replacement: '/new/$1'}}", "")
        + &under("auth", "/auth", &format!("{{forwardAuth: {{url: '{}'}}}}", auth.url()), "")
        + &under("secure", "/secure", "", "tls: {redirect: true}")
        + &services(&[&server])
        + &Ingress::new("web", &["test ImplementationSpecific /app(/|$)(.*) a"])
            .with("rewrite-target=/base/$2")
            .to_string();
    let cases = [
        ("/api/v1/a%2Fb;c", "strip /a%2Fb;c"),
        ("/api%2Fv1/secret/x?q", "strip /secret/x?q"),
        ("/api/v1/../v1/a%3Fb%23c%25", "strip /a%3Fb%23c%25"),
        ("/x/../api/v1;jsessionid=1", "strip /"),
        ("/api/v1/%252e%252e/x", "400"),
        ("/old/../old/a", "rewrite /new/a"),
        ("/old%2Fa", "rewrite /new/a"),
        ("/app/../app/a/./b", "- /base/a/b"),
        ("/app;x/a", "- /base/a"),
        ("/auth/public/../private", "auth /auth/private"),
        ("/auth;jsessionid=1", "auth as sent"),
        ("/.well-known/acme-challenge/../../secure", "308"),
    ];
    assert_outcomes(&Brolly::start(&manifest).await, &cases).await;
}

/// One thing that a server may do to a path. These are written independently of Brolly's own.
fn step(which: usize, path: &str) -> String {
    match which {
        0 => percent_decode_str(path).decode_utf8_lossy().into(),
        1 => path.replace('\\', "/"),
        2 => Vec::from_iter(path.split('/').map(|segment| segment.split(';').next().unwrap())).join("/"),
        3 => path.replace("//", "/").replace("//", "/").replace("//", "/").replace("//", "/"),
        _ => path.split('/').skip(1).fold(String::new(), |done, segment| match segment {
            "." => done,
            ".." => done.rsplit_once('/').unwrap_or_default().0.into(),
            _ => format!("{done}/{segment}"),
        }),
    }
}

/// Whether a server that takes any `steps` of these steps, in any order, ends up below `/admin` or `/api/private`.
fn reaches_protected(path: &str, steps: usize) -> bool {
    let segments = Vec::from_iter(path.split('/').filter(|segment| !segment.is_empty()));
    let mut changed = (0..5).map(|which| step(which, path)).filter(|next| next != path);
    matches!(segments[..], ["admin", ..] | ["api", "private", ..])
        || (steps > 0 && changed.any(|next| reaches_protected(&next, steps - 1)))
}

#[tokio::test]
async fn no_spelling_reaches_a_backend_past_a_snippets_location() {
    let server = Server::start("a");
    let snippet = "server-snippet=location /admin { deny all; } location ~ ^/api/private { return 403; }";
    let manifest = services(&[&server]) + &Ingress::new("web", &["test Prefix / a"]).with(snippet).to_string();
    assert_no_spelling_gets_past(&Brolly::start(&manifest).await).await;
}

#[tokio::test]
async fn no_spelling_reaches_a_backend_past_a_routes_access_control() {
    let server = Server::start("a");
    let manifest = pool("web", "", &[&server])
        + &under("root", "/", "", "")
        + &under("admin", "/admin", DENY, "")
        + &under("api", "/api", "", "")
        + &under("private", "/api/private", "{respond: {status: 403}}", "")
        + &under("rewrite", "/old", "{rewrite: {regex: '^/old/', replacement: '/new/'}}", "");
    assert_no_spelling_gets_past(&Brolly::start(&manifest).await).await;
}

/// Sends seeded random paths, and checks that no server could read one that is forwarded as a protected path.
async fn assert_no_spelling_gets_past(brolly: &Brolly) {
    let names = "admin admin %61dmin %2561dmin api api private old x x x .. .. . %2e%2e .%2E %252e%252e";
    let separators = r"/ / / / / / // %2F %2f \ %5C %252F ;/ ;x/ ;x%2F %3Bx/ %253B/";
    let [names, separators] = [names, separators].map(|all| select(Vec::from_iter(all.split(' '))));
    let paths = vec((names, separators), 1..7).prop_map(|parts| {
        let last = parts[parts.len() - 1].1.len() * (parts.len() % 2);
        let path: String = parts.iter().flat_map(|(name, separator)| [*name, *separator]).collect();
        format!("/{}", &path[..path.len() - last])
    });
    let mut runner = TestRunner::new(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() });
    let (mut clients, mut served, mut stopped) =
        ([brolly.client(Http::One).await, brolly.client(Http::Two).await], 0, 0);
    for case in 0..3000 {
        let path = paths.new_tree(&mut runner).unwrap().current();
        match outcome(&mut clients[case % 2], &path).await.split_once(' ') {
            Some((_, received)) => {
                assert!(!reaches_protected(received, 6), "{path} was forwarded as {received}");
                served += 1;
            }
            None => stopped += usize::from(reaches_protected(&path, 6)),
        }
    }
    assert!(served > 500 && stopped > 500, "the sample is lopsided: {served} served, {stopped} stopped");
}
