//! TLSRoutes, TCPRoutes and UDPRoutes.

use std::{collections::BTreeSet, net::SocketAddr, sync::Arc};

use serde_json::json;
use tokio::{
    io::AsyncWriteExt,
    net::{TcpStream, UdpSocket},
};
use tokio_rustls::TlsConnector;
use tokio_util::task::AbortOnDropHandle;

use crate::harness::*;

fn stream_route(kind: &str, name: &str, placement: &str, backends: &str) -> String {
    gateway_object(kind, name, &format!("{placement}, rules: [{{backendRefs: [{backends}]}}]"))
}

/// Sends its name, and closes.
fn greeter(name: &'static str) -> Server {
    Server::raw(move |mut stream| async move { drop(stream.write_all(name.as_bytes()).await) })
}

async fn greeting(address: SocketAddr) -> String {
    let mut stream = eventually("the port is open", async || TcpStream::connect(address).await.ok()).await;
    read_all(&mut stream).await.unwrap_or_default()
}

#[tokio::test]
async fn tcp_connections_follow_the_weights_and_an_invalid_backends_share_is_closed() {
    let (port, [a, b, c]) = (FreePort::new(), ["a", "b", "c"].map(greeter));
    let base = [service("a", &[&a]), service("b", &[&b]), service("c", &[&c])].concat()
        + &gateway("g", &[format!("{{name: tcp, port: {port}, protocol: TCP}}")], "")
        + &stream_route("TCPRoute", "second", "parentRefs: [{name: g}]", "{name: c, port: 80}");
    let backends = "{name: a, port: 80}, {name: b, port: 80}, {name: c, port: 80, weight: 0}, {name: gone, port: 80}";
    let first = stream_route("TCPRoute", "first", "parentRefs: [{name: g}]", backends);
    let brolly = Brolly::start(&(base.clone() + &first)).await;

    let mut seen = BTreeSet::new();
    for _ in 0..80 {
        seen.insert(greeting(port.address).await);
    }
    assert_eq!(Vec::from_iter(seen), ["", "a", "b"]);
    brolly.logged(json!({"kind": "TCPRoute", "object": "default/first", "reason": "BackendNotFound"})).await;

    brolly.apply(&base).await;
    assert_eq!(greeting(port.address).await, "c");
}

#[tokio::test]
async fn a_route_whose_backend_is_its_own_listener_does_not_loop() {
    let port = FreePort::new();
    let mut manifest = gateway(
        "g",
        &["TCP", "UDP"].map(|it| format!("{{name: {}, port: {port}, protocol: {it}}}", it.to_lowercase())),
        "",
    );
    for protocol in ["TCP", "UDP"] {
        let name = protocol.to_lowercase();
        let spec = json!({"ports": [{"port": 53, "protocol": protocol}]});
        let service = json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": name}, "spec": spec});
        let slice = json!({
            "apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice",
            "metadata": {"name": name, "labels": {"kubernetes.io/service-name": name}},
            "ports": [{"port": port.address.port(), "protocol": protocol}], "endpoints": [{"addresses": [port.address.ip()]}],
        });
        manifest += &format!("---\n{service}\n---\n{slice}\n");
        let backend = format!("{{name: {name}, port: 53}}");
        manifest += &stream_route(&format!("{protocol}Route"), &name, "parentRefs: [{name: g}]", &backend);
    }
    let brolly = Brolly::start(&manifest).await;

    assert_eq!(greeting(port.address).await, "");
    brolly.logged(json!({"protocol": "TCP", "error": "loop"})).await;
    UdpSocket::bind("127.0.0.1:0").await.unwrap().send_to(b"?", port.address).await.unwrap();
    brolly.logged(json!({"protocol": "UDP", "error": "loop"})).await;
}

