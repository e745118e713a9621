//! The commands that reach a running Brolly with nothing but a kubeconfig, for each kind of user.

use std::{os::unix::fs::PermissionsExt, path::PathBuf, process::Stdio};

use base64::prelude::*;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::{admin::account, browser::Browser, cluster::*, harness::*, release::*};

/// Somebody with a kubeconfig, and with Brolly installed as a kubectl plugin.
struct User(TempDir);

impl User {
    /// The credentials are in the context `work`. The current context leads nowhere.
    async fn new(namespace: &Namespace, credentials: Value) -> Self {
        let (user, mut config) = (Self(TempDir::new().unwrap()), namespace.kubeconfig().await);
        config["users"][0]["user"] = credentials;
        config["contexts"][0]["name"] = "work".into();
        config["current-context"] = "other".into();
        std::fs::write(user.path("config"), config.to_string()).unwrap();
        std::os::unix::fs::symlink(BINARY, user.path("kubectl-brolly")).unwrap();
        user
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new("kubectl");
        command.arg("brolly").args(line.split(' ')).arg("--context=work").kill_on_drop(true);
        let path = format!("{}:{}", self.0.path().display(), std::env::var("PATH").unwrap());
        command.env("KUBECONFIG", self.path("config")).env("PATH", path);
        command
    }

    async fn run(&self, line: &str) -> (bool, String) {
        let output = patiently(self.command(line).output()).await.unwrap();
        (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    }

    async fn output(&self, line: &str) -> String {
        let (succeeded, output) = self.run(line).await;
        assert!(succeeded, "{line}: {output}");
        output
    }

    async fn assert_fails(&self, line: &str, cause: &str) {
        let (succeeded, output) = self.run(line).await;
        assert!(!succeeded && output.contains(cause), "{line}: {output}");
    }

    /// Starts `brolly dashboard`. Returns a caller without the key, and the path and query of the printed URL.
    async fn dashboard(&self, flags: &str) -> (Admin, String, Child) {
        let mut child = self.command(&format!("dashboard {flags}")).stdout(Stdio::piped()).spawn().unwrap();
        let url = patiently(BufReader::new(child.stdout.take().unwrap()).lines().next_line()).await.unwrap().unwrap();
        let (address, query) = url.strip_prefix("http://").unwrap().split_once('/').unwrap();
        (Admin::at(address.parse().unwrap()), format!("/{query}"), child)
    }
}

/// The credentials of a kubeconfig for the user `name`, signed by the cluster.
async fn certificate(namespace: &Namespace, name: &str) -> Value {
    let (key, mut parameters) = (rcgen::KeyPair::generate().unwrap(), rcgen::CertificateParams::default());
    parameters.distinguished_name.push(rcgen::DnType::CommonName, name);
    let request = BASE64_STANDARD.encode(parameters.serialize_request(&key).unwrap().pem().unwrap());
    let spec =
        json!({"request": request, "signerName": "kubernetes.io/kube-apiserver-client", "usages": ["client auth"]});
    let metadata = json!({"name": namespace.name});
    let manifest = json!({"apiVersion": "certificates.k8s.io/v1", "kind": "CertificateSigningRequest", "metadata": metadata, "spec": spec});
    namespace.apply(&manifest.to_string()).await;
    namespace.kubectl(&format!("certificate approve {}", namespace.name)).await;
    let issued = eventually("the certificate is issued", async || {
        Some(namespace.get(&format!("csr/{}", namespace.name)).await["status"]["certificate"].take())
            .filter(Value::is_string)
    })
    .await;
    json!({"client-certificate-data": issued, "client-key-data": BASE64_STANDARD.encode(key.serialize_pem())})
}

/// Binds a Role, and waits until the API server allows `what`.
async fn grant(namespace: &Namespace, user: &str, role: &str, what: &str) {
    let name = format!("{role}-{}", user.replace(':', "-"));
    namespace.kubectl(&format!("create rolebinding {name} --role {role} --user {user}")).await;
    until(what, async || namespace.try_kubectl(&format!("auth can-i --as {user} {what}"), "").await.is_ok()).await;
}

struct Site<'a> {
    release: Release<'a>,
    /// Has the Route `shop`, and a pod that imitates Brolly's.
    tenant: &'a Namespace,
    /// Selects the installation, for a user who may list no cluster-scoped objects.
    flag: String,
}

