//! ingress-nginx's annotations that shape and steer traffic.

use std::collections::BTreeSet;

use serde_json::json;

use crate::harness::*;

fn web(rule: &str, annotations: &str) -> String {
    Ingress::new("web", &[rule]).with(annotations).to_string()
}

#[tokio::test]
async fn regexes_ignore_case_and_anchor_at_the_start_and_a_target_replaces_the_whole_path() {
    let a = Server::start("a");
    let brolly = Brolly::start("").await;
    for (path, annotations, target, forwarded) in [
        ("/v[0-9]", "use-regex=true", "/V1/x//y", Some("/V1/x//y")),
        ("/v[0-9]", "use-regex=true", "/x/v1", None),
        ("/v[0-9]", "use-regex=false", "/v1", None),
        ("/app(/|$)(.*)", "rewrite-target=/$2", "/APP/a%2Fb?q=1", Some("/a%2Fb?q=1")),
        ("/app(/|$)(.*)", "rewrite-target=/$2", "/%61pp", Some("/")),
        ("/app(/|$)(.*)", "rewrite-target=/$2", "/apple", None),
        ("/app", "rewrite-target=/", "/apple/pie", Some("/")),
        ("/", "rewrite-target=/", "/as/it/is", Some("/as/it/is")),
        ("/(.*)", "rewrite-target=/find?p=$1$7", "/a&admin=1?x", Some("/find?p=a%26admin=1&x")),
        ("/(.*)", "rewrite-target=/${1}x?", "/a?dropped", Some("/ax")),
    ] {
        brolly
            .apply(
                &(services(&[&a])
                    + &web(
                        &format!("test ImplementationSpecific {path} a"),
                        &format!("{annotations} | upstream-vhost={}", fastrand::u32(..)),
                    )),
            )
            .await;
        let answer = brolly.get(target).await;
        assert_eq!(
            (answer.status != 404).then(|| answer.seen()["target"].take()),
            forwarded.map(Into::into),
            "{path} {target}"
        );
    }

    let annotations =
        "rewrite-target=/files/$2 | x-forwarded-prefix=/$1 | upstream-vhost=inner.$host | server-alias=other, *.more";
    brolly.apply(&(services(&[&a]) + &web("test ImplementationSpecific /(get)(.*) a", annotations))).await;
    let seen = brolly.visit("x.more/get-it", &[("x-forwarded-prefix", "/mine")]).await.seen();
    assert_eq!([&seen["host"], &seen["headers"]["x-forwarded-prefix"]], ["inner.x.more", "/get"]);
    assert_eq!(brolly.get("/get../secret").await.status, 400);
}

#[tokio::test]
async fn redirects() {
    let a = Server::start("a");
    let brolly = Brolly::start("").await;
    let plain = |annotations| web("shop.test Prefix / a", annotations);
    let secure = |annotations| {
        Ingress::new("web", &["shop.test Prefix / a"]).tls(&["shop.test"], "tls").with(annotations).to_string()
    };
    let taken = plain("from-to-www-redirect=true") + &Ingress::new("www", &["www.shop.test Prefix /x a"]).to_string();
    for (ingress, url, expected) in [
        (plain("app-root=/app"), "shop.test/", "302 http://shop.test/app"),
        (plain("app-root=/home"), "shop.test/other", "200 "),
        (secure(""), "shop.test/a/?b", "308 https://shop.test/a/?b"),
        (secure("ssl-redirect=false"), "shop.test/", "200 "),
        (plain("ssl-redirect=true"), "shop.test/", "200 "),
        (plain("force-ssl-redirect=true"), "shop.test/", "308 https://shop.test/"),
        (web("shop.test Prefix / gone", "permanent-redirect=https://new.test"), "shop.test/a", "301 https://new.test"),
        (
            plain("permanent-redirect=https://new.test$request_uri | permanent-redirect-code=308"),
            "shop.test/a?b",
            "308 https://new.test/a?b",
        ),
        (plain("temporal-redirect=https://new.test/"), "shop.test/", "302 https://new.test/"),
        (
            plain("temporal-redirect=$request_uri | temporal-redirect-code=307"),
            "shop.test//evil.test",
            "307 http://shop.test//evil.test",
        ),
        (
            web("shop.test ImplementationSpecific /(.*) a", "rewrite-target=https://new.test/$1"),
            "shop.test/a",
            "302 https://new.test/a",
        ),
        (plain("from-to-www-redirect=true"), "www.shop.test/a?b", "308 http://shop.test/a?b"),
        (web("www.shop.test Prefix / a", "from-to-www-redirect=true"), "shop.test/", "308 http://www.shop.test/"),
        (taken, "www.shop.test/", "404 "),
    ] {
        brolly.apply(&(services(&[&a]) + &ingress)).await;
        let answer = brolly.visit(url, &[]).await;
        assert_eq!(
            format!("{} {}", answer.status, answer.header("location").unwrap_or_default()),
            expected,
            "{ingress}"
        );
    }
}

