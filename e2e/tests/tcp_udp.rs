//! The guide to TCP and UDP services, with the chart, in a cluster.

use std::net::{IpAddr, SocketAddr};

use serde_json::json;
use tokio::{io::AsyncWriteExt, net::UdpSocket};

use crate::{cluster::*, guide::*, harness::*, release::*};

fn mail_server(node: IpAddr, greeting: &'static str) -> Server {
    Server::build("smtp", (node, 0).into(), move |mut stream, _| async move {
        let _ = stream.write_all(greeting.as_bytes()).await;
    })
}

async fn greeting(address: SocketAddr) -> Option<String> {
    read_all(&mut tokio::net::TcpStream::connect(address).await.ok()?).await.ok()
}

#[tokio::test]
async fn a_restricted_pod_serves_low_tcp_and_udp_ports_and_follows_its_config_map() {
    let (mut guide, home, mail) = (Guide::read("tcp-udp-services"), Namespace::new().await, Namespace::bare().await);
    home.kubectl(&format!("label --overwrite namespace {} pod-security.kubernetes.io/enforce=restricted", home.name))
        .await;
    let node: IpAddr = setting("ADDRESS").parse().unwrap();
    let (smtp, other) = (mail_server(node, "220 mail.example.com ESMTP\n"), mail_server(node, "220 other\n"));
    let dns = UdpSocket::bind((node, 0)).await.unwrap();
    let mut dns_slice = documents(&endpoint("dns", "dns", dns.local_addr().unwrap()));
    dns_slice[0]["ports"][0]["protocol"] = "UDP".into();
    mail.apply(&(endpoint("smtp", "smtp", smtp.address) + &to_manifest(dns_slice) + &service("other", &[&other])))
        .await;

    guide.replace("--namespace mail", &format!("--namespace {}", mail.name));
    guide.replace(" mail/", &format!(" {}/", mail.name));
    let values = guide.page.blocks().into_iter().find(|block| block.text.starts_with("tcp:")).unwrap();
    // The ConfigMaps are outside the served namespace, and 8080 is also the container's HTTP port.
    let more = format!("replicaCount=1,networkPolicy.enabled=true,namespaces={{{0}}},tcp.8080={0}/other:80", mail.name);
    let values = format!("--values {} --set {more}", guide.write("values.yaml", &values.text).display());
    let release = Release::install(&home, "brolly", &values).await;

    let port = release.address("25-tcp").await;
    guide.replace("/dev/tcp/mail.example.com/25", &format!("/dev/tcp/{}/{}", port.ip(), port.port()));
    guide.use_namespace(&home).await;
    guide.write("services.yaml", &guide.manifest(0).text);
    guide.run_commands().await;
    assert_eq!(greeting(release.address("8080-tcp").await).await.unwrap(), "220 other\n");

    let (client, mut buffer) = (UdpSocket::bind((node, 0)).await.unwrap(), [0; 16]);
    client.connect(release.address("53-udp").await).await.unwrap();
    let (length, proxy) = eventually("the query arrives", async || {
        client.send(b"query").await.ok()?;
        tokio::time::timeout(PATIENCE / 30, dns.recv_from(&mut buffer)).await.ok()?.ok()
    })
    .await;
    assert_eq!(&buffer[..length], b"query");
    dns.send_to(b"answer", proxy).await.unwrap();
    let length = patiently(client.recv(&mut buffer)).await.unwrap();
    assert_eq!(&buffer[..length], b"answer");

    let patch = json!({"data": {"25": format!("{}/other:80", mail.name), "26": "malformed"}});
    home.kubectl(&format!("patch configmap brolly-tcp --type merge -p {patch}")).await;
    until("the port leads to the other Service", async || greeting(port).await.is_some_and(|it| it == "220 other\n"))
        .await;
    assert!(home.kubectl("logs deployment/brolly").await.contains(r#""field":"data.26""#));

    let policy = home.get("networkpolicy/brolly").await["spec"]["ingress"][0]["ports"].take();
    for (port, protocol) in [(25, "TCP"), (18080, "TCP"), (53, "UDP")] {
        assert!(policy.as_array().unwrap().contains(&json!({"port": port, "protocol": protocol})), "{policy}");
    }
    assert!(!release.may("get configmap/other").await);
    release.assert_untroubled().await;
}
