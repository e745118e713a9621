//! Gateways, their listeners, and which routes attach to them.

use std::net::SocketAddr;

use serde_json::json;

use crate::harness::*;

fn http_route(name: &str, parent: &str, hostnames: &str, path: &str, service: &str) -> String {
    let rule = format!("matches: [{{path: {{value: {path}}}}}], backendRefs: [{{name: {service}, port: 80}}]");
    let spec = format!("parentRefs: [{{{parent}}}], hostnames: [{hostnames}], rules: [{{{rule}}}]");
    gateway_object("HTTPRoute", name, &spec)
}

fn https(name: &str, port: u16, more: &str, secrets: &str) -> String {
    format!("{{name: {name}, port: {port}, protocol: HTTPS, tls: {{certificateRefs: [{secrets}]}}, {more}}}")
}

/// The name of the server that responds, or the status.
async fn served_by(address: SocketAddr, url: &str) -> String {
    let (host, path) = url.split_at(url.find('/').unwrap());
    let mut client = eventually("the port is open", async || Client::connect(address, Http::One).await.ok()).await;
    client.send(&format!("GET {path}"), &[("host", host)], "").await.by()
}

/// `None` if the connection is refused during or right after the handshake.
async fn over_tls(dialler: &Dialler, address: SocketAddr, server_name: &str, host: &str) -> Option<Answer> {
    let (mut client, _) = dialler.connect(address, server_name, Http::One).await.ok()?;
    client.try_send(request("GET /", &[("host", host)], full(""))).await.ok()
}

#[tokio::test]
async fn a_request_belongs_to_the_most_specific_listener_of_its_own_gateway() {
    let ([a, b], [one, two]) = (["a", "b"].map(Server::start), [(); 2].map(|()| FreePort::new()));
    let listener = |name, port: &FreePort, more| format!("{{name: {name}, port: {port}, protocol: HTTP, {more}}}");
    let listeners = [
        listener("any", &one, ""),
        listener("wild", &one, "hostname: '*.shop.test'"),
        listener("exact", &one, "hostname: www.shop.test"),
    ];
    let manifest = services(&[&a, &b])
        + &gateway("one", &listeners, "")
        + &gateway("two", &[listener("any", &two, "")], "")
        + &http_route("any", "name: one, sectionName: any", "", "/", "a")
        + &http_route("wild", "name: one, sectionName: wild", "'*.test'", "/wild", "b")
        + &site("", &[&b]);
    let brolly = Brolly::start(&manifest).await;

    for (url, expected) in [
        ("other.test/wild", "a"),
        ("x.y.shop.test/wild", "b"),
        ("x.shop.test/", "404"),
        ("www.shop.test/wild", "404"),
        ("shop.test/", "a"),
    ] {
        assert_eq!(served_by(one.address, url).await, expected, "{url}");
    }
    // Neither the other Gateway's routes nor a Route for every host are served on this port, nor the reverse.
    assert_eq!(served_by(two.address, "other.test/").await, "404");
    assert_eq!(served_by(brolly.http, "other.test/").await, "b");

    brolly.apply(&site("", &[&b])).await;
    until("the port is closed", async || Client::connect(one.address, Http::One).await.is_err()).await;
}

#[tokio::test]
async fn the_server_name_selects_the_certificate_and_another_listeners_host_gets_421() {
    let (a, authority, port) = (Server::start("a"), Authority::new(), FreePort::new());
    let certificates = [("x", "x.test"), ("z", "y.test"), ("wild", "*.shop.test"), ("rest", "pending.test z.test")];
    let identities = certificates.map(|(_, names)| authority.issue(names));
    let listeners = [
        https("any", port.number(), "", "{name: x}, {name: z}"),
        https("shop", port.number(), "hostname: '*.shop.test'", "{name: wild}"),
        https("pending", port.number(), "hostname: pending.test", "{name: missing}"),
    ];
    let manifest = services(&[&a])
        + &gateway("g", &listeners, "")
        + &http_route("r", "name: g", "", "/", "a")
        + &certificates.iter().zip(&identities).map(|((name, _), it)| it.secret(name)).collect::<String>();
    let _brolly = Brolly::with_flags(&manifest, &["--default-certificate=default/rest"]).await;

    let dialler = Dialler::new(&authority);
    for (server_name, host, expected) in [
        ("x.test", "x.test", "a"),
        ("y.test", "x.test", "a"),
        ("a.shop.test", "b.shop.test", "a"),
        ("x.test", "a.shop.test", "421"),
        ("a.shop.test", "x.test", "421"),
        ("x.test", "pending.test", "421"),
        // A Gateway's own port never falls back on the default certificate.
        ("pending.test", "pending.test", "refused"),
    ] {
        let answer = over_tls(&dialler, port.address, server_name, host).await;
        assert_eq!(answer.map_or("refused".into(), |answer| answer.by()), expected, "{server_name} {host}");
    }
}

