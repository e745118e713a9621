//! The `jwt` filter, on Routes and on Ingresses. The cluster tests repeat the algorithms with another JWT library.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use aws_lc_rs::{
    hmac,
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use base64::prelude::*;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;

use crate::{filters::documented, harness::*, http_routes};

const ISSUER: &str = "https://login.example.com";
const SHARED_SECRET: &str = "a secret that has thirty-two bytes or more";

fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

fn in_seconds(seconds: i64) -> i64 {
    jiff::Timestamp::now().as_second() + seconds
}

/// The claims that the manual's example accepts, with these changes. `null` removes a claim.
fn claims(changes: Value) -> Value {
    let mut claims = json!({"iss": ISSUER, "aud": "shop", "sub": "ada", "groups": ["staff"], "exp": in_seconds(3600)});
    json_patch::merge(&mut claims, &changes);
    claims
}

fn token(header: Value, claims: &Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let signed = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
    format!("{signed}.{}", encode(sign(signed.as_bytes())))
}

fn hmac_token(header: Value, claims: &Value, secret: &[u8]) -> String {
    token(header, claims, |text| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), text).as_ref().into())
}

struct Signer {
    id: &'static str,
    pair: EcdsaKeyPair,
}

impl Signer {
    fn new(id: &'static str) -> Self {
        Self { id, pair: EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap() }
    }

    fn jwk(&self) -> Value {
        let (x, y) = self.pair.public_key().as_ref()[1..].split_at(32);
        json!({"kty": "EC", "crv": "P-256", "kid": self.id, "x": encode(x), "y": encode(y)})
    }

    fn with_header(&self, header: Value, claims: &Value) -> String {
        token(header, claims, |text| self.pair.sign(&SystemRandom::new(), text).unwrap().as_ref().into())
    }

    fn token(&self, changes: Value) -> String {
        self.with_header(json!({"alg": "ES256", "kid": self.id}), &claims(changes))
    }
}

/// Serves a key set, or 503 while it has none.
struct Issuer {
    server: Server,
    keys: Arc<Mutex<Option<Value>>>,
    downloads: Arc<AtomicUsize>,
}

impl Issuer {
    fn start(initial: Option<Value>) -> Self {
        let (keys, downloads) = (Arc::new(Mutex::new(initial)), Arc::<AtomicUsize>::default());
        let state = (keys.clone(), downloads.clone());
        let server = Server::raw(move |mut stream| {
            let (keys, downloads) = state.clone();
            async move {
                read_head(&mut stream).await;
                let keys = keys.lock().unwrap().clone();
                let (status, body) = (if keys.is_some() { 200 } else { 503 }, json!({"keys": keys}).to_string());
                downloads.fetch_add(1, SeqCst);
                let response = format!("HTTP/1.1 {status} -\r\nContent-Length: {}\r\n\r\n{body}", body.len());
                let _ = stream.write_all(response.as_bytes()).await;
            }
        });
        Self { server, keys, downloads }
    }

    fn publish(&self, keys: Option<Value>) {
        *self.keys.lock().unwrap() = keys;
    }

    fn downloads(&self) -> usize {
        self.downloads.load(SeqCst)
    }

    /// Replaces the manual's URL with this server's.
    fn in_place_of_example(&self, manifest: &str) -> String {
        assert!(manifest.contains("https://login.example.com/keys"));
        manifest.replace("https://login.example.com/keys", &self.server.url())
    }
}

fn guarded(server: &Server, settings: &str) -> String {
    pool("web", "", &[server])
        + &route("web", &format!("pool: web, filters: [{{jwt: {{issuer: '{ISSUER}', {settings}}}}}]"))
}

async fn send(brolly: &Brolly, token: &str) -> Answer {
    let headers = [("authorization", &*format!("Bearer {token}")), ("x-user", "forged"), ("x_email", "forged")];
    brolly.visit("shop.example.com/", &headers).await
}

