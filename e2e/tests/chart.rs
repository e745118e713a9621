use std::path::Path;

use serde_json::json;

use crate::{cluster::*, harness::*, release::*};

/// No CRDs, as on a cluster that has never seen Brolly.
async fn fresh_cluster() -> Namespace {
    let namespace = Namespace::bare().await;
    namespace.kubectl("delete --ignore-not-found -f crds").await;
    namespace
}

#[tokio::test]
async fn users_objects_survive_install_upgrade_and_uninstall() {
    let namespace = fresh_cluster().await;
    let release = Release { namespace: &namespace, name: "brolly" };
    let notes = release.helm("install", "").await;
    assert_eq!(release.pods().await.len(), 2);
    apply_quick_start(&namespace).await;
    release.await_status(SHOP, 200).await;
    let suggested = notes.split_once("<<EOF\n").unwrap().1.split_once("EOF\n").unwrap().0;
    namespace.try_kubectl("apply --dry-run=server -f -", suggested).await.unwrap();
    let specs = async || {
        // kubectl lists the kinds of a category in no fixed order.
        let mut objects = namespace.list("brolly").await;
        objects.sort_by_key(|object| object["kind"].to_string());
        objects.iter().map(|object| json!([object["metadata"]["uid"], object["spec"]])).collect::<Vec<_>>()
    };
    let before = specs().await;

    // A CRD as an older chart might have left it.
    let older = r#"[{"op":"remove","path":"/spec/names/shortNames"}]"#;
    namespace.kubectl(&format!("patch crd pools.brolly.dev --field-manager helm --type json -p {older}")).await;
    release.helm("upgrade", "--set replicaCount=1").await;
    assert_eq!(namespace.get("crd/pools.brolly.dev").await["spec"]["names"]["shortNames"], json!(["bpool"]));
    release.await_status(SHOP, 200).await;
    release.assert_untroubled().await;

    let everything = "clusterroles,clusterrolebindings,ingressclasses,deployments,services,roles";
    helm(&format!("uninstall brolly --namespace {}", namespace.name)).await.unwrap();
    assert_eq!(namespace.list(&format!("{everything} --selector app.kubernetes.io/instance=brolly")).await.len(), 0);

    assert_eq!((specs().await, before.len()), (before, 2));

    release.helm("install", "--set kind=DaemonSet").await;
    release.await_status(SHOP, 200).await;
}

#[tokio::test]
async fn releases_of_different_classes_leave_each_others_objects_alone() {
    let (namespace, a, b) = (Namespace::new().await, server("a"), server("b"));
    let public = Release::install(&namespace, "brolly", "--set replicaCount=1").await;
    let confined = format!("--set replicaCount=1,ingressClass.name=inner,namespaces={{{}}}", namespace.name);
    let inner = Release::install(&namespace, "brolly-inner", &confined).await;
    let of_class = |class: &str, server: &Server| {
        let spec = format!("ingressClassName: {class}");
        pool(class, &spec, &[server]) + &route(class, &format!("{spec}, pool: {class}, match: {{hosts: [{class}]}}"))
    };
    namespace.apply(&(of_class("brolly", &a) + &of_class("inner", &b) + &of_class("nobodys", &a))).await;

    for (release, own, other) in [(&public, "brolly", "inner"), (&inner, "inner", "brolly")] {
        release.await_status(own, 200).await;
        release.await_status(other, 404).await;
        namespace.await_condition(&format!("pool/{own}"), "Ready", "Ready").await;
        let observer = namespace.get(&format!("pool/{own}")).await["status"]["observedBy"].take();
        assert_eq!(observer, name_of(&release.pods().await[0]));
        release.assert_untroubled().await;
    }
    for object in namespace.list("pool/nobodys route/nobodys backend/nobodys-a").await {
        assert_eq!(object["status"], json!(null));
    }
    assert!(!namespace.events().await.iter().any(|event| event.contains("nobodys")));

    assert!(public.may("list routes.brolly.dev --all-namespaces").await && inner.may("list routes.brolly.dev").await);
    assert!(!inner.may("list routes.brolly.dev --namespace default").await);
    for excess in ["patch routes.brolly.dev", "delete pools.brolly.dev", "list pods", "update leases/another"] {
        assert!(!public.may(excess).await, "{excess}");
    }
    for (role, verb, allowed) in
        [("view", "list", true), ("view", "create", false), ("edit", "create", true), ("admin", "delete", true)]
    {
        let _ =
            namespace.try_kubectl(&format!("create rolebinding {role} --clusterrole {role} --user {role}"), "").await;
        let question = format!("auth can-i --as {role} {verb} routes.brolly.dev");
        until(&question, async || namespace.try_kubectl(&question, "").await.is_ok() == allowed).await;
    }
}