#[tokio::test]
async fn each_timeout_binds() {
    let (a, deaf) = (
        Server::start("a"),
        Server::raw(|stream| async move {
            let _open = stream;
            std::future::pending().await
        }),
    );
    // A backlog that is full leaves the next connection unanswered.
    let full_socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    full_socket
        .bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into())
        .and_then(|()| full_socket.listen(0))
        .unwrap();
    let busy = full_socket.local_addr().unwrap().as_socket().unwrap();
    let _waiting = std::net::TcpStream::connect(busy).unwrap();
    let manifest = [
        services(&[&a, &deaf])
            + &service("busy", &[&a]).replace(&a.address.port().to_string(), &busy.port().to_string()),
        Ingress::new("read", &["test Prefix /manual a"]).with("proxy-read-timeout=1").to_string(),
        Ingress::new("send", &["test Prefix /send raw"]).with("proxy-send-timeout=1s").to_string(),
        Ingress::new("connect", &["test Prefix /connect busy"]).with("proxy-connect-timeout=3600").to_string(),
        Ingress::new("quick", &["test Prefix /quick busy"]).with("proxy-connect-timeout=1").to_string(),
    ];
    let brolly = Brolly::start(&manifest.concat()).await;
    let ((feed, body), mut client, mut patient) =
        (streamed(), brolly.client(Http::Two).await, brolly.client(Http::One).await);
    let mut waiting = patient.start(request("GET /connect", &[], full(""))).await;
    let sent = client.start(request("POST /send", &[], body)).await;
    tokio::spawn(async move { while feed.send(vec![0; 1 << 16]).await {} });
    let (read, quick, sent) = tokio::join!(brolly.get("/manual"), brolly.get("/quick"), sent);
    assert_eq!([read.status, quick.status, sent.unwrap().status().as_u16()], [504; 3]);
    for error in ["read_timeout", "write_timeout", "connect_timeout"] {
        brolly.logged(json!({"message": "request", "error": error})).await;
    }
    assert!(tokio::time::timeout(std::time::Duration::from_secs(5), &mut waiting).await.is_err(), "the default is 5s");
}

#[tokio::test]
async fn next_upstream_repeats_what_it_names_as_often_as_it_says() {
    let [a, b] = ["a", "b"].map(Server::start);
    a.set_status(503);
    b.set_status(503);
    let brolly = Brolly::start("").await;
    for (annotations, line, attempts) in [
        ("", "GET /", 1),
        ("proxy-next-upstream=error timeout http_503", "GET /", 3),
        ("proxy-next-upstream=http_503 | proxy-next-upstream-tries=2", "PUT /", 2),
        ("proxy-next-upstream=http_503", "POST /", 1),
        ("proxy-next-upstream=http_503 non_idempotent", "POST /", 3),
        ("proxy-next-upstream=error http_502", "GET /", 1),
        ("proxy-next-upstream=off | proxy-next-upstream-tries=5", "GET /", 1),
    ] {
        brolly.apply(&(service("web", &[&a, &b]) + &web("test Prefix / web", annotations))).await;
        let before = a.requests() + b.requests();
        assert_eq!(brolly.client(Http::One).await.send(line, &[], "").await.status, 503);
        assert_eq!(a.requests() + b.requests() - before, attempts, "{annotations}");
    }
}

