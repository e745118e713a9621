//! Who may see and change what through the API, as RBAC has it.

mod cli_access;

use serde_json::json;

use crate::{cluster::*, harness::*, release::*};

/// A new ServiceAccount that may do `verbs` with Brolly's objects in the namespace: its name and a token.
pub async fn account(namespace: &Namespace, name: &str, verbs: &str) -> (String, String) {
    namespace.kubectl(&format!("create serviceaccount {name}")).await;
    if !verbs.is_empty() {
        namespace.kubectl(&format!("create role {name} --verb {verbs} --resource bpool,bbackend,broute")).await;
        namespace
            .kubectl(&format!("create rolebinding {name} --role {name} --serviceaccount {}:{name}", namespace.name))
            .await;
    }
    let token = namespace.kubectl(&format!("create token {name}")).await;
    (format!("system:serviceaccount:{}:{name}", namespace.name), token.trim().into())
}

#[tokio::test]
async fn a_token_can_read_and_change_what_its_rights_allow_and_no_more() {
    let (ours, theirs, a) = (Namespace::new().await, Namespace::bare().await, server("a"));
    let release = Release::install(&ours, "brolly", "--set replicaCount=1,audit.stampUser=true").await;
    for (namespace, host) in [(&ours, "ours"), (&theirs, "classified")] {
        namespace
            .apply(&(pool("web", "", &[&a]) + &route(host, &format!("pool: web, match: {{hosts: [{host}]}}"))))
            .await;
        release.await_status(host, 200).await;
    }
    let (address, _forward) = port_forward(&ours, "deployment/brolly", 9091).await;
    let nobody = Admin::at(address);
    let bearing = |token: &str| nobody.with("authorization", &format!("Bearer {token}"));
    let (idle, reader) =
        (bearing(&account(&ours, "idle", "").await.1), bearing(&account(&ours, "reader", "get,list").await.1));
    let (user, token) = account(&ours, "writer", "get,list,create,patch,delete").await;
    let (own, foreign) = (format!("/routes/{}/ours", ours.name), format!("/routes/{}/classified", theirs.name));

    // Whatever the document lists, so that no later operation is left out.
    let document: serde_json::Value = nobody.send("GET /api/openapi.json", "").await.text.parse().unwrap();
    let mut reads = Vec::new();
    for (path, methods) in document["paths"].as_object().unwrap().iter().filter(|(path, _)| !path.starts_with("/auth/"))
    {
        let path = path.replace("{namespace}", &ours.name).replace("{name}", "ours");
        for (method, about) in methods.as_object().unwrap() {
            let body = about["requestBody"]["content"]["application/json"]["example"].to_string().replace("null", "");
            let line = format!("{} {path}", method.to_uppercase());
            for (caller, status) in [
                (&nobody, 401),
                (&bearing("forged"), 401),
                (&nobody.with("cookie", "brolly_session=x"), 401),
                (&idle, 403),
            ] {
                assert_eq!(caller.call(&line, &body).await.0, status, "{line}");
            }
            if method == "get" {
                reads.push(line);
            } else if path != "/explain" {
                assert_eq!(reader.call(&line, &body).await.0, 403, "{line}");
            }
        }
    }
    until("the reader sees its own traffic", async || !reader.items("/analytics/requests").await.is_empty()).await;
    for line in reads {
        let answer = reader.call(&line, "").await.1.to_string();
        assert!(!answer.contains("classified") && !answer.contains(&theirs.name), "{line}: {answer}");
    }
    assert!(!reader.call("POST /explain", r#"{"url": "classified/"}"#).await.1.to_string().contains(&theirs.name));
    assert_eq!(columns(&reader.items("/routes").await, "/metadata/name"), ["ours"]);

    let login = nobody.send("POST /api/v1/auth/login", &json!({"token": token}).to_string()).await;
    let (cookie, attributes) = login.header("set-cookie").unwrap().split_once(';').unwrap();
    assert!(attributes.contains("HttpOnly") && !cookie.contains(&token));
    let writer = nobody.with("cookie", cookie);
    for line in [format!("GET {foreign}"), format!("PATCH {foreign}"), format!("DELETE {foreign}")] {
        assert_eq!(writer.call(&line, "{}").await.0, 403, "{line}");
    }
    let stale = writer.get(&own).await["manifest"].take();
    assert_eq!(writer.call(&format!("PATCH {own}"), "spec: {priority: 7}").await.0, 200);
    assert_eq!(ours.get("route/ours").await["spec"]["priority"], 7);
    writer.await_audit(json!({"action": "Updated", "user": user, "address": "127.0.0.1", "via": "brolly-api"})).await;
    assert!(ours.await_event("Route/ours Updated").await.contains(&format!("by {user} from 127.0.0.1")));
    assert_eq!(writer.call(&format!("PUT {own}"), stale.as_str().unwrap()).await.0, 409);
    assert!(writer.refusal(&format!("PATCH {own}"), "spec: {priorty: 1}").await.contains("priorty"));

    let forged = json!({"metadata": {"annotations": {"brolly.dev/changed-by": "3 another"}}, "spec": {"priority": 8}});
    ours.try_kubectl(
        &format!("patch route/ours --as {user} --type merge --patch-file /dev/stdin"),
        &forged.to_string(),
    )
    .await
    .unwrap();
    writer.await_audit(json!({"action": "Updated", "user": user, "via": "kubectl-patch"})).await;

    assert_eq!(writer.call(&format!("DELETE {own}"), "").await.0, 200);
    writer.await_audit(json!({"action": "Deleted", "user": user})).await;
    writer.call("POST /auth/logout", "").await;
    assert_eq!(writer.call("GET /routes", "").await.0, 401);
    assert!(!release.may("patch routes.brolly.dev").await);
    release.assert_untroubled().await;
}
