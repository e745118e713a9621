use std::net::SocketAddr;

use serde_json::json;

use crate::harness::*;

fn secured(name: &str, spec: &str, tls: &str) -> String {
    route(name, &format!("pool: web, tls: {{{tls}}}, {spec}"))
}

async fn start(manifest: &str, flags: &[&str]) -> (Brolly, SocketAddr) {
    let brolly = Brolly::with_flags(manifest, flags).await;
    let https = brolly.address_of("https").await;
    (brolly, https)
}

#[tokio::test]
async fn a_name_gets_its_own_routes_certificate_then_a_wildcard_then_the_default() {
    let (server, authority) = (Server::start("a"), Authority::new());
    let all = [
        ("exact", "a.shop.test"),
        ("wild", "*.shop.test"),
        ("hostless", "a.shop.test own.test"),
        ("default", "other.test b.c.shop.test"),
    ];
    let identities = all.map(|(_, names)| authority.issue(names));
    let manifest = pool("web", "", &[&server])
        + &secured("exact", "match: {hosts: [A.shop.test]}", "secretName: exact")
        + &secured("a-wild", "priority: 1, match: {expression: 'Host(`<x>.shop.test`)'}", "secretName: wild")
        + &secured("a-hostless", "", "secretName: hostless")
        + &all.iter().zip(&identities).map(|((name, _), identity)| identity.secret(name)).collect::<String>();
    let (brolly, https) = start(&manifest, &[]).await;
    assert!(Dialler::new(&authority).connect(https, "other.test", Http::One).await.is_err());
    brolly.await_metric("brolly_proxy_handshake_errors_total", 1).await;

    brolly
        .apply(&(manifest + &object("Listener", "https", "tls: {defaultSecret: {namespace: default, name: default}}")))
        .await;
    until("the default is served", async || {
        Dialler::new(&authority).connect(https, "other.test", Http::One).await.is_ok()
    })
    .await;
    for ((name, expected), version) in [("a.shop.test", 0), ("b.shop.test", 1), ("own.test", 2), ("b.c.shop.test", 3)]
        .into_iter()
        .zip(VERSIONS.into_iter().cycle())
    {
        let (mut client, handshake) = Dialler::new(&authority).connect(https, name, version).await.unwrap();
        assert!(handshake.certificate == identities[expected].der().0[0], "{name}");
        assert_eq!(client.send("GET /", &[("host", name)], "").await.seen()["headers"]["x-forwarded-proto"], "https");
    }
}

#[tokio::test]
async fn a_renewal_drops_no_connection_and_a_bad_one_keeps_the_last_good_pair() {
    let (server, authority) = (Server::start("a"), Authority::new());
    let [old, new] = ["test"; 2].map(|name| authority.issue(name));
    let with = |identity: &Identity| {
        pool("web", "", &[&server]) + &secured("web", "", "secretName: tls") + &identity.secret("tls")
    };
    let (brolly, https) = start(&with(&old), &[]).await;
    let connect = async || Dialler::new(&authority).connect(https, "test", Http::Two).await.unwrap();
    let (mut open, _) = connect().await;

    for renewal in [
        new.clone(),
        Identity { key: old.key, ..new.clone() },
        Identity { certificate: "nonsense".into(), ..new.clone() },
    ] {
        brolly.apply(&with(&renewal)).await;
        assert!(connect().await.1.certificate == new.der().0[0]);
        assert_eq!(open.get("/").await.by(), "a");
    }
    let cause = "Secret default/tls: tls.crt holds no certificate in PEM; its last good content stays in use";
    brolly.logged(json!({"reason": "SecretInvalid", "field": "spec.tls.secretName", "cause": cause})).await;
    assert!(brolly.metric("brolly_certificate_expiry_timestamp_seconds secret=default/tls").await > 2e9);
}