async fn outcome(brolly: &Brolly, token: &str) -> String {
    let answer = send(brolly, token).await;
    if answer.status == 401 { answer.text.trim().into() } else { answer.by() }
}

#[tokio::test]
async fn a_valid_token_passes_with_its_claims_in_place_of_the_clients_headers_and_any_other_gets_401() {
    let (server, signer) = (Server::start("a"), Signer::new("1"));
    let issuer = Issuer::start(Some(json!([{"kty": "unknown"}, signer.jwk()])));
    let manifest = pool("web", "", &[&server]) + &issuer.in_place_of_example(&documented("jwt"));
    let brolly = Brolly::with_flags(&manifest, &["--workers=2"]).await;

    let valid = signer.token(json!({"aud": ["other", "shop"]}));
    let seen = send(&brolly, &valid).await.seen()["headers"].take();
    assert_eq!([&seen["x-user"], &seen["x-email"], &seen["x_email"]], [&json!("ada"), &Value::Null, &Value::Null]);
    assert_eq!(seen["authorization"], format!("Bearer {valid}"));

    let missing = brolly.get("/").await;
    assert_eq!((missing.status, missing.header("www-authenticate")), (401, Some("Bearer")));
    assert_eq!(send(&brolly, "a.b.c").await.header("www-authenticate"), Some(r#"Bearer error="invalid_token""#));
    let twice = [("authorization", &*format!("Bearer {valid}")), ("authorization", "Bearer other")];
    assert_eq!(brolly.visit("test/", &twice).await.status, 401);

    let critical = signer.with_header(json!({"alg": "ES256", "crit": ["b64"]}), &claims(json!({})));
    for (token, expected) in [
        (signer.token(json!({"exp": in_seconds(-60)})), "the token has expired"),
        (signer.token(json!({"exp": null})), "the token has no exp claim"),
        (signer.token(json!({"exp": "never"})), "the token is not a valid JWT"),
        (signer.token(json!({"nbf": in_seconds(600)})), "the token is not valid yet"),
        (signer.token(json!({"iss": "https://login.example.com.evil.test"})), "the token is from another issuer"),
        (signer.token(json!({"aud": "other"})), "the token is for another audience"),
        (signer.token(json!({"aud": null})), "the token is for another audience"),
        (signer.token(json!({"groups": ["staffer"]})), "a required claim is missing or has another value"),
        (signer.token(json!({"sub": "ada\r\nX-Admin: 1"})), "a claim cannot be sent as a header"),
        (signer.token(json!({"sub": "root "})), "a claim cannot be sent as a header"),
        (Signer::new("1").token(json!({})), "the token's signature is wrong"),
        (critical, "the token is not a valid JWT"),
    ] {
        assert_eq!(outcome(&brolly, &token).await, expected);
    }
    assert_eq!((server.requests(), issuer.downloads()), (1, 1));
    brolly.logged(json!({"status": 401, "error": "invalid_token"})).await;
    brolly.logged(json!({"cause": "jwt", "detail": "the token has expired"})).await;
}

#[tokio::test]
async fn a_token_cannot_choose_its_algorithm_or_bring_its_key() {
    let (server, signer, other) = (Server::start("a"), Signer::new("1"), Signer::new("1"));
    let published_secret = json!({"kty": "oct", "kid": "2", "k": encode(SHARED_SECRET)});
    let issuer = Issuer::start(Some(json!([signer.jwk(), published_secret])));
    let url = format!("jwksUrl: '{}'", issuer.server.url());
    let (brolly, claims) = (Brolly::start(&guarded(&server, &url)).await, claims(json!({})));
    let refused = "the token's algorithm is not accepted";
    for (token, expected) in [
        (signer.token(json!({})), "a"),
        (signer.with_header(json!({"alg": "ES256"}), &claims), "a"),
        (token(json!({"alg": "none"}), &claims, |_| Vec::new()), refused),
        (hmac_token(json!({"alg": "HS256", "kid": "1"}), &claims, signer.pair.public_key().as_ref()), refused),
        (hmac_token(json!({"alg": "HS256"}), &claims, SHARED_SECRET.as_bytes()), refused),
        (other.with_header(json!({"alg": "ES256", "jwk": other.jwk()}), &claims), "the token's signature is wrong"),
    ] {
        assert_eq!(outcome(&brolly, &token).await, expected);
    }
    brolly.apply(&guarded(&server, &format!("{url}, algorithms: [RS256]"))).await;
    assert_eq!(outcome(&brolly, &signer.token(json!({}))).await, refused);
}

#[tokio::test]
async fn a_new_key_works_at_once_and_unknown_keys_cause_few_downloads() {
    let (server, old, new, unknown) = (Server::start("a"), Signer::new("1"), Signer::new("2"), Signer::new("3"));
    let issuer = Issuer::start(Some(json!([old.jwk()])));
    let url = format!("jwksUrl: '{}'", issuer.server.url());
    let second = format!("pool: web, match: {{hosts: [b]}}, filters: [{{jwt: {{issuer: '{ISSUER}', {url}}}}}]");
    let brolly = Brolly::with_flags(&(guarded(&server, &url) + &route("second", &second)), &["--workers=2"]).await;
    assert_eq!(outcome(&brolly, &old.token(json!({}))).await, "a");
    let authorization = format!("bearer {}", old.token(json!({})));
    assert_eq!((brolly.visit("b/", &[("authorization", &authorization)]).await.status, issuer.downloads()), (200, 1));

    issuer.publish(Some(json!([new.jwk()])));
    let began = std::time::Instant::now();
    assert_eq!(outcome(&brolly, &new.token(json!({}))).await, "a");
    for signer in [&old, &unknown].repeat(25) {
        assert_eq!(outcome(&brolly, &signer.token(json!({}))).await, "the token is signed with an unknown key");
    }
    assert!(issuer.downloads() as u64 <= 2 + began.elapsed().as_secs() / 10);
}

#[tokio::test]
async fn keys_refresh_in_the_background_and_outlast_a_failing_issuer_and_a_changed_route() {
    let (server, signer, issuer) = (Server::start("a"), Signer::new("1"), Issuer::start(None));
    let settings = format!("jwksUrl: '{}', refreshInterval: 1s", issuer.server.url());
    let (brolly, token) = (Brolly::start(&guarded(&server, &settings)).await, signer.token(json!({})));
    assert_eq!(outcome(&brolly, &token).await, "the issuer's keys could not be downloaded");
    brolly.logged(json!({"cause": "jwks", "detail": "it answered 503 Service Unavailable"})).await;

    issuer.publish(Some(json!([signer.jwk()])));
    until("the keys arrive", async || outcome(&brolly, &token).await == "a").await;

    let failures = async || brolly.metric("brolly_refusals_total cause=jwks").await;
    let before = failures().await;
    issuer.publish(None);
    until("a refresh fails", async || failures().await > before).await;
    brolly.apply(&guarded(&server, &format!("{settings}, audiences: [shop]"))).await;
    assert_eq!(outcome(&brolly, &token).await, "a");

    issuer.publish(Some(json!([])));
    until("the key is revoked", async || send(&brolly, &token).await.status == 401).await;
}

#[tokio::test]
async fn keys_are_downloaded_only_from_a_server_with_a_trusted_certificate() {
    let (server, signer, authority) = (Server::start("a"), Signer::new("1"), Authority::new());
    let issuer = Server::secure("issuer", authority.issue("127.0.0.1").server_config(None));
    let url = format!("jwksUrl: '{}/manual'", issuer.url());
    let (brolly, token) = (Brolly::start(&guarded(&server, &url)).await, signer.token(json!({})));
    assert_eq!(outcome(&brolly, &token).await, "the issuer's keys could not be downloaded");

    brolly.apply(&(guarded(&server, &format!("{url}, caSecretName: ca")) + &authority.secret("ca"))).await;
    let serve_keys = async {
        let keys = json!({"keys": [signer.jwk()]}).to_string();
        issuer.next_call().await.respond.send(http::Response::new(full(keys))).ok().unwrap();
    };
    tokio::join!(serve_keys, until("the token passes", async || outcome(&brolly, &token).await == "a"));
}

#[tokio::test]
async fn a_secret_holds_the_keys_and_an_unusable_one_closes_the_route() {
    let (server, signer) = (Server::start("a"), Signer::new("1"));
    let (manifest, claims) = (guarded(&server, "secretName: keys"), claims(json!({})));
    let brolly = Brolly::start(&manifest).await;
    let by_secret = hmac_token(json!({"alg": "HS256"}), &claims, SHARED_SECRET.as_bytes());
    assert_eq!(outcome(&brolly, &by_secret).await, "500");

    let pair = rcgen::KeyPair::try_from(signer.pair.to_pkcs8v1().unwrap().as_ref()).unwrap();
    let certificate = rcgen::CertificateParams::default().self_signed(&pair).unwrap().pem();
    let (jwks, pem) = (json!({"keys": [signer.jwk()]}).to_string(), pair.public_key_pem());
    for (key, value, expected) in [
        ("hmac", SHARED_SECRET, ["a", "401"]),
        ("jwks.json", &jwks, ["401", "a"]),
        ("key.pem", &pem, ["401", "a"]),
        ("key.pem", &certificate, ["401", "a"]),
    ] {
        brolly.apply(&(manifest.clone() + &secret("keys", &[(key, value)]))).await;
        let answers = [send(&brolly, &by_secret).await.by(), send(&brolly, &signer.token(json!({}))).await.by()];
        assert_eq!(answers, expected, "{key}");
    }

    let short_rsa = json!({"keys": [{"kty": "RSA", "n": encode([0xff; 128]), "e": "AQAB"}]}).to_string();
    for (key, value, expected) in [
        ("hmac", "short", "hmac: a shared secret needs at least 32 bytes"),
        ("hmac", &pem, "hmac: a PEM block is not a shared secret"),
        ("key.pem", &pair.serialize_pem(), "key.pem: it has no PUBLIC KEY or CERTIFICATE block"),
        ("jwks.json", &short_rsa, "keys[0]: the RSA key has 1024 bits, and needs at least 2048"),
        ("other", &jwks, "it needs exactly one of the keys jwks.json, key.pem and hmac"),
    ] {
        brolly.apply(&(manifest.clone() + &secret("keys", &[(key, value)]))).await;
        assert_eq!(outcome(&brolly, &by_secret).await, "500");
        let (code, output) = command(&["check", brolly.path("main.yaml").to_str().unwrap()]);
        assert!(code == 1 && output.contains(expected), "{output}");
    }
}

#[tokio::test]
async fn nested_claims_lists_and_scopes_are_read_and_an_expired_filter_still_removes_the_headers() {
    let server = Server::start("a");
    let settings = "secretName: keys, requiredClaims: [{name: scope, values: [write]}, {name: realm.roles}], \
        claimsToHeaders: {realm.roles: X-Roles, 'https://example.com/id': X-User, teams: X-Teams}";
    let manifest = guarded(&server, settings) + &secret("keys", &[("hmac", SHARED_SECRET)]);
    let brolly = Brolly::start(&manifest).await;
    let with_scope = |scope: &str| {
        let own =
            json!({"scope": scope, "realm": {"roles": ["a", "b"]}, "https://example.com/id": 7, "teams": ["x,admin"]});
        hmac_token(json!({"alg": "HS256"}), &claims(own), SHARED_SECRET.as_bytes())
    };
    let seen = send(&brolly, &with_scope("read write")).await.seen()["headers"].take();
    assert_eq!([&seen["x-roles"], &seen["x-user"], &seen["x-teams"]], ["a,b", "7", r#"["x,admin"]"#]);
    assert_eq!(send(&brolly, &with_scope("read writer")).await.status, 401);

    brolly.apply(&manifest.replace("[{jwt:", "[{expiresAt: '2020-01-01T00:00:00Z', jwt:")).await;
    assert_eq!(send(&brolly, "none").await.seen()["headers"]["x-user"], Value::Null);
}

#[tokio::test]
async fn the_annotation_guards_an_ingress_and_a_mistake_in_it_closes_the_ingress() {
    let (server, signer) = (Server::start("web"), Signer::new("1"));
    let issuer = Issuer::start(Some(json!([signer.jwk()])));
    let example = Page::read("docs/jwt.md").valid_manifests().remove(0).objects().remove(0);
    let brolly = Brolly::start(&(services(&[&server]) + &issuer.in_place_of_example(&to_manifest([example])))).await;
    assert_eq!(send(&brolly, &signer.token(json!({}))).await.seen()["headers"]["x-user"], "ada");
    assert_eq!(send(&brolly, "none").await.status, 401);

    let by_secret = format!("brolly.dev/jwt={{issuer: '{ISSUER}', secretName: keys}}");
    let token = hmac_token(json!({"alg": "HS256"}), &claims(json!({})), SHARED_SECRET.as_bytes());
    for (annotations, expected) in [
        (by_secret.clone(), ["web", "401"]),
        (format!("{by_secret} | satisfy=any | whitelist-source-range=127.0.0.1"), ["web", "401"]),
        (by_secret.replace("keys", "absent"), ["500", "500"]),
        (by_secret.replace("secretName", "secret"), ["500", "500"]),
        ("brolly.dev/jwt={".into(), ["500", "500"]),
        ("brolly.dev/jwt=".into(), ["500", "500"]),
    ] {
        let ingress = Ingress::new("web", &["- Prefix / web"]).with(&annotations);
        brolly.apply(&format!("{}{ingress}{}", services(&[&server]), secret("keys", &[("hmac", SHARED_SECRET)]))).await;
        assert_eq!([send(&brolly, &token).await.by(), brolly.get("/").await.by()], expected, "{annotations}");
    }
    brolly.logged(json!({"reason": "AnnotationRefused", "field": "metadata.annotations.brolly.dev/jwt"})).await;
}

#[tokio::test]
async fn an_http_route_gets_it_and_compression_from_a_filter_set() {
    let filters = format!(
        "filters: [{{jwt: {{issuer: '{ISSUER}', secretName: keys}}}}, {{compress: {{minSize: 0}}}}, {{respond: {{body: hello}}}}]"
    );
    let extension = "{type: ExtensionRef, extensionRef: {group: brolly.dev, kind: FilterSet, name: edge}}";
    let manifest = service("a", &[])
        + &http_routes::http_route("web", "", &[http_routes::filtered("/", extension)])
        + &object("FilterSet", "edge", &filters)
        + &secret("keys", &[("hmac", SHARED_SECRET)]);
    let site = http_routes::Site::start(&manifest).await;
    assert_eq!(site.send("GET /", &[]).await.status, 401);
    let token = hmac_token(json!({"alg": "HS256"}), &claims(json!({})), SHARED_SECRET.as_bytes());
    let answer = site.send("GET /", &[("authorization", &format!("Bearer {token}")), ("accept-encoding", "br")]).await;
    assert_eq!((answer.status, answer.header("content-encoding")), (200, Some("br")));
}

#[test]
fn explain_says_that_a_token_is_missing() {
    let file = tempfile::NamedTempFile::with_suffix(".yaml").unwrap();
    let filters = format!("filters: [{{jwt: {{issuer: '{ISSUER}', secretName: keys}}}}, {{respond: {{status: 204}}}}]");
    std::fs::write(&file, route("web", &filters) + &secret("keys", &[("hmac", SHARED_SECRET)])).unwrap();
    let explain = |more: &[&str]| {
        command(&[&["explain", "--from", file.path().to_str().unwrap(), "http://test/"], more].concat()).1
    };
    assert!(explain(&[]).contains("a bearer token is required"), "{}", explain(&[]));
    assert!(explain(&["-H", "Authorization: Bearer any"]).contains("204"));
}
