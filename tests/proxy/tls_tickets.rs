//! TLS sessions that resume on other replicas.

use serde_json::json;

use crate::harness::*;

/// Whether the dialler's session was resumed. The request makes the client read its next tickets.
async fn resumes(dialler: &Dialler, replica: &Brolly, listener: &str) -> bool {
    let (mut client, handshake) = dialler.connect(replica.address_of(listener).await, "test", Http::One).await.unwrap();
    assert_eq!(client.get("/").await.status, 200);
    handshake.resumed
}

/// Without the session cache, only a ticket can resume a session.
fn manifest(certificate: &Identity, listener_tls: &str, route_tls: &str) -> String {
    let tls = format!("tls: {{sessionCacheSize: 0, {listener_tls}}}");
    route(
        "web",
        &format!("match: {{hosts: [test]}}, tls: {{secretName: tls, {route_tls}}}, filters: [{{respond: {{}}}}]"),
    ) + &certificate.secret("tls")
        + &object("Listener", "https", &tls)
        + &object("Listener", "other", &format!("address: '127.0.0.1:0', {tls}"))
}

async fn await_copy(replica: &Brolly, peer: &str) {
    replica.logged(json!({"message": "copied TLS ticket keys and audit entries from a peer", "peer": peer})).await;
}

#[tokio::test]
async fn a_session_resumes_on_other_replicas_after_its_own_is_gone_but_not_outside_the_fleet() {
    for version in ["1.2", "1.3"] {
        let (authority, fleet) = (Authority::new(), LocalFleet::new(3));
        let manifest = manifest(&authority.issue("test"), &format!("maxVersion: '{version}'"), "");
        let (first, dialler) = (fleet.replica(0, &manifest, &[]).await, Dialler::new(&authority));
        assert!(!resumes(&dialler, &first, "https").await);
        let second = fleet.replica(1, &manifest, &[]).await;
        await_copy(&second, "r0").await;
        drop(first);
        let third = fleet.replica(2, &manifest, &[]).await;
        await_copy(&third, "r1").await;
        assert!(resumes(&dialler, &third, "https").await && resumes(&dialler, &second, "https").await, "TLS {version}");
        assert!(!resumes(&dialler, &Brolly::start(&manifest).await, "https").await, "TLS {version}");
    }
}

#[tokio::test]
async fn a_ticket_is_valid_only_on_its_listener_and_under_its_policy_for_client_certificates() {
    let (authority, clients) = (Authority::new(), Authority::new());
    let (certificate, identity) = (authority.issue("test"), clients.issue("alice"));
    let secrets = clients.secret("ca") + &secret("wider", &[("ca.crt", &(clients.pem() + &Authority::new().pem()))]);
    let required = |name| format!("clientCaSecret: {{namespace: default, name: {name}}}");
    let policies = [("", ""), ("", "clientCaSecretName: ca"), (&required("ca"), ""), (&required("wider"), "")]
        .map(|(listener, route)| manifest(&certificate, listener, route) + &secrets);
    let (fleet, mut replicas) = (LocalFleet::new(4), Vec::new());
    for (at, manifest) in policies.iter().enumerate() {
        replicas.push(fleet.replica(at, manifest, &[]).await);
        if at > 0 {
            await_copy(&replicas[at], "r0").await;
        }
    }
    for (issuer, other) in (0..4).flat_map(|issuer| (0..4).map(move |other| (issuer, other))) {
        let dialler = Dialler::showing(&authority, &identity);
        resumes(&dialler, &replicas[issuer], "https").await;
        assert_eq!(resumes(&dialler, &replicas[other], "https").await, issuer == other, "from {issuer} to {other}");
        assert!(!resumes(&dialler, &replicas[other], "other").await);
    }
}

#[tokio::test]
async fn replicas_still_resume_each_others_sessions_after_their_first_keys_have_expired() {
    let authority = Authority::new();
    let manifest = manifest(&authority.issue("test"), "", "");
    let (_fleet, replicas) = LocalFleet::start(2, &manifest, &["--tls-ticket-rotation=2s"]).await;
    // The keys that exist now are for this period and the next, and each is kept for one more.
    tokio::time::sleep(std::time::Duration::from_secs(6)).await;
    until("a session resumes on the other replica", async || {
        let dialler = Dialler::new(&authority);
        !resumes(&dialler, &replicas[0], "https").await && resumes(&dialler, &replicas[1], "https").await
    })
    .await;
}