#[tokio::test]
async fn backend_protocols_and_tls_towards_endpoints() {
    let (authority, a) = (Authority::new(), Server::start("a"));
    let secure = Server::secure("secure", authority.issue("inner.test").server_config(None));
    let strict = Server::secure("strict", authority.issue("inner.test").server_config(Some(&authority)));
    let client = authority.issue("brolly");
    let rest = services(&[&a, &secure, &strict])
        + &secret("both", &[("ca.crt", &authority.pem()), ("tls.crt", &client.certificate), ("tls.key", &client.key)]);
    let verified =
        "backend-protocol=HTTPS | proxy-ssl-secret=default/both | proxy-ssl-verify=on | proxy-ssl-verify-depth=2";
    let brolly = Brolly::start("").await;
    for (service, annotations, expected) in [
        ("a", "backend-protocol=HTTP".into(), "HTTP/1.1"),
        ("a", "backend-protocol=GRPC".into(), "HTTP/2.0"),
        ("secure", "backend-protocol=GRPCS".into(), "HTTP/2.0"),
        ("secure", "backend-protocol=https | proxy-ssl-protocols=TLSv1.1 TLSv1.2".into(), "HTTP/1.1"),
        ("strict", "backend-protocol=HTTPS".into(), "502"),
        ("strict", verified.to_owned(), "502"),
        ("strict", format!("{verified} | proxy-ssl-name=inner.test | proxy-ssl-server-name=on"), "HTTP/1.1"),
    ] {
        brolly.apply(&(rest.clone() + &web(&format!("test Prefix / {service}"), &annotations))).await;
        let answer = brolly.get("/").await;
        assert_eq!(
            if answer.status == 200 { answer.seen()["version"].take() } else { answer.by().into() },
            expected,
            "{annotations}"
        );
    }
    assert!(secure.last_handshake()["cipher"].as_str().unwrap().starts_with("TLS_ECDHE"));
    assert_eq!(strict.last_handshake()["sni"], "inner.test");
}

#[tokio::test]
async fn a_challenge_and_the_other_paths_to_its_service_keep_their_own_protocols_in_either_order() {
    let (a, brolly) = (Server::start("a"), Brolly::start("").await);
    let (challenge, rest) = ("test Prefix /.well-known/acme-challenge/ a", "test Prefix / a");
    for rules in [[challenge, rest], [rest, challenge]] {
        let ingress = Ingress::new("web", &rules).with("backend-protocol=GRPC");
        brolly.apply(&format!("{}{ingress}", services(&[&a]))).await;
        assert_eq!(brolly.get("/").await.seen()["version"], "HTTP/2.0");
        assert_eq!(brolly.get("/.well-known/acme-challenge/x").await.seen()["version"], "HTTP/1.1");
    }
}