#[tokio::test]
async fn each_kind_of_user_reaches_brolly_with_a_kubeconfig_and_gets_no_more_than_their_rights() {
    let (home, tenant, a) = (Namespace::new().await, Namespace::bare().await, server("a"));
    let release = Release::install(&home, "brolly", "--set replicaCount=2,drain.delaySeconds=0").await;
    for (namespace, host) in [(&tenant, "shop"), (&home, "classified")] {
        let manifest = pool("web", "", &[&a]) + &route(host, &format!("pool: web, match: {{hosts: [{host}]}}"));
        namespace.apply(&manifest).await;
        release.await_status(host, 200).await;
    }
    let mut imitation = release.pods().await.remove(0);
    imitation["metadata"] = json!({"name": "imitation", "labels": imitation["metadata"]["labels"]});
    imitation["spec"]["serviceAccountName"] = "default".into();
    imitation["spec"]["topologySpreadConstraints"] = json!([]);
    imitation["spec"]["containers"][0]["args"] = json!(["run", "--from=/tmp"]);
    tenant.apply(&imitation.to_string()).await;

    let site = Site { release, tenant: &tenant, flag: format!("-n {}", home.name) };
    site.an_administrator_needs_no_flags().await;
    site.a_tenant_is_told_what_is_missing_and_sees_one_namespace().await;
    site.a_certificate_gets_a_read_only_login().await;
    site.a_failed_request_is_found_on_any_replica(&a).await;
    site.release.assert_untroubled().await;
}