#[tokio::test]
async fn a_udp_session_stays_with_one_of_the_weighted_backends() {
    let (port, mut manifest, mut servers) = (FreePort::new(), String::new(), Vec::new());
    for name in ["a", "b"] {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let ports = json!([{"port": socket.local_addr().unwrap().port(), "protocol": "UDP"}]);
        let spec = json!({"ports": [{"port": 53, "protocol": "UDP"}]});
        let service = json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": name}, "spec": spec});
        let slice = json!({
            "apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice",
            "metadata": {"name": name, "labels": {"kubernetes.io/service-name": name}},
            "ports": ports, "endpoints": [{"addresses": ["127.0.0.1"]}],
        });
        manifest += &format!("---\n{service}\n---\n{slice}\n");
        servers.push(AbortOnDropHandle::new(tokio::spawn(async move {
            while let Ok((_, peer)) = socket.recv_from(&mut [0; 8]).await {
                let _ = socket.send_to(name.as_bytes(), peer).await;
            }
        })));
    }
    manifest += &gateway("g", &[format!("{{name: dns, port: {port}, protocol: UDP}}")], "");
    manifest += &stream_route("UDPRoute", "dns", "parentRefs: [{name: g}]", "{name: a, port: 53}, {name: b, port: 53}");
    let _brolly = Brolly::start(&manifest).await;

    let mut seen = BTreeSet::new();
    for _ in 0..40 {
        let (client, mut replies) = (UdpSocket::bind("127.0.0.1:0").await.unwrap(), Vec::with_capacity(8));
        for _ in 0..2 {
            client.send_to(b"?", port.address).await.unwrap();
            patiently(client.recv_buf(&mut replies)).await.unwrap();
        }
        seen.insert(String::from_utf8(replies).unwrap());
    }
    assert_eq!(Vec::from_iter(seen), ["aa", "bb"]);
}

#[tokio::test]
async fn https_and_passed_through_and_terminated_tls_share_one_port() {
    let (port, authority) = (FreePort::new(), Authority::new());
    let [own, theirs] = [(); 2].map(|()| authority.issue("*.shop.test"));
    let (plain, secure) = (Server::start("plain"), Server::secure("secure", theirs.server_config(None)));
    let listener = |name: &str, protocol, mode| {
        let tls = format!("mode: {mode}, certificateRefs: [{{name: own}}]");
        format!("{{name: {name}, hostname: {name}.shop.test, port: {port}, protocol: {protocol}, tls: {{{tls}}}}}")
    };
    let listeners = [
        listener("web", "HTTPS", "Terminate"),
        listener("through", "TLS", "Passthrough"),
        listener("plain", "TLS", "Terminate"),
        listener("again", "TLS", "Terminate"),
        listener("unused", "TLS", "Terminate"),
    ];
    let tls_route = |name: &str, service: &str| {
        let placement = format!("parentRefs: [{{name: g, sectionName: {name}}}], hostnames: ['*.test']");
        stream_route("TLSRoute", name, &placement, &format!("{{name: {service}, port: 80}}"))
    };
    let ca = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "ca"}, "data": {"ca.crt": authority.pem()}});
    let policy = "targetRefs: [{kind: Service, name: secure}], \
        validation: {hostname: backend.shop.test, caCertificateRefs: [{kind: ConfigMap, name: ca}]}";
    let manifest = services(&[&plain, &secure])
        + &own.secret("own")
        + &gateway("g", &listeners, "")
        + &stream_route("HTTPRoute", "web", "parentRefs: [{name: g}]", "{name: plain, port: 80}")
        + &[tls_route("through", "secure"), tls_route("plain", "plain"), tls_route("again", "secure")].concat()
        + &gateway_object("BackendTLSPolicy", "secure", policy)
        + &format!("---\n{ca}\n");
    let brolly = Brolly::start(&manifest).await;

    let config = rustls::ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
    let connector =
        TlsConnector::from(Arc::new(config.with_root_certificates(authority.roots()).with_no_client_auth()));
    let connect = async |name: &str, protocol: &str| {
        let (name, stream) = (format!("{name}.shop.test"), TcpStream::connect(port.address).await.unwrap());
        connector.with_alpn(vec![protocol.into()]).connect(name.try_into().unwrap(), stream).await
    };
    for (name, protocol, identity, server, is_proxied_http) in [
        ("web", "http/1.1", &own, "plain", true),
        ("through", "http/1.1", &theirs, "secure", false),
        ("plain", "postgresql", &own, "plain", false),
        ("again", "postgresql", &own, "secure", false),
    ] {
        let stream = connect(name, protocol).await.unwrap();
        assert!(stream.get_ref().1.peer_certificates().unwrap()[0] == identity.der().0[0], "{name}");
        let mut client = Client::over(stream, Http::One).await.unwrap();
        let answer = client.send("GET /", &[("host", &format!("{name}.shop.test"))], "").await;
        assert_eq!(answer.by(), server, "{name}");
        assert_eq!(answer.seen()["headers"]["x-forwarded-proto"].is_string(), is_proxied_http, "{name}");
    }
    assert_eq!(secure.last_handshake()["sni"], "backend.shop.test");
    for name in ["unused", "unknown"] {
        assert!(connect(name, "http/1.1").await.is_err(), "{name}");
    }
    brolly.logged(json!({"cause": "server_name_unknown"})).await;
}
