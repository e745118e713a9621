use crate::{cluster::*, harness::*};

#[tokio::test]
async fn the_api_server_accepts_and_refuses_what_check_does() {
    let namespace = Namespace::new().await;
    for case in cases() {
        let result = namespace.try_kubectl("create --dry-run=server -f -", &case.manifest).await;
        assert_eq!(result.is_ok(), case.error.is_none(), "{}{result:?}", case.manifest);
    }
    namespace.kubectl("apply --dry-run=server -f manifests/examples").await;
}

#[tokio::test]
async fn applying_an_object_again_leaves_it_unchanged() {
    let namespace = Namespace::new().await;
    let valid = cases().filter(|case| case.error.is_none() && !case.manifest.contains(": null")).zip(1..);
    let manifests: Vec<_> =
        valid.map(|(case, n)| case.manifest.replace("{name: case}", &format!("{{name: case-{n}}}"))).collect();
    namespace.apply(&manifests.concat()).await;
    let again = namespace.try_kubectl("apply -f -", &manifests.concat()).await.unwrap();
    assert_eq!(again.matches(" unchanged\n").count(), manifests.len(), "{again}");
}

#[tokio::test]
async fn defaults_are_filled_in_and_explained() {
    let namespace = Namespace::new().await;
    namespace.apply("---\n{apiVersion: brolly.dev/v1alpha1, kind: Pool, metadata: {name: bare}}").await;
    namespace.apply(&object("Pool", "probed", "healthCheck: {}")).await;
    let (bare, probed) = (namespace.get("pool/bare").await, namespace.get("pool/probed").await);
    assert_eq!([&bare["spec"]["timeouts"]["read"], &probed["spec"]["healthCheck"]["interval"]], ["60s", "10s"]);
    assert!(bare["spec"]["healthCheck"].is_null());
    let explain = async || namespace.try_kubectl("explain bpool.spec.healthCheck.interval", "").await;
    until("kubectl explains it", async || explain().await.is_ok_and(|text| text.contains("The time between probes")))
        .await;
}
