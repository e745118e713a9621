//! Compatibility mode, the flags that name objects, and the annotations that read other objects or keep state.

use serde_json::{Value, json};

use crate::harness::*;

const MODE: [&str; 2] = ["--nginx-configmap", "default/nginx"];

fn config_map(name: &str, data: Value) -> String {
    format!("---\n{}\n", json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": name}, "data": data}))
}

fn web(server: &Server, annotations: &str) -> String {
    format!("{}{}", services(&[server]), Ingress::new("web", &["test Prefix / a"]).with(annotations))
}

#[tokio::test]
async fn the_config_map_is_followed_and_deleting_it_lifts_no_restriction() {
    let a = Server::start("a");
    let rest = web(&a, "") + &route("own", "match: {hosts: [own]}, filters: [{respond: {status: 204}}]");
    let brolly = Brolly::with_flags(&rest, &MODE).await;
    let answer = brolly.visit("test/", &[("x_a", "1")]).await;
    assert_eq!(
        (&answer.seen()["headers"]["x-scheme"], &answer.seen()["headers"]["x_a"]),
        (&json!("http"), &Value::Null)
    );
    for (data, status) in [
        (json!({"block-cidrs": "127.0.0.0/8"}), 403),
        (json!({"enable-modsecurity": "true"}), 500),
        (json!({"enable-modsecurity": "true", "brolly-waive": "enable-modsecurity"}), 200),
        (json!({"server-snippet": "return 410;"}), 410),
        (json!({"whitelist-source-range": "192.0.2.0/24"}), 403),
    ] {
        brolly.apply(&(config_map("nginx", data.clone()) + &rest)).await;
        assert_eq!(brolly.get("/").await.status, status, "{data}");
        assert_eq!(brolly.visit("own/", &[]).await.status, 204, "{data}");
    }
    brolly.apply(&web(&a, "ssl-redirect=false")).await;
    assert_eq!(brolly.get("/").await.status, 403);
}

#[tokio::test]
async fn forwarded_headers_are_believed_only_from_the_listed_proxies() {
    let a = Server::start("a");
    let brolly = Brolly::with_flags("", &MODE).await;
    let sent = [("x-forwarded-for", "198.51.100.1, 203.0.113.7"), ("x-forwarded-proto", "https")];
    for (data, client, scheme) in [
        (json!({}), "127.0.0.1", "http"),
        (json!({"use-forwarded-headers": "true", "proxy-real-ip-cidr": "127.0.0.1"}), "203.0.113.7", "https"),
        (json!({"enable-real-ip": "true"}), "198.51.100.1", "http"),
        (json!({"use-forwarded-headers": "true", "proxy-real-ip-cidr": "10.0.0.0/8"}), "127.0.0.1", "http"),
    ] {
        brolly.apply(&(config_map("nginx", data.clone()) + &web(&a, ""))).await;
        let seen = brolly.visit("test/", &sent).await.seen()["headers"].take();
        assert_eq!((&seen["x-real-ip"], &seen["x-forwarded-proto"]), (&json!(client), &json!(scheme)), "{data}");
    }
    brolly.apply(&(config_map("nginx", json!({"use-proxy-protocol": "true"})) + &web(&a, ""))).await;
    let request = "PROXY TCP4 192.0.2.9 192.0.2.1 1 80\r\nGET / HTTP/1.0\r\nhost: test\r\n\r\n";
    let address = brolly.address_of("http").await;
    until("the PROXY header to be read", async || exchange(address, request).await.contains("192.0.2.9")).await;
}

#[tokio::test]
async fn the_access_log_has_the_config_maps_format_unless_an_ingress_turns_it_off() {
    let a = Server::start("a");
    let format =
        r#"{"line":"$request","agent":"$http_user_agent","code":$status,"to":"$upstream_addr","of":"$ingress_name"}"#;
    let settings = config_map("nginx", json!({"log-format-upstream": format, "log-format-escape-json": "true"}));
    let quiet = Ingress::new("quiet", &["test Prefix /quiet a"]).with("enable-access-log=false");
    let brolly = Brolly::with_flags(&format!("{settings}{quiet}{}", web(&a, "")), &MODE).await;
    let mut client = brolly.client(Http::One).await;
    assert_eq!(client.get("/quiet").await.by(), "a");
    client.send("GET /x?y", &[("user-agent", r#"a"b"#)], "").await;
    brolly
        .logged(json!({"line": "GET /x?y HTTP/1.1", "agent": "a\"b", "code": 200, "to": a.address, "of": "web"}))
        .await;
    assert!(brolly.lines(json!({"of": "quiet"})).is_empty());
}

#[tokio::test]
async fn the_default_certificate_and_backend_take_what_nothing_else_does() {
    let ([a, b], authority) = (["a", "b"].map(Server::start), Authority::new());
    let manifest = web(&a, "") + &services(&[&b]) + &authority.issue("x.test").secret("tls");
    let brolly =
        Brolly::with_flags(&manifest, &["--default-certificate", "default/tls", "--default-backend", "default/b"])
            .await;
    let (mut client, _) =
        Dialler::new(&authority).connect(brolly.address_of("https").await, "x.test", Http::One).await.unwrap();
    assert_eq!(client.send("GET /", &[("host", "x.test")], "").await.by(), "b");
    assert_eq!(brolly.get("/").await.by(), "a");
}

#[tokio::test]
async fn global_auth_applies_unless_an_ingress_opts_out_and_satisfy_any_accepts_an_address() {
    let [a, auth] = ["a", "auth"].map(Server::start);
    auth.set_status(401);
    let settings = config_map("nginx", json!({"global-auth-url": auth.url()}));
    let brolly = Brolly::with_flags("", &MODE).await;
    for (annotations, status) in [
        ("", 401),
        ("enable-global-auth=false", 200),
        ("whitelist-source-range=127.0.0.1", 401),
        ("whitelist-source-range=127.0.0.1 | satisfy=any", 200),
        ("whitelist-source-range=192.0.2.1 | satisfy=any", 401),
    ] {
        brolly.apply(&(web(&a, annotations) + &settings)).await;
        assert_eq!(brolly.get("/").await.status, status, "{annotations}");
    }
}

#[tokio::test]
async fn an_auth_service_gets_the_configured_headers_and_its_answers_are_cached_by_key() {
    let [a, auth] = ["a", "auth"].map(Server::start);
    let annotations = format!(
        "auth-url={}/manual | auth-cache-key=$http_authorization | auth-cache-duration=200 1h | auth-proxy-set-headers=extra \
         | auth-request-redirect=/back | auth-snippet=proxy_set_header X-Snippet $host; | custom-headers=extra",
        auth.url()
    );
    let brolly = Brolly::start(&(web(&a, &annotations) + &config_map("extra", json!({"X-Extra": "1"})))).await;
    let ask = |user| brolly.visit("test/?q", user);
    let (answer, ()) = tokio::join!(ask(&[("authorization", "ann"), ("x-forwarded-uri", "/forged")]), async {
        let call = auth.next_call().await;
        let sent = |name: &str| call.request.headers().get(name).map(|value| value.to_str().unwrap());
        assert_eq!(
            ["x-extra", "x-auth-request-redirect", "x-snippet", "x-forwarded-uri", "x-original-uri"].map(sent),
            [Some("1"), Some("/back"), Some("test"), None, None]
        );
        call.answer(200, "");
    });
    assert_eq!((answer.by(), answer.header("x-extra")), ("a".into(), Some("1")));
    assert_eq!(ask(&[("authorization", "ann")]).await.by(), "a");
    let (answer, ()) = tokio::join!(ask(&[("authorization", "bob")]), async { auth.next_call().await.answer(403, "") });
    assert_eq!(answer.status, 403);
}

#[tokio::test]
async fn an_auth_services_cookie_goes_with_an_error_only_if_asked() {
    let [a, auth] = ["a", "auth"].map(Server::start);
    a.set_status(404);
    let brolly = Brolly::start("").await;
    for (always, cookie) in [(false, None), (true, Some("id=1"))] {
        brolly.apply(&web(&a, &format!("auth-url={}/manual | auth-always-set-cookie={always}", auth.url()))).await;
        let (answer, ()) =
            tokio::join!(brolly.get("/"), async { drop(auth.next_call().await.stream(&[("set-cookie", "id=1")])) });
        assert_eq!((answer.status, answer.header("set-cookie")), (404, cookie));
    }
}

#[tokio::test]
async fn a_buffered_body_is_sent_with_its_length_and_a_redirect_can_stay_relative() {
    let a = Server::start("a");
    let snippet = "configuration-snippet=rewrite ^/old$ /new redirect;";
    let brolly =
        Brolly::start(&web(&a, &format!("proxy-request-buffering=on | relative-redirects=true | {snippet}"))).await;
    let chunked =
        "POST / HTTP/1.1\r\nhost: test\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n";
    let answer = exchange(brolly.address_of("http").await, chunked).await;
    assert!(answer.contains(r#""content-length":"3""#), "{answer}");
    assert_eq!(brolly.get("/old").await.header("location"), Some("/new"));
}

#[tokio::test]
async fn service_upstream_uses_the_cluster_ip_and_retries_stop_at_their_timeout() {
    let a = Server::start("a");
    let service = json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": "a"},
        "spec": {"clusterIP": a.address.ip(), "ports": [{"port": a.address.port(), "name": "http"}]}});
    let manifest = |annotations: &str| {
        format!("---\n{service}\n{}", Ingress::new("web", &["test Prefix / a:http"]).with(annotations))
    };
    let brolly = Brolly::start(&manifest("")).await;
    assert_eq!(brolly.get("/").await.status, 503);
    brolly
        .apply(&manifest("service-upstream=true | proxy-next-upstream=http_503 | proxy-next-upstream-timeout=1"))
        .await;
    assert_eq!(brolly.get("/").await.by(), "a");

    a.set_status(503);
    a.set_delay(1100);
    assert_eq!((brolly.get("/").await.status, a.requests()), (503, 2));
}
