//! HTTP/3, with quinn and `h3` as the client. The e2e tests use Chromium and ngtcp2.

use std::{net::SocketAddr, time::Duration};

use bytes::Bytes;
use h3::error::{Code, StreamError};
use rustix::process::Signal;
use serde_json::json;
use tokio::net::UdpSocket;

use crate::harness::*;

struct Site {
    brolly: Brolly,
    server: Server,
    authority: Authority,
    address: SocketAddr,
    /// The certificate, the Pool and the Route of the host `test`.
    manifest: String,
}

impl Site {
    async fn start(flags: &[&str]) -> Self {
        Self::with("", Http::One, &[&["--http3"], flags].concat()).await
    }

    async fn with(more: &str, upstream: Http, flags: &[&str]) -> Self {
        let authority = Authority::new();
        let server = Server::start("a");
        let manifest = authority.issue("test").secret("tls")
            + &pool("web", speaking(upstream), &[&server])
            + &route("web", "pool: web, match: {hosts: [test]}, tls: {secretName: tls}");
        let brolly = Brolly::with_flags(&(manifest.clone() + more), flags).await;
        Self { address: brolly.address_of("https").await, brolly, server, authority, manifest }
    }

    async fn client(&self) -> Http3Client {
        Dialler::new(&self.authority).http3(self.address, "test").await.unwrap()
    }

    async fn alt_svc(&self, host: &str) -> Option<String> {
        let (mut client, _) = Dialler::new(&self.authority).connect(self.address, "test", Http::Two).await.unwrap();
        client.send("GET /", &[("host", host)], "").await.header("alt-svc").map(Into::into)
    }
}

/// A HEADERS frame for `POST https://test/`, in entries of QPACK's static table and one literal.
const POST: &[u8] = b"\x01\x0b\x00\x00\xd4\xd7\xc1\x50\x04test";

/// Sends these bytes as a whole request stream, and returns the response's.
async fn send_raw(client: &Http3Client, bytes: &[u8]) -> Option<String> {
    let (mut send, mut receive) = client.quic.open_bi().await.unwrap();
    let _ = send.write_all(bytes).await;
    drop(send);
    patiently(receive.read_to_end(1 << 20)).await.ok().map(|response| String::from_utf8_lossy(&response).into())
}

#[tokio::test]
async fn a_request_takes_the_same_path_as_over_tcp() {
    let guarded =
        "pool: web, match: {hosts: [test], path: {prefix: /private}}, filters: [{ipFilter: {allow: [10.0.0.0/8]}}]";
    let site = Site::with(&route("private", guarded), Http::One, &["--http3"]).await;
    let mut client = site.client().await;
    let headers = [("cookie", "a=1"), ("cookie", "b=2"), ("x-forwarded-for", "10.0.0.1")];
    let answer = client.try_send("GET /cart?id=1", &headers, "").await.unwrap();
    let seen = answer.seen();
    assert_eq!(
        [&seen["headers"]["x-forwarded-host"], &seen["target"], &seen["version"]],
        ["test", "/cart?id=1", "HTTP/1.1"]
    );
    let forwarded = ["cookie", "x-forwarded-for", "x-forwarded-proto"].map(|name| seen["headers"][name].clone());
    assert_eq!(forwarded, ["a=1; b=2", "127.0.0.1", "https"]);
    site.brolly.logged(json!({"message": "request", "protocol": "HTTP/3", "status": 200, "error": null})).await;

    let refused = client.get("/private").await;
    assert_eq!((refused.status, refused.header("date").is_some()), (403, true));
    assert_eq!(client.try_send("HEAD /", &[], "").await.unwrap().text, "");
}

#[tokio::test]
async fn a_get_whose_end_arrives_late_has_no_body() {
    let site = Site::start(&[]).await;
    let mut client = site.client().await;
    let mut stream = client.start("GET /", &[]).await.unwrap();
    assert_eq!(client.get("/other").await.status, 200);
    stream.finish().await.unwrap();
    let headers = read_answer(&mut stream).await.unwrap().seen()["headers"].clone();
    assert_eq!([&headers["transfer-encoding"], &headers["content-length"]], [&json!(null); 2]);
}

