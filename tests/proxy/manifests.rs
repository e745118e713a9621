//! Manifests as people and tools save them.

use serde_json::json;

use crate::harness::*;

const CLEAN: &str = "\
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata:
  name: tea
spec:
  filters:
    - respond:
        status: 418
        body: |
          thé
          vert
";

async fn hash_of(content: &[u8]) -> serde_json::Value {
    let (folder, mut command) = (tempfile::tempdir().unwrap(), run_command());
    std::fs::write(folder.path().join("saved.yaml"), content).unwrap();
    command.arg("--from").arg(folder.path());
    let brolly = Brolly::spawn(command, folder).await.ready().await;
    let answer = brolly.get("/").await;
    assert_eq!((answer.status, &*answer.text), (418, "thé\nvert\n"), "{}", String::from_utf8_lossy(content));
    brolly.logged(json!({"message": "snapshot applied"})).await["hash"].take()
}

#[tokio::test]
async fn however_it_was_saved_it_compiles_to_the_same_snapshot() {
    let value: serde_json::Value = serde_saphyr::from_str(CLEAN).unwrap();
    let mut fetched = value.clone();
    fetched["status"] = json!({"observedGeneration": 3, "conditions": [{"type": "Ready", "status": "True"}]});
    fetched["spec"]["priority"] = 100.into();
    fetched["metadata"] = json!({
        "name": "tea", "namespace": "default", "uid": "1", "generation": 3, "resourceVersion": "7", "creationTimestamp": null,
        "annotations": {"kubectl.kubernetes.io/last-applied-configuration": value.to_string()},
    });
    let list = json!({"apiVersion": "v1", "kind": "List", "metadata": {"resourceVersion": ""}, "items": [fetched]});
    let helm = format!(
        "---\n# Source: a/empty.yaml\n---\napiVersion: apps/v1\nkind: Deployment\nspec: {{replicas: 1}}\n---\n# Source: a/route.yaml\n{CLEAN}\n---\n"
    );
    let powershell = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let clean = hash_of(CLEAN.as_bytes()).await;
    for saved in [
        powershell.clone().into_bytes(),
        powershell.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        powershell.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        value.to_string().into(),
        format!("{value:#}").replace("  ", "\t").replace('é', "\\u00e9").into(),
        format!("{:#}\n{value:#}\n", json!({"apiVersion": "v1", "kind": "ConfigMap"})).into(),
        serde_saphyr::to_string(&list).unwrap().into(),
        format!("{list:#}").into(),
        helm.into(),
        format!("{powershell}---\r\n\u{feff}apiVersion: v1\r\nkind: ConfigMap\r\n").into(),
        format!("%YAML 1.2\n---\n{CLEAN}...\n").into(),
        CLEAN.replace("name: tea", "name: &name tea\n  labels: {app: *name}").into(),
    ] {
        assert_eq!(hash_of(&saved).await, clean, "{}", String::from_utf8_lossy(&saved));
    }
}
