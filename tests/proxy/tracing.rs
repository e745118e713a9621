//! OpenTelemetry tracing. The cluster tests repeat the export with the real collector.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU16, Ordering::SeqCst},
    },
};

use http::{Request, Response};
use http_body_util::BodyExt;
use hyper::{body::Incoming, server::conn, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use prost::Message;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::*;

const TRACE_ID: &str = "0af7651916cd43dd8448eb211c80319c";
const PARENT_ID: &str = "b7ad6b7169203331";

/// Any of the messages that only contain others: the request, `ResourceSpans` and `ScopeSpans`.
#[derive(Message)]
struct Envelope {
    #[prost(bytes = "vec", repeated, tag = "1")]
    first: Vec<Vec<u8>>,
    #[prost(bytes = "vec", repeated, tag = "2")]
    second: Vec<Vec<u8>>,
}

#[derive(Message)]
struct Span {
    #[prost(bytes = "vec", tag = "1")]
    trace_id: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    span_id: Vec<u8>,
    #[prost(string, tag = "3")]
    trace_state: String,
    #[prost(bytes = "vec", tag = "4")]
    parent_span_id: Vec<u8>,
    #[prost(string, tag = "5")]
    name: String,
    #[prost(int32, tag = "6")]
    kind: i32,
    #[prost(fixed64, tag = "7")]
    start: u64,
    #[prost(fixed64, tag = "8")]
    end: u64,
    #[prost(message, repeated, tag = "9")]
    attributes: Vec<KeyValue>,
    #[prost(bytes = "vec", tag = "15")]
    status: Vec<u8>,
}

#[derive(Message)]
struct KeyValue {
    #[prost(string, tag = "1")]
    key: String,
    #[prost(message, required, tag = "2")]
    value: AnyValue,
}

#[derive(Message)]
struct AnyValue {
    #[prost(string, optional, tag = "1")]
    text: Option<String>,
    #[prost(bool, optional, tag = "2")]
    flag: Option<bool>,
    #[prost(int64, optional, tag = "3")]
    number: Option<i64>,
}

fn envelope(bytes: &[u8]) -> Envelope {
    Envelope::decode(bytes).unwrap()
}

/// Each span as one JSON object, with its fields, its attributes and its resource's attributes.
fn decode(request: &[u8]) -> Vec<Value> {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let resource_spans = envelope(&envelope(request).first[0]);
    let resource = envelope(&resource_spans.first[0]).first;
    let flatten = |bytes: &Vec<u8>| {
        let span = Span::decode(&bytes[..]).unwrap();
        let mut all = json!({"trace": hex(&span.trace_id), "id": hex(&span.span_id), "parent": hex(&span.parent_span_id),
            "state": span.trace_state, "name": span.name, "kind": span.kind, "start": span.start, "end": span.end,
            "failed": span.status == [0x18, 2]});
        let of_resource = resource.iter().map(|it| KeyValue::decode(&it[..]).unwrap());
        for KeyValue { key, value } in span.attributes.into_iter().chain(of_resource) {
            all[key] = value.text.map(Value::from).or(value.flag.map(Value::from)).unwrap_or(value.number.into());
        }
        all
    };
    envelope(&resource_spans.second[0]).second.iter().map(flatten).collect()
}

/// Takes OTLP over HTTP/1.1, and over gRPC.
struct Collector {
    server: Server,
    state: Arc<Received>,
}

#[derive(Default)]
struct Received {
    spans: Mutex<Vec<Value>>,
    /// The path and the `authorization` header of the latest request.
    latest: Mutex<(String, Option<String>)>,
    /// The status for the next request, if it is not 0.
    refusal: AtomicU16,
}

impl Received {
    async fn take(self: Arc<Self>, request: Request<Incoming>) -> http::Result<Response<Body>> {
        let (head, body) = request.into_parts();
        let body = body.collect().await.unwrap().to_bytes();
        if let status @ 1.. = self.refusal.swap(0, SeqCst) {
            return Response::builder().status(status).body(full(""));
        }
        let authorization = head.headers.get("authorization").map(|it| it.to_str().unwrap().to_owned());
        *self.latest.lock().unwrap() = (head.uri.path().into(), authorization);
        let is_grpc = head.headers["content-type"] == "application/grpc";
        self.spans.lock().unwrap().extend(decode(&body[if is_grpc { 5 } else { 0 }..]));
        if !is_grpc {
            return Ok(Response::new(full("")));
        }
        let trailers = http::HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
        Ok(Response::new(full(vec![0; 5]).with_trailers(async { Some(Ok(trailers)) }).boxed_unsync()))
    }
}

impl Collector {
    fn start() -> Self {
        let state = Arc::<Received>::default();
        let shared = state.clone();
        let server = Server::raw(move |stream| {
            let state = shared.clone();
            async move {
                let mut first = [0; 3];
                let _ = stream.peek(&mut first).await;
                let (io, service) = (TokioIo::new(stream), service_fn(move |request| state.clone().take(request)));
                let _ = match &first {
                    b"PRI" => conn::http2::Builder::new(TokioExecutor::new()).serve_connection(io, service).await,
                    _ => conn::http1::Builder::new().serve_connection(io, service).await,
                };
            }
        });
        Self { server, state }
    }

    fn flag(&self) -> String {
        format!("--otlp-endpoint={}", self.server.url())
    }

    /// The spans so far that have all of these fields.
    fn spans(&self, fields: &Value) -> Vec<Value> {
        let wanted = |span: &&Value| fields.as_object().unwrap().iter().all(|(name, value)| span[name] == *value);
        self.state.spans.lock().unwrap().iter().filter(wanted).cloned().collect()
    }

    async fn span(&self, fields: Value) -> Value {
        eventually(&format!("a span with {fields}"), async || self.spans(&fields).pop()).await
    }
}

fn traceparent(flags: &str) -> String {
    format!("00-{TRACE_ID}-{PARENT_ID}-{flags}")
}

async fn with_environment(variables: &[(&str, &str)], manifest: &str) -> Brolly {
    let mut command = run_command();
    command.envs(variables.iter().copied());
    Brolly::from_files(command, tempfile::tempdir().unwrap(), manifest, &[]).await
}

/// The `traceparent` that the backend gets.
async fn forwarded(brolly: &Brolly, url: &str, headers: &[(&str, &str)]) -> String {
    brolly.visit(url, headers).await.seen()["headers"]["traceparent"].as_str().unwrap_or("none").into()
}

#[tokio::test]
async fn a_request_has_a_server_span_with_a_child_for_the_auth_call_and_for_each_attempt() {
    let (collector, auth, server) = (Collector::start(), Server::start("auth"), Server::start("a"));
    let filters = format!("filters: [{{forwardAuth: {{url: '{}/verify'}}}}]", auth.url());
    let manifest = pool("web", "retry: {codes: [503]}", &[&server])
        + &route("web", &format!("pool: web, match: {{path: {{prefix: /manual}}}}, {filters}"));
    let brolly = Brolly::with_flags(&manifest, &[&collector.flag()]).await;

    let (parent, agent) = (traceparent("01"), "a".repeat(1200));
    let headers = [("traceparent", &*parent), ("tracestate", "vendor=1"), ("user-agent", &agent)];
    let backend = async {
        server.next_call().await.answer(503, "");
        let call = server.next_call().await;
        let received = call.request.headers().clone();
        call.answer(200, "hello");
        received
    };
    let (_, received) = tokio::join!(brolly.visit("shop.test:8080/manual/7?token=secret", &headers), backend);

    let root = collector
        .span(json!({"kind": 2, "name": "GET /manual", "trace": TRACE_ID, "parent": PARENT_ID, "state": "vendor=1",
            "failed": false, "service.name": "brolly", "http.request.method": "GET", "url.path": "/manual/7",
            "url.scheme": "http", "http.route": "/manual", "server.address": "shop.test", "server.port": 8080,
            "client.address": "127.0.0.1", "network.protocol.version": "1.1", "http.response.status_code": 200,
            "http.response.body.size": 5, "user_agent.original": "a".repeat(1024), "brolly.route": "default/web"}))
        .await;
    let children = collector.spans(&json!({"kind": 3, "name": "GET", "trace": TRACE_ID, "parent": root["id"]}));
    let keys = ["brolly.purpose", "url.full", "http.request.resend_count", "error.type", "failed"];
    let described = Vec::from_iter(children.iter().map(|span| Value::from_iter(keys.map(|key| span[key].clone()))));
    let (auth_url, url) = (format!("{}/verify", auth.url()), format!("{}/manual/7", server.url()));
    assert_eq!(
        Value::from(described),
        json!([
            ["auth", auth_url, null, null, false],
            ["backend", url, null, "503", true],
            ["backend", url, 1, null, false]
        ])
    );
    assert_eq!(received["traceparent"], format!("00-{TRACE_ID}-{}-01", children[2]["id"].as_str().unwrap()));
    assert_eq!(received["tracestate"], "vendor=1");

    let times = [&root["start"], &children[0]["start"], &children[0]["end"], &children[2]["end"], &root["end"]];
    assert!(times.map(|time| time.as_u64().unwrap()).is_sorted());
    assert!((jiff::Timestamp::now().as_second() - root["start"].as_i64().unwrap() / 1_000_000_000).abs() < 600);
    assert_eq!(collector.state.latest.lock().unwrap().0, "/v1/traces");
    brolly.logged(json!({"message": "request", "trace_id": TRACE_ID})).await;
    brolly.await_metric("brolly_spans_exported_total", 4).await;
}

#[tokio::test]
async fn hedges_mirrors_failures_and_requests_without_a_route_have_spans() {
    let (collector, a, b, down) = (Collector::start(), Server::start("a"), Server::start("b"), Server::start("down"));
    down.stop().await;
    let manifest = pool("web", "hedge: {delay: 10ms}", &[&a, &b])
        + &pool("down", "", &[&down])
        + &route("web", "pool: web, match: {hosts: [test]}")
        + &route("down", "pool: down, match: {hosts: [down]}, filters: [{mirror: {pool: web}}]");
    let brolly = Brolly::with_flags(&manifest, &[&collector.flag()]).await;

    let backends = async {
        let (first, _second) = tokio::join!(a.next_call(), b.next_call());
        first.answer(200, "");
        _second
    };
    let _held = tokio::join!(brolly.get("/manual"), backends);
    let hedge = collector.span(json!({"brolly.hedge": true, "http.request.resend_count": 1})).await;
    collector.span(json!({"parent": hedge["parent"], "brolly.cancelled": true, "failed": false})).await;

    brolly.visit("down/", &[]).await;
    let root = collector.span(json!({"kind": 2, "error.type": "connect_failed", "failed": true, "parent": ""})).await;
    collector.span(json!({"parent": root["id"], "brolly.purpose": "backend", "error.type": "connect_failed"})).await;
    collector.span(json!({"parent": root["id"], "brolly.purpose": "mirror", "brolly.pool": "default/web"})).await;

    brolly.client(Http::Two).await.send("BREW /", &[("host", "other")], "").await;
    collector
        .span(json!({"name": "HTTP", "http.request.method": "_OTHER", "http.request.method_original": "BREW",
            "brolly.error": "no_route", "failed": false, "network.protocol.version": "2"}))
        .await;
}

#[tokio::test]
async fn sampling_follows_the_parent_or_the_rate_and_a_bad_traceparent_starts_a_new_trace() {
    let (collector, server) = (Collector::start(), Server::start("a"));
    let manifest = site("", &[&server]);
    let brolly = Brolly::with_flags(&manifest, &[&collector.flag(), "--otlp-sample-rate=0.25"]).await;
    let mut sampled = 0;
    for _ in 0..200 {
        sampled += u32::from(forwarded(&brolly, "test/", &[]).await.ends_with("-01"));
    }
    assert!((15..95).contains(&sampled), "{sampled}");
    brolly.await_metric("brolly_spans_exported_total", 2 * sampled).await;

    for (sent, flags) in
        [(traceparent("00"), "00"), (traceparent("03"), "01"), (traceparent("01-x").replacen("00", "01", 1), "01")]
    {
        let got = forwarded(&brolly, "test/", &[("traceparent", &sent)]).await;
        assert_eq!((&got[..35], &got[53..]), (&*format!("00-{TRACE_ID}"), flags));
    }
    let valid = traceparent("01");
    let (zero_parent, other_version) = (valid.replace(PARENT_ID, &"0".repeat(16)), valid.replacen("00", "ff", 1));
    for invalid in [valid.to_uppercase(), traceparent("01-x"), traceparent("1"), zero_parent, other_version] {
        let seen = brolly.visit("test/", &[("traceparent", &invalid), ("tracestate", "a=b")]).await.seen();
        let got = seen["headers"]["traceparent"].as_str().unwrap();
        assert!(got.len() == 55 && !got.contains(TRACE_ID) && seen["headers"]["tracestate"].is_null(), "{invalid}");
    }

    let untraced = Brolly::start(&manifest).await;
    assert_eq!(forwarded(&untraced, "test/", &[("traceparent", "as it is")]).await, "as it is");
    assert_eq!(untraced.logged(json!({"message": "request"})).await.get("trace_id"), None);
}

#[tokio::test]
async fn the_standard_variables_configure_it_and_the_last_spans_are_sent_at_shutdown() {
    let server = Server::start("a");
    let (manifest, unsampled) = (site("", &[&server]), traceparent("00"));
    for (variable, path, protocol, expected) in [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "/base/", "http/protobuf", "/base/v1/traces"),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "/whole", "unknown", "/whole"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "", "grpc", "/opentelemetry.proto.collector.trace.v1.TraceService/Export"),
    ] {
        let collector = Collector::start();
        let variables = [
            (variable, &*(collector.server.url() + path)),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", protocol),
            ("OTEL_EXPORTER_OTLP_HEADERS", "authorization=Bearer%20abc, x-other=1"),
            ("OTEL_RESOURCE_ATTRIBUTES", "service.name=ignored,team=a%2Cb"),
            ("OTEL_SERVICE_NAME", "edge"),
            ("OTEL_TRACES_SAMPLER", "always_on"),
        ];
        let brolly = with_environment(&variables, &manifest).await;
        brolly.visit("test/", &[("traceparent", &unsampled)]).await;
        brolly.signal(Signal::TERM);
        collector.span(json!({"kind": 2, "service.name": "edge", "team": "a,b", "trace": TRACE_ID})).await;
        assert_eq!(*collector.state.latest.lock().unwrap(), (expected.into(), Some("Bearer abc".into())));
    }

    let collector = Collector::start();
    let endpoint = ("OTEL_EXPORTER_OTLP_ENDPOINT", &*collector.server.url());
    let never = [("OTEL_TRACES_SAMPLER", "parentbased_traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", "0"), endpoint];
    assert!(forwarded(&with_environment(&never, &manifest).await, "test/", &[]).await.ends_with("-00"));
    for off in [("OTEL_SDK_DISABLED", "true"), ("OTEL_TRACES_EXPORTER", "none"), (endpoint.0, "no URL")] {
        assert_eq!(forwarded(&with_environment(&[endpoint, off], &manifest).await, "test/", &[]).await, "none");
    }
    let (code, output) = command(&["run", "--from=absent", "--otlp-endpoint=http://user:password@127.0.0.1"]);
    assert!(code == 2 && output.contains("OTEL_EXPORTER_OTLP_HEADERS") && !output.contains("password"), "{output}");
}

