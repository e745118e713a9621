//! `--memory-limit`, under a cap that the kernel enforces, and loop detection.

use std::time::Duration;

use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::harness::*;

const MIB: f64 = (1 << 20) as f64;
const LIMIT_MIB: f64 = 96.0;
/// The cap counts address space, of which the allocator reserves more than it uses.
const CAP: &str = "ulimit -d 196608";

/// Serves `server` for the host `test`, and a healthy server for the host `calm`.
async fn limited(server: &Server) -> (Brolly, Server) {
    let calm = Server::start("calm");
    let manifest =
        site("", &[server]) + &pool("calm", "", &[&calm]) + &route("calm", "pool: calm, match: {hosts: [calm]}");
    (Brolly::confined(CAP, &manifest, &["--memory-limit=96Mi", "--send-timeout=1h"]).await, calm)
}

fn healthy_load(brolly: &Brolly) -> Load {
    Load::start(brolly.http, "calm", &[(Http::One, "POST /"), (Http::Two, "GET /")])
}

fn peak_resident_mib(brolly: &Brolly) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", brolly.pid())).unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    kib.trim().parse::<f64>().unwrap() / 1024.0
}

async fn shed(brolly: &Brolly, kind: &str) -> f64 {
    brolly.metric(&format!("brolly_memory_shed_total kind={kind}")).await
}

async fn assert_survived(brolly: &Brolly, load: Load) {
    load.advance(50).await;
    load.finish().await;
    let used = async || brolly.metric("brolly_memory_used_bytes").await / MIB;
    until("the memory in use is below the limit", async || (1.0..LIMIT_MIB).contains(&used().await)).await;
    assert!(peak_resident_mib(brolly) < LIMIT_MIB, "{} MiB", peak_resident_mib(brolly));
    assert_eq!(brolly.metric("brolly_memory_limit_bytes").await / MIB, LIMIT_MIB);
}

#[tokio::test]
async fn the_longest_idle_and_stalled_http1_clients_are_closed_while_healthy_traffic_continues() {
    let server = Server::endless(Http::One, 64 * 1024);
    let (brolly, _calm) = limited(&server).await;
    let mut idle = brolly.client(Http::One).await;
    idle.send("GET /", &[("host", "calm")], "").await;
    tokio::time::sleep(Duration::from_secs(3)).await;
    let (load, mut stalled) = (healthy_load(&brolly), Vec::new());
    for count in 1..=600 {
        stalled.push(stalled_download(brolly.http).await);
        until("the download starts", async || server.requests() >= count).await;
    }
    until("most are closed", async || shed(&brolly, "stalled_transfer").await > 400.0).await;
    assert_survived(&brolly, load).await;
    assert!(idle.is_closed() && shed(&brolly, "idle_connection").await > 0.0);
    assert_eq!(read_all(&mut stalled[0]).await.unwrap_err().kind(), std::io::ErrorKind::ConnectionReset);
    // The newest has been kept, and resumes.
    patiently(stalled[599].read_exact(&mut vec![0; 1 << 20])).await.unwrap();
    brolly.logged(json!({"message": "request", "error": "memory_limit"})).await;
}

#[tokio::test]
async fn stalled_http2_streams_are_reset_while_healthy_traffic_continues() {
    let server = Server::endless(Http::One, 64 * 1024);
    let (brolly, _calm) = limited(&server).await;
    let (load, mut connections) = (healthy_load(&brolly), Vec::new());
    load.advance(10).await;
    // This limit allows 100 streams on a connection.
    for count in 1..=20 {
        connections.push(stalled_streams(brolly.http, 100).await);
        let handled = async || server.requests() as f64 + shed(&brolly, "new_request").await;
        until("the requests are handled", async || handled().await >= f64::from(count * 100)).await;
    }
    let ended = async || shed(&brolly, "stalled_transfer").await + shed(&brolly, "new_request").await;
    until("most are reset", async || ended().await > 1600.0).await;
    assert_survived(&brolly, load).await;
    await_frame(&mut connections[0], &[3]).await;
}

