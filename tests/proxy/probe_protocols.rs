//! gRPC and TCP health checks. The cluster tests repeat the gRPC check with a real gRPC server.

use std::sync::{
    Arc,
    atomic::{AtomicU8, Ordering::SeqCst},
};

use http::{HeaderMap, Response};
use serde_json::json;

use crate::harness::*;

const SERVING: u8 = 1;
const NOT_SERVING: u8 = 2;

/// Knows only the service `shop.Orders`.
fn grpc_server(status: Arc<AtomicU8>) -> Server {
    Server::raw(move |stream| {
        let status = status.load(SeqCst);
        async move {
            let Ok(mut connection) = h2::server::handshake(stream).await else { return };
            while let Some(Ok((mut request, mut respond))) = connection.accept().await {
                tokio::spawn(async move {
                    let message = request.body_mut().data().await?.ok()?;
                    let head = Response::builder().header("content-type", "application/grpc");
                    if request.uri().path() != "/grpc.health.v1.Health/Check"
                        || message != "\0\0\0\0\r\n\x0bshop.Orders"
                    {
                        return respond
                            .send_response(head.header("grpc-status", 5).body(()).unwrap(), true)
                            .ok()
                            .map(drop);
                    }
                    let mut body = respond.send_response(head.body(()).unwrap(), false).ok()?;
                    body.send_data(vec![0, 0, 0, 0, 2, 8, status].into(), false).ok()?;
                    body.send_trailers(HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())])).ok()
                });
            }
        }
    })
}

#[tokio::test]
async fn a_grpc_check_passes_only_while_the_service_is_serving() {
    let (status, plain) = (Arc::new(AtomicU8::new(SERVING)), Server::start("plain"));
    let server = grpc_server(status.clone());
    let example = Page::read("docs/pools.md").valid_manifests().into_iter().find(|it| it.text.contains("grpcService"));
    let example = example.unwrap().text;
    let brolly = Brolly::start(&(example.clone() + &service("orders", &[&server]))).await;
    let fails_with =
        async |cause: &str| brolly.logged(json!({"to": "Unhealthy", "cause": format!("status: {cause}")})).await;

    status.store(NOT_SERVING, SeqCst);
    fails_with(r#"gRPC health check of "shop.Orders": the status is NOT_SERVING"#).await;
    status.store(SERVING, SeqCst);
    brolly.logged(json!({"from": "HalfOpen", "to": "Healthy"})).await;

    brolly.apply(&(example.replace("shop.Orders", "shop.Other") + &service("orders", &[&server]))).await;
    fails_with(r#"gRPC health check of "shop.Other": the gRPC status is 5 (NOT_FOUND)"#).await;
    // It answers 200 to any request, which is not enough.
    brolly.apply(&(example + &service("orders", &[&plain]))).await;
    fails_with(r#"gRPC health check of "shop.Orders": the response is not one gRPC message"#).await;
}

#[tokio::test]
async fn a_tcp_check_only_connects_and_can_use_another_port_or_tls() {
    let (server, side) = (Server::start("a"), Server::start("side"));
    let checked = |more: &str| site(&format!("healthCheck: {{protocol: TCP, interval: 50ms, {more}}}"), &[&server]);
    let brolly = Brolly::start(&checked(&format!("port: {}", side.address.port()))).await;
    until("probes connect", async || side.accepted() > 2).await;
    assert_eq!((side.requests(), brolly.get("/").await.status), (0, 200));

    side.stop().await;
    until("the endpoint is down", async || brolly.get("/").await.status == 503).await;
    side.resume();
    until("the endpoint is back", async || brolly.get("/").await.status == 200).await;

    brolly.apply(&checked("scheme: HTTPS")).await;
    brolly.logged(json!({"to": "Unhealthy", "reason": "tls"})).await;
}
