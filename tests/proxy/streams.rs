use std::time::Duration;

use serde_json::json;
use tokio::io::AsyncWriteExt;

use crate::harness::*;

#[tokio::test]
async fn both_bodies_stream_at_once_with_nothing_held_back() {
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let (mut client, (up, body)) = (brolly.client(client).await, streamed());
        let response = client.start(request("POST /manual", &[], body)).await;
        let (mut received, down) = server.next_call().await.stream(&[("content-type", "text/event-stream")]);
        let mut events = response.await.unwrap().into_body();
        for piece in ["data: 1\n\n", "data: 2\n\n"] {
            up.send(piece).await;
            assert_eq!(next_piece(&mut received).await.unwrap().unwrap(), piece);
            down.send(piece).await;
            assert_eq!(next_piece(&mut events).await.unwrap().unwrap(), piece);
        }
        drop(up);
        assert_eq!(next_piece(&mut received).await.unwrap(), None);
        drop(down);
        assert_eq!(next_piece(&mut events).await.unwrap(), None);
        brolly.logged(json!({"message": "request", "status": 200, "bytes_sent": 18, "error": null})).await;
    }
}

#[tokio::test]
async fn large_bodies_arrive_whole() {
    let body: String = (0..300_000).map(|n| format!("{n:x} ")).collect();
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        assert!(brolly.client(client).await.send("POST /", &[], &body).await.seen()["body"] == body);
    }
}

#[tokio::test]
async fn a_reader_that_stalls_holds_back_the_writer() {
    /// Far more than all the buffers on the way can hold.
    const FLOOD: usize = 1024;
    async fn accepted(feed: &Feed) -> usize {
        let chunk = bytes::Bytes::from(vec![0; 64 * 1024]);
        let mut count = 0;
        while count < FLOOD && tokio::time::timeout(Duration::from_millis(300), feed.send(chunk.clone())).await.is_ok()
        {
            count += 1;
        }
        count
    }
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let (mut client, (up, body)) = (brolly.client(client).await, streamed());
        let response = client.start(request("POST /manual", &[], body)).await;
        let (_unread_request, down) = server.next_call().await.stream(&[]);
        let _unread_response = response.await.unwrap();
        let (up, down) = tokio::join!(accepted(&up), accepted(&down));
        assert!(up < FLOOD && down < FLOOD, "{up} chunks up, {down} down");
    }
}

#[tokio::test]
async fn an_interrupted_response_is_never_a_clean_end() {
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let mut client = brolly.client(client).await;
        let response = client.call().await;
        let (_, feed) = server.next_call().await.stream(&[]);
        feed.send("part").await;
        let mut body = response.await.unwrap().into_body();
        assert_eq!(next_piece(&mut body).await.unwrap().unwrap(), "part");
        feed.abort().await;
        assert!(next_piece(&mut body).await.is_err());
        brolly.logged(json!({"status": 200, "error": "reset"})).await;
    }
}

#[tokio::test]
async fn an_interrupted_upload_is_never_a_clean_end_nor_the_endpoints_fault() {
    for (client, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let (mut client, (feed, body)) = (brolly.client(client).await, streamed());
        let _response = client.start(request("POST /manual", &[], body)).await;
        feed.send("part").await;
        let mut call = server.next_call().await;
        assert_eq!(next_piece(call.request.body_mut()).await.unwrap().unwrap(), "part");
        feed.abort().await;
        assert!(next_piece(call.request.body_mut()).await.is_err());
        brolly.logged(json!({"status": 499, "error": "client_aborted"})).await;
        assert_eq!(brolly.metric("brolly_upstream_requests_total status=error").await, 0.0);
    }
}

#[tokio::test]
async fn a_client_that_leaves_frees_the_endpoint() {
    for (version, upstream) in PAIRINGS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let mut client = brolly.client(version).await;
        let response = client.call().await;
        let mut call = server.next_call().await;
        assert_eq!(brolly.metric("brolly_endpoint_in_flight").await, 1.0);
        drop((client, response));
        patiently(call.respond.closed()).await;

        let mut client = brolly.client(version).await;
        let response = client.call().await;
        let (_, feed) = server.next_call().await.stream(&[]);
        drop((response.await, client));
        feed.abandoned().await;
        brolly.await_metric("brolly_endpoint_in_flight", 0).await;
    }
}

