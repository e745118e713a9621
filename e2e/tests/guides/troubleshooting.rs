//! Breaks a cluster in many ways at once, and asks `brolly explain` and `brolly status` for the causes.

use std::{net::SocketAddr, time::Instant};

use serde_json::json;
use tempfile::NamedTempFile;
use tokio::process::Command;

use crate::{cluster::*, harness::*, release::*};

/// A kubeconfig, which is all that the commands are given.
struct User(NamedTempFile);

impl User {
    /// With the test's own credentials, unless there is a token.
    async fn new(namespace: &Namespace, token: Option<&str>) -> Self {
        let (file, mut config) = (NamedTempFile::new().unwrap(), namespace.kubeconfig().await);
        token.inspect(|token| config["users"][0]["user"] = json!({"token": token.trim()}));
        std::fs::write(&file, config.to_string()).unwrap();
        Self(file)
    }

    /// A ServiceAccount of `home` that has the built-in role `view` in `tenant`, and nothing else.
    async fn viewer(home: &Namespace, tenant: &Namespace, name: &str) -> Self {
        let account = format!("{}:{name}", home.name);
        home.kubectl(&format!("create serviceaccount {name}")).await;
        tenant.kubectl(&format!("create rolebinding {name} --clusterrole view --serviceaccount {account}")).await;
        let question = format!("auth can-i --as system:serviceaccount:{account} list routes.brolly.dev");
        until("the role applies", async || tenant.try_kubectl(&question, "").await.is_ok()).await;
        Self::new(tenant, Some(&home.kubectl(&format!("create token {name}")).await)).await
    }

