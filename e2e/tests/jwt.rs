//! The `jwt` filter, with keys and tokens from PyJWT.

use serde_json::Value;

use crate::{clients::*, cluster::*, harness::*};

#[tokio::test]
async fn pyjwts_tokens_pass_with_each_algorithm_and_each_form_of_key() {
    let (namespace, server) = (Namespace::new().await, server("a"));
    let printed = shell(&tempfile::tempdir().unwrap(), &peer("jwt_tokens")).await;
    let cases = Vec::from_iter(printed.lines().map(|line| serde_json::from_str::<Value>(line).expect(&printed)));
    let (mut manifest, mut hosts) = (pool("web", "", &[&server]), Vec::new());
    for case in &cases {
        for (key, value) in case["secrets"].as_object().unwrap() {
            let name = format!("{}.{key}", case["algorithm"].as_str().unwrap().to_lowercase());
            let filter =
                format!("{{issuer: issuer, audiences: [shop], secretName: {name}, claimsToHeaders: {{sub: X-User}}}}");
            manifest += &secret(&name, &[(key, value.as_str().unwrap())]);
            manifest += &route(&name, &format!("pool: web, match: {{hosts: [{name}]}}, filters: [{{jwt: {filter}}}]"));
            hosts.push((name, case));
        }
    }
    let annotation = "brolly.dev/jwt={issuer: issuer, secretName: for-ingress, claimsToHeaders: {sub: X-User}}";
    manifest += &Ingress::new("web", &["ingress Prefix / Pool:web"]).with(annotation).to_string();
    manifest += &secret("for-ingress", &[("key.pem", cases[0]["secrets"]["key.pem"].as_str().unwrap())]);
    hosts.push(("ingress".into(), &cases[0]));
    assert_eq!(hosts.len(), 22);
    namespace.apply(&manifest).await;

    let brolly = namespace.controller(&["--allow-local-upstreams"]).await;
    for (host, case) in hosts {
        let send = async |which: &str| {
            let authorization = format!("Bearer {}", case[which].as_str().unwrap());
            brolly.visit(&format!("{host}/"), &[("authorization", &authorization)]).await
        };
        until(&format!("{host} accepts its token"), async || send("valid").await.status == 200).await;
        assert_eq!(send("valid").await.seen()["headers"]["x-user"], "Zoë");
        assert_eq!(send("expired").await.text, "the token has expired\n");
    }
}