#[tokio::test]
async fn an_early_answer_to_an_upload_reaches_the_client() {
    async fn upload_until_answered(brolly: &Brolly, version: Http) -> Answer {
        let (mut client, (feed, body)) = (brolly.client(version).await, streamed());
        let response = client.start(request("POST /manual", &[], body)).await;
        tokio::spawn(async move {
            for _ in 0..1000 {
                feed.send(vec![0; 16 * 1024]).await;
            }
        });
        Answer::read(response.await.unwrap()).await.unwrap()
    }
    for version in VERSIONS {
        // It closes with the upload unread, which resets the connection.
        let abrupt = Server::raw(|mut stream| async move {
            read_head(&mut stream).await;
            stream.readable().await.unwrap();
            stream.write_all(b"HTTP/1.1 413 Too Large\r\nContent-Length: 3\r\n\r\nbig").await.unwrap();
        });
        let brolly = Brolly::start(&site("", &[&abrupt])).await;
        for _ in 0..10 {
            assert_eq!(upload_until_answered(&brolly, version).await.text, "big");
        }

        let server = Server::start("a");
        brolly.apply(&site(speaking(Http::Two), &[&server])).await;
        let refuse = async { server.next_call().await.answer(413, "big") };
        assert_eq!(tokio::join!(upload_until_answered(&brolly, version), refuse).0.text, "big");
    }
}

#[tokio::test]
async fn grpc_needs_no_configuration() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let grpc = [("content-type", "application/grpc+proto"), ("te", "trailers")];
    for version in VERSIONS {
        let mut client = brolly.client(version).await;
        let response = client.start(request("POST /manual.Greeter/Hello", &grpc, full("\0\0\0\0\x02hi"))).await;
        let call = server.next_call().await;
        assert_eq!(
            (call.request.version(), call.request.headers()["te"].as_bytes()),
            (http::Version::HTTP_2, &b"trailers"[..])
        );
        let (_, feed) = call.stream(&grpc[..1]);
        feed.send("\0\0\0\0\x02ho").await;
        feed.trailers(&[("grpc-status", "0")]).await;
        let answer = Answer::read(response.await.unwrap()).await.unwrap();
        assert_eq!((&*answer.text, answer.trailers["grpc-status"].as_bytes()), ("\0\0\0\0\x02ho", &b"0"[..]));
    }
    assert_eq!(brolly.get("/").await.seen()["version"], "HTTP/1.1");
}

#[tokio::test]
async fn a_websocket_goes_through_the_same_pipeline_whatever_the_pools_protocol() {
    for upstream in VERSIONS {
        let server = Server::start("a");
        let brolly = Brolly::start(&site(speaking(upstream), &[&server])).await;
        let mut socket = Socket::connect(brolly.http, "test").await;
        assert_eq!(socket.headers["x-saw-forwarded-for"], "127.0.0.1");
        assert!(socket.echoes("hello").await && socket.echoes(&"x".repeat(1 << 20)).await);
        assert_eq!(brolly.metric("brolly_endpoint_in_flight").await, 1.0);
        drop(socket);
        brolly.logged(json!({"status": 101})).await;
        brolly.await_metric("brolly_endpoint_in_flight", 0).await;
    }
}

#[tokio::test]
async fn bytes_sent_together_with_an_upgrade_are_not_lost() {
    let server = Server::raw(|mut stream| async move {
        read_head(&mut stream).await;
        stream
            .write_all(b"HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\nfirst ")
            .await
            .unwrap();
        let echo = read_head(&mut stream).await;
        stream.write_all(echo.as_bytes()).await.unwrap();
    });
    let brolly = Brolly::start(&site("", &[&server])).await;
    let answer = exchange(
        brolly.http,
        "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: WebSocket\r\n\r\neager\r\n\r\n",
    )
    .await;
    assert!(answer.ends_with("\r\n\r\nfirst eager\r\n\r\n"), "{answer:?}");
}