#[tokio::test]
async fn a_listeners_settings_decide_ciphers_and_resumption_and_sessions_outlast_other_changes() {
    let authority = Authority::new();
    let base = route("web", "tls: {secretName: tls}, filters: [{respond: {}}, {trace: {}}]")
        + &authority.issue("test").secret("tls");
    for (tls, cipher, resumed) in [
        ("", "TLS_AES_256_GCM_SHA384", true),
        (
            "sessionTickets: false, cipherSuites: [TLS_AES_128_GCM_SHA256, TLS_AES_256_GCM_SHA384]",
            "TLS_AES_256_GCM_SHA384",
            true,
        ),
        (
            "sessionCacheSize: 0, preferServerCipherSuites: true, cipherSuites: [TLS_AES_128_GCM_SHA256, TLS_AES_256_GCM_SHA384]",
            "TLS_AES_128_GCM_SHA256",
            true,
        ),
        (
            "sessionTickets: false, sessionCacheSize: 0, maxVersion: '1.2'",
            "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384",
            false,
        ),
    ] {
        let listener = |more| base.clone() + &object("Listener", "https", &format!("{more}tls: {{{tls}}}"));
        let ((brolly, https), dialler) = (start(&listener(""), &[]).await, Dialler::new(&authority));
        dialler.connect(https, "test", Http::One).await.unwrap().0.get("/").await;
        brolly.apply(&listener("scope: '!Path(`/x`)', ")).await;
        dialler.connect(https, "test", Http::One).await.unwrap().0.get("/").await;
        let second = eventually("two traces", async || brolly.lines(json!({"message": "trace"})).get(1).cloned()).await;
        assert_eq!(
            [&second["tls"]["cipher_suite"], &second["tls"]["resumed"]],
            [&json!(cipher), &json!(resumed)],
            "{tls}"
        );
    }
}

