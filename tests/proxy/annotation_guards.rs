//! ingress-nginx's annotations that keep requests out.

use base64::prelude::*;
use http::Response;

use crate::harness::*;

fn guarded(server: &Server, annotations: &str) -> String {
    services(&[server])
        + &Ingress::new("web", &["test Prefix / a", "test Prefix /other a"]).with(annotations).to_string()
}

#[tokio::test]
async fn source_ranges() {
    let a = Server::start("a");
    let brolly = Brolly::with_flags("", &["--trusted-proxies=127.0.0.1"]).await;
    for (annotations, expected) in [
        ("whitelist-source-range=10.0.0.0/8, 192.0.2.7", [200, 200, 403]),
        ("allowlist-source-range=10.0.0.0/8 | denylist-source-range=10.1.0.0/16", [403, 403, 403]),
        ("denylist-source-range=192.0.2.0/24,2001:db8::/32", [200, 403, 403]),
    ] {
        brolly.apply(&guarded(&a, annotations)).await;
        for (client, status) in ["10.1.2.3", "192.0.2.7", "2001:db8::1"].into_iter().zip(expected) {
            assert_eq!(
                brolly.visit("test/", &[("x-forwarded-for", client)]).await.status,
                status,
                "{annotations} {client}"
            );
        }
    }
}

#[tokio::test]
async fn limits_hold_across_an_ingresss_paths_and_answer_503() {
    let a = Server::start("a");
    let brolly = Brolly::with_flags(&guarded(&a, "proxy-body-size=1k"), &["--trusted-proxies=127.0.0.1"]).await;
    for (size, status) in [(1024, 200), (1025, 413)] {
        assert_eq!(brolly.client(Http::One).await.send("POST /", &[], &"x".repeat(size)).await.status, status);
    }
    let passing = async |client| {
        let mut statuses = Vec::new();
        for url in ["test/", "test/other"].into_iter().cycle().take(20) {
            statuses.push(brolly.visit(url, &[("x-forwarded-for", client)]).await.status);
        }
        assert!(statuses.iter().all(|status| [200, 503].contains(status)));
        statuses.iter().filter(|status| **status == 200).count()
    };
    brolly.apply(&guarded(&a, "limit-rpm=1 | limit-whitelist=10.0.0.0/8")).await;
    assert_eq!([passing("192.0.2.1").await, passing("192.0.2.2").await, passing("10.0.0.1").await], [6, 6, 20]);
    let moved = guarded(&a, "limit-rpm=1 | limit-whitelist=10.0.0.0/8").replace("/other", "/added");
    brolly.apply(&moved).await;
    assert_eq!(brolly.visit("test/added", &[("x-forwarded-for", "192.0.2.1")]).await.status, 503);
    brolly.apply(&guarded(&a, "limit-rps=1 | limit-burst-multiplier=1 | limit-allowlist=10.0.0.1")).await;
    assert!((2..20).contains(&passing("192.0.2.1").await) && passing("10.0.0.1").await == 20);

    brolly.apply(&guarded(&a, "limit-connections=1")).await;
    let mut client = brolly.client(Http::One).await;
    let (held, call) = (client.call().await, a.next_call().await);
    assert_eq!(brolly.get("/other").await.status, 503);
    call.answer(200, "");
    held.await.unwrap();
    until("the place is given back", async || brolly.get("/other").await.status == 200).await;
}

