//! The guides that use Gateway API or cert-manager. The real cert-manager gets their certificates from pebble.

use std::net::SocketAddr;

use base64::{Engine, engine::general_purpose::STANDARD};
use tempfile::TempDir;

use super::setup::*;
use crate::{cluster::*, guide::*, harness::*};

const LETS_ENCRYPT: &str = "server: https://acme-v02.api.letsencrypt.org/directory";

struct Acme {
    folder: TempDir,
    _script: Script,
}

impl Acme {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let script = Script::start("acme", &[folder.path().to_str().unwrap()]);
        within(PATIENCE * 2, "pebble starts", async || folder.path().join("root.pem").exists().then_some(())).await;
        Self { folder, _script: script }
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    /// The guide, with pebble in place of Let's Encrypt.
    async fn guide(&self, name: &str, namespace: &Namespace) -> Guide {
        let mut guide = Guide::read(name);
        let bundle = STANDARD.encode(self.read("pebble.pem"));
        let pebble = format!("server: https://127.0.0.1:14000/dir\n    caBundle: {bundle}");
        guide.page.text = guide.page.text.replace(LETS_ENCRYPT, &pebble);
        assert!(!guide.page.text.contains("letsencrypt.org/directory"));
        guide.write("ca.pem", &self.read("root.pem"));
        guide.use_namespace(namespace).await;
        guide
    }

    /// Points every name at this address: for pebble, for cert-manager and for the guide's commands.
    async fn point_dns_at(&self, address: SocketAddr, guide: &Guide) {
        guide.point_dns_at(address, SocketAddr::new(address.ip(), 443));
        let record = format!(r#"{{"ip": "{}"}}"#, address.ip());
        tool("curl", &["--fail", "--data", &record, "http://127.0.0.1:8055/set-default-ipv4"], "").await.unwrap();
    }

    async fn await_certificate(&self, namespace: &Namespace) {
        namespace.kubectl("wait --for create certificate/shop-tls --timeout 1m").await;
        if namespace.try_kubectl("wait --for condition=Ready certificate/shop-tls --timeout 2m", "").await.is_err() {
            let objects = namespace.kubectl("get issuers,orders,challenges,pods -o wide").await;
            panic!("no certificate:\n{objects}\n{}\n{}", self.read("pebble.log"), self.read("cert-manager.log"));
        }
    }
}

#[tokio::test]
async fn cert_manager_gets_certificates_through_a_gateway_and_an_ingress_and_the_ingress_becomes_an_http_route() {
    let (cluster, web) = (GatewayCluster::new().await, server("web"));
    let home = &cluster.namespace;
    let (acme, release) =
        tokio::join!(Acme::start(), cluster.install("--set replicaCount=1,gateway.shared.enabled=true"));

    let shop = Namespace::bare().await;
    let guide = acme.guide("gateway-api", &shop).await;
    shop.apply(&(guide.manifest(0).text + &endpoint("web", "http", web.address))).await;
    acme.point_dns_at(gateway_address(&shop, "shop").await, &guide).await;
    shop.apply(&guide.manifest(1).text).await;
    acme.await_certificate(&shop).await;
    guide.run_commands().await;

    // The shared Gateway has the address of the Ingresses.
    let shop = Namespace::bare().await;
    let address = gateway_address(home, "brolly").await;
    assert_eq!(home.get("service/brolly").await["spec"]["clusterIP"], address.ip().to_string());
    let guide = acme.guide("cert-manager", &shop).await;
    acme.point_dns_at(address, &guide).await;
    shop.apply(&(guide.manifest(0).text + &endpoint("web", "http", web.address))).await;
    acme.await_certificate(&shop).await;
    guide.run_commands().await;

    let mut guide = acme.guide("ingress-to-httproute", &shop).await;
    guide.replace("namespace: brolly", &format!("namespace: {}", home.name));
    acme.point_dns_at(address, &guide).await;
    guide.write("routes.yaml", &guide.manifest(0).text);
    let requests = "for _ in {1..2000}; do [ ! -e done ] || break; \
        curl --silent --output /dev/null --write-out '%{http_code}\\n' https://shop.example.com/; sleep 0.05; done | sort -u";
    let migrate = async {
        guide.run_commands().await;
        guide.write("done", "");
    };
    assert_eq!(tokio::join!(guide.shell(requests), migrate).0, "200\n");

    // Renewal still works without the Ingress.
    shop.kubectl("delete secret shop-tls").await;
    shop.kubectl("wait --for create secret/shop-tls --timeout 2m").await;
    release.assert_untroubled().await;

    let mut examples = pages().iter().flat_map(Page::valid_manifests).flat_map(|it| it.objects()).collect::<Vec<_>>();
    examples.retain(|object| object["apiVersion"].as_str().unwrap().starts_with("gateway.networking.k8s.io/"));
    for example in &mut examples {
        example["metadata"] = serde_json::json!({"generateName": "example-"});
    }
    home.try_kubectl("create --dry-run=server -f -", &to_manifest(examples)).await.unwrap();
}