#[tokio::test]
async fn a_failing_collector_is_retried_and_then_costs_only_spans_which_are_counted() {
    let (collector, server) = (Collector::start(), Server::start("a"));
    let manifest = route("web", "filters: [{respond: {}}]");
    let brolly = Brolly::with_flags(&manifest, &[&collector.flag()]).await;
    for (status, metric) in [(503, "brolly_spans_exported_total"), (400, "brolly_dropped_records_total sink=otlp")] {
        collector.state.refusal.store(status, SeqCst);
        brolly.get("/").await;
        brolly.await_metric(metric, 1).await;
    }
    brolly.logged(json!({"level": "WARN", "error": "the collector answered 400 Bad Request"})).await;

    // This collector never answers, so the queue fills.
    let brolly =
        Brolly::with_flags(&manifest, &[&format!("--otlp-endpoint={}/manual", server.url()), "--access-log=off"]).await;
    let (mut client, long) = (brolly.client(Http::One).await, "x".repeat(1000));
    let mut statuses = BTreeMap::<_, u32>::new();
    for _ in 0..2000 {
        *statuses
            .entry(
                client.send(&format!("GET /{long}"), &[("user-agent", &long), ("host", &long[..250])], "").await.status,
            )
            .or_default() += 1;
    }
    assert_eq!(statuses, BTreeMap::from([(200, 2000)]));
    until("spans are dropped", async || brolly.metric("brolly_dropped_records_total sink=otlp").await > 0.0).await;
}

