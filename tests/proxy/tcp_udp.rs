use std::{
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use rustix::process::Signal;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream, UdpSocket},
};
use tokio_util::task::AbortOnDropHandle;

use crate::harness::*;

const FLAGS: [&str; 2] = ["--tcp-services-configmap=edge/tcp-services", "--udp-services-configmap=edge/udp-services"];

/// A free port for Brolly to listen on. The socket keeps other tests from getting it, and lets Brolly bind it.
struct Port(SocketAddr, #[expect(dead_code, reason = "it holds the port")] TcpSocket);

impl Port {
    fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        let address = socket.local_addr().unwrap();
        if std::net::UdpSocket::bind(address).is_ok() { Self(address, socket) } else { Self::new() }
    }

    fn entry(&self, value: &str) -> String {
        format!("'{}': '{value}', ", self.0.port())
    }

    async fn connect(&self) -> TcpStream {
        eventually("the port is open", async || TcpStream::connect(self.0).await.ok()).await
    }

    /// Sends the text, half-closes, and returns all that comes back.
    async fn ask(&self, text: &str) -> String {
        let mut stream = self.connect().await;
        let _ = (stream.write_all(text.as_bytes()).await, stream.shutdown().await);
        read_all(&mut stream).await.unwrap_or_default()
    }
}

fn config_map(name: &str, entries: &str) -> String {
    format!("---\napiVersion: v1\nkind: ConfigMap\nmetadata: {{name: {name}, namespace: edge}}\ndata: {{{entries}}}\n")
}

/// A Service in the namespace `db`, whose port 7 is named `echo`.
fn service(name: &str, protocol: &str, endpoints: &[SocketAddr]) -> String {
    let slices = endpoints.iter().enumerate().map(|(number, address)| {
        json!({
            "apiVersion": "discovery.k8s.io/v1",
            "kind": "EndpointSlice",
            "metadata": {"name": format!("{name}-{number}"), "namespace": "db", "labels": {"kubernetes.io/service-name": name}},
            "ports": [{"name": "echo", "port": address.port(), "protocol": protocol}],
            "endpoints": [{"addresses": [address.ip()], "targetRef": {"kind": "Pod", "name": format!("{name}-{number}")}}],
        })
    });
    let spec = json!({"ports": [{"name": "echo", "port": 7, "protocol": protocol}]});
    let service =
        json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": name, "namespace": "db"}, "spec": spec});
    slices.chain([service]).map(|object| format!("---\n{object}\n")).collect()
}

/// Sends its name first, as mail and database servers do, and then echoes.
fn tcp_echo(name: &'static str) -> Server {
    Server::raw(move |mut stream| async move {
        let (mut input, mut output) = stream.split();
        let _ = output.write_all(name.as_bytes()).await;
        let _ = tokio::io::copy(&mut input, &mut output).await;
    })
}

/// Replies twice to each datagram: with its own name, and with the datagram.
async fn udp_echo(name: &'static str, port: u16) -> (SocketAddr, AbortOnDropHandle<()>) {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).await.unwrap();
    let address = socket.local_addr().unwrap();
    let task = tokio::spawn(async move {
        let mut buffer = vec![0; 1 << 16];
        while let Ok((length, peer)) = socket.recv_from(&mut buffer).await {
            let _ = (socket.send_to(name.as_bytes(), peer).await, socket.send_to(&buffer[..length], peer).await);
        }
    });
    (address, AbortOnDropHandle::new(task))
}

/// A connected socket, which accepts replies only from that address.
async fn udp_client(to: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    socket.connect(to).await.unwrap();
    socket
}

/// Returns the name of the server that echoed the datagram.
async fn udp_ask(socket: &UdpSocket, datagram: &[u8]) -> String {
    socket.send(datagram).await.unwrap();
    let (mut name, mut echo) = (Vec::with_capacity(64), Vec::with_capacity(1 << 16));
    patiently(socket.recv_buf(&mut name)).await.unwrap();
    patiently(socket.recv_buf(&mut echo)).await.unwrap();
    assert!(echo == datagram, "{} bytes came back of {}", echo.len(), datagram.len());
    String::from_utf8(name).unwrap()
}

