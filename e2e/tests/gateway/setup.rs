//! Gateway API's CRDs, a load balancer, and the objects that the Gateway tests share.

use std::{net::SocketAddr, os::unix::process::CommandExt, process::Child};

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;

use crate::{cluster::*, harness::*, release::*};

/// A script of e2e/cluster. Dropping this ends the script and everything that it started.
pub struct Script(Child);

impl Script {
    pub fn start(name: &str, arguments: &[&str]) -> Self {
        let mut command = std::process::Command::new(format!("e2e/cluster/{name}"));
        Self(command.args(arguments).env("KUBECONFIG", setting("KUBECONFIG")).process_group(0).spawn().unwrap())
    }
}

impl Drop for Script {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = self.0.wait();
    }
}

/// A namespace in a cluster that has a load balancer. Dropping it removes Gateway API's CRDs, and so all its objects.
pub struct GatewayCluster {
    pub namespace: Namespace,
    _load_balancer: Script,
}

fn crds(folder: &str) -> String {
    format!("{}/conformance/{folder}", setting("CACHE"))
}

impl GatewayCluster {
    pub async fn new() -> Self {
        let cluster = Self::without_crds().await;
        cluster.install_crds("crds").await;
        cluster
    }

    pub async fn without_crds() -> Self {
        Self { namespace: Namespace::new().await, _load_balancer: Script::start("load-balancer", &[]) }
    }

    /// `folder` is `crds` or `older-crds`.
    pub async fn install_crds(&self, folder: &str) {
        self.namespace.kubectl(&format!("apply --server-side --force-conflicts -f {}", crds(folder))).await;
        self.namespace.kubectl(&format!("wait --for condition=Established -f {}", crds(folder))).await;
    }

    pub async fn install(&self, values: &str) -> Release<'_> {
        // The debug build needs more CPU than the chart requests, if the machine is busy.
        let defaults = "gateway.enabled=true,accessLog=false,drain.delaySeconds=0,resources.requests.cpu=400m";
        let values = format!("--set {defaults} {values}");
        Release::install(&self.namespace, "brolly", &values).await
    }
}

impl Drop for GatewayCluster {
    fn drop(&mut self) {
        clean_up("kubectl", &["delete", "--ignore-not-found", "-f", &crds("crds"), "-f", &crds("older-crds")]);
    }
}

/// An object of Gateway API that names no namespace. `spec` is the inside of a YAML flow map.
pub fn api_object(kind: &str, name: &str, spec: &str) -> String {
    object(kind, name, spec).replace("brolly.dev/v1alpha1", "gateway.networking.k8s.io/v1")
}

/// A Gateway with one HTTP listener on port 80.
pub fn http_gateway(name: &str) -> String {
    api_object("Gateway", name, "gatewayClassName: brolly, listeners: [{name: http, protocol: HTTP, port: 80}]")
}

pub fn http_route(name: &str, gateway: &str, host: &str, service: &str) -> String {
    let rules = format!("rules: [{{backendRefs: [{{name: {service}, port: 80}}]}}]");
    api_object("HTTPRoute", name, &format!("parentRefs: [{{name: {gateway}}}], hostnames: [{host}], {rules}"))
}

/// Waits until the Gateway is programmed, and returns its address with port 80.
pub async fn gateway_address(namespace: &Namespace, name: &str) -> SocketAddr {
    namespace.await_condition(&format!("gateway/{name}"), "Programmed", "Programmed").await;
    let gateway = namespace.get(&format!("gateway/{name}")).await;
    SocketAddr::new(gateway["status"]["addresses"][0]["value"].as_str().unwrap().parse().unwrap(), 80)
}

/// Waits until this server answers several times in a row, and so most likely through every replica.
pub async fn await_server(address: SocketAddr, host: &str, server: &str) {
    let mut streak = 0;
    until(&format!("{server} answers for {host} at {address}"), async || {
        // Until kube-proxy has a rule for the address, a connection gets no answer at all.
        let answer = tokio::time::timeout(PATIENCE / 15, get(address, host)).await.ok().flatten();
        streak = if answer.is_some_and(|it| it.header("x-server") == Some(server)) { streak + 1 } else { 0 };
        streak == 10
    })
    .await;
}

/// Whether Brolly has accepted the current generation of a route on its first parent.
pub fn is_accepted(route: &Value) -> bool {
    route["status"]["parents"][0]["conditions"].as_array().into_iter().flatten().any(|it| {
        it["type"] == "Accepted"
            && it["status"] == "True"
            && it["observedGeneration"] == route["metadata"]["generation"]
    })
}