#[tokio::test]
async fn alt_svc_names_the_port_in_the_url_or_the_public_port() {
    let site = Site::start(&[]).await;
    assert_eq!(site.alt_svc("test").await.unwrap(), r#"h3=":443"; ma=86400"#);
    assert_eq!(site.alt_svc("test:30443").await.unwrap(), r#"h3=":30443"; ma=86400"#);
    assert_eq!(site.brolly.visit("test/", &[]).await.header("alt-svc"), None, "plain HTTP must not advertise it");

    let mut client = site.client().await;
    let mut stream = client.start("POST /manual", &[]).await.unwrap();
    let (_upload, _) = site.server.next_call().await.stream(&[("alt-svc", "clear")]);
    assert_eq!(read_answer(&mut stream).await.unwrap().header("alt-svc"), Some("clear"));

    let moved = Site::start(&["--http3-public-port=4443"]).await;
    assert_eq!(moved.alt_svc("test:30443").await.unwrap(), r#"h3=":4443"; ma=86400"#);
}

#[tokio::test]
async fn a_listener_turns_it_on_and_off_and_gets_its_port_when_that_is_free() {
    let site = Site::with("", Http::One, &[]).await;
    let listener = |spec| site.manifest.clone() + &object("Listener", "https", spec);
    let squatter = UdpSocket::bind(site.address).await.expect("the UDP port is closed by default");
    site.brolly.apply(&listener("http3: true")).await;
    let error = site.brolly.logged(json!({"message": "cannot listen"})).await["error"].to_string();
    assert!(error.contains("cannot listen for HTTP/3 on UDP"), "{error}");
    assert_eq!(site.alt_svc("test").await, None);

    drop(squatter);
    until("HTTP/3 is advertised", async || site.alt_svc("test").await.is_some()).await;
    let mut client = site.client().await;
    assert_eq!(client.get("/").await.status, 200);

    site.brolly.apply(&listener("http3: false")).await;
    assert_eq!(site.alt_svc("test").await, None);
    patiently(client.quic.closed()).await;
    until("the UDP port is closed", async || UdpSocket::bind(site.address).await.is_ok()).await;

    for spec in ["protocol: HTTP", "tls: {maxVersion: '1.2'}", "address: 'unix:/run/brolly.sock'"] {
        let file = site.brolly.path(".checked.yaml");
        std::fs::write(&file, object("Listener", "https", &format!("http3: true, {spec}"))).unwrap();
        let (code, output) = command(&["check", file.to_str().unwrap()]);
        assert!(code == 1 && output.contains("spec.http3: needs the protocol HTTPS with TLS 1.3"), "{output}");
    }
}

#[tokio::test]
async fn bodies_and_trailers_stream_in_both_directions() {
    let site = Site::with("", Http::Two, &["--http3"]).await;
    let mut client = site.client().await;
    let large = "0123456789".repeat(300_000);
    for headers in [&[("content-length", "3000000")][..], &[]] {
        assert_eq!(client.try_send("PUT /", headers, &large).await.unwrap().seen()["body"], large);
    }

    let mut stream = client.start("POST /manual", &[("expect", "100-continue")]).await.unwrap();
    assert_eq!(patiently(stream.recv_response()).await.unwrap().status(), 100);
    let (mut upload, feed) = site.server.next_call().await.stream(&[]);
    assert_eq!(patiently(stream.recv_response()).await.unwrap().status(), 200);
    for text in ["one", "two"] {
        stream.send_data(Bytes::new()).await.unwrap();
        stream.send_data(text.into()).await.unwrap();
        feed.send(next_piece(&mut upload).await.unwrap().unwrap()).await;
        assert_eq!(next_http3_piece(&mut stream).await.unwrap().unwrap(), text);
    }
    stream.send_trailers(request("GET /", &[("checksum", "7")], full("")).headers().clone()).await.unwrap();
    stream.finish().await.unwrap();
    let rest = patiently(http_body_util::BodyExt::collect(upload)).await.unwrap();
    assert_eq!(rest.trailers().unwrap()["checksum"], "7");
    feed.trailers(&[("grpc-status", "0")]).await;
    assert_eq!(next_http3_piece(&mut stream).await.unwrap(), None);
    assert_eq!(stream.recv_trailers().await.unwrap().unwrap()["grpc-status"], "0");
}

#[tokio::test]
async fn a_cancelled_request_and_a_broken_response_are_passed_on() {
    let site = Site::start(&[]).await;
    let mut client = site.client().await;
    let mut stream = client.start("GET /manual", &[]).await.unwrap();
    stream.finish().await.unwrap();
    let mut call = site.server.next_call().await;
    drop(stream);
    patiently(call.respond.closed()).await;
    site.brolly.logged(json!({"status": 499, "error": "client_aborted"})).await;

    let mut stream = client.start("GET /manual", &[]).await.unwrap();
    stream.finish().await.unwrap();
    let (_, feed) = site.server.next_call().await.stream(&[]);
    feed.send("half").await;
    patiently(stream.recv_response()).await.unwrap();
    assert_eq!(next_http3_piece(&mut stream).await.unwrap().unwrap(), "half");
    feed.abort().await;
    let ended = next_http3_piece(&mut stream).await;
    assert!(matches!(ended, Err(StreamError::RemoteTerminate { code: Code::H3_INTERNAL_ERROR, .. })), "{ended:?}");
    assert_eq!(client.get("/").await.status, 200);
}

#[tokio::test]
async fn a_malformed_request_fails_alone_and_never_reaches_a_backend_whole() {
    let site = Site::start(&["--max-header-size=8Ki"]).await;
    let mut client = site.client().await;
    for (length, body) in [("4", "12345"), ("6", "12345"), ("0", "1"), ("+5", "12345"), ("five", "12345")] {
        let answer = client.try_send("POST /", &[("content-length", length)], body).await;
        assert!(!answer.is_ok_and(|answer| answer.status == 200), "{length}");
    }
    assert!(client.try_send("POST /", &[("transfer-encoding", "chunked")], "0\r\n\r\n").await.is_err());
    site.brolly.logged(json!({"cause": "http3_headers", "detail": "a request has a connection-specific header"})).await;

    let unknown_and_data = [b"\x21\x02??", POST, b"\x00\x00\x00\x02ab\x21\x01?\x00\x01c"].concat();
    assert!(send_raw(&client, &unknown_and_data).await.unwrap().contains(r#""body":"abc""#));
    for truncated in [&b"\x00\x05ab"[..], b"\x00\x05", b"\x00\x80\x00"] {
        assert!(!send_raw(&client, &[POST, truncated].concat()).await.unwrap_or_default().contains(r#""body""#));
    }
    assert_eq!(send_raw(&client, &[&b"\x01\xbf\xff\xff\xff"[..], &[0; 100_000]].concat()).await, None);
    // 300 times `accept: */*`, which is one byte on the wire and counts as 41.
    let too_large = [b"\x01\x41\x37", &POST[2..], &[0xdd; 300]].concat();
    assert!(send_raw(&client, &too_large).await.unwrap().starts_with('\x01'), "it gets a response");
    site.brolly.logged(json!({"cause": "http3_headers", "detail": "the headers are larger than 8192 bytes"})).await;
    assert_eq!(client.get("/").await.status, 200);
}

#[tokio::test]
async fn a_malformed_or_endless_control_frame_ends_the_connection() {
    let site = Site::start(&[]).await;
    let endpoint = Dialler::new(&site.authority).quic_endpoint();
    for frame in [&b"\x07\x00"[..], b"\x0d\x06\x00\x01\xbf\xff\xff\xff", b"\x05\x00", b"\x04\xbf\xff\xff\xff"] {
        let quic = endpoint.connect(site.address, "test").unwrap().await.unwrap();
        let mut control = quic.open_uni().await.unwrap();
        control.write_all(&[b"\x00\x04\x00", frame].concat()).await.unwrap();
        patiently(quic.closed()).await;
    }
}

#[tokio::test]
async fn a_request_that_has_begun_when_the_connection_turns_idle_is_answered() {
    let site = Site::start(&["--idle-timeout=1s"]).await;
    let client = site.client().await;
    let (mut send, mut receive) = client.quic.open_bi().await.unwrap();
    send.write_all(&POST[..5]).await.unwrap();
    tokio::time::sleep(Duration::from_millis(2500)).await;
    send.write_all(&POST[5..]).await.unwrap();
    send.finish().unwrap();
    let response = patiently(receive.read_to_end(1 << 20)).await.unwrap();
    assert!(String::from_utf8_lossy(&response).contains(r#""method":"POST""#));
    patiently(client.quic.closed()).await;
}

#[tokio::test]
async fn a_flood_of_invalid_requests_ends_the_connection() {
    let site = Site::start(&[]).await;
    let client = site.client().await;
    patiently(async {
        while let Ok((mut send, _)) = client.quic.open_bi().await {
            let _ = send.write_all(&POST[..3]).await;
        }
    })
    .await;
    site.brolly.await_metric("brolly_refusals_total cause=http3_flood", 1).await;
}

#[tokio::test]
async fn the_timeouts_of_clients_apply() {
    let site = Site::start(&["--header-timeout=1s", "--send-timeout=1s", "--idle-timeout=3s"]).await;
    let mut client = site.client().await;
    let (mut send, mut receive) = client.quic.open_bi().await.unwrap();
    send.write_all(&POST[..5]).await.unwrap();

    let mut unread = client.start("GET /manual", &[]).await.unwrap();
    unread.finish().await.unwrap();
    let (_, feed) = site.server.next_call().await.stream(&[]);
    patiently(async { while feed.send(vec![0; 65_536]).await {} }).await;
    site.brolly.logged(json!({"message": "request", "error": "client_timeout"})).await;
    assert!(patiently(receive.read_to_end(100)).await.is_err());
    site.brolly.await_metric("brolly_refusals_total cause=header_timeout", 1).await;

    let mut silent = client.start("POST /manual", &[]).await.unwrap();
    let call = site.server.next_call().await;
    tokio::time::sleep(Duration::from_secs(4)).await;
    call.answer(200, "late");
    assert_eq!(read_answer(&mut silent).await.unwrap().text, "late");
    let reason = patiently(client.quic.closed()).await;
    assert!(matches!(&reason, quinn::ConnectionError::ApplicationClosed(it) if it.error_code == 0x100_u32.into()));
}

#[tokio::test]
async fn each_server_name_gets_its_certificate_and_its_client_check() {
    let (other, clients) = (Authority::new(), Authority::new());
    let more = other.issue("mutual raw").secret("other")
        + &clients.secret("clients")
        + &route(
            "mutual",
            "pool: web, match: {hosts: [mutual]}, tls: {secretName: other, clientCaSecretName: clients}",
        )
        + &route("raw", "pool: web, match: {hosts: [raw]}, tls: {passthrough: true}");
    let site = Site::with(&more, Http::One, &["--http3"]).await;
    let visit = async |dialler: &Dialler| dialler.http3(site.address, "mutual").await.unwrap().get("/").await;
    assert_eq!(visit(&Dialler::new(&other)).await.status, 403);
    assert_eq!(visit(&Dialler::showing(&other, &other.issue("mallory"))).await.status, 403);
    // The second connection resumes the session of the first.
    let alice = Dialler::showing(&other, &clients.issue("alice"));
    for _ in 0..2 {
        assert_eq!(visit(&alice).await.seen()["headers"]["ssl-client-subject-dn"], "CN=alice");
    }
    assert_eq!(site.client().await.try_send("GET /", &[("host", "mutual")], "").await.unwrap().status, 421);

    for name in ["raw", "unknown"] {
        assert!(alice.http3(site.address, name).await.is_err(), "{name}");
    }
    site.brolly.await_metric("brolly_refusals_total cause=quic_handshake", 2).await;
}

#[tokio::test]
async fn a_session_resumes_without_early_data() {
    let filters = "pool: web, match: {hosts: [test], path: {prefix: /traced}}, filters: [{trace: {to: stdout}}]";
    let site = Site::with(&route("traced", filters), Http::One, &["--http3"]).await;
    let dialler = Dialler::new(&site.authority);
    for resumed in [false, true] {
        dialler.http3(site.address, "test").await.unwrap().get("/traced").await;
        let is_resumed = |line: &serde_json::Value| line.to_string().contains(&format!(r#""resumed":{resumed}"#));
        until("the trace", async || site.brolly.lines(json!({})).iter().any(is_resumed)).await;
    }
    assert!(dialler.quic_endpoint().connect(site.address, "test").unwrap().into_0rtt().is_err());
}

#[tokio::test]
async fn every_worker_serves_and_a_client_may_change_its_address() {
    let site = Site::start(&["--workers=3"]).await;
    let mut clients = Vec::new();
    for _ in 0..6 {
        assert_eq!(clients.push_mut(site.client().await).get("/").await.status, 200);
    }
    assert_eq!(site.server.accepted(), 3, "each worker has a connection of its own to the backend");
    for client in &mut clients {
        client.endpoint.rebind(std::net::UdpSocket::bind("127.0.0.1:0").unwrap()).unwrap();
        assert_eq!(client.get("/").await.status, 200);
    }
    assert_eq!(site.brolly.metric("brolly_proxy_connections").await, 6.0);
}

#[tokio::test]
async fn under_load_a_client_must_prove_its_address_before_it_costs_anything() {
    let site = Site::start(&["--header-timeout=60s"]).await;
    assert_eq!(site.client().await.get("/").await.status, 200);
    site.brolly.await_metric("brolly_proxy_connections", 0).await;
    assert_eq!(site.brolly.metric("brolly_proxy_quic_retries_total").await, 0.0);

    // This relay passes on no reply, as if the clients' address were forged.
    let (relay, endpoint) =
        (UdpSocket::bind("127.0.0.1:0").await.unwrap(), Dialler::new(&site.authority).quic_endpoint());
    let (relay_address, to_brolly) = (relay.local_addr().unwrap(), UdpSocket::bind("127.0.0.1:0").await.unwrap());
    let _forged = Vec::from_iter((0..100).map(|_| endpoint.connect(relay_address, "test").unwrap()));
    let relaying = async {
        let mut packet = [0; 2000];
        while let Ok(length) = relay.recv(&mut packet).await {
            to_brolly.send_to(&packet[..length], site.address).await.unwrap();
        }
    };
    let retried = until("retries", async || site.brolly.metric("brolly_proxy_quic_retries_total").await >= 60.0);
    tokio::select! { () = relaying => unreachable!(), () = retried => {} }
    assert!(site.brolly.metric("brolly_proxy_connections").await <= 32.0);
    assert_eq!(site.client().await.get("/").await.status, 200);
}

#[tokio::test]
async fn a_client_behind_a_proxy_protocol_load_balancer_must_keep_its_own_address() {
    let listener = object("Listener", "https", "proxyProtocol: true");
    let direct = Site::with(&listener, Http::One, &["--http3", "--trusted-proxies=10.0.0.0/8"]).await;
    assert_eq!(direct.client().await.get("/").await.status, 200);

    let hidden = Site::with(&listener, Http::One, &["--http3", "--trusted-proxies=127.0.0.0/8"]).await;
    assert!(Dialler::new(&hidden.authority).http3(hidden.address, "test").await.is_err());
    hidden.brolly.logged(json!({"cause": "quic_through_proxy"})).await;

    let config_map =
        "---\n{apiVersion: v1, kind: ConfigMap, metadata: {name: nginx}, data: {use-proxy-protocol: 'true'}}\n";
    let like_nginx = Site::with(config_map, Http::One, &["--http3", "--nginx-configmap=default/nginx"]).await;
    assert!(Dialler::new(&like_nginx.authority).http3(like_nginx.address, "test").await.is_err());
    like_nginx.brolly.logged(json!({"cause": "quic_through_proxy"})).await;
}

#[tokio::test]
async fn the_connection_limit_closes_an_idle_client_for_a_new_one() {
    let site = Site::start(&["--max-connections=1"]).await;
    let mut first = site.client().await;
    assert_eq!(first.get("/").await.status, 200);
    let dialler = Dialler::new(&site.authority);
    let mut second = eventually("room", async || dialler.http3(site.address, "test").await.ok()).await;
    patiently(first.quic.closed()).await;

    let _busy = (second.start("POST /manual", &[]).await.unwrap(), site.server.next_call().await);
    assert!(dialler.http3(site.address, "test").await.is_err());
}

#[tokio::test]
async fn stalled_downloads_stay_within_the_memory_limit() {
    let (authority, server) = (Authority::new(), Server::endless(Http::One, 1 << 20));
    let manifest = authority.issue("test").secret("tls")
        + &pool("web", "", &[&server])
        + &route("web", "pool: web, match: {hosts: [test]}, tls: {secretName: tls}");
    let brolly = Brolly::with_flags(&manifest, &["--http3", "--memory-limit=128Mi"]).await;
    let (address, dialler, mut stalled) = (brolly.address_of("https").await, Dialler::new(&authority), Vec::new());
    let mut narrow = quinn::TransportConfig::default();
    narrow.stream_receive_window(4096_u32.into());
    let (endpoint, mut config) = (dialler.quic_endpoint(), dialler.quic_config());
    config.transport_config(narrow.into());
    for _ in 0..20 {
        let connection = endpoint.connect_with(config.clone(), address, "test").unwrap().await.unwrap();
        for _ in 0..25 {
            let Ok((mut send, receive)) = connection.open_bi().await else { break };
            let _ = send.write_all(POST).await;
            stalled.push(receive);
        }
    }
    brolly.logged(json!({"message": "request", "protocol": "HTTP/3", "error": "memory_limit"})).await;
    assert!(brolly.metric("process_resident_memory_bytes").await < f64::from(128 << 20));
}

#[tokio::test]
async fn a_drain_sends_goaway_finishes_requests_and_closes_the_rest() {
    let mut site = Site::start(&["--drain-delay=2s", "--drain-timeout=3s"]).await;
    let (mut client, mut endless) = (site.client().await, site.client().await);
    let mut stream = client.start("GET /manual", &[]).await.unwrap();
    stream.finish().await.unwrap();
    let (_, feed) = site.server.next_call().await.stream(&[]);
    let _never_answered = (endless.start("POST /manual", &[]).await.unwrap(), site.server.next_call().await);

    site.brolly.signal(Signal::TERM);
    // No request that the client sends before it has read the GOAWAY is lost.
    let error = eventually("GOAWAY", async || client.try_send("GET /", &[], "").await.err()).await;
    assert!(matches!(error, StreamError::RemoteClosing { .. }), "{error}");
    let dialler = Dialler::new(&site.authority);
    until("new clients are refused", async || dialler.http3(site.address, "test").await.is_err()).await;

    feed.send("x".repeat(500_000)).await;
    drop(feed);
    assert_eq!(read_answer(&mut stream).await.unwrap().text.len(), 500_000);
    assert!(site.brolly.exit().await.success());
    assert!(matches!(patiently(endless.quic.closed()).await, quinn::ConnectionError::ApplicationClosed(_)));
}