    async fn run(&self, line: &str) -> (i32, String) {
        let output = Command::new(BINARY).args(line.split(' ')).env("KUBECONFIG", self.0.path()).output();
        let output = patiently(output).await.unwrap();
        (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    }

    async fn await_status(&self, line: &str, causes: &[&str]) {
        let began = Instant::now();
        loop {
            let (code, table) = self.run(line).await;
            let first_row = table.lines().skip_while(|line| !line.starts_with("HEALTH ")).nth(1).unwrap_or_default();
            let missing = causes.iter().find(|cause| !table.contains(**cause));
            if code == 1 && first_row.starts_with("down ") && missing.is_none() {
                return;
            }
            assert!(began.elapsed() < PATIENCE, "no {missing:?} in\n{table}exit {code}");
        }
    }

    async fn await_named(&self, breakage: &Breakage) {
        breakage.await_named(async |url| self.run(&format!("explain {url}")).await).await;
    }
}

/// A pod that declares port 8080 and runs `command`. It has nothing that listens.
fn pod(name: &str, command: &[&str]) -> String {
    let container = json!({
        "name": "app", "image": setting("NGINX"), "command": command, "ports": [{"name": "http", "containerPort": 8080}],
        "securityContext": {"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}},
    });
    let security = json!({"runAsNonRoot": true, "runAsUser": 65532, "seccompProfile": {"type": "RuntimeDefault"}});
    let spec = json!({"containers": [container], "securityContext": security, "terminationGracePeriodSeconds": 0});
    let metadata = json!({"name": name, "labels": {"app": name}});
    format!("---\n{}\n", json!({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}))
}

/// The breakages that need Kubernetes itself: real pods, and objects that only the API server accepts.
fn cluster_breakages() -> (String, Vec<Breakage>) {
    let mut manifest = pod("crashing", &["cat", "/absent"]) + &pod("running", &["sleep", "3600"]);
    let mut all = Vec::new();
    for (name, app, target, words) in [
        ("crash", "crashing", json!(8080), ["Pod crashing is crash-looping", "-c app --previous"]),
        ("number", "running", json!(9090), ["is 9090, but pod running declares the port 8080 (http)", "targetPort"]),
        ("named", "running", json!("htp"), ["/named is htp", "The pods declare the port 8080 (http)"]),
        ("selector", "runing", json!(8080), ["has no endpoints", "Its selector app=runing matches no pod"]),
    ] {
        let spec = json!({"selector": {"app": app}, "ports": [{"port": 80, "targetPort": target}]});
        let service = json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": name}, "spec": spec});
        manifest += &format!("---\n{service}\n");
        for form in [Form::Route, Form::Ingress] {
            manifest += &form.site(name, name);
            all.push(Breakage::new(form.host(name), true, &words));
        }
    }
    // The schema cannot tell that this range is backwards.
    manifest += &object("Pool", "odd", "healthCheck: {expectedStatus: 299-200}");
    manifest += &route("odd", "pool: odd, match: {hosts: [odd.route.test]}");
    manifest += &Form::Ingress.site("odd", "Pool:odd");
    for form in [Form::Route, Form::Ingress] {
        all.push(Breakage::new(
            form.host("odd"),
            true,
            &["/odd could not be decoded: spec.healthCheck.expectedStatus"],
        ));
    }
    (manifest, all)
}

#[tokio::test]
async fn explain_and_status_name_each_breakage_for_an_admin_and_for_a_user_of_one_namespace() {
    let (home, tenant) = (Namespace::new().await, Namespace::bare().await);
    let mut breakages = Breakages::new(SocketAddr::new(setting("ADDRESS").parse().unwrap(), 0)).await;
    let (manifest, more) = cluster_breakages();
    breakages.all.extend(more);
    let of_extra_class = Form::Ingress.custom("extra", "extra.test", "good", "", |it| it.class(Some("edge")));
    let of_foreign_host = Form::Route.custom("foreign", "foreign.example", "good", "", |it| it);
    tenant.apply(&[&*breakages.manifest, &manifest, &of_extra_class, &of_foreign_host].concat()).await;
    let values = format!(
        "--set drain.delaySeconds=0,ingressClass.extra={{edge}},rbac.settingsReaders={{system:serviceaccounts:{}}} \
         --set hostOwners.foreign\\.example=other",
        home.name
    );
    let release = Release::install(&home, "brolly", &values).await;
    let proxy = release.await_status("extra.test", 200).await;
    // Each replica judges its endpoints by its own requests.
    for _ in 0..2 {
        breakages.send_traffic(proxy).await;
    }
    for host in ["closed", "number"].into_iter().flat_map(|name| [Form::Route, Form::Ingress].map(|it| it.host(name))) {
        release.await_status(&host, 502).await;
    }

    let admin = User::new(&tenant, None).await;
    for breakage in &breakages.all {
        admin.await_named(breakage).await;
    }
    let (code, output) = admin.run("explain extra.test").await;
    assert!(code == 0 && !output.contains("could not see") && output.ends_with("No fault was found.\n"), "{output}");
    let causes = ["speaks TLS", "answers 500", "is shadowed by", "could not be decoded", "matches no pod"];
    admin.await_status(&format!("status -n {}", tenant.name), &causes).await;

    // With a flag, the command compiles the objects itself, and takes the other flags from Brolly's pods.
    let (code, output) = admin.run("explain extra.test --allow-snippets=false").await;
    assert!(code == 0 && output.contains("Brolly serves the class edge"), "{output}");

    // This user may not port-forward, nor read Brolly's namespace, IngressClasses or Secrets.
    let limited = User::viewer(&tenant, &tenant, "limited").await;
    let needs_a_replica = ["bad.", "slow.", "lagging.", "tls.", "h2.", "https://good."];
    for breakage in breakages.all.iter().filter(|it| !needs_a_replica.iter().any(|start| it.url.starts_with(start))) {
        limited.await_named(breakage).await;
    }
    let began = Instant::now();
    let (code, output) = limited.run("explain extra.test").await;
    println!("explain took {:?} for a user of one namespace", began.elapsed());
    assert!(code == 0 && output.contains("Brolly serves the class edge"), "{output}");
    let outside = format!("outside the namespace {}", tenant.name);
    for note in ["could not see live health", "could not see Brolly's settings", &outside, "could not see Secret "] {
        assert!(output.contains(note), "{note}: {output}");
    }
    let causes = ["Note: could not see live health", "(pod bad) is ejected", "expired at", "has no TCP port web"];
    limited.await_status("status", &causes).await;

    // This one may also read the IngressClass, where the chart has published the flags.
    let informed = User::viewer(&home, &tenant, "informed").await;
    informed.await_named(&Breakage::new("foreign.example", true, &["the host belongs to the namespace other"])).await;
    release.assert_untroubled().await;
}
