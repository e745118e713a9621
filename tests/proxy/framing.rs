use tokio::{io::AsyncWriteExt, net::TcpStream};

use crate::harness::*;

fn answering(response: &'static str) -> Server {
    Server::raw(move |mut stream| async move {
        read_head(&mut stream).await;
        let _ = stream.write_all(response.as_bytes()).await;
    })
}

#[tokio::test]
async fn requests_whose_framing_or_host_is_in_doubt_are_refused() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    for (rest, status) in [
        ("Host: a\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nxx", 400),
        ("Host: a\r\nContent-Length: +1\r\n\r\nx", 400),
        ("Host: a\r\nTransfer-Encoding: gzip\r\n\r\n", 400),
        ("Host: a\r\nTransfer-Encoding : chunked\r\n\r\n0\r\n\r\n", 400),
        ("Host: a\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", 501),
        ("Host: a\r\nTransfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 501),
        ("Host: a\r\nX: 1\r\n folded\r\n\r\n", 400),
        ("Host: a\r\nHost: b\r\n\r\n", 400),
        ("Host: user@a\r\n\r\n", 400),
        ("\r\n", 400),
    ] {
        let answer = exchange(brolly.http, &format!("POST / HTTP/1.1\r\nConnection: close\r\n{rest}")).await;
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{rest:?} got {answer:?}");
    }
    let connect = exchange(brolly.http, "CONNECT test:80 HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n").await;
    assert!(connect.starts_with("HTTP/1.1 501"), "{connect}");
    assert_eq!(server.requests(), 0);
}

#[tokio::test]
async fn a_length_beside_chunks_is_dropped_and_nothing_rides_behind_it() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let head = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 60\r\nTransfer-Encoding: chunked\r\n\r\n";
    let answer =
        exchange(brolly.http, &format!("{head}2\r\nhi\r\n0\r\n\r\nGET /second HTTP/1.1\r\nHost: a\r\n\r\n")).await;
    assert!(answer.contains(r#""body":"hi""#) && !answer.contains(r#""content-length""#), "{answer}");
    assert_eq!(server.requests(), 1);
}

#[tokio::test]
async fn malformed_chunks_get_400() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let answer =
        exchange(brolly.http, "POST /manual HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n").await;
    assert!(answer.starts_with("HTTP/1.1 400"), "{answer}");
}

#[tokio::test]
async fn an_absolute_target_overrides_the_host_header() {
    let server = Server::start("a");
    let manifest =
        pool("web", "", &[&server]) + &route("web", "pool: web, hostHeader: Preserve, match: {hosts: [real]}");
    let brolly = Brolly::start(&manifest).await;
    let answer = exchange(brolly.http, "GET http://real?q HTTP/1.1\r\nHost: other\r\nConnection: close\r\n\r\n").await;
    assert!(answer.contains(r#""host":"real","target":"/?q""#), "{answer}");
}

#[tokio::test]
async fn http10_and_pipelining_work() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let old = exchange(brolly.http, "GET /old HTTP/1.0\r\n\r\n").await;
    assert!(old.starts_with("HTTP/1.0 200") && old.contains(r#""version":"HTTP/1.1""#), "{old}");
    let both = exchange(
        brolly.http,
        "GET /1 HTTP/1.1\r\nHost: a\r\n\r\nGET /2 HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n",
    )
    .await;
    assert!(both.find(r#""/1""#).unwrap() < both.find(r#""/2""#).unwrap());
}

#[tokio::test]
async fn a_get_keeps_a_body_of_unknown_length() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let (mut client, (feed, body)) = (brolly.client(Http::Two).await, streamed());
    let response = client.start(request("GET /", &[], body)).await;
    feed.send("query").await;
    drop(feed);
    assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().seen()["body"], "query");
}

#[tokio::test]
async fn head_keeps_its_length_and_has_no_body() {
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let mut client = brolly.client(client).await;
        let response = client.start(request("HEAD /manual", &[], full(""))).await;
        let head = http::Response::builder().header("content-length", "7").body(full("")).unwrap();
        server.next_call().await.respond.send(head).unwrap();
        let answer = Answer::read(response.await.unwrap()).await.unwrap();
        assert_eq!((answer.header("content-length"), &*answer.text), (Some("7"), ""));
        assert_eq!(client.get("/").await.status, 200);
        assert_eq!(server.accepted(), 1);
    }
}

#[tokio::test]
async fn responses_are_normalised_or_refused() {
    for (response, expected) in [
        ("HTTP/1.0 200 OK\r\n\r\nuntil close", "200 until close"),
        ("HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok", "200 ok"),
        ("HTTP/1.1 200 OK\r\nContent-Length: 2, 2\r\nContent-Length: 2\r\n\r\nok", "200 ok"),
        ("HTTP/1.1 200 OK\r\nContent-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n", "200 ok"),
        (
            "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nok",
            "502 the endpoint's response is malformed",
        ),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip\r\n\r\nx", "502 the endpoint's response is malformed"),
        ("HTTP/1.1 101 Switching\r\nUpgrade: websocket\r\n\r\n", "502 the endpoint's response is malformed"),
        ("SSH-2.0-OpenSSH\r\n", "502 the endpoint's response is malformed"),
        ("", "502 the endpoint closed the connection"),
    ] {
        let server = answering(response);
        let brolly = Brolly::start(&site("", &[&server])).await;
        for version in VERSIONS {
            let answer = brolly.client(version).await.get("/").await;
            assert_eq!(format!("{} {}", answer.status, answer.text.trim()), expected, "{response:?} over {version:?}");
        }
    }
}

#[tokio::test]
async fn an_http10_client_can_tell_that_a_body_was_cut_short() {
    let server = answering("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\npart\r\n");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let mut stream = TcpStream::connect(brolly.http).await.unwrap();
    stream.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
    assert_eq!(read_all(&mut stream).await.unwrap_err().kind(), std::io::ErrorKind::ConnectionReset);
}

#[tokio::test]
async fn expect_gets_one_100_or_the_refusal() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let manifest =
            pool("web", speaking(upstream), &[&server]) + &route("web", "pool: web, match: {path: {prefix: /in}}");
        let brolly = Brolly::start(&manifest).await;
        let head = |path| {
            format!(
                "PUT {path} HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\nConnection: close\r\n\r\n"
            )
        };

        let mut stream = TcpStream::connect(brolly.http).await.unwrap();
        stream.write_all(head("/in").as_bytes()).await.unwrap();
        assert_eq!(read_head(&mut stream).await, "HTTP/1.1 100 Continue\r\n\r\n");
        stream.write_all(b"hi").await.unwrap();
        let rest = read_all(&mut stream).await.unwrap();
        assert!(rest.starts_with("HTTP/1.1 200") && rest.contains(r#""body":"hi""#), "{rest}");
        assert!(exchange(brolly.http, &head("/out")).await.starts_with("HTTP/1.1 404"));

        let (mut sender, connection) =
            h2::client::handshake(TcpStream::connect(brolly.http).await.unwrap()).await.unwrap();
        tokio::spawn(connection);
        let request = http::Request::put("http://a/in").header("expect", "100-continue").body(()).unwrap();
        let (mut response, mut upload) = sender.send_request(request, false).unwrap();
        let interim = patiently(std::future::poll_fn(|cx| response.poll_informational(cx))).await;
        assert_eq!(interim.unwrap().unwrap().status(), 100);
        upload.send_data("hi".into(), true).unwrap();
        assert_eq!(patiently(response).await.unwrap().status(), 200);
    }
}