#[tokio::test]
async fn stalled_tunnels_are_closed_but_quiet_ones_are_not() {
    let server = Server::raw(|mut stream| async move {
        static DATA: [u8; 65536] = [0; 65536];
        socket2::SockRef::from(&stream).set_send_buffer_size(32 * 1024).unwrap();
        read_head(&mut stream).await;
        let _ = stream.write_all(b"HTTP/1.1 101 OK\r\nUpgrade: x\r\n\r\n").await;
        let _ = stream.read_u8().await;
        while stream.write_all(&DATA).await.is_ok() {}
    });
    let brolly = Brolly::confined(CAP, &site("", &[&server]), &["--memory-limit=64Mi"]).await;
    let mut tunnels = Vec::new();
    for count in 0..150 {
        let tunnel = tunnels.push_mut(connect_narrow(brolly.http).await);
        tunnel.write_all(b"GET / HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n").await.unwrap();
        assert!(read_head(tunnel).await.starts_with("HTTP/1.1 101"));
        tunnel.write_all(if count == 0 { b"" } else { b"!" }).await.unwrap();
    }
    until("many are closed", async || shed(&brolly, "stalled_transfer").await > 20.0).await;
    tunnels[0].write_all(b"!").await.unwrap();
    patiently(tunnels[0].read_u8()).await.unwrap();
}

#[tokio::test]
async fn uploads_that_an_endpoint_does_not_read_are_closed() {
    let server = Server::raw(|stream| async move {
        let _unread = stream;
        std::future::pending().await
    });
    let (brolly, _calm) = limited(&server).await;
    let mut uploads = tokio::task::JoinSet::new();
    for _ in 0..450 {
        let mut stream = TcpStream::connect(brolly.http).await.unwrap();
        socket2::SockRef::from(&stream).set_send_buffer_size(32 * 1024).unwrap();
        uploads.spawn(async move {
            static DATA: [u8; 65536] = [0; 65536];
            let _ = stream.write_all(b"PUT / HTTP/1.1\r\nHost: test\r\nContent-Length: 999999999\r\n\r\n").await;
            while stream.write_all(&DATA).await.is_ok() {}
        });
    }
    until("some are closed", async || shed(&brolly, "stalled_transfer").await > 0.0).await;
    // A new client may be refused until enough of them have been closed.
    let used = async || brolly.metric("brolly_memory_used_bytes").await / MIB;
    until("there is room for new clients", async || used().await < 0.8 * LIMIT_MIB).await;
    assert_survived(&brolly, healthy_load(&brolly)).await;
}

#[tokio::test]
async fn new_work_is_refused_only_when_nothing_can_be_closed_and_is_accepted_again_afterwards() {
    let server = Server::start("a");
    server.state.max_streams.store(1000, std::sync::atomic::Ordering::SeqCst);
    // The debug binary alone takes about this much, which leaves traffic only its reserve.
    let brolly = Brolly::confined(CAP, &site("protocol: HTTP2", &[&server]), &["--memory-limit=32Mi"]).await;
    let (mut client, mut waiting) = (brolly.client(Http::Two).await, Vec::new());
    let refusal = loop {
        let mut response = client.call().await;
        tokio::select! {
            call = server.next_call() => waiting.push((response, call)),
            refusal = &mut response => break Answer::read(refusal.unwrap()).await.unwrap(),
        }
        if waiting.len() % 90 == 0 {
            std::mem::forget(std::mem::replace(&mut client, brolly.client(Http::Two).await));
        }
    };
    assert_eq!((refusal.status, refusal.header("retry-after")), (503, Some("5")));
    brolly.logged(json!({"message": "refused a client", "cause": "memory_limit"})).await;
    assert!(waiting.len() > 10);
    for (response, call) in waiting {
        call.answer(200, "kept");
        assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().text, "kept");
    }
    assert_eq!(client.get("/").await.by(), "a");
}

/// The bytes that the kernel holds for the socket with these two ends: unsent, and unread.
fn queued(local: impl Fn(u16) -> bool, remote: impl Fn(u16) -> bool) -> (u64, u64) {
    let (table, hex) =
        (std::fs::read_to_string("/proc/net/tcp").unwrap(), |text| u64::from_str_radix(text, 16).unwrap());
    let port = |address| hex(str::rsplit(address, ':').next().unwrap()) as u16;
    let rows = table.lines().skip(1).map(|line| line.split_whitespace().collect::<Vec<_>>());
    let row = rows.into_iter().find(|row| local(port(row[1])) && remote(port(row[2])) && row[3] == "01").unwrap();
    row[4].split_once(':').map(|(unsent, unread)| (hex(unsent), hex(unread))).unwrap()
}

