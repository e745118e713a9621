use std::{net::SocketAddr, time::Instant};

use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;

use crate::harness::*;

const INSTALLATION: &str = include_str!("../harness/ingress-nginx.yaml");

/// Returns the exit code, standard output and standard error.
async fn migrate(manifest: &str, arguments: &str) -> (i32, String, String) {
    let file = tempfile::NamedTempFile::with_suffix(".yaml").unwrap();
    std::fs::write(&file, manifest).unwrap();
    let mut command = tokio::process::Command::new(BINARY);
    let output = command.arg("migrate").args(arguments.split_whitespace()).arg("--from").arg(file.path()).output();
    let output = output.await.unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), stdout, stderr)
}

async fn plan(manifest: &str) -> (i32, Value, String) {
    let (code, values, report) = migrate(manifest, "").await;
    (code, serde_saphyr::from_str(&values).unwrap_or_else(|_| panic!("{report}")), report)
}

/// The lines under one heading of the report.
fn section<'a>(report: &'a str, heading: &str) -> &'a str {
    report.split("\n\n").find(|section| section.starts_with(heading)).unwrap_or_default()
}

fn ingress(name: &str, annotations: &str) -> String {
    let mut ingress =
        Ingress::new(name, &[&format!("{name}.test Prefix / web")]).with(annotations).class(Some("nginx"));
    ingress.0["metadata"]["namespace"] = "edge".into();
    ingress.to_string()
}

#[tokio::test]
async fn the_values_copy_the_installation_but_nothing_that_would_move_or_expose_traffic() {
    let (code, values, report) = plan(INSTALLATION).await;
    let config = json!({
        "allow-snippet-annotations": "false", "hsts-max-age": "31536000", "proxy-body-size": "8m", "proxy-buffering": "off",
    });
    let expected = json!({
        "ingressClass": {"extra": ["nginx"], "classless": "nginx"},
        "ingressNginx": {"enabled": true, "addHeaders": {"X-Frame-Options": "DENY"}, "config": config},
        "defaultCertificate": "edge/wildcard",
        "service": {
            "type": "LoadBalancer",
            "externalTrafficPolicy": "Cluster",
            "annotations": {"service.beta.kubernetes.io/aws-load-balancer-internal": "true"},
            "loadBalancerSourceRanges": ["192.0.2.0/24"],
        },
        "tcp": {"22": "edge/web:80"},
        "replicaCount": 3,
        "nodeSelector": {"role": "edge"},
    });
    assert_eq!((code, values), (0, expected), "{report}");
    for (heading, line) in [
        ("Moves as it is", "1 of 1 Ingresses"),
        ("Moves as it is", "1 of 2 TCP ports"),
        ("Differs", "--maxmind-license-key: Brolly has no GeoIP database"),
        ("Differs", "ConfigMap edge/tcp: TCP port 5432 is left out"),
        ("Later", "Service edge/controller: external-dns.alpha.kubernetes.io/hostname is not copied"),
        ("Later", "Secret edge/wildcard: Brolly uses it too"),
        ("Later", "--set 'ingressClass.takeOver={nginx}'"),
    ] {
        assert!(section(&report, heading).contains(line), "{line}\n{report}");
    }
    assert!(!report.contains("not-for-the-report") && !report.contains("election"), "{report}");
}

