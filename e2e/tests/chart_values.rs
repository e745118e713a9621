//! The chart values that name other objects or addresses, under the chart's own RBAC rules.

use serde_json::json;

use crate::{cluster::*, harness::*, release::*};

fn config_map(name: &str, data: serde_json::Value) -> String {
    to_manifest([json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": name}, "data": data})])
}

fn ingress(name: &str) -> Ingress {
    Ingress::new(name, &[&format!("{name} Prefix / a")])
}

async fn await_header(release: &Release<'_>, host: &str, name: &str, value: &str) {
    let address = release.address("http").await;
    let has_header = async || get(address, host).await.is_some_and(|answer| answer.header(name) == Some(value));
    until(&format!("{host} responds with {name}: {value}"), has_header).await;
}

#[tokio::test]
async fn publish_address_takes_the_place_of_the_services_address() {
    let namespace = Namespace::new().await;
    namespace.apply(&format!("{}{}", ingress("own"), ingress("theirs").class(Some("nginx")))).await;
    let values = "--set replicaCount=1,publishService=false,ingressClass.extra={nginx},ingressClass.takeOver={nginx} \
        --set publishAddress={Edge.example.com,192.0.2.1,2001:DB8::1}";
    let release = Release::install(&namespace, "brolly", values).await;
    let expected = json!([{"ip": "192.0.2.1"}, {"ip": "2001:db8::1"}, {"hostname": "edge.example.com"}]);
    for name in ["ingress/own", "ingress/theirs"] {
        until(name, async || namespace.get(name).await["status"]["loadBalancer"]["ingress"] == expected).await;
    }
    release.assert_untroubled().await;
}

#[tokio::test]
async fn objects_outside_the_served_namespaces_are_followed_with_few_rights() {
    let (home, served, nginx) = (Namespace::new().await, Namespace::bare().await, Namespace::bare().await);
    let (a, errors, authority) = (server("a"), server("errors"), Authority::new());
    let headers = |value: &str| config_map("headers", json!({"X-From": value}));
    let settings = config_map("controller", json!({"add-headers": format!("{}/headers", nginx.name)}));
    nginx.apply(&(settings + &headers("first") + &services(&[&errors]))).await;
    let snippet = ingress("snippet").with("configuration-snippet=return 204;");
    served.apply(&format!("{}{}{snippet}", services(&[&a]), ingress("web"))).await;
    let values = format!(
        "--set replicaCount=1,namespaces={{{}}},allowSnippets=false,ingressNginx.configMap={outside}/controller \
         --set defaultCertificate={outside}/wildcard,defaultBackend={outside}/errors",
        served.name,
        outside = nginx.name
    );
    let release = Release::install(&home, "brolly", &values).await;

    await_header(&release, "web", "x-from", "first").await;
    nginx.apply(&headers("second")).await;
    await_header(&release, "web", "x-from", "second").await;
    await_header(&release, "unknown", "x-server", "errors").await;
    release.await_status("snippet", 500).await;

    let https = release.address("https").await;
    let presented = async || Some(Dialler::new(&authority).connect(https, "web", Http::Two).await.ok()?.1.certificate);
    for identity in ["web"; 2].map(|name| authority.issue(name)) {
        nginx.apply(&identity.secret("wildcard")).await;
        until("the default certificate is served", async || presented().await == identity.der().0.pop()).await;
    }

    for excess in ["get secrets/other", "list secrets", "list ingresses"] {
        assert!(!release.may(&format!("{excess} --namespace {}", nginx.name)).await, "{excess}");
    }
    release.assert_untroubled().await;
}

#[tokio::test]
async fn inline_settings_turn_compatibility_mode_on_and_change_without_a_restart() {
    let (home, served, a) = (Namespace::new().await, Namespace::bare().await, server("a"));
    let snippet = ingress("snippet").with("configuration-snippet=return 204;");
    served.apply(&format!("{}{}{snippet}", services(&[&a]), ingress("web"))).await;
    let confined = format!("--set replicaCount=1,namespaces={{{}}}", served.name);
    let release = Release::install(&home, "brolly", &format!("{confined},ingressNginx.enabled=true")).await;
    let (address, pod) = (release.await_status("snippet", 204).await, name_of(&release.pods().await[0]).to_owned());
    let upload = async || {
        let mut client = Client::connect(address, Http::Two).await.unwrap();
        client.send("POST /", &[("host", "web"), ("content-length", "1500000")], &"x".repeat(1_500_000)).await.status
    };
    // ingress-nginx's default limit is 1 MiB. Brolly's own default is no limit.
    assert_eq!(upload().await, 413);

    let number = r#"--set-json ingressNginx.config={"proxy-body-size":2000000}"#;
    release.helm("upgrade", &format!("{confined},crds.enabled=false {number}")).await;
    until("the new limit applies", async || upload().await == 200).await;
    assert_eq!(name_of(&release.pods().await[0]), pod);
    assert!(!release.may("get configmaps/other").await);
    release.assert_untroubled().await;
}

#[tokio::test]
async fn helm_rejects_values_that_cannot_work() {
    for (values, complaint) in [
        ("ingressNginx.configMap=a/b,ingressNginx.config.hsts=false", "not both"),
        ("ingressNginx.configMap=controller", "/ingressNginx/configMap"),
        ("ingressNginx.enabled=true,rbac.readConfigMaps=false", "rbac.readConfigMaps is false"),
        ("defaultCertificate=a/b,rbac.readSecrets=false", "rbac.readSecrets is false"),
        ("defaultBackend=a/b:80", "/defaultBackend"),
        ("publishAddress={https://edge.example.com}", "/publishAddress/0"),
    ] {
        let error = helm(&format!("template brolly {CHART} --set {values}")).await.unwrap_err();
        assert!(error.contains(complaint), "{values}: {error}");
    }
}