#[tokio::test]
async fn a_namespace_that_closes_holds_up_neither_the_heartbeats_of_another_nor_a_new_pod() {
    let (ours, lost, a) = (Namespace::new().await, Namespace::bare().await, server("a"));
    let confined = format!("--set replicaCount=1,namespaces={{{},{}}}", ours.name, lost.name);
    let release = Release::install(&ours, "brolly", &confined).await;
    let beating = site("", &[]) + &backend("web", &a, "heartbeat: {leaseName: a}");
    ours.apply(&(beating.clone() + &lease("a", 3600))).await;
    lost.apply(&(beating + &lease("a", 5))).await;
    lost.await_condition("backend/web-a", "Ready", "Ready").await;
    lost.kubectl("delete rolebindings --all").await;

    ours.apply(&lease("a", 8)).await;
    ours.await_condition("backend/web-a", "Ready", "NoHeartbeat").await;
    ours.apply(&lease("a", 3600)).await;
    ours.kubectl("rollout restart deployment/brolly").await;
    ours.kubectl("rollout status deployment/brolly --timeout 1m").await;
    release.await_status("test", 200).await;
}

#[tokio::test]
async fn the_plain_manifests_install_a_brolly_that_serves_the_quick_start() {
    let namespace = fresh_cluster().await;
    let image = format!("\"brolly:{}\"", env!("CARGO_PKG_VERSION"));
    let install = std::fs::read_to_string("manifests/install.yaml").unwrap().replace(&image, &setting("IMAGE"));
    tool("kubectl", &["apply", "--server-side", "-f", "-"], &install).await.unwrap();
    let home = Namespace { name: "brolly".into() };
    home.kubectl("rollout status deployment/brolly --timeout 2m").await;
    apply_quick_start(&namespace).await;
    let (address, _forward) = port_forward(&home, "service/brolly", 80).await;
    until("a pod answers", async || get(address, SHOP).await.is_some_and(|it| it.text.starts_with("hello from web-")))
        .await;
    home.kubectl(
        "delete deployment,clusterroles,clusterrolebindings,ingressclasses -l app.kubernetes.io/instance=brolly",
    )
    .await;
}

#[tokio::test]
async fn the_plain_manifests_are_what_the_chart_renders() {
    let rendered = helm(&format!("template brolly {CHART} --namespace brolly")).await.unwrap();
    let helms_own = ["helm.sh/", "app.kubernetes.io/managed-by", "# Source: "];
    let lines = rendered.lines().filter(|line| !helms_own.iter().any(|own| line.trim_start().starts_with(own)));
    let text = format!(
        "# Generated from {CHART} by `BROLLY_REWRITE=1 e2e/run plain`. Name your image in the Deployment.
apiVersion: v1
kind: Namespace
metadata:
  name: brolly
  labels:
    pod-security.kubernetes.io/enforce: restricted
{}\n",
        lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
    );
    assert_generated(Path::new("manifests/install.yaml"), &text);
}

#[tokio::test]
async fn the_api_server_accepts_every_optional_part_and_helm_refuses_bad_values() {
    let namespace = Namespace::new().await;
    let render = async |values: &str| {
        helm(&format!("template brolly {CHART} -n {} --set crds.enabled=false {values}", namespace.name)).await
    };
    helm(&format!("lint --strict {CHART} --values e2e/values.yaml")).await.unwrap();
    let has_policies = namespace.try_kubectl("get mutatingadmissionpolicies", "").await.is_ok();
    let unsupported = if has_policies { "" } else { "--set audit.stampUser=false" };
    for (values, expected) in [
        ("--values e2e/values.yaml", ["kind: HorizontalPodAutoscaler", "kind: NetworkPolicy", "brolly:20261221"]),
        ("--set kind=DaemonSet,hostPorts.http=80,service.type=ClusterIP", ["DaemonSet", "hostPort: 80", "maxSurge: 0"]),
    ] {
        let rendered = render(&format!("{values} {unsupported}")).await.unwrap();
        assert_eq!(expected.iter().find(|part| !rendered.contains(**part)), None, "{values}");
        namespace.try_kubectl("apply --dry-run=server -f -", &rendered).await.unwrap();
    }
    for (values, complaint) in [
        ("replicas=3", "replicas"),
        ("service.type=Loadbalancer", "/service/type"),
        ("trustedProxies={everyone}", "/trustedProxies/0"),
        ("kind=DaemonSet,autoscaling.enabled=true", "autoscaling.enabled needs kind: Deployment"),
    ] {
        let error = render(&format!("--set {values}")).await.unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
}