#[tokio::test]
async fn tcp_is_relayed_both_ways_with_half_close_and_is_balanced_with_failover() {
    let (port, a, b) = (Port::new(), tcp_echo("a"), tcp_echo("b"));
    let manifest =
        config_map("tcp-services", &port.entry("db/echo:7")) + &service("echo", "TCP", &[a.address, b.address]);
    let brolly = Brolly::with_flags(&manifest, &FLAGS).await;
    let mut answers = [port.ask("1").await, port.ask("1").await];
    answers.sort();
    assert_eq!(answers, ["a1", "b1"]);

    // More than the sockets' buffers hold, so both directions have to wait for their receiver.
    let data: Vec<u8> = std::iter::repeat_with(|| fastrand::u8(..)).take(8 << 20).collect();
    let ((mut input, mut output), mut echoed) = (port.connect().await.into_split(), Vec::new());
    let send = async { output.write_all(&data).await.and(output.shutdown().await) };
    patiently(async { tokio::try_join!(send, input.read_to_end(&mut echoed)) }).await.unwrap();
    assert!(echoed[1..] == data);
    let route = format!("edge/tcp:{}", port.0.port());
    let expected = json!({"protocol": "TCP", "route": route, "client": "127.0.0.1", "status": 200, "error": null});
    brolly.logged(json!({"bytes_received": data.len(), "bytes_sent": echoed.len()})).await;
    assert_eq!(brolly.lines(expected).len(), 3);

    a.stop().await;
    assert_eq!([port.ask("2").await, port.ask("3").await], ["b2", "b3"]);
    brolly.await_metric(&format!("brolly_upstream_requests_total pool={route} status=error"), 1).await;
    brolly.await_metric(&format!("brolly_stream_connections route={route}"), 0).await;
    assert_eq!(brolly.get("/").await.status, 404, "a TCP route matches no HTTP request");
}

#[tokio::test]
async fn a_reset_by_the_endpoint_reaches_the_client_as_a_reset() {
    let server = Server::raw(|mut stream| async move {
        let _ = stream.read_u8().await;
        socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
    });
    let port = Port::new();
    let manifest = config_map("tcp-services", &port.entry("db/echo:7")) + &service("echo", "TCP", &[server.address]);
    let brolly = Brolly::with_flags(&manifest, &FLAGS).await;
    let mut stream = port.connect().await;
    stream.write_u8(0).await.unwrap();
    assert_eq!(read_all(&mut stream).await.unwrap_err().kind(), std::io::ErrorKind::ConnectionReset);
    brolly.logged(json!({"message": "connection", "error": "reset", "pod": "echo-0"})).await;
}

#[tokio::test]
async fn proxy_headers_are_read_and_sent_as_the_entry_says_and_only_a_trusted_one_counts() {
    let (server, [reads, sends, both]) = (tcp_echo(""), [(); 3].map(|()| Port::new()));
    let entries =
        reads.entry("db/echo:7:PROXY") + &sends.entry("db/echo:7::PROXY") + &both.entry("db/echo:echo:PROXY:PROXY");
    let manifest = config_map("tcp-services", &entries) + &service("echo", "TCP", &[server.address]);
    let header = "PROXY TCP4 192.0.2.7 192.0.2.1 5000 25\r\n";

    let trusting = Brolly::with_flags(&manifest, &[FLAGS[0], "--trusted-proxies=127.0.0.1"]).await;
    assert_eq!(reads.ask(&format!("{header}hello")).await, "hello");
    trusting.logged(json!({"message": "connection", "client": "192.0.2.7"})).await;
    assert_eq!(reads.ask("hello, without a header\r\n").await, "");
    assert_eq!(both.ask(&format!("{header}hello")).await, format!("{header}hello"));
    let mut stream = sends.connect().await;
    let own = format!("PROXY TCP4 127.0.0.1 127.0.0.1 {} {}\r\n", stream.local_addr().unwrap().port(), sends.0.port());
    stream.shutdown().await.unwrap();
    assert_eq!(read_all(&mut stream).await.unwrap(), own);
    drop(trusting);

    let _wary = Brolly::with_flags(&manifest, &FLAGS).await;
    let seen = both.ask(&format!("{header}hello")).await;
    assert!(seen.starts_with("PROXY TCP4 127.0.0.1 127.0.0.1 ") && seen.ends_with("\r\nhello"), "{seen}");
}

