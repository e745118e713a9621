use std::{net::SocketAddr, process::Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::process::{Child, Command};

use crate::{cluster::*, harness::*, release::*};

/// One of the chart's optional objects, for the release `brolly`.
async fn render(namespace: &str, template: &str) -> Value {
    let values = "serviceMonitor.enabled=true,prometheusRule.enabled=true,grafanaDashboard.enabled=true";
    let line = format!("template brolly {CHART} -n {namespace} --set {values} --show-only templates/{template}.yaml");
    documents(&helm(&line).await.unwrap()).remove(0)
}

#[tokio::test]
async fn every_alert_fires_when_it_should_and_not_before() {
    let (rules, folder) = (render("edge", "prometheusrule").await["spec"].take(), TempDir::new().unwrap());
    let (tests, file) = (include_str!("../alerts.yaml"), folder.path().join("tests.yaml"));
    std::fs::write(folder.path().join("rules.json"), rules.to_string()).unwrap();
    std::fs::write(&file, tests).unwrap();
    tool("promtool", &["test", "rules", file.to_str().unwrap()], "").await.unwrap_or_else(|error| panic!("{error}"));
    for rule in rules["groups"][0]["rules"].as_array().unwrap() {
        assert!(tests.contains(&format!("- alertname: {}\n", rule["alert"].as_str().unwrap())), "{rule} has no test");
    }
}

/// Finds the pods and labels them as the Prometheus Operator would, from the ServiceMonitor alone.
async fn discover(namespace: &Namespace) -> (Vec<Value>, Vec<Child>) {
    let monitor = render(&namespace.name, "servicemonitor").await["spec"].take();
    let labels = monitor["selector"]["matchLabels"].as_object().unwrap();
    let selector: Vec<_> = labels.iter().map(|(name, value)| format!("{name}={}", value.as_str().unwrap())).collect();
    let services = namespace.list(&format!("services --selector {}", selector.join(","))).await;
    let [service] = &services[..] else { panic!("the selector matches {} Services", services.len()) };
    let job = name_of(service);
    let slice = namespace.list(&format!("endpointslices --selector kubernetes.io/service-name={job}")).await.remove(0);
    let scrape = &monitor["endpoints"][0];
    let port = slice["ports"].as_array().unwrap().iter().find(|port| port["name"] == scrape["port"]).unwrap();

    let (mut targets, mut forwards) = (Vec::new(), Vec::new());
    for endpoint in slice["endpoints"].as_array().unwrap() {
        let pod = endpoint["targetRef"]["name"].as_str().unwrap();
        let (address, forward) = port_forward(namespace, pod, port["port"].as_u64().unwrap()).await;
        let labels = json!({"job": job, "namespace": namespace.name, "pod": pod, "__metrics_path__": scrape["path"]});
        targets.push(json!({"targets": [address], "labels": labels}));
        forwards.push(forward);
    }
    (targets, forwards)
}

struct Prometheus {
    address: SocketAddr,
    _process: Child,
    _folder: TempDir,
}

impl Prometheus {
    fn start(targets: &[Value]) -> Self {
        let folder = TempDir::new().unwrap();
        let config =
            json!({"scrape_configs": [{"job_name": "all", "scrape_interval": "1s", "static_configs": targets}]});
        std::fs::write(folder.path().join("config.json"), config.to_string()).unwrap();
        let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let mut command = Command::new("prometheus");
        command.args([
            "--config.file=config.json",
            "--storage.tsdb.path=data",
            &format!("--web.listen-address={address}"),
        ]);
        let process = command.current_dir(&folder).stderr(Stdio::null()).kill_on_drop(true).spawn();
        Self { address, _process: process.expect("install Prometheus: apt-get install prometheus"), _folder: folder }
    }

    /// Waits until the query returns a number, which `NaN` is not.
    async fn await_data(&self, query: &str) -> f64 {
        let target =
            format!("/api/v1/query?query={}", form_urlencoded::byte_serialize(query.as_bytes()).collect::<String>());
        eventually(&format!("{query} returns data"), async || {
            let answer = Client::connect(self.address, Http::One).await.ok()?.get(&target).await;
            assert_ne!(answer.status, 400, "{query}: {}", answer.text);
            let reply = serde_json::from_str::<Value>(&answer.text).ok()?;
            reply["data"]["result"][0]["value"][1].as_str()?.parse().ok().filter(|value: &f64| !value.is_nan())
        })
        .await
    }
}

#[tokio::test]
async fn prometheus_scrapes_every_replica_and_every_query_of_the_dashboard_returns_data() {
    let (namespace, good, bad) = (Namespace::new().await, server("good"), server("bad"));
    bad.set_health(500);
    let release = Release::install(&namespace, "brolly", "").await;
    let broken = route("broken", "pool: missing, match: {hosts: [broken]}, tls: {secretName: tls}")
        + &Authority::new().issue("broken").secret("tls");
    namespace.apply(&(site("healthCheck: {path: /healthz, interval: 1s}", &[&good, &bad]) + &broken)).await;
    let address = release.await_status("broken", 500).await;
    let load = Load::start(address, "test", &[(Http::One, "GET /")]);

    let (targets, _forwards) = discover(&namespace).await;
    let prometheus = Prometheus::start(&targets);
    prometheus.await_data("sum(up) == 2").await;
    assert_eq!(prometheus.await_data("sum(brolly_leader)").await, 1.0);

    let mounted = render(&namespace.name, "dashboard").await["data"]["brolly.json"].take();
    let variables = [
        ("$namespace", &*namespace.name),
        ("$job", "brolly-metrics"),
        ("$route", ".*"),
        ("$pool", ".*"),
        ("$__rate_interval", "1m"),
    ];
    let filled =
        variables.iter().fold(mounted.as_str().unwrap().to_owned(), |text, (name, value)| text.replace(name, value));
    let dashboard: Value = serde_json::from_str(&filled).unwrap();
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let panels = list(&dashboard["panels"]).into_iter().flat_map(|panel| list(&panel["targets"]));
    let mut queries: Vec<String> = panels.map(|target| target["expr"].as_str().unwrap().into()).collect();
    queries.extend(list(&dashboard["templating"]["list"]).iter().filter_map(|variable| {
        let (series, label) = variable["query"].as_str()?.strip_prefix("label_values(")?.rsplit_once(", ")?;
        Some(format!(r#"count({series} and on ({0}) {{{0}=~".+"}})"#, label.trim_end_matches(')')))
    }));
    assert!(queries.len() > 20);
    for query in &queries {
        prometheus.await_data(query).await;
    }

    // The alerts' own tests make their series up, so only this shows that the names are real.
    let rules = render(&namespace.name, "prometheusrule").await["spec"].to_string();
    for metric in regex::Regex::new(r"brolly_\w+").unwrap().find_iter(&rules) {
        prometheus.await_data(metric.as_str()).await;
    }
    for target in &targets {
        let address = target["targets"][0].as_str().unwrap().parse().unwrap();
        let scrape = Client::connect(address, Http::One).await.unwrap().get("/metrics").await;
        tool("promtool", &["check", "metrics"], &scrape.text).await.unwrap();
    }
    load.finish().await;
}