#[tokio::test]
async fn what_brolly_would_refuse_or_change_blocks_the_move() {
    let manifest = INSTALLATION.replace(r#""5432": "edge/web:80""#, r#""5432": "web""#)
        + &ingress("waf", "enable-modsecurity=true")
        + &ingress("vault", "ssl-passthrough=true")
        + &ingress("other", "enable-modsecurity=true").replace("Name: nginx", "Name: traefik");
    let (code, values, report) = plan(&manifest).await;
    assert_eq!((code, &values["tcp"]), (1, &json!({"22": "edge/web:80"})));
    for line in [
        "Ingress edge/waf: enable-modsecurity: ",
        "Ingress edge/vault: ssl-passthrough: ingress-nginx ignores it without --enable-ssl-passthrough",
        "ConfigMap edge/tcp: 5432: \"web\" is not NAMESPACE/SERVICE:PORT",
    ] {
        assert!(section(&report, "Blocks").contains(line), "{line}\n{report}");
    }
    assert!(report.contains("1 of 3 Ingresses") && !report.contains("edge/other"), "{report}");

    // Since version 1.9, ingress-nginx refuses snippets unless its ConfigMap allows them.
    let snippet = INSTALLATION.to_owned() + &ingress("snippet", "configuration-snippet=add_header X-A b;");
    for (setting, blocker) in [
        ("", "Ingress edge/snippet: configuration-snippet: "),
        ("allow-snippet-annotations: 'true', ", ""),
        (
            "allow-snippet-annotations: 'true', enable-modsecurity: 'true', ",
            "ConfigMap edge/controller: enable-modsecurity: ",
        ),
    ] {
        let (code, _, report) = plan(&snippet.replace("proxy-body-size", &format!("{setting}proxy-body-size"))).await;
        assert!(code == i32::from(!blocker.is_empty()) && section(&report, "Blocks").contains(blocker), "{report}");
    }

    // The ConfigMap may hold an allowlist, so the values cannot be trusted without it.
    let (code, _, report) = plan(&INSTALLATION.replace("$(POD_NAMESPACE)/controller", "edge/absent")).await;
    assert!(
        code == 1 && section(&report, "Blocks").contains("ConfigMap edge/absent: it is not in the files"),
        "{report}"
    );
}

#[tokio::test]
async fn host_ports_tls_offload_and_a_class_without_an_ingress_class_are_translated() {
    let manifest = INSTALLATION
        .replace("kind: Deployment", "kind: DaemonSet")
        .replace("      nodeSelector:", "      hostNetwork: true\n      nodeSelector:")
        .replace("targetPort: https", "targetPort: 80")
        .replace("--election-id=leader", "--ingress-class=inner")
        .replace("v1.11.2", "v1.8.0");
    let (_, values, report) = plan(&manifest).await;
    assert_eq!([&values["kind"], &values["service"]["targetPorts"]["https"]], ["DaemonSet", "http"]);
    assert_eq!((&values["publishService"], &values["hostPorts"]), (&json!(false), &Value::Null));
    assert_eq!(values["ingressNginx"]["config"]["allow-snippet-annotations"], Value::Null);
    for flags in ["hostPorts.http=80,hostPorts.https=443,hostPorts.tcp=true", "{inner}' --set publishService=true"] {
        assert!(section(&report, "Later").contains(flags), "{report}");
    }
}

#[tokio::test]
async fn exactly_one_controller_must_be_found_or_chosen() {
    let two = format!("{INSTALLATION}---\n{}", INSTALLATION.replace("edge", "inner"));
    for (manifest, arguments, code, text) in [
        (&*two, "", 1, "choose one with --controller: edge/controller, inner/controller"),
        (&two, "--controller inner/controller", 0, "the Deployment inner/controller"),
        (&two, "--controller edge/absent", 1, "there is no Deployment or DaemonSet edge/absent"),
        (&ingress("shop", ""), "", 1, "the files have no Deployment or DaemonSet of ingress-nginx"),
        (&two, "--from /dev/null verify", 2, "--old <ADDRESS>"),
        (&two, "--context prod", 2, "cannot be used with"),
    ] {
        let (actual, _, report) = migrate(manifest, arguments).await;
        assert!(actual == code && report.contains(text), "{arguments}: {actual} {report}");
    }
}

/// Responds with the head that `respond` makes from the request line.
fn proxy(respond: fn(&str) -> String) -> Server {
    Server::raw(move |mut stream| async move {
        let head = read_head(&mut stream).await;
        let response = format!("HTTP/1.1 {}\r\nx-trace: {}\r\n\r\n", respond(&head), fastrand::u64(..));
        let _ = stream.write_all(response.as_bytes()).await;
    })
}

async fn verify(manifest: &str, old: SocketAddr, new: SocketAddr, flags: &str) -> (i32, String) {
    let (code, stdout, stderr) =
        migrate(manifest, &format!("verify --old http://{old} --new http://{new} {flags}")).await;
    (code, stdout + &stderr)
}

#[tokio::test]
async fn verify_reports_statuses_redirects_and_headers_but_not_what_always_varies() {
    let old = proxy(|head| match head.split(' ').nth(1).unwrap() {
        "/login" => format!("302 Found\r\nlocation: https://sso.test/?state={}", fastrand::u64(..)),
        "/moved" => "301 Moved\r\nlocation: https://shop.test/a\r\ncontent-type: text/html".into(),
        "/secret" => "403 Forbidden".into(),
        _ => "200 OK\r\nserver: old\r\nx-frame-options: DENY\r\nset-cookie: id=old; Path=/; HttpOnly".into(),
    });
    let new = proxy(|head| match head.split(' ').nth(1).unwrap() {
        "/login" => format!("302 Found\r\nlocation: https://sso.test/?state={}", fastrand::u64(..)),
        "/moved" => "301 Moved\r\nlocation: https://shop.test/b".into(),
        _ => "200 OK\r\nserver: new\r\nset-cookie: id=new; httponly; path=/".into(),
    });
    let rules = ["shop.test Exact /login web", "shop.test Exact /moved web", "shop.test Exact /secret web"];
    let manifest = Ingress::new("shop", &rules).to_string();
    let expected = "\
Not comparing https, because --old has no open port for it.
Sending 8 requests to each address, at most 1000 per second.

status: old 403, new 200
  GET http://shop.test/secret
  HEAD http://shop.test/secret

redirect: old https://shop.test/a, new https://shop.test/b
  GET http://shop.test/moved
  HEAD http://shop.test/moved

header x-frame-options: old DENY, new (absent)
  GET http://shop.test/
  HEAD http://shop.test/

8 requests compared: 2 the same, 6 different
";
    assert_eq!(verify(&manifest, old.address, new.address, "--rate 1000").await, (1, expected.into()));

    let root = Ingress::new("shop", &["shop.test Exact / web"]).to_string();
    let (code, report) = verify(&root, old.address, new.address, "--ignore-header X-Frame-Options").await;
    assert!(code == 0 && report.ends_with("2 requests compared: 2 the same, 0 different\n"), "{report}");
}

#[tokio::test]
async fn verify_keeps_to_its_rate_and_connects_to_nothing_but_the_two_addresses() {
    let elsewhere = Server::start("elsewhere");
    let redirect = format!("HTTP/1.1 302 Found\r\nlocation: {}/\r\ncontent-length: 0\r\n\r\n", elsewhere.url());
    let [old, new] = [redirect.clone(), redirect].map(|response| {
        Server::raw(move |mut stream| {
            let response = response.clone();
            async move { _ = (read_head(&mut stream).await, stream.write_all(response.as_bytes()).await) }
        })
    });
    let (manifest, began) =
        (Ingress::new("a", &["localhost Prefix /a web", "*.shop.test Exact / web"]), Instant::now());
    let (code, report) = verify(&manifest.to_string(), old.address, new.address, "--rate 5").await;
    assert!(code == 0 && report.contains("8 requests compared"), "{report}");
    assert!(began.elapsed().as_secs_f64() >= 7.0 / 5.0);
    // One more connection found out whether the port is open.
    assert_eq!([old.accepted(), new.accepted(), elsewhere.accepted()], [9, 9, 0]);
}

#[tokio::test]
async fn verify_compares_certificates_and_never_passes_without_responses() {
    let (authority, manifest) = (Authority::new(), Ingress::new("shop", &["shop.test Exact / web"]).to_string());
    let (first, second) = (authority.issue("shop.test"), authority.issue("shop.test"));
    let [old, same, renewed] = [&first, &first, &second].map(|it| Server::secure("a", it.server_config(None)));
    let [silent, also_silent] =
        [(); 2].map(|()| Server::raw(|mut stream| async move { _ = read_all(&mut stream).await }));
    let (plain, stopped) = (Server::start("plain"), Server::start("stopped"));
    stopped.stop().await;
    for (old, new, code, text) in [
        (&old, &same, 0, "2 the same, 0 different"),
        (&old, &renewed, 1, "\ncertificate: old "),
        (&old, &old, 1, "--old and --new are the same address"),
        (&old, &plain, 1, "--new has no open port for https"),
        (&old, &stopped, 1, "cannot connect to --new 127.0.0.1: port "),
        (&silent, &also_silent, 1, "no response from either: old a timeout, new a timeout"),
    ] {
        let timeout = if old.name == "raw" { "300ms" } else { "30s" };
        let arguments = format!("verify --old {} --new {} --timeout {timeout}", old.address, new.address);
        let (actual, stdout, stderr) = migrate(&manifest, &arguments).await;
        assert!(actual == code && (stdout.contains(text) || stderr.contains(text)), "{text}\n{stdout}{stderr}");
    }
}