#[tokio::test]
async fn a_client_that_stalls_after_a_fast_start_queues_little_in_the_kernel() {
    let server = Server::raw(|mut stream| async move {
        read_head(&mut stream).await;
        let _ = stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await;
        let data = vec![0; 1 << 20];
        while stream.write_all(&data).await.is_ok() {}
    });
    let brolly = Brolly::start(&site("", &[&server])).await;
    let mut client = TcpStream::connect(brolly.http).await.unwrap();
    client.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
    patiently(tokio::io::copy(&mut (&mut client).take(64 << 20), &mut tokio::io::sink())).await.unwrap();
    let mut last = (0, 0);
    until("the queues stop growing", async || {
        tokio::time::sleep(Duration::from_millis(200)).await;
        let unsent = queued(|port| port == brolly.http.port(), |_| true).0;
        let now = (unsent, queued(|_| true, |port| port == server.address.port()).1);
        std::mem::replace(&mut last, now) == now && now.0 > 0 && now.1 > 0
    })
    .await;
    assert!(last.0 <= 256 << 10 && last.1 <= 640 << 10, "{last:?}");
}

#[tokio::test]
async fn the_connection_limit_follows_the_memory_limit_and_a_bad_value_is_refused() {
    let brolly = Brolly::with_flags("", &["--memory-limit=32Mi"]).await;
    let limits = brolly.logged(json!({"message": "limits", "memory_limit_bytes": 32 << 20})).await;
    assert!(limits["max_connections"].as_u64().unwrap() <= 4096);
    let unlimited = Brolly::with_flags("", &["--memory-limit=off"]).await;
    assert!(!unlimited.ask("/metrics").await.text.contains("brolly_memory_limit_bytes"));
    let (code, text) = command(&["run", "--memory-limit=512"]);
    assert!(code == 2 && text.contains("at least 32Mi"), "{text}");
}

#[tokio::test]
async fn a_loop_ends_with_508_even_if_it_is_retried_or_its_header_is_removed() {
    for version in VERSIONS {
        let brolly = Brolly::start("").await;
        let pool = object("Pool", "web", &format!("{}, retry: {{when: 'ResponseCode() >= 500'}}", speaking(version)));
        let route = route("web", "pool: web, filters: [{requestHeaders: {remove: [cdn-loop]}}]");
        brolly
            .apply(&(pool + &route + &object("Backend", "self", &format!("pool: web, url: 'http://{}'", brolly.http))))
            .await;
        assert_eq!(brolly.get("/").await.status, 508);
        assert_eq!(brolly.metric("brolly_proxy_requests_total").await, 6.0);
        brolly.logged(json!({"message": "request", "error": "loop"})).await;
        brolly.logged(json!({"message": "refused a client", "cause": "loop"})).await;
    }
}

#[tokio::test]
async fn a_loop_through_an_auth_service_or_a_mirror_ends_too() {
    for filter in ["forwardAuth: {url: 'SELF'}", "mirror: {pool: self}"] {
        let (server, brolly) = (Server::start("a"), Brolly::start("").await);
        let url = format!("http://{}", brolly.http);
        let manifest = pool("web", "", &[&server])
            + &route("web", &format!("pool: web, filters: [{{{}}}]", filter.replace("SELF", &url)))
            + &object("Pool", "self", "")
            + &object("Backend", "self", &format!("pool: self, url: '{url}'"));
        brolly.apply(&manifest).await;
        brolly.get("/").await;
        brolly.await_metric("brolly_proxy_responses_total status=508", 1).await;
        assert_eq!(brolly.metric("brolly_proxy_requests_total").await, 6.0);
    }
}

#[tokio::test]
async fn a_request_may_pass_through_brolly_a_few_times() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let seen = async |headers| brolly.visit("test/", headers).await.seen()["headers"]["cdn-loop"].take();
    assert_eq!(seen(&[]).await, "brolly");
    assert_eq!(seen(&[("cdn-loop", "other; v=1")]).await, "other; v=1|brolly");
    let passed = [("cdn-loop", "brolly, other, brolly"), ("cdn-loop", "brolly, brolly")];
    assert_eq!(seen(&passed).await, "brolly, other, brolly, brolly, brolly, brolly");
}
