//! `brolly explain` on manifest files.

mod live;

use crate::harness::*;

fn explain(arguments: &[&str]) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    let filters = "[{rateLimit: {requests: 1}}, {rewrite: {regex: ^/, replacement: /new/}}, {requestHeaders: {set: {X-Api-Key: s3}}}]";
    let manifest = [
        object("Pool", "api", ""),
        object("Backend", "one", "pool: api, url: 'https://192.0.2.7/v1'"),
        route(
            "api",
            &format!(
                "pool: api, stripPrefix: true, match: {{hosts: [shop.test], path: {{prefix: /api}}}}, filters: {filters}"
            ),
        ),
        route("all", "pool: missing, match: {hosts: ['*.test']}"),
        route("beta", "pool: api, priority: 1, match: {headers: {X-Beta: '1'}}, tls: {redirect: true}"),
        route("cart", "pool: api, match: {hosts: [shop.test], path: {exact: /cart}}"),
        route("far", "pool: api, match: {hosts: [blog.example]}"),
    ];
    std::fs::write(&file, manifest.concat()).unwrap();
    let (code, output) = command(&[&["explain", "--from", file.path().to_str().unwrap()], arguments].concat());
    format!("{output}exit {code}")
}

#[test]
fn it_shows_the_winner_why_others_lose_and_what_is_sent() {
    insta::assert_snapshot!(explain(&["-k", "-X", "POST", "https://shop.test/api/orders?id=1"]), @r"
    POST shop.test/api/orders on the listener https
      Route default/all matches too, but its host is less specific
      Route default/beta wants another value of the header x-beta
      Route default/cart wants another path
      Brolly serves the class brolly

    Route default/api wins
      rateLimit depends on live state; assumed to pass
      rewrite applies
      requestHeaders applies

    Pool default/api gets it
      Backend default/one, of weight 1: POST /v1/new/orders?id=1, Host: 192.0.2.7
        192.0.2.7:443 over TLS, with HTTP/2 or HTTP/1.1
      with the headers
        x-forwarded-for: 192.0.2.1
        x-real-ip: 192.0.2.1
        x-forwarded-proto: https
        x-forwarded-host: shop.test
        x-forwarded-port: 443
        x-request-id: (a new ID)
        x-forwarded-prefix: /api
        x-api-key: (hidden)

    Warning: there is no certificate for shop.test
    What to do: Add a TLS Secret for shop.test to Route default/api. If a load balancer ends TLS, use --listener http.
    exit 0
    ");
}

#[test]
fn it_shows_brollys_own_answers() {
    for (arguments, answer, code) in [
        (&["-H", "X-Beta: 1", "shop.test"][..], "Brolly answers 308 to https://shop.test/\nexit 0", 0),
        (
            &["a.test"],
            "spec.pool: Pool default/missing does not exist\nBrolly answers 500: the route for this request is misconfigured\n\nCause: ",
            1,
        ),
        (
            &["--host-owner=shop.test=shop", "shop.test/cart"],
            "Brolly answers 404: no route matches this request\n\nCause: ",
            1,
        ),
        (&["shop.test/api/../../x"], "Brolly answers 400: the path's dot segments lead above the root\n\nCause: ", 1),
        (&["ftp://shop.test"], "expected a URL", 2),
    ] {
        let output = explain(arguments);
        assert!(output.contains(answer) && output.ends_with(&format!("exit {code}")), "{output}");
    }
}

fn explain_file(manifest: &str, arguments: &[&str]) -> (i32, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, manifest).unwrap();
    command(&[&["explain", "--from", file.path().to_str().unwrap()], arguments].concat())
}

#[tokio::test]
async fn it_follows_internal_redirects_and_canaries() {
    let servers = ["web", "api", "beta"].map(Server::start);
    let snippet = "configuration-snippet=rewrite ^/old/(.*) /api/$1 last; rewrite ^/loop /loop last;";
    let named =
        "server-snippet=location = /tea { error_page 418 = @other; return 418; } location @other { return 200 hi; }";
    let manifest = [
        services(&Vec::from_iter(&servers)),
        Ingress::new("web", &["shop.test Prefix / web"]).with(snippet).with(named).to_string(),
        Ingress::new("api", &["shop.test Prefix /api api"]).to_string(),
        Ingress::new("beta", &["shop.test Prefix /api beta"]).with("canary=true | canary-by-header=beta").to_string(),
    ];
    for (arguments, code, parts) in [
        (&["shop.test/old/x"][..], 0, &["is routed again, as /api/x", "ingress:api:", "GET /api/x", "(pod api)"][..]),
        (&["shop.test/api", "-H", "beta: always"], 0, &["(pod beta)"]),
        (&["shop.test/tea"], 0, &["is routed again", "Brolly answers 200\n"]),
        (&["shop.test/loop"], 1, &["Cause: ", "the rewrites of this request form a loop"]),
    ] {
        let answer = explain_file(&manifest.concat(), arguments);
        assert!(answer.0 == code && parts.iter().all(|part| answer.1.contains(part)), "{}", answer.1);
    }
    assert_eq!(servers.map(|server| server.accepted()), [0; 3]);
}