#[tokio::test]
async fn the_config_map_is_followed_and_a_bad_entry_is_reported_and_hurts_only_itself() {
    let (a, b, [good, bad, missing, wrong_port]) = (tcp_echo("a"), tcp_echo("b"), [(); 4].map(|()| Port::new()));
    let services = service("a", "TCP", &[a.address]) + &service("b", "TCP", &[b.address]) + &service("dns", "UDP", &[]);
    let brolly = Brolly::with_flags(&services, &FLAGS).await;
    let others = bad.entry("a:7") + &missing.entry("db/gone:7") + &wrong_port.entry("db/dns:7") + "ssh: 'db/a:7'";
    brolly.apply(&(config_map("tcp-services", &(good.entry("db/a:7") + &others)) + &services)).await;
    let mut open = good.connect().await;
    assert_eq!(open.read_u8().await.unwrap(), b'a');
    assert_eq!(missing.ask("").await, "");
    assert!(TcpStream::connect(bad.0).await.is_err());

    brolly.await_metric("brolly_invalid_objects kind=ConfigMap", 1).await;
    let (code, report) = command(&["check", brolly.path("main.yaml").to_str().unwrap()]);
    assert_eq!(code, 1, "{report}");
    for (key, level, cause) in [
        (
            bad.0.port().to_string(),
            "error",
            "\"a:7\" is not NAMESPACE/SERVICE:PORT[:PROXY[:PROXY]], such as default/postgres:5432",
        ),
        (missing.0.port().to_string(), "warning", "Service db/gone does not exist"),
        (wrong_port.0.port().to_string(), "error", "Service dns has no TCP port 7; it has none"),
        ("ssh".into(), "error", "the key must be a port from 1 to 65535"),
    ] {
        brolly.logged(json!({"object": "edge/tcp-services", "field": format!("data.{key}"), "cause": cause})).await;
        assert!(report.contains(&format!(":5: {level}: ConfigMap edge/tcp-services: data.{key}: {cause}")), "{report}");
    }

    brolly.apply(&(config_map("tcp-services", &(good.entry("db/b:7") + &bad.entry("db/a:7"))) + &services)).await;
    assert_eq!([good.ask("").await, bad.ask("").await], ["b", "a"]);
    brolly.apply(&services).await;
    until("the port closes", async || TcpStream::connect(good.0).await.is_err()).await;
    open.write_u8(b'!').await.unwrap();
    assert_eq!(open.read_u8().await.unwrap(), b'!', "an open connection outlasts its entry");
}

#[tokio::test]
async fn tcp_connections_count_against_the_limit_and_a_drain_waits_for_them_until_its_timeout() {
    let (port, server) = (Port::new(), tcp_echo("a"));
    let manifest = config_map("tcp-services", &port.entry("db/echo:7")) + &service("echo", "TCP", &[server.address]);
    let mut brolly = Brolly::with_flags(&manifest, &[FLAGS[0], "--max-connections=1", "--drain-timeout=5s"]).await;
    let mut open = port.connect().await;
    assert_eq!(open.read_u8().await.unwrap(), b'a');
    assert_eq!(port.ask("").await, "");
    brolly.await_metric("brolly_proxy_connections_refused_total", 1).await;

    brolly.signal(Signal::TERM);
    until("the port closes", async || TcpStream::connect(port.0).await.is_err()).await;
    open.write_u8(b'!').await.unwrap();
    assert_eq!(open.read_u8().await.unwrap(), b'!');
    assert!(brolly.exit().await.success());
    brolly.logged(json!({"message": "connection", "status": 200, "error": "shutting_down"})).await;
    brolly.logged(json!({"message": "stopped", "connections_cut": 1})).await;
}

