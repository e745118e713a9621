//! `kubectl exec` and `kubectl port-forward`, with Brolly in front of the API server.

use std::process::Stdio;

use serde_json::json;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Command,
};

use crate::{clients::*, cluster::*, harness::*, release::*};

#[tokio::test]
async fn kubectl_exec_and_port_forward_work_over_spdy_and_websocket() {
    let namespace = Namespace::new().await;
    namespace.apply(&include_str!("../../manifests/quickstart.yaml").replace("nginx:stable", &setting("NGINX"))).await;
    namespace.kubectl("rollout status deployment/web --timeout 2m").await;
    let pods = namespace.list("pods").await;
    let (name, pod) = (&namespace.name, name_of(&pods[0]));

    // A client certificate could not pass through Brolly, so kubectl uses a token.
    namespace.kubectl("create serviceaccount user").await;
    namespace
        .kubectl(&format!("create rolebinding user --clusterrole=cluster-admin --serviceaccount={name}:user"))
        .await;
    let token = namespace.kubectl("create token user").await;
    let api_server = namespace.kubeconfig().await["clusters"][0]["cluster"]["server"].take();
    let pool = object("Pool", "web", "tls: {insecureSkipVerify: true}")
        + &object("Backend", "api-server", &format!("pool: web, url: {api_server}"));
    let (brolly, https, folder) = secured(&pool, "").await;
    let config = json!({
        "apiVersion": "v1", "kind": "Config", "current-context": "it",
        "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it", "namespace": name}}],
        "clusters": [{"name": "it", "cluster":
            {"server": format!("https://{https}"), "tls-server-name": "test", "certificate-authority": "ca.pem"}}],
        "users": [{"name": "it", "user": {"token": token.trim()}}],
    });
    std::fs::write(folder.path().join("kubeconfig"), config.to_string()).unwrap();

    // kubectl falls back from WebSocket to SPDY without a word. The method in the access log tells them apart.
    for (websocket, method) in [(true, "GET"), (false, "POST")] {
        let kubectl = format!(
            "env KUBECTL_REMOTE_COMMAND_WEBSOCKETS={websocket} KUBECTL_PORT_FORWARD_WEBSOCKETS={websocket} kubectl --kubeconfig=kubeconfig"
        );
        let echo = format!("head -c 3000000 /dev/urandom >sent && {kubectl} exec -i {pod} -- cat <sent >received");
        assert_eq!(shell(&folder, &format!("{echo} && cmp sent received && echo same")).await, "same\n", "{method}");
        let failed = shell(&folder, &format!("{kubectl} exec {pod} -- cat /absent")).await;
        assert!(failed.contains("No such file") && failed.contains("exit code 1"), "{method}: {failed}");

        let mut forward = Command::new("bash");
        forward.args(["-c", &format!("exec {kubectl} port-forward --address=127.0.0.1 {pod} :8080")]);
        let mut forward = forward.current_dir(&folder).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
        let mut lines = BufReader::new(forward.stdout.take().unwrap()).lines();
        let first = patiently(lines.next_line()).await.unwrap().expect("port-forward failed");
        for _ in 0..3 {
            let answer = get(first.split(' ').nth(2).unwrap().parse().unwrap(), "test").await.unwrap();
            assert!(answer.text.contains(pod), "{answer:?}");
        }
        forward.kill().await.unwrap();

        for action in ["exec", "portforward"] {
            let path = format!("/api/v1/namespaces/{name}/pods/{pod}/{action}");
            brolly.logged(json!({"method": method, "path": path, "status": 101})).await;
        }
    }
}
