//! Large responses of known length, which are read straight from the socket, and are spliced where that is possible.

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::*;

/// Text in which no part repeats, so that a byte that is lost, doubled or moved shows.
fn text(length: usize) -> String {
    let mut random = fastrand::Rng::with_seed(length as u64);
    std::iter::repeat_with(|| random.alphanumeric()).take(length).collect()
}

/// Answers `/LENGTH`. With `?close` it then closes, with `?short` it stops a byte early, and with `?extra` it sends more.
fn files() -> Server {
    Server::raw(async |mut stream| {
        while stream.peek(&mut [0]).await.is_ok_and(|count| count > 0) {
            let head = read_head(&mut stream).await;
            let target = head.split(' ').nth(1).unwrap();
            let (length, mode) = target[1..].split_once('?').unwrap_or((&target[1..], ""));
            let (mut body, status) = (text(length.parse().unwrap()), if mode == "cached" { 304 } else { 200 });
            match mode {
                _ if head.starts_with("HEAD") || status == 304 => body.clear(),
                "short" => _ = body.pop(),
                "extra" => body += "HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\nevil",
                _ => {}
            }
            let close = if mode == "close" { "connection: close\r\n" } else { "" };
            let response = format!(
                "HTTP/1.1 {status} \r\nContent-Length: {length}\r\n{close}content-type: text/plain\r\n\r\n{body}"
            );
            if stream.write_all(response.as_bytes()).await.is_err() || matches!(mode, "close" | "short") {
                return;
            }
        }
    })
}

fn pipes(brolly: &Brolly) -> usize {
    let links = std::fs::read_dir(format!("/proc/{}/fd", brolly.pid())).unwrap().flatten();
    links.filter(|link| link.path().read_link().is_ok_and(|to| to.to_string_lossy().starts_with("pipe:"))).count()
}

#[tokio::test]
async fn every_client_gets_every_byte_and_both_connections_are_reused() {
    let (server, authority) = (files(), Authority::new());
    let secure = route("tls", "pool: web, match: {hosts: [test]}, tls: {secretName: tls}");
    let brolly = Brolly::start(&(site("", &[&server]) + &secure + &authority.issue("test").secret("tls"))).await;
    let https = brolly.address_of("https").await;
    let over_tls = Dialler::new(&authority).connect(https, "test", Http::One).await.unwrap().0;
    for mut client in [brolly.client(Http::One).await, brolly.client(Http::Two).await, over_tls] {
        for length in [65_535, 65_536, 10, 262_145, 3_000_000] {
            let answer = client.get(&format!("/{length}")).await;
            assert_eq!(answer.header("content-length"), Some(&*length.to_string()));
            assert!(answer.text == text(length), "{length}");
        }
        let head = client.send("HEAD /500000", &[], "").await;
        assert_eq!((head.header("content-length"), &*head.text), (Some("500000"), ""));
        assert_eq!(client.get("/500000?cached").await.status, 304);
    }
    assert_eq!(server.accepted(), 1);
    let logged = || brolly.lines(json!({"message": "request", "bytes_sent": 3_000_000, "error": null})).len();
    until("each is logged with its size", async || logged() == 3).await;
}

#[tokio::test]
async fn a_backend_that_closes_stops_early_or_sends_too_much_affects_only_that_response() {
    let server = files();
    let brolly = Brolly::start(&site("", &[&server])).await;
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        for mode in ["close", "extra", ""] {
            assert!(client.get(&format!("/900000?{mode}")).await.text == text(900_000), "{mode}");
        }
        assert!(client.try_send(request("GET /900000?short", &[], full(""))).await.is_err());
    }
    brolly.logged(json!({"message": "request", "bytes_sent": 899_999, "error": "reset"})).await;
}

#[tokio::test]
async fn slow_and_vanishing_clients_never_get_each_others_bytes_and_leave_no_pipe_open() {
    let server = files();
    let brolly = Brolly::start(&site("", &[&server])).await;
    let at_rest = pipes(&brolly);
    let request = async |lengths: &[usize]| {
        let mut stream = connect_narrow(brolly.http).await;
        let pipelined = lengths.iter().map(|length| format!("GET /{length} HTTP/1.1\r\nhost: test\r\n\r\n"));
        stream.write_all(String::from_iter(pipelined).as_bytes()).await.unwrap();
        stream
    };
    let (vanishing, mut slow) = (request(&[4_000_001]).await, request(&[2_000_000, 7, 300_000]).await);
    until("both downloads wait in pipes", async || pipes(&brolly) >= at_rest + 4).await;
    drop(vanishing);
    brolly.logged(json!({"message": "request", "error": "client_aborted"})).await;
    assert!(brolly.get("/1000000").await.text == text(1_000_000));

    for length in [2_000_000, 7, 300_000] {
        assert!(read_head(&mut slow).await.contains(&format!("content-length: {length}\r\n")));
        let mut body = vec![0; length];
        patiently(slow.read_exact(&mut body)).await.unwrap();
        assert!(body == text(length).as_bytes(), "{length}");
    }
    until("the pipes are closed", async || pipes(&brolly) == at_rest).await;
}

#[tokio::test]
async fn a_filter_sees_the_real_bytes() {
    let server = files();
    let compressed = route("web", "pool: web, filters: [{compress: {encodings: [gzip]}}]");
    let brolly = Brolly::start(&(pool("web", "", &[&server]) + &compressed)).await;
    let mut client = brolly.client(Http::One).await;
    let response = client.start(request("GET /300000", &[("accept-encoding", "gzip")], full(""))).await.await.unwrap();
    let body = http_body_util::BodyExt::collect(response).await.unwrap().to_bytes();
    assert!(std::io::read_to_string(flate2::read::GzDecoder::new(&body[..])).unwrap() == text(300_000));
}