#[tokio::test]
async fn ingress_nginxs_keys_and_annotations_drive_it() {
    let (collector, server) = (Collector::start(), Server::start("web"));
    let brolly = Brolly::with_flags("", &["--nginx-configmap=default/nginx"]).await;
    let apply = async |mut keys: Value, ingress: String| {
        let address = json!({"otlp-collector-host": "127.0.0.1", "otlp-collector-port": collector.server.address.port().to_string()});
        json_patch::merge(&mut keys, &address);
        let config_map = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "nginx"}, "data": keys});
        brolly.apply(&(services(&[&server]) + &ingress + &to_manifest([config_map]))).await;
    };
    let example = Page::read("docs/tracing.md").valid_manifests().remove(0).objects();
    apply(json!({"enable-opentelemetry": "true", "otel-service-name": "edge"}), to_manifest(example)).await;
    let parent = traceparent("00");
    until("tracing is on", async || {
        forwarded(&brolly, "shop.example.com/", &[("traceparent", &parent)]).await != parent
    })
    .await;
    let span = collector.span(json!({"name": "GET web", "service.name": "edge", "parent": ""})).await;
    assert_ne!(span["trace"], TRACE_ID);

    let (on, never) = (
        json!({"enable-opentelemetry": "true"}),
        json!({"otel-sampler": "TraceIdRatioBased", "otel-sampler-ratio": "0"}),
    );
    for (keys, annotations, expected_end) in [
        (json!({}), "", "none"),
        (json!({}), "enable-opentelemetry=true | opentelemetry-operation-name=own", "-01"),
        (on, "enable-opentelemetry=false", "none"),
        (never, "enable-opentelemetry=true | opentelemetry-trust-incoming-span=true", "-00"),
    ] {
        apply(keys, Ingress::new("web", &["- Prefix / web"]).with(annotations).to_string()).await;
        until(annotations, async || forwarded(&brolly, "test/", &[]).await.ends_with(expected_end)).await;
    }
    collector.span(json!({"name": "own", "service.name": "nginx"})).await;

    let snippet = "enable-opentelemetry=true | configuration-snippet=add_header X-Trace $opentelemetry_trace_id;";
    apply(json!({}), Ingress::new("web", &["- Prefix / web"]).with(snippet).to_string()).await;
    assert_eq!(brolly.visit("test/", &[("traceparent", &parent)]).await.header("x-trace"), Some(TRACE_ID));
}
