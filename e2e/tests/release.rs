//! Brolly as users run it: installed from the chart, under the chart's own ServiceAccount.

use std::{net::SocketAddr, process::Stdio};

use serde_json::Value;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::{cluster::*, harness::*};

pub const CHART: &str = "charts/brolly";
/// The host of the quick start.
pub const SHOP: &str = "shop.example.com";

pub async fn helm(line: &str) -> Result<String, String> {
    tool("helm", &line.split_whitespace().collect::<Vec<_>>(), "").await
}

pub fn documents(yaml: &str) -> Vec<Value> {
    serde_saphyr::from_str_multiple(yaml).unwrap()
}

/// Dropping it uninstalls it.
pub struct Release<'a> {
    pub namespace: &'a Namespace,
    pub name: &'static str,
}

impl<'a> Release<'a> {
    /// Into a namespace that has the CRDs already.
    pub async fn install(namespace: &'a Namespace, name: &'static str, values: &str) -> Self {
        let release = Self { namespace, name };
        release.helm("install", &format!("--set crds.enabled=false {values}")).await;
        release
    }

    /// Runs `helm install` or `helm upgrade`, and returns once the rollout is complete.
    pub async fn helm(&self, verb: &str, values: &str) -> String {
        self.helm_with(CHART, &setting("IMAGE"), verb, values).await
    }

    pub async fn helm_with(&self, chart: &str, image: &str, verb: &str, values: &str) -> String {
        let (name, namespace) = (self.name, &self.namespace.name);
        let (repository, tag) = image.rsplit_once(':').unwrap();
        let ours = format!("--set image.repository={repository},image.tag={tag},service.type=NodePort,workers=1");
        let line = format!("{verb} {name} {chart} --namespace {namespace} --wait --timeout 3m {ours} {values}");
        match helm(&line).await {
            Ok(notes) => notes,
            Err(error) => panic!("helm {line}: {error}\n{}", self.namespace.kubectl("describe pods").await),
        }
    }

    /// The node port of the traffic Service.
    pub async fn address(&self, port: &str) -> SocketAddr {
        let service = self.namespace.get(&format!("service/{}", self.name)).await;
        let port = service["spec"]["ports"].as_array().unwrap().iter().find(|each| each["name"] == port).unwrap();
        let node = self.pods().await[0]["status"]["hostIP"].as_str().unwrap().parse().unwrap();
        SocketAddr::new(node, port["nodePort"].as_u64().unwrap() as u16)
    }

    /// Waits until `host` is answered with `status` several times in a row, and so most likely by every replica.
    pub async fn await_status(&self, host: &str, status: u16) -> SocketAddr {
        let (address, mut streak) = (self.address("http").await, 0);
        until(&format!("{host} is answered with {status}"), async || {
            streak =
                if get(address, host).await.is_some_and(|answer| answer.status == status) { streak + 1 } else { 0 };
            streak == 10
        })
        .await;
        address
    }

    pub async fn pods(&self) -> Vec<Value> {
        self.namespace.list(&format!("pods --selector app.kubernetes.io/instance={}", self.name)).await
    }

    pub async fn may(&self, what: &str) -> bool {
        let account = format!("system:serviceaccount:{}:{}", self.namespace.name, self.name);
        self.namespace.try_kubectl(&format!("auth can-i --as {account} {what}"), "").await.is_ok()
    }

    /// Nothing was refused for want of a permission, and no container has had to be restarted.
    pub async fn assert_untroubled(&self) {
        for pod in self.pods().await.iter().filter(|pod| pod["metadata"]["deletionTimestamp"].is_null()) {
            let log = self.namespace.kubectl(&format!("logs {}", name_of(pod))).await;
            // A namespace that is being deleted forbids new objects, whatever the permissions are.
            let mut refusals = log.lines().filter(|line| line.contains("forbidden"));
            assert_eq!(refusals.find(|line| !line.contains("it is being terminated")), None);
            assert_eq!(pod["status"]["containerStatuses"][0]["restartCount"], 0);
        }
    }
}

impl Drop for Release<'_> {
    fn drop(&mut self) {
        clean_up("helm", &["uninstall", self.name, "--namespace", &self.namespace.name]);
    }
}

pub fn name_of(object: &Value) -> &str {
    object["metadata"]["name"].as_str().unwrap()
}

/// One request, on a connection of its own.
pub async fn get(address: SocketAddr, host: &str) -> Option<Answer> {
    let mut client = Client::connect(address, Http::One).await.ok()?;
    client.try_send(request("GET /", &[("host", host)], full(""))).await.ok()
}

pub async fn apply_quick_start(namespace: &Namespace) {
    namespace.apply(&include_str!("../../manifests/quickstart.yaml").replace("nginx:stable", &setting("NGINX"))).await;
    namespace.kubectl("rollout status deployment/web --timeout 2m").await;
    namespace.await_row("pools", "web RoundRobin 3/3 True").await;
}

/// A local port that leads to one in the cluster, until the process is dropped.
pub async fn port_forward(namespace: &Namespace, to: &str, port: u64) -> (SocketAddr, Child) {
    let mut command = Command::new("kubectl");
    command.args(["port-forward", "--address=127.0.0.1", "--namespace", &namespace.name, to, &format!(":{port}")]);
    let mut child =
        command.env("KUBECONFIG", setting("KUBECONFIG")).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let address = patiently(lines.next_line()).await.unwrap().unwrap().split(' ').nth(2).unwrap().parse().unwrap();
    tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
    (address, child)
}
