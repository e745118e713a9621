use serde_json::json;
use tokio::io::AsyncWriteExt;

use crate::harness::*;

const PROBED: &str = "healthCheck: {path: /healthz, interval: 30ms}";

#[tokio::test]
async fn a_failing_endpoint_is_taken_out_and_comes_back_through_half_open() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let brolly = Brolly::start(&site(PROBED, &[&a, &b])).await;
    let mut client = brolly.client(Http::One).await;
    brolly.await_metric("brolly_upstream_transitions_total to=Healthy", 2).await;

    b.set_health(503);
    let fell = brolly.logged(json!({"message": "health changed", "from": "Healthy", "to": "Unhealthy"})).await;
    assert_eq!(fell["cause"], "status: GET /healthz answered 503");
    assert_eq!(client.spread(4).await, "a=4");
    assert_eq!(brolly.metric("brolly_backend_up backend=default/web-b").await, 0.0);

    b.set_health(200);
    brolly.logged(json!({"from": "HalfOpen", "to": "Healthy"})).await;
    assert_eq!(client.spread(4).await, "a=2 b=2");
    assert_eq!(brolly.lines(json!({"message": "health changed"})).len(), 3);
}

#[tokio::test]
async fn each_failed_probe_records_its_cause() {
    let refusing = Server::start("a");
    refusing.stop().await;
    let silent = Server::raw(|mut stream| async move { drop(read_all(&mut stream).await) });
    let resetting = Server::raw(|mut stream| async move { drop(read_head(&mut stream).await) });
    let garbled = Server::raw(|mut stream| async move {
        read_head(&mut stream).await;
        let _ = stream.write_all(b"nonsense\r\n\r\n").await;
    });
    for (server, cause) in [(refusing, "refused"), (silent, "timeout"), (resetting, "reset"), (garbled, "error")] {
        let brolly =
            Brolly::start(&site("healthCheck: {interval: 20ms, timeout: 500ms, unhealthyThreshold: 1}", &[&server]))
                .await;
        brolly.logged(json!({"to": "Unhealthy"})).await;
        let counted = format!("brolly_probe_down_total cause={cause}");
        until(cause, async || brolly.metric(&counted).await > 0.0).await;
    }
}

#[tokio::test]
async fn a_probe_uses_its_own_settings_and_the_traffics_protocol() {
    let (traffic, side) = (Server::start("a"), Server::start("side"));
    side.set_health(401);
    let check = "path: '/healthz?deep=1', method: HEAD, host: probe.example, expectedStatus: '200,400-403'";
    let spec = format!(
        "protocol: HTTP2, healthCheck: {{{check}, port: {}, interval: 30ms, startUnhealthy: true}}",
        side.address.port()
    );
    let brolly = Brolly::start(&site(&spec, &[&traffic])).await;
    brolly.await_metric("brolly_endpoint_up", 1).await;
    let probe = &side.probes()[0];
    assert_eq!(
        ["target", "method", "host", "version"].map(|field| &probe[field]),
        ["/healthz?deep=1", "HEAD", "probe.example", "HTTP/2.0"]
    );
    assert_eq!(traffic.accepted(), 0);
}

#[tokio::test]
async fn when_all_are_down_the_pool_sheds_or_fails_open() {
    let server = Server::start("a");
    server.set_health(500);
    let brolly = Brolly::start(&site(PROBED, &[&server])).await;
    brolly.await_metric("brolly_endpoint_up", 0).await;
    let shed = brolly.get("/").await;
    assert_eq!((shed.status, shed.header("retry-after")), (503, Some("5")));
    assert_eq!(brolly.metric("brolly_upstream_shed_total reason=all_down").await, 1.0);

    brolly.apply(&site(&format!("{PROBED}, whenAllDown: FailOpen"), &[&server])).await;
    assert_eq!(brolly.get("/").await.by(), "a");
    brolly.apply(&site("whenAllDown: FailOpen", &[])).await;
    assert_eq!(brolly.get("/").await.status, 503);
}

#[tokio::test]
async fn health_outlasts_changes_and_probing_ends_with_the_pool() {
    let (a, b, clock) = (Server::start("a"), Server::start("b"), Server::start("clock"));
    b.set_health(500);
    let timer = pool("clock", PROBED, &[&clock]);
    let brolly = Brolly::start(&(site(PROBED, &[&a, &b]) + &timer)).await;
    brolly.logged(json!({"to": "Unhealthy"})).await;
    let slower = "strategy: Random, healthCheck: {path: /healthz, interval: 40ms, unhealthyThreshold: 100}";
    brolly.apply(&(site(slower, &[&a, &b]) + &timer)).await;
    assert_eq!(brolly.client(Http::One).await.spread(20).await, "a=20");

    brolly.apply(&(site("", &[&a, &b]) + &timer)).await;
    assert_eq!(brolly.client(Http::One).await.spread(4).await, "a=2 b=2");

    brolly.apply(&(site(PROBED, &[&a]) + &timer)).await;
    brolly.apply(&timer).await;
    let (probes, ticks) = (a.probes().len(), clock.probes().len());
    until("ten intervals pass", async || clock.probes().len() >= ticks + 10).await;
    assert!(a.probes().len() <= probes + 1);
}