#[tokio::test]
async fn basic_auth_from_a_file_or_a_map_spares_only_a_certificate_authority() {
    let a = Server::start("a");
    let hash = "{SHA}".to_owned()
        + &BASE64_STANDARD.encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA1_FOR_LEGACY_USE_ONLY, b"pw"));
    let secrets =
        secret("file", &[("auth", &format!("ann:{hash}"))]) + &secret("map", &[("ann", &hash), ("bob", &hash)]);
    let brolly = Brolly::start("").await;
    for annotations in ["auth-secret=file", "auth-secret=default/map | auth-secret-type=auth-map"] {
        let ingress = Ingress::new("web", &["test Prefix / a", "test Exact /.well-known/acme-challenge/x a"]);
        brolly
            .apply(&format!(
                "{secrets}{}{}",
                services(&[&a]),
                ingress.with("auth-type=basic | auth-realm=Our \"shop\"").with(annotations)
            ))
            .await;
        assert!(brolly.get("/").await.header("www-authenticate").unwrap().starts_with(r#"Basic realm="Our \"shop\"""#));
        for (credentials, status) in [("ann:pw", 200), ("ann:no", 401)] {
            let header = format!("Basic {}", BASE64_STANDARD.encode(credentials));
            assert_eq!(brolly.visit("test/", &[("authorization", &header)]).await.status, status);
        }
        assert_eq!(brolly.get("/.well-known/acme-challenge/x").await.status, 200);
    }
}

#[tokio::test]
async fn an_auth_url_on_the_rules_own_host_with_signin_and_response_headers() {
    let [a, auth] = ["a", "auth"].map(Server::start);
    let url = format!(
        "auth-url=http://$host:{}/manual?for=$http_x_for | auth-method=POST | auth-response-headers=X-User, X-Role",
        auth.address.port()
    );
    let manifest = |more: &str| {
        services(&[&a]) + &Ingress::new("web", &["127.0.0.1 Prefix / a"]).with(&url).with(more).to_string()
    };
    let brolly = Brolly::start(&manifest("")).await;
    let ask = async |status: u16| {
        let verdict = async {
            let Call { request, respond } = auth.next_call().await;
            assert_eq!(format!("{} {}", request.method(), request.uri()), "POST /manual?for=a%26b");
            assert_eq!(request.headers()["x-original-url"], "http://127.0.0.1/cart?x=1");
            respond.send(Response::builder().status(status).header("x-user", "ann").body(full("")).unwrap()).unwrap();
        };
        tokio::join!(brolly.visit("127.0.0.1/cart?x=1", &[("x-for", "a&b"), ("x-role", "admin")]), verdict).0
    };
    let headers = ask(202).await.seen()["headers"].take();
    assert!(headers["x-user"] == "ann" && headers["x-role"].is_null(), "{headers}");
    assert_eq!([ask(401).await.status, ask(403).await.status, ask(500).await.status], [401, 403, 502]);
    for (more, location) in [
        ("auth-signin=https://$host/start?rd=$escaped_request_uri", "https://127.0.0.1/start?rd=%2Fcart%3Fx%3D1"),
        (
            "auth-signin=https://sso.test/?a | auth-signin-redirect-param=to",
            "https://sso.test/?a&to=http%3A%2F%2F127.0.0.1%2Fcart%3Fx%3D1",
        ),
    ] {
        brolly.apply(&manifest(more)).await;
        assert_eq!(ask(401).await.header("location"), Some(location));
    }
    brolly.apply(&(services(&[&a]) + &Ingress::new("web", &["*.test Prefix / a"]).with(&url).to_string())).await;
    assert_eq!(brolly.visit("a.test/", &[]).await.status, 500, "no client may choose who is asked");
}

#[tokio::test]
async fn client_certificates_are_checked_for_the_whole_host() {
    let (a, authority, stranger) = (Server::start("a"), Authority::new(), Authority::new());
    let rest = services(&[&a])
        + &authority.secret("ca")
        + &authority.issue("test").secret("tls")
        + &Ingress::new("neighbour", &["test Prefix /neighbour a"]).to_string();
    let clients = [
        Dialler::showing(&authority, &authority.issue("ann")),
        Dialler::showing(&authority, &stranger.issue("eve")),
        Dialler::new(&authority),
    ];
    let brolly = Brolly::start("").await;
    let https = brolly.address_of("https").await;
    let ask = async |client: &Dialler, target| {
        client
            .connect(https, "test", Http::One)
            .await
            .unwrap()
            .0
            .send(target, &[("ssl-client-verify", "forged")], "")
            .await
    };
    for (annotations, expected) in [
        ("auth-tls-verify-client=optional", ["SUCCESS", "403", "NONE"]),
        ("auth-tls-verify-client=optional_no_ca", ["SUCCESS", "FAILED:the certificate is not trusted", "NONE"]),
        ("auth-tls-verify-client=off", ["forged"; 3]),
        ("auth-tls-secret=other/ca", ["500"; 3]),
        ("auth-tls-match-cn=CN=ann", ["SUCCESS", "403", "403"]),
        ("auth-tls-match-cn=CN=bob", ["403"; 3]),
        ("auth-tls-error-page=https://help.test/", ["SUCCESS", "302", "302"]),
        ("auth-tls-verify-depth=1 | auth-tls-pass-certificate-to-upstream=true", ["SUCCESS", "403", "403"]),
    ] {
        let ingress = Ingress::new("web", &["test Prefix / a"])
            .tls(&["test"], "tls")
            .with("auth-tls-secret=default/ca")
            .with(annotations);
        brolly.apply(&format!("{rest}{ingress}")).await;
        for (client, expected) in clients.iter().zip(expected) {
            for target in ["GET /", "GET /neighbour"] {
                let answer = ask(client, target).await;
                let verdict = if answer.status == 200 {
                    answer.seen()["headers"]["ssl-client-verify"].take()
                } else {
                    answer.by().into()
                };
                assert_eq!(verdict, expected, "{annotations} {target}");
            }
        }
    }
    let headers = ask(&clients[0], "GET /").await.seen()["headers"].take();
    let pem = percent_encoding::percent_decode_str(headers["ssl-client-cert"].as_str().unwrap()).decode_utf8().unwrap();
    assert_eq!(Identity { certificate: pem.into(), ..authority.issue("x") }.der().0.len(), 1);
    assert_eq!(headers["ssl-client-subject-dn"], "CN=ann");
}
