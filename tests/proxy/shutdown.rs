use rustix::process::Signal;
use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn during_the_delay_it_is_unready_but_serves_and_moves_clients_on() {
    let server = Server::start("a");
    let mut brolly = Brolly::with_flags(&site("", &[&server]), &["--drain-delay=1h"]).await;
    assert_eq!((brolly.ask("/readyz").await.status, brolly.ask("/lb-health").await.status), (200, 200));
    brolly.signal(Signal::TERM);
    until("it is unready", async || brolly.ask("/readyz").await.status == 503).await;
    assert_eq!((brolly.ask("/healthz").await.status, brolly.ask("/lb-health").await.status), (200, 503));
    until("responses close", async || brolly.get("/").await.header("connection") == Some("close")).await;
    assert_eq!(brolly.get("/").await.by(), "a");

    brolly.signal(Signal::INT);
    assert!(brolly.exit().await.success());
}

#[tokio::test]
async fn requests_and_tunnels_finish_while_idle_connections_close() {
    for upstream in VERSIONS {
        let (server, pid_file) = (Server::start("a"), tempfile::NamedTempFile::new().unwrap());
        let mut brolly = Brolly::with_flags(
            &site(speaking(upstream), &[&server]),
            &["--pid-file", pid_file.path().to_str().unwrap()],
        )
        .await;
        assert_eq!(std::fs::read_to_string(&pid_file).unwrap(), format!("{}\n", brolly.pid()));
        let mut socket = Socket::connect(brolly.http, "test").await;
        let (mut idle, mut busy) = (Vec::new(), Vec::new());
        for version in VERSIONS {
            let (mut one, mut other) = (brolly.client(version).await, brolly.client(version).await);
            one.get("/").await;
            idle.push(one);
            busy.push((other.call().await, server.next_call().await, other));
        }

        brolly.signal(Signal::TERM);
        until("idle connections close", async || idle.iter().all(Client::is_closed)).await;
        assert!(tokio::net::TcpStream::connect(brolly.http).await.is_err());
        assert!(socket.echoes("still open").await);
        for (response, call, _client) in busy {
            call.answer(200, "finished");
            assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().text, "finished");
        }
        drop(socket);
        assert!(brolly.exit().await.success());
        brolly.logged(json!({"message": "stopped", "connections_cut": 0})).await;
        assert_eq!(brolly.lines(json!({"message": "request"})).len(), 5);
        assert!(!pid_file.path().exists());
    }
}

#[tokio::test]
async fn what_outlasts_the_timeout_is_cut_and_logged() {
    let server = Server::start("a");
    let mut brolly = Brolly::with_flags(&site("", &[&server]), &["--drain-timeout=100ms"]).await;
    let mut client = brolly.client(Http::One).await;
    let (response, _call) = (client.call().await, server.next_call().await);
    brolly.signal(Signal::TERM);
    assert!(response.await.is_err());
    assert!(brolly.exit().await.success());
    brolly.logged(json!({"message": "request", "error": "shutting_down"})).await;
}
