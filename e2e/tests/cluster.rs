//! The cluster under test, and a namespace of it for each test.

use std::{
    net::{IpAddr, SocketAddr},
    process::Stdio,
};

use serde_json::Value;
use tokio::{io::AsyncWriteExt, process::Command};

use crate::harness::*;

/// One of the variables that `e2e/run` sets. There is no fallback, so no test can reach the user's own context.
pub fn setting(name: &str) -> String {
    std::env::var(format!("BROLLY_E2E_{name}")).unwrap_or_else(|_| panic!("BROLLY_E2E_{name} is not set; use e2e/run"))
}

/// Runs a tool against the cluster. `Ok` holds its output and `Err` its complaint.
pub async fn tool(program: &str, arguments: &[&str], input: &str) -> Result<String, String> {
    let mut command = Command::new(program);
    command.args(arguments).env("KUBECONFIG", setting("KUBECONFIG"));
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child =
        spawned.unwrap_or_else(|error| panic!("cannot run {program} ({error}); install it, as docs/testing.md says"));
    let mut stdin = child.stdin.take().unwrap();
    let (_, output) = tokio::join!(async move { stdin.write_all(input.as_bytes()).await }, child.wait_with_output());
    let output = output.unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr) + &text(&output.stdout)) }
}

/// A server that EndpointSlices may name, which rules out loopback.
pub fn server(name: &'static str) -> Server {
    Server::start_at(name, SocketAddr::new(setting("ADDRESS").parse::<IpAddr>().unwrap(), 0))
}

pub struct Namespace {
    pub name: String,
}

impl Namespace {
    /// It admits only pods that meet the `restricted` Pod Security level.
    pub async fn bare() -> Self {
        let namespace = Self { name: format!("brolly-e2e-{:06x}", fastrand::u32(..1 << 24)) };
        namespace.kubectl(&format!("create namespace {}", namespace.name)).await;
        namespace
            .kubectl(&format!("label namespace {} pod-security.kubernetes.io/enforce=restricted", namespace.name))
            .await;
        namespace
    }

    /// With the CRDs installed as a user without Helm would.
    pub async fn new() -> Self {
        let namespace = Self::bare().await;
        namespace.try_kubectl("apply --server-side --force-conflicts -f -", &command(&["crds"]).1).await.unwrap();
        namespace.kubectl("wait --for=condition=Established -f crds").await;
        namespace
    }

    /// `line` is split at spaces.
    pub async fn try_kubectl(&self, line: &str, input: &str) -> Result<String, String> {
        tool("kubectl", &["--namespace", &self.name].into_iter().chain(line.split(' ')).collect::<Vec<_>>(), input)
            .await
    }

    pub async fn kubectl(&self, line: &str) -> String {
        self.try_kubectl(line, "").await.unwrap_or_else(|error| panic!("kubectl {line}: {error}"))
    }

    pub async fn apply(&self, manifest: &str) {
        self.try_kubectl("apply -f -", manifest).await.unwrap_or_else(|error| panic!("kubectl apply: {error}"));
    }

    pub async fn get(&self, what: &str) -> Value {
        serde_json::from_str(&self.kubectl(&format!("get -o json {what}")).await).unwrap()
    }

    pub async fn list(&self, what: &str) -> Vec<Value> {
        self.get(what).await["items"].as_array().unwrap().clone()
    }

    /// What `kubectl get` prints, with single spaces and without the last column, which is the age.
    pub async fn table(&self, what: &str) -> String {
        let output = self.kubectl(&format!("get {what}")).await;
        let rows =
            output.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().split_last().unwrap().1.join(" "));
        rows.collect::<Vec<_>>().join("\n")
    }

    pub async fn await_row(&self, what: &str, row: &str) {
        until(&format!("kubectl get {what} shows {row}"), async || {
            self.table(what).await.lines().any(|line| line == row)
        })
        .await;
    }

    /// Waits for a condition to have this reason, and returns its message.
    pub async fn await_condition(&self, what: &str, kind: &str, reason: &str) -> String {
        eventually(&format!("{what} has {kind} for the reason {reason}"), async || {
            let object = self.get(what).await;
            let mut conditions = object["status"]["conditions"].as_array()?.iter();
            let current = |condition: &&Value| condition["observedGeneration"] == object["metadata"]["generation"];
            let condition = conditions
                .find(|condition| condition["type"] == kind && condition["reason"] == reason)
                .filter(current)?;
            Some(condition["message"].as_str()?.to_owned())
        })
        .await
    }

    /// Brolly's Events, oldest first, each as `Kind/name Reason: note`.
    pub async fn events(&self) -> Vec<String> {
        let mut events = self.list("events.events.k8s.io --field-selector reportingController=brolly").await;
        events.sort_by_key(|event| event["eventTime"].to_string());
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let line = |event: &Value| {
            let (about, reason, note) = (&event["regarding"], text(&event["reason"]), text(&event["note"]));
            format!("{}/{} {reason}: {note}", text(&about["kind"]), text(&about["name"]))
        };
        events.iter().map(line).collect()
    }

    pub async fn await_event(&self, start: &str) -> String {
        eventually(&format!("the Event {start}"), async || {
            self.events().await.into_iter().find(|event| event.starts_with(start))
        })
        .await
    }

    /// A Brolly outside the cluster that serves this namespace.
    pub async fn controller(&self, flags: &[&str]) -> Brolly {
        self.start_controller(None, flags).await.ready().await
    }

    /// `via` is where to reach the API server, if not directly.
    pub async fn start_controller(&self, via: Option<SocketAddr>, flags: &[&str]) -> Brolly {
        let folder = tempfile::tempdir().unwrap();
        let (file, mut config) = (folder.path().join("kubeconfig"), self.kubeconfig().await);
        if let Some(via) = via {
            config["clusters"][0]["cluster"]["server"] = format!("https://{via}").into();
        }
        std::fs::write(&file, config.to_string()).unwrap();
        let mut command = run_command();
        command
            .env("KUBECONFIG", file)
            .env("BROLLY_NAMESPACES", &self.name)
            .env("BROLLY_DRAIN_DELAY", "0s")
            .args(flags);
        Brolly::spawn(command, folder).await
    }

    /// A kubeconfig whose current namespace is this one.
    pub async fn kubeconfig(&self) -> Value {
        let mut config: Value =
            serde_json::from_str(&self.kubectl("config view --minify --flatten -o json").await).unwrap();
        config["contexts"][0]["context"]["namespace"] = self.name.clone().into();
        config
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        // A namespace takes a while to go, and its Routes would meanwhile compete with the next test's.
        clean_up("kubectl", &["delete", "ingresses", "--all", "--namespace", &self.name, "--request-timeout=5s"]);
        clean_up("kubectl", &["delete", "brolly", "--all", "--namespace", &self.name, "--request-timeout=5s"]);
        clean_up("kubectl", &["delete", "namespace", &self.name, "--wait=false", "--request-timeout=5s"]);
    }
}

/// For `Drop`, which can neither wait nor fail.
pub fn clean_up(program: &str, arguments: &[&str]) {
    let _ = std::process::Command::new(program).args(arguments).env("KUBECONFIG", setting("KUBECONFIG")).output();
}
