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
    insta::assert_snapshot!(explain(&["-X", "POST", "https://shop.test/api/orders?id=1"]), @r"
    POST shop.test/api/orders on the listener https
      Route default/all matches too, but its host is less specific
      Route default/beta wants another value of the header x-beta
      Route default/cart wants another path

    Route default/api wins
      rateLimit depends on live state; assumed to pass
      rewrite applies
      requestHeaders applies

    Pool default/api gets it
      Backend default/one, of weight 1: POST /v1/new/orders?id=1, Host: 192.0.2.7
        192.0.2.7:443 over TLS
      with the headers
        x-forwarded-for: 192.0.2.1
        x-real-ip: 192.0.2.1
        x-forwarded-proto: https
        x-forwarded-host: shop.test
        x-forwarded-port: 443
        x-forwarded-prefix: /api
        x-api-key: (hidden)
    exit 0
    ");
}

#[test]
fn it_shows_brollys_own_answers() {
    for (arguments, ending) in [
        (&["-H", "X-Beta: 1", "shop.test"][..], "Brolly answers 308 to https://shop.test/\nexit 0"),
        (
            &["a.test"],
            "spec.pool: Pool default/missing does not exist\nBrolly answers 500: the route for this request is misconfigured\nexit 1",
        ),
        (
            &["--host-owner=shop.test=shop", "shop.test/cart"],
            "Brolly answers 404: no route matches this request\nexit 1",
        ),
        (&["shop.test/api/../../x"], "Brolly answers 400: the path's dot segments lead above the root\nexit 1"),
        (&["ftp://shop.test"], "exit 2"),
    ] {
        let output = explain(arguments);
        assert!(output.ends_with(ending), "{output}");
    }
}
