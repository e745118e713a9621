//! A Gateway keeps serving while its routes change and Brolly's pods come and go.

use std::{net::SocketAddr, time::Instant};

use futures_util::future::join_all;
use serde_json::Value;

use super::setup::*;
use crate::{cluster::*, harness::*, release::*, rollout::STEADY};

const ROUTES: usize = 1000;

#[tokio::test]
async fn no_request_fails_while_routes_change_brolly_restarts_or_the_leader_dies() {
    // In another namespace than Brolly's, so that Brolly copies the EndpointSlices.
    let (cluster, tenant, [a, b]) = (GatewayCluster::new().await, Namespace::bare().await, ["a", "b"].map(server));
    let release = cluster.install("--set drain.delaySeconds=6").await;
    tenant.apply(&(services(&[&a, &b]) + &http_gateway("edge") + &http_route("web", "edge", "web", "a"))).await;
    let address = gateway_address(&tenant, "edge").await;
    await_server(address, "web", "a").await;

    let load = Load::start(address, "web", &STEADY);
    for service in ["a", "b"] {
        apply_routes(&tenant, service).await;
        let applied = Instant::now();
        let attached = async || tenant.get("gateway/edge").await["status"]["listeners"][0]["attachedRoutes"].take();
        until("every route is attached", async || attached().await == ROUTES + 1).await;
        println!("attachedRoutes was right {:?} after the last route", applied.elapsed());
        await_server(address, &format!("host-{}", ROUTES - 1), service).await;
    }
    let all_accepted = async || tenant.list("httproutes").await.iter().all(is_accepted).then_some(());
    within(PATIENCE * 4, "every route has a current status", all_accepted).await;

    let old: String = release.pods().await.iter().map(|pod| format!(" pod/{}", name_of(pod))).collect();
    cluster.namespace.kubectl("rollout restart deployment/brolly").await;
    cluster.namespace.kubectl(&format!("wait --for delete --timeout 3m{old}")).await;
    println!("{:?}", load.finish().await);

    kill_leader(&release, address).await;
    freeze_leader(&release, &tenant, address).await;
    release.assert_untroubled().await;
}

async fn apply_routes(namespace: &Namespace, service: &str) {
    let routes =
        Vec::from_iter((0..ROUTES).map(|at| http_route(&format!("r{at}"), "edge", &format!("host-{at}"), service)));
    let apply = async |part: &[String]| {
        namespace.try_kubectl("apply --server-side --validate=false -f -", &part.concat()).await
    };
    join_all(routes.chunks(ROUTES / 4).map(apply)).await.into_iter().for_each(|result| drop(result.unwrap()));
}

async fn lease_holder(release: &Release<'_>) -> String {
    let lease = release.namespace.get("lease/brolly-leader-brolly").await;
    lease["spec"]["holderIdentity"].as_str().unwrap_or("_").split('_').next().unwrap().into()
}

/// The leader's pod, once there are two ready pods and one of them leads.
async fn leader(release: &Release<'_>) -> Value {
    eventually("two pods are ready, and one leads", async || {
        let (holder, mut pods) = (lease_holder(release).await, release.pods().await);
        pods.retain(|pod| pod["status"]["containerStatuses"][0]["ready"] == true);
        let are_two = pods.len() == 2;
        pods.into_iter().find(|pod| are_two && name_of(pod) == holder)
    })
    .await
}

/// The grace period is shorter than the drain delay, so the leader is killed and does not release its Lease.
async fn kill_leader(release: &Release<'_>, address: SocketAddr) {
    let delete = format!("delete pod {} --grace-period 5", name_of(&leader(release).await));
    let mut statuses = Vec::new();
    let requests = async {
        for _ in 0..10_000 {
            statuses.push(get(address, "web").await.map(|answer| answer.status));
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    };
    tokio::select! { _ = release.namespace.kubectl(&delete) => {}, () = requests => panic!("the pod did not end") }
    assert!(statuses.len() > 10);
    assert_eq!(statuses.iter().find(|status| **status != Some(200)), None);
}

/// A frozen leader writes nothing, as after the loss of its node. Another replica must remove its address.
async fn freeze_leader(release: &Release<'_>, tenant: &Namespace, address: SocketAddr) {
    let leader = leader(release).await;
    let is_ready_endpoint = async || {
        let slices = tenant.list("endpointslices --selector kubernetes.io/service-name=edge-brolly").await;
        let mut endpoints = slices.iter().flat_map(|slice| slice["endpoints"].as_array().into_iter().flatten());
        endpoints.any(|it| it["targetRef"]["name"] == name_of(&leader) && it["conditions"]["ready"] == true)
    };
    assert!(is_ready_endpoint().await);

    let container = leader["status"]["containerStatuses"][0]["containerID"].as_str().unwrap();
    let freeze =
        ["--namespace", "k8s.io", "task", "kill", "--signal", "STOP", container.trim_start_matches("containerd://")];
    tool("ctr", &freeze, "").await.unwrap();
    release.namespace.kubectl(&format!("delete pod {} --now --wait=false", name_of(&leader))).await;
    until("the leader is no endpoint", async || !is_ready_endpoint().await).await;
    assert_eq!(lease_holder(release).await, name_of(&leader), "the EndpointSlice had to wait for a new leader");
    await_server(address, "web", "a").await;
}
