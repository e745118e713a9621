//! Spans, as the OpenTelemetry collector reads them.

use std::fs::{File, read_to_string};

use serde_json::json;
use tokio::{net::TcpStream, process::Command};

use crate::{cluster::*, harness::*};

#[tokio::test]
async fn the_collector_accepts_spans_over_http_and_from_ingress_nginxs_keys_over_grpc() {
    let (folder, server) = (tempfile::tempdir().unwrap(), Server::start("a"));
    let [http, grpc] =
        [(); 2].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap()).map(|it| it.local_addr().unwrap());
    let config = json!({
        "receivers": {"otlp": {"protocols": {"http": {"endpoint": http}, "grpc": {"endpoint": grpc}}}},
        "exporters": {"debug": {"verbosity": "detailed", "use_internal_logger": false}},
        "service": {"pipelines": {"traces": {"receivers": ["otlp"], "exporters": ["debug"]}}},
    });
    let (file, output) = (folder.path().join("config.yaml"), folder.path().join("output"));
    std::fs::write(&file, config.to_string()).unwrap();
    let mut collector = Command::new(format!("{}/otelcol", setting("PEERS")));
    collector.arg("--config").arg(file).stdout(File::create(&output).unwrap());
    let _collector = collector.kill_on_drop(true).spawn().unwrap();
    until("the collector listens", async || TcpStream::connect(http).await.and(TcpStream::connect(grpc).await).is_ok())
        .await;

    let keys = json!({"enable-opentelemetry": "true", "otlp-collector-host": "127.0.0.1", "otlp-collector-port": grpc.port().to_string()});
    let config_map = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "nginx"}, "data": keys});
    let manifest = site("", &[&server]) + &to_manifest([config_map]);
    server.set_status(503);
    for (flag, service, trace) in [
        (format!("--otlp-endpoint=http://{http}"), "brolly", "1".repeat(32)),
        ("--nginx-configmap=default/nginx".into(), "nginx", "2".repeat(32)),
    ] {
        let brolly = Brolly::with_flags(&manifest, &[&flag]).await;
        let seen =
            brolly.visit("test/cart", &[("traceparent", &format!("00-{trace}-00000000000000ab-01"))]).await.seen();
        brolly.await_metric("brolly_spans_exported_total", 2).await;

        let printed = read_to_string(&output).unwrap().split_whitespace().collect::<Vec<_>>().join(" ");
        let attempt = &seen["headers"]["traceparent"].as_str().unwrap()[36..52];
        for expected in [
            format!("service.name: Str({service})"),
            format!("Trace ID : {trace} Parent ID : 00000000000000ab"),
            format!("ID : {attempt} Name : GET Kind : Client"),
            "Name : GET / Kind : Server".into(),
            "Status code : Error".into(),
            "url.path: Str(/cart)".into(),
            "http.response.status_code: Int(503)".into(),
        ] {
            assert!(printed.contains(&expected), "{expected} is not in {printed}");
        }
    }
}