#[tokio::test]
async fn clients_are_verified_by_the_ca_of_their_port() {
    let (a, authority, clients) = (Server::start("a"), Authority::new(), Authority::new());
    let [strict, lenient, broken] = [(); 3].map(|()| FreePort::new());
    let listeners = [("strict", &strict), ("lenient", &lenient), ("broken", &broken)]
        .map(|(name, port)| https(name, port.number(), "", "{name: own}"));
    let validation =
        |name, mode| json!({"validation": {"caCertificateRefs": [{"kind": "ConfigMap", "name": name}], "mode": mode}});
    let frontend = json!({"default": validation("ca", "AllowValidOnly"), "perPort": [
        {"port": lenient.number(), "tls": validation("ca", "AllowInsecureFallback")},
        {"port": broken.number(), "tls": validation("missing", "AllowValidOnly")},
    ]});
    let ca =
        json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "ca"}, "data": {"ca.crt": clients.pem()}});
    let manifest = services(&[&a])
        + &gateway("g", &listeners, &format!("tls: {{frontend: {frontend}}}"))
        + &http_route("r", "name: g", "", "/", "a")
        + &authority.issue("x.test").secret("own")
        + &format!("---\n{ca}\n");
    let _brolly = Brolly::start(&manifest).await;

    let diallers = [
        Dialler::showing(&authority, &clients.issue("ann")),
        Dialler::showing(&authority, &authority.issue("eve")),
        Dialler::new(&authority),
    ];
    for (port, expected) in [
        (&strict, ["SUCCESS", "refused", "refused"]),
        (&lenient, ["SUCCESS", "FAILED:the certificate is not trusted", "NONE"]),
        (&broken, ["refused"; 3]),
    ] {
        for (dialler, expected) in diallers.iter().zip(expected) {
            let answer = over_tls(dialler, port.address, "x.test", "x.test").await;
            let verdict = answer.map_or(json!("refused"), |it| it.seen()["headers"]["ssl-client-verify"].clone());
            assert_eq!(verdict, expected);
        }
    }
}