#[tokio::test]
async fn balancing_by_hash_by_load_and_by_cookie() {
    let [a, b, c] = ["a", "b", "c"].map(Server::start);
    let manifest = |annotations| {
        service("web", &[&a, &b, &c])
            + &web("test ImplementationSpecific /.* web", &format!("use-regex=true | {annotations}"))
    };
    let brolly =
        Brolly::start(&manifest("upstream-hash-by=$request_uri-${http_x_user}$cookie_c$arg_a | rewrite-target=/"))
            .await;
    let mut all = BTreeSet::new();
    for n in 0..40 {
        let (url, user) =
            if n % 2 == 0 { (format!("test/{n}"), "ann".into()) } else { ("test/".into(), n.to_string()) };
        let first = brolly.visit(&url, &[("x-user", &user)]).await.by();
        assert_eq!(brolly.visit(&url, &[("x-user", &user), ("x-other", "1")]).await.by(), first);
        all.insert((n % 2, first));
    }
    assert!(all.len() > 4, "{all:?}");

    brolly.apply(&(service("web", &[&a, &b]) + &web("test Prefix / web", "load-balance=ewma"))).await;
    let mut client = brolly.client(Http::Two).await;
    let _held = client.call().await;
    let (_call, free) = tokio::select! { call = a.next_call() => (call, "b=6"), call = b.next_call() => (call, "a=6") };
    assert_eq!(client.spread(6).await, free);

    for (annotations, name, attributes) in [
        (
            "affinity=cookie | affinity-mode=persistent | session-cookie-expires=5",
            "INGRESSCOOKIE",
            "Path=/; HttpOnly; Max-Age=5",
        ),
        (
            "affinity=cookie | session-cookie-name=route | session-cookie-path=/app | session-cookie-domain=test \
             | session-cookie-samesite=None | session-cookie-secure=true | session-cookie-max-age=60",
            "route",
            "Path=/app; HttpOnly; Domain=test; SameSite=None; Max-Age=60; Secure",
        ),
    ] {
        brolly.apply(&manifest(annotations)).await;
        let first = brolly.get("/").await;
        let (cookie, rest) = first.header("set-cookie").unwrap().split_once("; ").unwrap();
        assert_eq!((cookie.split('=').next().unwrap(), rest), (name, attributes));
        for _ in 0..4 {
            assert_eq!(brolly.visit("test/", &[("cookie", cookie)]).await.by(), first.by());
        }
    }
}

#[tokio::test]
async fn a_canary_goes_by_session_header_cookie_and_weight_behind_its_main_ingresss_annotations() {
    let [a, b] = ["a", "b"].map(Server::start);
    let canary = |service: &str, annotations: &str| {
        Ingress::new("canary", &[&format!("test Prefix / {service}")]).with("canary=true").with(annotations)
    };
    let manifest = |main: &str, annotations: &str| {
        format!("{}{}{}", services(&[&a, &b]), web("test Prefix / a", main), canary("b", annotations))
    };
    let brolly = Brolly::start(&format!("{}{}", services(&[&b]), canary("b", "canary-weight=100"))).await;
    assert_eq!(brolly.get("/").await.status, 404);
    brolly.logged(json!({"reason": "NoMainIngress"})).await;

    let (both, always) = ("canary-by-header=x-try | canary-by-cookie=try", ("cookie", "try=always"));
    for (annotations, headers, by) in [
        (both.to_owned(), vec![("x-try", "always")], "b"),
        (format!("{both} | canary-weight=100"), vec![("x-try", "never"), always], "a"),
        (format!("{both} | canary-weight=0"), vec![("x-try", "other"), always], "b"),
        (format!("{both} | canary-weight=101"), vec![("cookie", "try=never")], "a"),
        (format!("{both} | canary-by-header-value=yes"), vec![("x-try", "yes")], "b"),
        (format!("{both} | canary-by-header-value=si"), vec![("x-try", "always")], "a"),
        (format!("{both} | canary-by-header-pattern=^v[2-9]"), vec![("x-try", "v3.1")], "b"),
    ] {
        brolly.apply(&manifest("", &annotations)).await;
        assert_eq!(brolly.visit("test/", &headers).await.by(), by, "{annotations}");
    }

    brolly.apply(&manifest("", "canary-weight=250 | canary-weight-total=1000")).await;
    let share = brolly.client(Http::One).await.sample(400).await.iter().filter(|by| *by == "b").count();
    assert!((50..150).contains(&share), "{share} of 400");

    brolly.apply(&manifest("affinity=cookie | upstream-vhost=inner", "canary-weight=100 | upstream-vhost=own")).await;
    let first = brolly.get("/").await;
    assert_eq!([&first.seen()["server"], &first.seen()["host"]], ["b", "inner"]);
    brolly.logged(json!({"reason": "AnnotationIgnored", "object": "default/canary"})).await;
    let session = [("cookie", first.header("set-cookie").unwrap().split(';').next().unwrap())];
    for (annotations, by) in [("canary-weight=0", "b"), ("affinity-canary-behavior=legacy", "a")] {
        brolly.apply(&manifest("affinity=cookie", annotations)).await;
        assert_eq!(brolly.visit("test/", &session).await.by(), by);
    }

    brolly
        .apply(&format!("{}{}{}", services(&[&a]), web("test Prefix / a", ""), canary("gone", "canary-weight=100")))
        .await;
    assert_eq!(brolly.get("/").await.by(), "a");
}

