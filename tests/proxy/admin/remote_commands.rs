//! The commands that connect to a running Brolly, as far as they need no cluster.

use std::{net::SocketAddr, process::Stdio};

use tokio::io::{AsyncBufReadExt, BufReader};

use crate::harness::*;

/// A kubeconfig with the context `here`, whose API server is at `server`.
fn kubeconfig(folder: &tempfile::TempDir, server: &str) -> String {
    let path = folder.path().join("kubeconfig");
    let text = format!(
        "{{current-context: here, contexts: [{{name: here, context: {{cluster: c, user: u}}}}],
          clusters: [{{name: c, cluster: {{server: '{server}'}}}}], users: [{{name: u, user: {{token: secret}}}}]}}"
    );
    std::fs::write(&path, text).unwrap();
    format!("--kubeconfig={}", path.display())
}

#[tokio::test]
async fn a_kubeconfig_that_leads_nowhere_is_reported_with_its_cause() {
    let (folder, server) = (tempfile::tempdir().unwrap(), Server::start("api"));
    let config = kubeconfig(&folder, &server.url());
    server.stop().await;
    for (flags, cause) in [
        (&["--kubeconfig=/no/such/file"][..], "cannot use the kubeconfig: "),
        (&[&config, "--context=elsewhere"], "elsewhere"),
        (&[&config], "cannot reach the API server: Connection refused"),
    ] {
        for name in ["top", "log-level", "dashboard"] {
            let (code, message) = command(&[&[name], flags].concat());
            assert!(code == 1 && message.contains(cause), "{name} {flags:?}: {message}");
        }
    }
}

#[tokio::test]
async fn the_kubeconfigs_token_is_not_sent_to_an_admin_url() {
    let (folder, server) = (tempfile::tempdir().unwrap(), Server::start("admin"));
    let flags = [kubeconfig(&folder, &server.url()), format!("--admin={}/manual", server.url())];
    for (token, expected) in [(None, None), (Some("--token=given"), Some("Bearer given"))] {
        let mut process = tokio::process::Command::new(BINARY);
        let _running = process.arg("log-level").args(&flags).args(token).kill_on_drop(true).spawn().unwrap();
        let call = server.next_call().await;
        assert_eq!(call.request.headers().get("authorization").map(|value| value.to_str().unwrap()), expected);
    }
}

#[tokio::test]
async fn top_shows_only_the_namespace_that_is_asked_for() {
    let server = Server::start("a");
    let brolly = Brolly::start(&site("", &[&server])).await;
    let admin = format!("--admin={}", brolly.address_of("admin").await);
    until("top shows the route", async || {
        brolly.get("/").await;
        command(&["top", &admin, "-n", "default"]).1.contains("default/web")
    })
    .await;
    let (code, output) = command(&["top", &admin, "-n", "other"]);
    assert!(code == 0 && !output.contains("default/web"), "{output}");
}

#[tokio::test]
async fn the_dashboard_command_serves_the_dashboard_and_keeps_the_admin_ports_guards() {
    let brolly = Brolly::start(&route("ok", "filters: [{respond: {}}]")).await;
    let mut process = tokio::process::Command::new(BINARY);
    process.args(["dashboard", &format!("--admin={}", brolly.address_of("admin").await)]);
    let mut child = process.stdout(Stdio::piped()).stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap();
    let url = patiently(BufReader::new(child.stdout.take().unwrap()).lines().next_line()).await.unwrap().unwrap();
    let (address, query) = url.strip_prefix("http://").unwrap().split_once('/').unwrap();
    let browser = Admin::at(address.parse::<SocketAddr>().unwrap());

    let page = browser.send(&format!("GET /{query}"), "").await;
    assert!(page.text.contains("<title>") && page.header("set-cookie").unwrap().contains("HttpOnly"), "{page:?}");
    assert_eq!(browser.send("GET /?key=wrong", "").await.header("set-cookie"), None);
    assert_eq!(columns(&browser.items("/routes").await, "/metadata/name"), ["ok"]);

    let change = async |browser: Admin| browser.call("PUT /log-level", r#"{"level": "warn"}"#).await.0;
    assert_eq!(change(browser.with("origin", &format!("http://{address}"))).await, 200);
    assert_eq!(change(browser.with("origin", "http://other.example")).await, 403);
    assert_eq!(change(browser.with("host", "other.example")).await, 403);
}

#[test]
fn as_a_kubectl_plugin_the_help_shows_the_kubectl_command() {
    let folder = tempfile::tempdir().unwrap();
    let plugin = folder.path().join("kubectl-brolly");
    std::os::unix::fs::symlink(BINARY, &plugin).unwrap();
    let help = std::process::Command::new(plugin).args(["top", "--help"]).output().unwrap().stdout;
    assert!(String::from_utf8(help).unwrap().contains("Usage: kubectl brolly top"));
}