#[tokio::test]
async fn a_routes_client_certificate_cannot_be_dodged_by_another_name_listener_or_authority() {
    let (server, [servers, staff, others]) = (Server::start("a"), [(); 3].map(|()| Authority::new()));
    let with = |trusted: &Authority| {
        pool("web", "", &[&server])
            + &secured("open", "match: {hosts: [open.test, admin.test]}", "secretName: tls")
            + &secured("admin", "match: {hosts: [admin.test], path: {prefix: /admin}}", "clientCaSecretName: staff")
            + &object(
                "Listener",
                "theirs",
                "address: '127.0.0.1:0', tls: {clientCaSecret: {namespace: default, name: others}}",
            )
            + &servers.issue("open.test admin.test").secret("tls")
            + &trusted.secret("staff")
            + &others.secret("others")
    };
    let (brolly, https) = start(&with(&staff), &[]).await;
    let (theirs, ann, bob) = (brolly.address_of("theirs").await, staff.issue("ann"), others.issue("bob"));
    let headers = [("host", "admin.test"), ("ssl-client-subject-dn", "CN=root"), ("ssl_client_verify", "SUCCESS")];
    let status = async |address, name, identity: Option<&Identity>, line| {
        let dialler = identity.map_or_else(|| Dialler::new(&servers), |identity| Dialler::showing(&servers, identity));
        let mut client = dialler.connect(address, name, Http::One).await.ok()?.0;
        Some(client.try_send(request(line, &headers, full(""))).await.ok()?.status)
    };
    assert_eq!(status(https, "admin.test", None, "GET /").await, Some(200));
    assert_eq!(status(https, "admin.test", None, "GET /admin").await, Some(403));
    assert_eq!(status(https, "admin.test", Some(&bob), "GET /admin").await, Some(403));
    assert_eq!(status(https, "open.test", Some(&ann), "GET /admin").await, Some(421));
    assert_eq!(status(theirs, "admin.test", Some(&bob), "GET /").await, Some(200));
    assert_eq!(status(theirs, "admin.test", Some(&bob), "GET /admin").await, Some(403));
    assert_eq!(
        [status(theirs, "open.test", None, "GET /").await, status(theirs, "open.test", Some(&ann), "GET /").await],
        [None, None]
    );
    assert_eq!(brolly.client(Http::One).await.send("GET /admin", &headers, "").await.status, 403);

    let (mut client, _) = Dialler::showing(&servers, &ann).connect(https, "admin.test", Http::Two).await.unwrap();
    let seen = client.send("GET /admin", &headers, "").await.seen();
    assert_eq!(
        [&seen["headers"]["ssl-client-subject-dn"], &seen["headers"]["ssl_client_verify"]],
        [&json!("CN=ann"), &json!(null)]
    );
    brolly.apply(&with(&others)).await;
    assert_eq!(client.send("GET /admin", &headers, "").await.status, 403);
    brolly.apply(&with(&staff).replace(r#""name":"staff""#, r#""name":"gone""#)).await;
    assert_eq!(client.send("GET /admin", &headers, "").await.status, 500);
}

#[tokio::test]
async fn the_redirect_to_https_spares_acme_and_needs_no_certificate_yet() {
    let server = Server::start("a");
    let manifest = pool("web", "", &[&server]) + &secured("web", "", "secretName: pending, redirect: true");
    let (brolly, https) = start(&manifest, &["--trusted-proxies=127.0.0.1"]).await;
    let mut client = brolly.client(Http::One).await;
    let direct = (format!("shop.test:{}", brolly.http.port()), format!("shop.test:{}", https.port()));
    for (from, to) in [("shop.test", "shop.test"), ("[::1]:80", "[::1]"), (&direct.0, &direct.1)] {
        let moved = client.send("POST /a%2fb?c", &[("host", from)], "").await;
        assert_eq!((moved.status, moved.header("location")), (308, Some(&*format!("https://{to}/a%2fb?c"))));
    }
    assert_eq!(client.get("/.well-known/acme-challenge/token").await.by(), "a");
    assert_eq!(client.send("GET /", &[("x-forwarded-proto", "https")], "").await.by(), "a");
}

#[tokio::test]
async fn an_owned_host_gets_routes_and_certificates_from_its_namespace_alone() {
    let authority = Authority::new();
    let [own, thief] = ["pay.test a.shop.test free.test"; 2].map(|names| authority.issue(names));
    let tenant = |namespace: &str, spec: &str, identity: &Identity| {
        let objects =
            route("web", &format!("{spec}, tls: {{secretName: tls}}, filters: [{{respond: {{body: {namespace}}}}}]"));
        objects.replace("name: web", &format!("name: web, namespace: {namespace}"))
            + &identity.secret("tls").replace(r#""name":"tls""#, &format!(r#""name":"tls","namespace":"{namespace}""#))
    };
    let manifest = tenant("shop", "match: {hosts: ['*.test', '*.shop.test'], path: {prefix: /mine}}", &own)
        + &tenant("exact", "priority: 1, match: {hosts: [pay.test, free.test]}", &thief)
        + &tenant("broad", "priority: 2, match: {expression: 'HostRegexp(`.`)'}", &thief);
    let (brolly, https) = start(&manifest, &["--host-owner=pay.test=shop", "--host-owner=*.shop.test=shop"]).await;
    brolly.logged(json!({"reason": "HostNotOwned", "object": "exact/web"})).await;
    for (host, identity, owner, elsewhere) in
        [("pay.test", &own, "shop", 404), ("A.shop.test", &own, "shop", 404), ("free.test", &thief, "exact", 200)]
    {
        let (mut client, handshake) = Dialler::new(&authority).connect(https, host, Http::One).await.unwrap();
        assert!(handshake.certificate == identity.der().0[0], "{host}");
        assert_eq!(client.send("GET /mine", &[("host", host)], "").await.text, owner);
        assert_eq!(client.send("GET /other", &[("host", &format!("{host}.:443"))], "").await.status, elsewhere);
    }
}

#[tokio::test]
async fn a_handshake_that_stalls_is_closed_and_a_local_ocsp_responder_is_refused() {
    let (authority, local) = (Authority::new(), Server::start("local"));
    let identity = authority.issue("test");
    let chained = Identity { certificate: identity.certificate + &authority.pem(), ..identity };
    let manifest = secured("web", "", &format!("secretName: tls, ocsp: {{responders: ['{}']}}", local.url()))
        + &chained.secret("tls");
    let (brolly, https) = start(&manifest, &["--header-timeout=200ms", "--allow-local-upstreams=false"]).await;
    assert_eq!(exchange(https, "\x16\x03\x01").await, "");
    brolly.logged(json!({"reason": "LocalUpstream", "field": "spec.tls.ocsp"})).await;
    brolly.logged(json!({"message": "cannot refresh an OCSP staple"})).await;
    assert_eq!(local.accepted(), 0);
}
