//! A minimal OpenID Connect provider on loopback. It logs one user in, without asking for a password.

use std::{collections::HashMap, convert::Infallible, sync::Arc};

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD as BASE64};
use http::{Request, Response};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};

use crate::harness::*;

pub const CLIENT_ID: &str = "brolly-test";

/// The server's URL is the issuer URL.
pub fn start(email: &'static str) -> Server {
    let key = Arc::new(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap());
    Server::raw(move |stream| {
        let (key, issuer) = (key.clone(), format!("http://{}", stream.local_addr().unwrap()));
        async move {
            let service =
                service_fn(|request| std::future::ready(Ok::<_, Infallible>(respond(&request, &issuer, &key, email))));
            let _ = http1::Builder::new().serve_connection(TokioIo::new(stream), service).await;
        }
    })
}

fn respond(request: &Request<Incoming>, issuer: &str, key: &EcdsaKeyPair, email: &str) -> Response<Body> {
    let document = match request.uri().path() {
        "/.well-known/openid-configuration" => json!({
            "issuer": issuer,
            "authorization_endpoint": format!("{issuer}/authorize"),
            "token_endpoint": format!("{issuer}/token"),
            "jwks_uri": format!("{issuer}/keys"),
            "id_token_signing_alg_values_supported": ["ES256"],
        }),
        "/authorize" => {
            let query: HashMap<_, _> = form_urlencoded::parse(request.uri().query().unwrap().as_bytes()).collect();
            let state: String = form_urlencoded::byte_serialize(query["state"].as_bytes()).collect();
            let callback = format!("{}?code=granted&state={state}", query["redirect_uri"]);
            return Response::builder().status(302).header("location", callback).body(full("")).unwrap();
        }
        "/token" => {
            let now = jiff::Timestamp::now().as_second();
            let claims = json!({
                "iss": issuer, "aud": CLIENT_ID, "sub": "1", "iat": now, "exp": now + 600,
                "email": email, "email_verified": true,
            });
            json!({"access_token": "opaque", "token_type": "Bearer", "expires_in": 600, "id_token": sign(&claims, key)})
        }
        "/keys" => {
            // An uncompressed point: one marker byte, then both coordinates.
            let (x, y) = key.public_key().as_ref()[1..].split_at(32);
            json!({"keys": [{"kty": "EC", "crv": "P-256", "x": BASE64.encode(x), "y": BASE64.encode(y)}]})
        }
        _ => return Response::builder().status(404).body(full("")).unwrap(),
    };
    Response::builder().header("content-type", "application/json").body(full(document.to_string())).unwrap()
}

fn sign(claims: &Value, key: &EcdsaKeyPair) -> String {
    let message = format!("{}.{}", BASE64.encode(r#"{"alg":"ES256"}"#), BASE64.encode(claims.to_string()));
    format!("{message}.{}", BASE64.encode(key.sign(&SystemRandom::new(), message.as_bytes()).unwrap()))
}
