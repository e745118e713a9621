//! The migration guide, in a cluster. Plain nginx, configured as ingress-nginx would configure it, is the old proxy.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use serde_json::json;
use tokio::{net::TcpStream, process::Command};

use crate::{cluster::*, guide::*, harness::*, release::*};

/// What ingress-nginx makes of the guide's Ingress and of [`controller`]'s ConfigMaps.
const NGINX_CONF: &str = r#"
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    map $https $hsts { on "max-age=31536000; includeSubDomains"; }
    add_header Strict-Transport-Security $hsts always;
    add_header X-Frame-Options DENY always;
    server {
        listen {http};
        listen {https} ssl;
        ssl_certificate tls.crt;
        ssl_certificate_key tls.key;
        if ($scheme = http) { return 308 https://$host$request_uri; }
        location / { return 404; }
        location /cart {
            client_max_body_size 8m;
            proxy_pass http://{backend};
        }
    }
}"#;

/// The objects of an installation. Its pods never start, because nginx runs outside the cluster.
fn controller(namespace: &str) -> String {
    let object = |api: &str, kind: &str, name: &str, field: &str, content| json!({"apiVersion": api, "kind": kind, "metadata": {"name": name, "labels": {"part-of": "old"}}, field: content});
    let labels = json!({"app": "ingress-nginx"});
    let container = json!({
        "name": "controller",
        "image": "registry.example.com/ingress-nginx/controller:v1.11.2",
        "args": ["/nginx-ingress-controller", "--configmap=$(POD_NAMESPACE)/controller", format!("--watch-namespace={namespace}")],
        "env": [{"name": "POD_NAMESPACE", "valueFrom": {"fieldRef": {"fieldPath": "metadata.namespace"}}}],
    });
    let template = json!({"metadata": {"labels": labels}, "spec": {"containers": [container]}});
    let ports = json!([{"name": "http", "port": 80}, {"name": "https", "port": 443}]);
    to_manifest([
        object(
            "apps/v1",
            "Deployment",
            "controller",
            "spec",
            json!({"replicas": 0, "selector": {"matchLabels": labels}, "template": template}),
        ),
        object(
            "v1",
            "Service",
            "controller",
            "spec",
            json!({"type": "LoadBalancer", "selector": labels, "ports": ports}),
        ),
        object("v1", "ConfigMap", "controller", "data", json!({"add-headers": format!("{namespace}/headers")})),
        object("v1", "ConfigMap", "headers", "data", json!({"X-Frame-Options": "DENY"})),
        object("networking.k8s.io/v1", "IngressClass", "nginx", "spec", json!({"controller": "k8s.io/ingress-nginx"})),
    ])
}

#[tokio::test]
async fn the_printed_values_serve_as_nginx_does_and_outlast_its_removal() {
    let (mut guide, home, old, web) =
        (Guide::read("migrate-from-ingress-nginx"), Namespace::new().await, Namespace::bare().await, server("web"));
    let _class =
        scopeguard::guard((), |()| clean_up("kubectl", &["delete", "ingressclass", "nginx", "--ignore-not-found"]));
    let (identity, ingress) = (guide.authority.issue("shop.example.com"), guide.manifest(0).text);
    old.apply(&(controller(&old.name) + &identity.secret("shop-tls") + &services(&[&web]))).await;
    old.apply(&ingress).await;

    let ports = [(); 2].map(|()| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
    let [http, https]: [SocketAddr; 2] = ports.map(|port| port.local_addr().unwrap());
    let config = [("{http}", http), ("{https}", https), ("{backend}", web.address)]
        .iter()
        .fold(NGINX_CONF.to_owned(), |text, (name, address)| text.replace(name, &address.to_string()));
    guide.write("tls.crt", &identity.certificate);
    guide.write("tls.key", &identity.key);
    let config = guide.write("nginx.conf", &config);
    let mut nginx = Command::new("/usr/sbin/nginx");
    nginx.args(["-e", "stderr", "-p"]).arg(config.parent().unwrap()).arg("-c").arg(&config).kill_on_drop(true);
    let _nginx = nginx.spawn().expect("install nginx");
    until("nginx listens", async || TcpStream::connect(https).await.is_ok()).await;

    guide.use_namespace(&home).await;
    guide.replace("ingress-nginx/controller.", &format!("{}/controller.", old.name));
    let brolly = async |line: &str| guide.shell(&format!("brolly() {{ '{BINARY}' \"$@\"; }}; {line}")).await;
    let commands: Vec<_> = guide.page.blocks().iter().flat_map(Block::commands).collect();
    let [(migrate, report), (verify, all_same)] = &commands[..] else { panic!("{commands:?}") };
    assert_eq!(brolly(migrate).await, *report);
    let values = brolly("cat values.yaml").await;
    assert_eq!(brolly("brolly migrate --context \"$(kubectl config current-context)\" 2>/dev/null").await, values);
    assert!(brolly("brolly migrate --context absent").await.contains("cannot use --context"));

    let values = format!("--values {} --set replicaCount=1", guide.write("values.yaml", &values).display());
    let release = Release::install(&home, "brolly", &values).await;
    let new = format!("{},{}", release.await_status(SHOP, 308).await, release.address("https").await.port());
    let verify = verify.replace("192.0.2.10", &format!("{http},{}", https.port())).replace("192.0.2.20", &new);
    assert_eq!(brolly(&verify).await, *all_same);
    assert_eq!(old.get("ingress/shop").await["status"]["loadBalancer"], json!({}), "DNS must not move yet");

    old.kubectl("delete deployment,service,configmap,ingressclass --selector part-of=old").await;
    release.helm("upgrade", &format!("{values} --set crds.enabled=false,ingressClass.takeOver={{nginx}}")).await;
    until("the status has Brolly's address", async || {
        old.get("ingress/shop").await["status"]["loadBalancer"]["ingress"].is_array()
    })
    .await;
    release.await_status(SHOP, 308).await;
    until("Brolly still responds as nginx does", async || brolly(&verify).await == *all_same).await;
    release.assert_untroubled().await;

    old.kubectl("annotate ingress/shop nginx.ingress.kubernetes.io/whitelist-source-range=192.0.2.0/24").await;
    let difference = "status: old 200, new 403\n  GET https://shop.example.com/cart\n";
    until("a change is reported", async || brolly(&verify).await.contains(difference)).await;
}