#[tokio::test]
async fn the_longest_stalled_tcp_connections_are_reset_when_memory_is_short() {
    let server =
        Server::raw(|mut stream| async move { _ = tokio::io::copy(&mut tokio::io::repeat(7), &mut stream).await });
    let port = Port::new();
    let manifest = config_map("tcp-services", &port.entry("db/echo:7")) + &service("echo", "TCP", &[server.address]);
    let brolly = Brolly::with_flags(&manifest, &[FLAGS[0], "--memory-limit=96Mi"]).await;
    let mut stalled = Vec::new();
    for count in 1..=300 {
        stalled.push(port.connect().await);
        until("the download starts", async || server.accepted() >= count).await;
    }
    brolly.logged(json!({"message": "connection", "error": "memory_limit"})).await;
    let first = patiently(tokio::io::copy(&mut stalled[0], &mut tokio::io::sink())).await;
    assert_eq!(first.unwrap_err().kind(), std::io::ErrorKind::ConnectionReset);
    patiently(stalled[299].read_exact(&mut vec![0; 1 << 20])).await.unwrap();
}

#[tokio::test]
async fn idle_connections_and_sessions_end_after_the_configured_timeout() {
    let (port, server, (udp, _udp)) = (Port::new(), tcp_echo("a"), udp_echo("a", 0).await);
    let manifest = config_map("tcp-services", &port.entry("db/tcp:7"))
        + &config_map("udp-services", &port.entry("db/udp:7"))
        + &service("tcp", "TCP", &[server.address])
        + &service("udp", "UDP", &[udp]);
    let brolly = Brolly::with_flags(&manifest, &[FLAGS[0], FLAGS[1], "--nginx-configmap=edge/ingress-nginx"]).await;
    brolly.apply(&(manifest + &config_map("ingress-nginx", "proxy-stream-timeout: 2s"))).await;
    assert_eq!(udp_ask(&udp_client(port.0).await, b"query").await, "a");
    assert_eq!(read_all(&mut port.connect().await).await.unwrap(), "a");
    for (protocol, error) in [("TCP", json!("read_timeout")), ("UDP", json!(null))] {
        let line = brolly.logged(json!({"protocol": protocol, "status": 200, "error": error})).await;
        assert!(line["duration_ms"].as_f64().unwrap() >= 2000.0, "{line}");
    }

    // A ConfigMap of ports is not taken for ingress-nginx's settings, whatever its name.
    std::fs::write(brolly.path("ports"), config_map("ingress-nginx-tcp", "22: 'db/ssh:22'")).unwrap();
    let (_, report) = command(&["check", brolly.path("ports").to_str().unwrap()]);
    assert!(report.lines().count() == 2 && report.ends_with("1 object checked: 0 errors, 1 warning\n"), "{report}");
}

#[tokio::test]
async fn a_udp_session_keeps_its_endpoint_until_that_leaves_the_service() {
    let (port, (a, _a), (b, _b)) = (Port::new(), udp_echo("a", 0).await, udp_echo("b", 0).await);
    let manifest =
        |endpoints| config_map("udp-services", &port.entry("db/echo:7")) + &service("echo", "UDP", endpoints);
    let (both, only_b) = ([a, b], [b]);
    let mut brolly = Brolly::with_flags(&manifest(&both), &[FLAGS[1], "--workers=2"]).await;
    let clients = [udp_client(port.0).await, udp_client(port.0).await];
    let names = async |datagram: &[u8]| udp_ask(&clients[0], datagram).await + &udp_ask(&clients[1], datagram).await;
    let first = names(b"hello").await;
    assert!(first == "ab" || first == "ba", "{first}");
    assert_eq!([names(b"").await, names(&[7; 60_000]).await], [&*first; 2]);
    brolly.await_metric("brolly_stream_bytes_total direction=received", 2 * 60_005).await;
    brolly.await_metric("brolly_stream_connections", 2).await;

    brolly.apply(&manifest(&only_b)).await;
    assert_eq!(names(b"again").await, "bb");
    brolly.logged(json!({"protocol": "UDP", "endpoint": a.to_string(), "status": 200, "bytes_received": 60_005})).await;

    brolly.signal(Signal::TERM);
    assert!(brolly.exit().await.success());
    brolly.logged(json!({"message": "stopped", "connections_cut": 0})).await;
}

