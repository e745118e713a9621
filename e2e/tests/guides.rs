//! The manifests and commands of the manual, in a cluster. The guide for oauth2-proxy has its own file.

mod troubleshooting;

use std::net::{SocketAddr, TcpListener};

use tokio::{io::AsyncWriteExt, net::TcpStream, process::Command};

use crate::{cluster::*, guide::*, harness::*, release::*};

/// Covers every page, so a new guide needs no change here.
#[tokio::test]
async fn the_api_server_accepts_every_manifest_and_a_second_apply_changes_nothing() {
    let namespace = Namespace::new().await;
    for manifest in pages().iter().flat_map(Page::valid_manifests) {
        let mut objects: Vec<_> = manifest.objects().into_iter().filter(is_installed_kind).collect();
        objects.iter_mut().for_each(|object| _ = object["metadata"].as_object_mut().unwrap().remove("namespace"));
        // Only Brolly's objects are stored. The others would start pods.
        let (ours, others): (Vec<_>, Vec<_>) =
            objects.into_iter().partition(|object| object["apiVersion"] == "brolly.dev/v1alpha1");
        let kubectl = async |verb: &str, objects: &[serde_json::Value]| {
            let result = namespace.try_kubectl(&format!("{verb} -f -"), &to_manifest(objects.to_vec())).await;
            result.unwrap_or_else(|error| panic!("{}: {error}", manifest.location))
        };
        if !others.is_empty() {
            kubectl("create --dry-run=server", &others).await;
        }
        if !ours.is_empty() {
            kubectl("apply", &ours).await;
            let again = kubectl("apply", &ours).await;
            assert_eq!(again.matches(" unchanged\n").count(), ours.len(), "{}: {again}", manifest.location);
            kubectl("delete --wait=false", &ours).await;
        }
    }
}

/// One replica, which the guide's `kubectl` and `curl` commands reach.
async fn install<'a>(guide: &Guide, namespace: &'a Namespace, values: &str) -> Release<'a> {
    let release = Release::install(namespace, "brolly", &format!("{values} --set replicaCount=1")).await;
    guide.use_namespace(namespace).await;
    guide.point_dns_at(release.address("http").await, release.address("https").await);
    release
}

fn node_address(port: u16) -> SocketAddr {
    SocketAddr::new(setting("ADDRESS").parse().unwrap(), port)
}

/// Responds to every request with one line of text.
fn text_server(text: &'static str) -> Server {
    Server::build(text, node_address(0), move |mut stream, _| async move {
        read_head(&mut stream).await;
        let _ = stream.write_all(format!("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{text}\n").as_bytes()).await;
    })
}

#[tokio::test]
async fn a_canary_gets_its_share_and_then_all_requests() {
    let (guide, namespace, [stable, canary]) =
        (Guide::read("canary"), Namespace::new().await, ["v1", "v2"].map(text_server));
    let _release = install(&guide, &namespace, "").await;
    namespace.apply(&endpoint("shop-stable", "http", stable.address)).await;
    namespace.apply(&endpoint("shop-canary", "http", canary.address)).await;
    guide.write("canary.yaml", &guide.manifest(0).text);
    guide.run_commands().await;
}

#[tokio::test]
async fn grpcurl_calls_the_greeter() {
    let (mut guide, namespace) = (Guide::read("grpc"), Namespace::new().await);
    let release = install(&guide, &namespace, "").await;
    let address = TcpListener::bind(node_address(0)).unwrap().local_addr().unwrap();
    let mut server = Command::new(format!("{}/grpc-server", setting("PEERS")));
    let _server = server.arg(format!("-port={}", address.port())).kill_on_drop(true).spawn().unwrap();
    let certificate = guide.authority.issue("greeter.example.com").secret("greeter-tls");
    namespace.apply(&(certificate + &endpoint("greeter", "grpc", address))).await;

    let https = release.address("https").await;
    guide.replace(" greeter.example.com:443", &format!(" -cacert ca.pem -authority greeter.example.com {https}"));
    guide.write("grpc.yaml", &guide.manifest(0).text);
    guide.run_commands().await;
}

#[tokio::test]
async fn an_acme_challenge_is_served_before_the_first_certificate_and_at_a_renewal() {
    let (guide, namespace) = (Guide::read("cert-manager"), Namespace::new().await);
    let (web, solver, _release) = (server("web"), text_server("token"), install(&guide, &namespace, "").await);
    let path = "/.well-known/acme-challenge/abc";
    let solve_challenge = async || {
        let ingress = Ingress::new("solver", &[&format!("shop.example.com Exact {path} solver")]);
        namespace.apply(&(service("solver", &[&solver]) + &ingress.to_string())).await;
        let request = format!("curl --silent http://shop.example.com{path}");
        until("the solver responds", async || guide.shell(&request).await == "token\n").await;
        namespace.kubectl("delete ingress solver").await;
        until("the solver is gone", async || guide.shell(&request).await != "token\n").await;
    };
    namespace.apply(&endpoint("web", "http", web.address)).await;

    for index in [0, 1] {
        namespace.apply(&to_manifest(guide.manifest(index).objects().into_iter().filter(is_installed_kind))).await;
        solve_challenge().await;
        namespace.apply(&guide.authority.issue("shop.example.com").secret("shop-tls")).await;
        guide.run_commands().await;
        solve_challenge().await;
        namespace.kubectl("delete --ignore-not-found ingress/shop secret/shop-tls").await;
    }
}

/// A TCP load balancer that reports `client` as the address of every client.
fn load_balancer(target: SocketAddr, client: &'static str) -> Server {
    Server::raw(move |mut stream| async move {
        let Ok(mut upstream) = TcpStream::connect(target).await else { return };
        let _ = upstream.write_all(format!("PROXY TCP4 {client} 192.0.2.10 50000 80\r\n").as_bytes()).await;
        let _ = tokio::io::copy_bidirectional(&mut stream, &mut upstream).await;
    })
}

#[tokio::test]
async fn behind_a_load_balancer_the_client_address_comes_from_the_proxy_header() {
    let (mut guide, namespace) = (Guide::read("cloud-load-balancer"), Namespace::new().await);
    let values = guide.page.blocks().into_iter().find(|block| block.text.contains("trustedProxies:")).unwrap();
    guide.replace("--namespace brolly ", "");
    let values = guide.write("values.yaml", &values.text.replace("10.0.0.0/16", "0.0.0.0/0"));
    let release =
        install(&guide, &namespace, &format!("--values {} --set drain.delaySeconds=1", values.display())).await;
    let [http, https] =
        [release.address("http").await, release.address("https").await].map(|port| load_balancer(port, "203.0.113.7"));
    guide.point_dns_at(http.address, https.address);
    guide.write("proxy-protocol.yaml", &guide.manifest(0).text);
    guide.run_commands().await;
}
