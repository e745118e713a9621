//! What the chart renders for Gateway API.

use crate::release::*;

#[tokio::test]
async fn the_chart_has_nothing_of_gateway_api_until_it_is_enabled() {
    let render = async |values: &str| helm(&format!("template brolly {CHART} --set crds.enabled=false {values}")).await;
    assert!(!render("--set networkPolicy.enabled=true,audit.stampUser=true").await.unwrap().contains("gateway"));

    let second = render("--set gateway.enabled=true,ingressClass.name=inner,service.type=ClusterIP").await.unwrap();
    let class = documents(&second).into_iter().find(|object| object["kind"] == "GatewayClass").unwrap();
    assert_eq!(name_of(&class), "inner");
    assert_eq!(class["spec"]["controllerName"], "brolly.dev/gateway-controller-inner");
    assert!(second.contains("--gateway-service-type=LoadBalancer\n") && second.contains("--drain-delay=30s\n"));

    let error = render("--set gateway.enabled=true,gateway.shared.enabled=true,namespaces={shop}").await.unwrap_err();
    assert!(error.contains("gateway.shared.enabled needs default in namespaces"), "{error}");
}