#[tokio::test]
async fn udp_fails_over_from_a_closed_port_and_returns_to_it_later() {
    let (port, closed, (b, _b)) = (Port::new(), Port::new(), udp_echo("b", 0).await);
    let services = service("echo", "UDP", &[closed.0, b]);
    let brolly = Brolly::with_flags(&(config_map("udp-services", &port.entry("db/echo:7")) + &services), &FLAGS).await;
    for _ in 0..4 {
        assert_eq!(udp_ask(&udp_client(port.0).await, b"query").await, "b");
    }
    assert!(brolly.metric("brolly_upstream_requests_total status=error").await >= 1.0);
    let _a = udp_echo("a", closed.0.port()).await;
    until("a is back", async || udp_ask(&udp_client(port.0).await, b"query").await == "a").await;

    brolly.apply(&services).await;
    until("the port is released", async || UdpSocket::bind(port.0).await.is_ok()).await;
    brolly.await_metric("brolly_proxy_connections", 0).await;
}

#[tokio::test]
async fn many_udp_clients_replace_each_other_and_leave_room_for_http() {
    let (port, (a, _a)) = (Port::new(), udp_echo("a", 0).await);
    let manifest = config_map("udp-services", &port.entry("db/echo:7")) + &service("echo", "UDP", &[a]);
    let brolly = Brolly::with_flags(&manifest, &[FLAGS[1], "--max-connections=10"]).await;
    let (mut http, mut clients) = (brolly.client(Http::One).await, Vec::new());
    assert_eq!(http.get("/").await.status, 404);
    for _ in 0..40 {
        clients.push(udp_client(port.0).await);
        assert_eq!(udp_ask(&clients[clients.len() - 1], b"query").await, "a");
    }
    brolly.await_metric("brolly_stream_connections", 5).await;
    assert_eq!(http.get("/").await.status, 404);
}

#[tokio::test]
async fn a_udp_reply_comes_from_the_address_that_the_client_sent_to() {
    for any_address in [":0", "0.0.0.0:0"] {
        let (port, (a, _a)) = (Port::new(), udp_echo("a", 0).await);
        let manifest = config_map("udp-services", &port.entry("db/echo:7")) + &service("echo", "UDP", &[a]);
        let _brolly = Brolly::with_flags(&manifest, &[FLAGS[1], "--http", any_address]).await;
        assert_eq!(udp_ask(&udp_client(([127, 0, 0, 9], port.0.port()).into()).await, b"query").await, "a");
    }
}

#[tokio::test]
async fn a_bulk_transfer_arrives_whole_in_both_directions_at_once() {
    let (echo, port) = (tcp_echo(""), Port::new());
    let manifest = config_map("tcp-services", &port.entry("db/echo:7")) + &service("echo", "TCP", &[echo.address]);
    let _brolly = Brolly::with_flags(&manifest, &FLAGS).await;
    let sent = String::from_iter(std::iter::repeat_with(fastrand::alphanumeric).take(8 << 20));
    let (mut input, mut output) = port.connect().await.into_split();
    let sending = async { (output.write_all(sent.as_bytes()).await.unwrap(), output.shutdown().await.unwrap()) };
    assert!(tokio::join!(sending, read_all(&mut input)).1.unwrap() == sent);
}