#[tokio::test]
async fn a_mirror_gets_the_request_as_the_client_sent_it() {
    let [a, shadow] = ["a", "shadow"].map(Server::start);
    let brolly = Brolly::start("").await;
    let own_host = shadow.address.to_string();
    for (rest, expected) in [
        ("/$request_uri", ["/manual/x?q", &own_host, "payload"]),
        ("/manual/all | mirror-host=inner | mirror-request-body=off", ["/manual/all", "inner", ""]),
    ] {
        let annotations = format!("rewrite-target=/real | mirror-target={}{rest}", shadow.url());
        brolly.apply(&(services(&[&a]) + &web("test Prefix /manual a", &annotations))).await;
        assert_eq!(
            brolly.client(Http::One).await.send("POST /manual/x?q", &[], "payload").await.seen()["body"],
            "payload"
        );
        let copy = shadow.next_call().await;
        let (head, mut body) = copy.request.into_parts();
        let body = next_piece(&mut body).await.unwrap().unwrap_or_default();
        assert_eq!([&head.uri.to_string(), head.headers["host"].to_str().unwrap(), &body], expected);
    }
}

#[tokio::test]
async fn cors_has_ingress_nginxs_defaults() {
    let a = Server::start("a");
    let manifest =
        |annotations: &str| services(&[&a]) + &web("test Prefix / a", &format!("enable-cors=true | {annotations}"));
    let brolly = Brolly::start(&manifest("")).await;
    let ask = async |line, origin| {
        let answer = brolly.client(Http::One).await.send(line, &[("origin", origin)], "").await;
        let names =
            ["allow-origin", "allow-credentials", "allow-methods", "max-age", "expose-headers", "allow-headers"];
        let values = names.map(|name| answer.header(&format!("access-control-{name}")).unwrap_or("-").to_owned());
        format!("{} {}", answer.status, values.join("|"))
    };
    assert!(
        ask("OPTIONS /", "https://x")
            .await
            .starts_with("204 *|true|GET, PUT, POST, DELETE, PATCH, OPTIONS|1728000|-|DNT,")
    );
    brolly.apply(&manifest(
        "cors-allow-origin=https://a.test, https://*.b.test:8443 | cors-allow-methods=PUT | cors-allow-headers=X-In \
         | cors-expose-headers=X-Out | cors-allow-credentials=false | cors-max-age=5",
    )).await;
    assert_eq!(ask("OPTIONS /", "https://x.b.test:8443").await, "204 https://x.b.test:8443|-|PUT|5|X-Out|X-In");
    assert_eq!(ask("GET /", "https://a.test").await, "200 https://a.test|-|PUT|5|X-Out|X-In");
    assert_eq!(ask("GET /", "https://evil.test").await, "200 -|-|-|-|-|-");
    brolly.apply(&manifest("cors-allow-origin=a.test")).await;
    assert_eq!(ask("GET /", "https://evil.test").await, "200 -|-|-|-|-|-");
}