impl Site<'_> {
    async fn own_credentials(&self) -> Value {
        self.tenant.kubeconfig().await["users"][0]["user"].take()
    }

    async fn an_administrator_needs_no_flags(&self) {
        let admin = User::new(self.tenant, self.own_credentials().await).await;
        for flags in ["".into(), format!(" -n {}", self.tenant.name), format!(" {}", self.flag)] {
            admin.output(&format!("top{flags}")).await;
            let pods = admin.output(&format!("log-level{flags}")).await;
            assert!(pods.starts_with("brolly-") && !pods.contains("imitation"), "{flags}: {pods}");
        }
        admin.assert_fails("top --pod imitation", "Brolly has no pod imitation").await;

        let pods: Vec<_> = self.release.pods().await.iter().map(|pod| name_of(pod).to_owned()).collect();
        admin.output("log-level warn").await;
        admin.output(&format!("log-level error --pod {}", pods[0])).await;
        let mut levels: Vec<_> = admin.output("log-level").await.lines().map(str::to_owned).collect();
        levels.sort();
        assert_eq!(levels, [format!("{}  error", pods[0]), format!("{}  warn", pods[1])]);
    }

    async fn a_failed_request_is_found_on_any_replica(&self, backend: &Server) {
        let admin = User::new(self.tenant, self.own_credentials().await).await;
        let address = self.release.await_status("shop", 200).await;
        // With six requests, both replicas most likely have some.
        backend.set_status(500);
        for id in (0..6).map(|n| format!("order-{n}")) {
            let mut client = Client::connect(address, Http::One).await.unwrap();
            client.send("GET /cart", &[("host", "shop"), ("x-request-id", &id)], "").await;
        }
        for n in 0..6 {
            let cause = format!("{} answered 500", backend.address);
            admin.assert_fails(&format!("explain --request order-{n}"), &cause).await;
        }
        backend.set_status(200);
    }

    async fn a_tenant_is_told_what_is_missing_and_sees_one_namespace(&self) {
        let (home, top) = (self.release.namespace, format!("top {}", self.flag));
        let (name, token) = account(self.tenant, "dev", "get,list").await;
        let folder = TempDir::new().unwrap();
        let (plugin, runs) = (folder.path().join("login"), folder.path().join("runs"));
        let version = "client.authentication.k8s.io/v1";
        let credential = json!({"apiVersion": version, "kind": "ExecCredential", "status": {"token": token}});
        std::fs::write(&plugin, format!("#!/bin/sh\necho >>{}\necho '{credential}'", runs.display())).unwrap();
        std::fs::set_permissions(&plugin, PermissionsExt::from_mode(0o700)).unwrap();
        let exec = json!({"exec": {"apiVersion": version, "command": plugin, "interactiveMode": "Never"}});
        let user = User::new(self.tenant, exec).await;

        user.assert_fails(&top, "you may not list pods in namespace").await;
        assert_eq!(std::fs::read_to_string(runs).unwrap(), "\n", "the plugin runs once");
        home.kubectl("create role find --verb get,list --resource pods").await;
        grant(home, &name, "find", "list pods").await;
        user.assert_fails(&top, &format!("pods/portforward in namespace {}. The Role brolly-connect", home.name)).await;

        // The usual role for port forwarding, which allows only kubectl's SPDY protocol.
        home.kubectl("create role spdy --verb create --resource pods/portforward").await;
        grant(home, &name, "spdy", "create pods --subresource portforward").await;
        assert!(user.output(&top).await.contains("ENDPOINT"));

        grant(home, &name, "brolly-connect", "get pods --subresource portforward").await;
        let (stranger, path, _process) = user.dashboard(&self.flag).await;
        assert_eq!(stranger.call("GET /routes", "").await.0, 401);
        let browser = Browser::start(stranger.address).await;
        browser.open(&path).await;
        browser.await_text(&name).await;
        browser.click("Routes").await;
        browser.await_text("shop").await;
        assert!(!browser.evaluate("document.body.innerText").await.to_string().contains("classified"));
        browser.click("Log out").await;
        browser.await_text("Log in with a Kubernetes token").await;
        user.assert_fails(&format!("log-level debug {}", self.flag), "may not put the non-resource URL").await;

        // The token is the administrator's, but the context has only the rights of the user that it impersonates.
        let mut credentials = self.own_credentials().await;
        credentials["as"] = name.into();
        User::new(self.tenant, credentials).await.assert_fails(&top, "may not create serviceaccounts/token").await;
    }

    async fn a_certificate_gets_a_read_only_login(&self) {
        let (home, top) = (self.release.namespace, format!("top {}", self.flag));
        let user = User::new(home, certificate(home, "carol").await).await;
        grant(home, "carol", "brolly-connect", "list pods").await;
        user.assert_fails(&top, "ask for the Role brolly-viewer-login").await;
        grant(home, "carol", "brolly-viewer-login", "create serviceaccounts/brolly-viewer --subresource token").await;
        user.output(&top).await;
        let status = user.run(&format!("status {}", self.flag)).await.1;
        assert!(status.contains(&format!("{}/shop", self.tenant.name)), "{status}");
        user.assert_fails(&format!("log-level debug {}", self.flag), "read-only account").await;

        let (stranger, path, _process) = user.dashboard(&self.flag).await;
        let page = stranger.send(&format!("GET {path}"), "").await;
        let viewer = stranger.with("cookie", page.header("set-cookie").unwrap().split(';').next().unwrap());
        let session = viewer.get("/auth/session").await;
        assert_eq!(session["user"], format!("system:serviceaccount:{}:brolly-viewer", home.name));
        let route = format!("/routes/{}/shop", self.tenant.name);
        viewer.get(&route).await;
        assert_eq!(viewer.call(&format!("DELETE {route}"), "").await.0, 403);
        let secrets = format!("auth can-i --as {} get secrets", session["user"].as_str().unwrap());
        assert_eq!(home.try_kubectl(&secrets, "").await.unwrap_err().trim(), "no");

        home.kubectl(&format!("delete pod {}", session["replica"].as_str().unwrap())).await;
        until("the dashboard moves to another pod", async || {
            let (status, now) = viewer.call("GET /auth/session", "").await;
            status == 200 && now["replica"] != session["replica"]
        })
        .await;
        home.kubectl("rollout status deployment/brolly --timeout 2m").await;
    }
}

#[tokio::test]
async fn without_flags_the_commands_use_a_local_admin_port_as_they_always_have() {
    let namespace = Namespace::new().await;
    let plain = async |arguments: &[&str]| tool(BINARY, arguments, "").await;
    let local = Brolly::with_flags("", &["--admin=127.0.0.1:9091", "--log-level=debug"]).await;
    assert_eq!(plain(&["log-level"]).await.unwrap(), "debug\n");
    assert!(plain(&["top"]).await.unwrap().contains("the last 10 s"));
    drop(local);

    // This is what a port that was forwarded by hand looks like.
    let _forwarded = namespace.controller(&["--admin=127.0.0.1:9091"]).await;
    namespace.apply(&route("ok", "filters: [{respond: {}}]")).await;
    let token = account(&namespace, "reader", "list").await.1;
    until("the token logs in", async || plain(&["log-level", "--token", &token]).await == Ok("info\n".into())).await;
}