#[tokio::test]
async fn a_certificate_of_another_namespace_is_served_only_while_it_is_granted() {
    let (a, authority, port) = (Server::start("a"), Authority::new(), FreePort::new());
    let manifest = services(&[&a])
        + &gateway("g", &[https("web", port.number(), "", "{name: own, namespace: vault}")], "")
        + &http_route("r", "name: g", "", "/", "a")
        + &authority.issue("x.test").secret("own").replace(r#""name":"own""#, r#""name":"own","namespace":"vault""#);
    let grant = "from: [{group: gateway.networking.k8s.io, kind: Gateway, namespace: default}], to: [{kind: Secret}]";
    let brolly =
        Brolly::start(&(manifest.clone() + &gateway_object("ReferenceGrant", "vault/certificates", grant))).await;
    assert_eq!(over_tls(&Dialler::new(&authority), port.address, "x.test", "x.test").await.unwrap().by(), "a");

    brolly.apply(&manifest).await;
    assert!(over_tls(&Dialler::new(&authority), port.address, "x.test", "x.test").await.is_none());
    brolly.logged(json!({"kind": "Gateway", "reason": "RefNotPermitted"})).await;
}

#[tokio::test]
async fn the_shared_gateway_serves_its_routes_beside_ingresses() {
    let ([old, new], authority) = (["old", "new"].map(Server::start), Authority::new());
    let listeners =
        ["{name: http, port: 80, protocol: HTTP}", "{name: https, port: 443, protocol: HTTPS}"].map(String::from);
    let set =
        format!("parentRef: {{name: g}}, listeners: [{}]", https("web", 443, "hostname: blog.test", "{name: blog}"));
    let base = services(&[&old, &new])
        + &gateway("g", &listeners, "allowedListeners: {namespaces: {from: All}}")
        + &gateway_object("ListenerSet", "blog", &set)
        + &authority.issue("blog.test").secret("blog")
        + &authority.issue("shop.test").secret("shop")
        + &http_route("api", "name: g", "shop.test", "/api", "new")
        + &http_route("blog", "kind: ListenerSet, name: blog", "", "/", "new");
    let mut ingress = Ingress::new("shop", &["shop.test Prefix / old"]);
    ingress.0["spec"]["tls"] = json!([{"hosts": ["shop.test"], "secretName": "shop"}]);
    let brolly = Brolly::with_flags(&format!("{base}{ingress}"), &["--shared-gateway=default/g"]).await;
    let (secure, dialler) = (brolly.address_of("https").await, Dialler::new(&authority));

    assert_eq!(served_by(brolly.http, "shop.test/api").await, "new");
    for (server_name, host, expected) in [
        ("shop.test", "shop.test", "old"),
        ("blog.test", "blog.test", "new"),
        ("shop.test", "blog.test", "421"),
        ("blog.test", "shop.test", "old"),
    ] {
        assert_eq!(over_tls(&dialler, secure, server_name, host).await.unwrap().by(), expected, "{server_name} {host}");
    }
    // The HTTPRoute is served with the Ingress's certificate.
    let (mut client, _) = dialler.connect(secure, "shop.test", Http::Two).await.unwrap();
    assert_eq!(client.send("GET /api", &[("host", "shop.test")], "").await.by(), "new");
}

#[tokio::test]
async fn a_passthrough_wildcard_does_not_take_the_host_of_an_http_route() {
    let ([web, other], authority) = (["web", "other"].map(Server::start), Authority::new());
    let manifest = services(&[&web])
        + &gateway("g", &[https("https", 443, "", "{name: shop}")], "")
        + &authority.issue("shop.test").secret("shop")
        + &http_route("shop", "name: g", "shop.test", "/", "web")
        + &pool("other", "", &[&other])
        + &route("all", "pool: other, match: {hosts: ['*.test']}, tls: {passthrough: true}");
    let brolly = Brolly::with_flags(&manifest, &["--shared-gateway=default/g"]).await;
    let (secure, dialler) = (brolly.address_of("https").await, Dialler::new(&authority));
    assert_eq!(over_tls(&dialler, secure, "shop.test", "shop.test").await.unwrap().by(), "web");
    assert!(over_tls(&dialler, secure, "blog.test", "blog.test").await.is_none() && other.accepted() > 0);
}

#[tokio::test]
async fn a_gateway_takes_the_clients_address_from_a_proxy_protocol_header() {
    let (a, port) = (Server::start("a"), FreePort::new());
    let manifest = services(&[&a])
        + &gateway("g", &[format!("{{name: web, port: {port}, protocol: HTTP}}")], "")
        + &http_route("r", "name: g", "", "/", "a");
    let _brolly = Brolly::with_flags(&manifest, &["--gateway-proxy-protocol", "--trusted-proxies=127.0.0.1"]).await;
    let request = "PROXY TCP4 192.0.2.7 192.0.2.1 1000 80\r\nGET / HTTP/1.1\r\nhost: x\r\nconnection: close\r\n\r\n";
    let response = exchange(port.address, request).await;
    assert!(response.contains(r#""x-forwarded-for":"192.0.2.7""#), "{response}");
}

#[tokio::test]
async fn an_https_port_serves_http3_unless_a_udp_listener_has_its_number() {
    let (a, authority, [free, shared]) = (Server::start("a"), Authority::new(), [(); 2].map(|()| FreePort::new()));
    let udp = format!("{{name: dns, port: {shared}, protocol: UDP}}");
    let listeners =
        [https("free", free.number(), "", "{name: tls}"), https("shared", shared.number(), "", "{name: tls}"), udp];
    let manifest = services(&[&a])
        + &authority.issue("test").secret("tls")
        + &gateway("edge", &listeners, "")
        + &http_route("web", "name: edge", "", "/", "a");
    let (brolly, dialler) = (Brolly::with_flags(&manifest, &["--http3"]).await, Dialler::new(&authority));

    assert_eq!(dialler.http3(free.address, "test").await.unwrap().get("/").await.by(), "a");
    for (port, is_advertised) in [(free, true), (shared, false)] {
        let answer = over_tls(&dialler, port.address, "test", "test").await.unwrap();
        assert_eq!(answer.header("alt-svc").is_some(), is_advertised);
    }
    assert_eq!(brolly.lines(json!({"message": "cannot listen"})), [""; 0]);
}