#[test]
fn it_names_the_faults_that_manifests_show() {
    let mut unreadable = Ingress::new("typo", &["typo.test Prefix / web"]);
    unreadable.0["spec"]["rules"][0]["http"]["paths"][0]["pathType"] = "prefix".into();
    let on = |name: &str, spec: &str| route(name, &format!("match: {{hosts: [{name}.test]}}, {spec}"));
    let service = |name: &str, slice: &str| {
        let spec = "{ports: [{port: 80, targetPort: htp}]}";
        format!("---\n{{apiVersion: v1, kind: Service, metadata: {{name: {name}}}, spec: {spec}}}\n")
            + &format!("---\n{{apiVersion: discovery.k8s.io/v1, kind: EndpointSlice, {slice}, ")
            + &format!("metadata: {{name: {name}, labels: {{kubernetes.io/service-name: {name}}}}}}}\n")
            + &Form::Ingress.custom(name, &format!("{name}.test"), name, "", |it| it)
    };
    let manifest = [
        object("Pool", "web", "") + &object("Backend", "web", "pool: web, url: 'http://192.0.2.7'"),
        object("Pool", "broken", "strategy: Best") + &on("pool", "pool: broken"),
        unreadable.to_string(),
        on("field", "pool: web, timeout: soon"),
        on("paused", "pool: web, enabled: false"),
        on("closed", "filters: [{respond: {status: 503}}]"),
        on("small", "pool: web, filters: [{body: {maxSize: 1Ki}}]"),
        on("login", "pool: web, filters: [{basicAuth: {secretName: users}}]"),
        secret("users", &[("auth", "ann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=")]),
        on("mtls", "pool: web, tls: {secretName: mtls, clientCaSecretName: ca}"),
        Authority::new().issue("mtls.test").secret("mtls") + &Authority::new().secret("ca"),
        route("specific", "pool: web, match: {hosts: [wide.test], path: {prefix: /api}}")
            + &on("wide", "pool: web, priority: -1"),
        service("named", "endpoints: [{addresses: [192.0.2.8]}]"),
        service("none", "endpoints: []"),
        service("unready", "ports: [{port: 80}], endpoints: [{addresses: [192.0.2.8], conditions: {ready: false}}]"),
    ];
    let manifest = manifest.concat();
    for (arguments, fails, words) in [
        (&["typo.test"][..], true, "Ingress default/typo could not be decoded: spec.rules[0].http.paths[0].pathType"),
        (&["field.test"], true, "Route default/field could not be decoded: spec.timeout"),
        (&["pool.test"], true, "Pool default/broken could not be decoded: spec.strategy"),
        (&["paused.test"], true, "Route default/paused is disabled"),
        (&["small.test", "--namespaces=other"], true, "Brolly does not watch its namespace"),
        (&["closed.test"], true, "the filter respond of Route default/closed refuses the request with 503"),
        (&["small.test", "-H", "Content-Length: 2000"], true, "with 413"),
        (&["login.test"], true, "the filter basicAuth of Route default/login refuses the request with 401"),
        (&["https://mtls.test"], true, "Route default/mtls requires a client certificate"),
        (&["-L", "mtls.test"], true, "Route default/mtls requires a client certificate"),
        (&["wide.test/api"], false, "Route default/specific is shadowed by Route default/wide"),
        (&["small.test", "--listener", "inner"], true, "there is no listener inner"),
        (&["named.test"], true, "the targetPort of Service default/named is htp"),
        (&["none.test"], true, "Service default/none has no endpoints"),
        (&["unready.test"], true, "192.0.2.8:80 is not ready"),
        (&["unknown.test"], true, "no route that you can see has the host unknown.test"),
    ] {
        let answer = explain_file(&manifest, arguments);
        assert!(Breakage::new("", fails, &[words]).is_named_by(&answer), "{arguments:?}: {}", answer.1);
    }
    for arguments in
        [&["login.test", "-H", "Authorization: Basic eDp5"][..], &["https://mtls.test", "--client-certificate"]]
    {
        assert_eq!(explain_file(&manifest, arguments).0, 0, "{arguments:?}");
    }
}

#[tokio::test]
async fn a_request_that_only_the_default_backend_takes_has_no_route() {
    let web = Server::start("web");
    let manifest = service("web", &[&web])
        + &ingress_class("other", "example.com/other", false)
        + &Ingress::new("theirs", &["- Prefix / web"]).class(Some("other")).to_string();
    for (flags, words) in
        [(&[][..], "has the host a.test\n"), (&["--default-backend=default/web"], "the default backend answers")]
    {
        let answer = explain_file(&manifest, &[&["a.test"], flags].concat());
        assert!(Breakage::new("", true, &[words]).is_named_by(&answer), "{}", answer.1);
    }
}
