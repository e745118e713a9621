//! Authenticates callers with a TokenReview. A session cookie lets the browser avoid storing the token.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use aws_lc_rs::digest;
use axum::{Json, body::Body, extract::State, response::IntoResponse};
use base64::prelude::*;
use http::{HeaderMap, StatusCode, header};
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec};
use kube::{Api, Client, Config, api::PostParams, config::AuthInfo};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    namespaces::RoleBindings,
    rbac::{LastScan, MAX_SCAN_TTL, User},
    request,
};
use crate::{
    admin::{
        Admin, Source,
        error::{Error, Result},
    },
    mutex::lock,
    wire::headers,
};

pub const COOKIE: &str = "brolly_session";
const SESSION_TTL: Duration = Duration::from_secs(8 * 3600);
/// How long the result of a token review, and the user's permissions, are cached.
const REVIEW_TTL: Duration = Duration::from_secs(10);
const MAX_ENTRIES: usize = 1000;
const MAX_TOKEN: usize = 16 * 1024;

pub struct Sessions {
    config: Config,
    /// Uses Brolly's own service account.
    reviews: Api<TokenReview>,
    /// The token of each session.
    sessions: ExpiringMap<Arc<str>>,
    users: ExpiringMap<Arc<User>>,
    bindings: Arc<RoleBindings>,
    /// By user name and groups, so that a new token for the same user does not cause a new scan.
    scans: ExpiringMap<LastScan>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Credentials {
    /// A Kubernetes token, such as the output of `kubectl create token`.
    token: String,
}

#[derive(Serialize, JsonSchema)]
pub struct Login {
    /// `null` after logging out.
    user: Option<String>,
}

impl Sessions {
    pub fn new(config: Config) -> kube::Result<Self> {
        let client = Client::try_from(config.clone())?;
        Ok(Self {
            config,
            reviews: Api::all(client.clone()),
            bindings: RoleBindings::new(client).into(),
            scans: ExpiringMap::new(MAX_SCAN_TTL),
            sessions: ExpiringMap::new(SESSION_TTL),
            users: ExpiringMap::new(REVIEW_TTL),
        })
    }

    pub(in crate::admin) async fn user(&self, headers: &HeaderMap) -> Result<Arc<User>> {
        self.review(&self.token(headers)?).await
    }

    /// The caller's bearer token, or the token of the caller's session. It has not been reviewed.
    pub(in crate::admin) fn token(&self, headers: &HeaderMap) -> Result<Arc<str>> {
        let token = match headers.get(header::AUTHORIZATION) {
            Some(value) => {
                let bearer = value
                    .to_str()
                    .unwrap_or_default()
                    .split_once(' ')
                    .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
                bearer.map(|(_, token)| token.trim().into())
            }
            None => headers::cookie(headers, COOKIE).and_then(|session| self.sessions.get(session)),
        };
        token.ok_or_else(|| unauthorized("log in, or send a Kubernetes token as a bearer token"))
    }

    async fn review(&self, token: &str) -> Result<Arc<User>> {
        if let Some(user) = self.users.get(token.as_bytes()) {
            return Ok(user);
        }
        if !(1..=MAX_TOKEN).contains(&token.len()) || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(unauthorized("the token is malformed"));
        }
        let review = TokenReview {
            spec: TokenReviewSpec { token: Some(token.into()), audiences: None },
            ..TokenReview::default()
        };
        let reviewed = self.reviews.create(&PostParams::default(), &review).await;
        let status =
            reviewed.map_err(|error| Error::unavailable(format_args!("the token review failed: {error}")))?.status;
        let identity = status.filter(|status| status.authenticated == Some(true)).and_then(|status| status.user);
        let identity = identity.and_then(|user| Some((user.username?, user.groups.unwrap_or_default())));
        let (name, groups) =
            identity.ok_or_else(|| unauthorized("the API server does not accept this token; it may have expired"))?;

        // Drop all of Brolly's own credentials, because a client certificate would take precedence over the token.
        let mut config = self.config.clone();
        config.auth_info = AuthInfo { token: Some(token.to_owned().into()), ..AuthInfo::default() };
        let last_scan = self.scans.get_or_insert(format!("{name:?} {groups:?}").as_bytes(), LastScan::default());
        let user = User::new(name, groups, config.try_into()?, self.bindings.clone(), last_scan);
        // A page sends several requests at once. They share one `User`, and so one set of access reviews.
        Ok(self.users.get_or_insert(token.as_bytes(), user.into()))
    }
}

pub(in crate::admin) async fn log_in(
    State(admin): State<Arc<Admin>>,
    headers: HeaderMap,
    body: Body,
) -> Result<impl IntoResponse> {
    let Source::Cluster(sessions) = &admin.source else {
        return Err(Error::bad_request("without a cluster there is no login, and none is needed"));
    };
    let Credentials { token } = request::json(&request::read(body).await?)?;
    let user = sessions.review(token.trim()).await?;

    let mut secret = [0; 32];
    aws_lc_rs::rand::fill(&mut secret).map_err(Error::unavailable)?;
    let session = BASE64_URL_SAFE_NO_PAD.encode(secret);
    sessions.sessions.insert(session.as_bytes(), token.trim().into());
    Ok((set_cookie(&session, SESSION_TTL, &headers), Json(Login { user: Some(user.name.clone()) })))
}

pub(in crate::admin) async fn log_out(State(admin): State<Arc<Admin>>, headers: HeaderMap) -> impl IntoResponse {
    if let (Source::Cluster(sessions), Some(session)) = (&admin.source, headers::cookie(&headers, COOKIE)) {
        lock(&sessions.sessions.entries).remove(&fingerprint(session));
    }
    (set_cookie("", Duration::ZERO, &headers), Json(Login { user: None }))
}

fn set_cookie(value: &str, age: Duration, request: &HeaderMap) -> [(header::HeaderName, String); 1] {
    let is_https = request.get(header::ORIGIN).is_some_and(|origin| origin.as_bytes().starts_with(b"https:"));
    let secure = if is_https { "; Secure" } else { "" };
    [(
        header::SET_COOKIE,
        format!("{COOKIE}={value}; Path=/api; Max-Age={}; HttpOnly; SameSite=Strict{secure}", age.as_secs()),
    )]
}

fn unauthorized(cause: &str) -> Error {
    Error::new(StatusCode::UNAUTHORIZED, cause)
}

/// A bounded map with expiring entries, keyed by secrets. It compares digests, so its timing does not reveal a key.
struct ExpiringMap<V> {
    ttl: Duration,
    entries: Mutex<HashMap<Vec<u8>, (Instant, V)>>,
}

impl<V: Clone> ExpiringMap<V> {
    fn new(ttl: Duration) -> Self {
        Self { ttl, entries: Mutex::default() }
    }

    fn get(&self, secret: &[u8]) -> Option<V> {
        lock(&self.entries)
            .get(&fingerprint(secret))
            .filter(|(since, _)| since.elapsed() < self.ttl)
            .map(|(_, value)| value.clone())
    }

    fn get_or_insert(&self, secret: &[u8], value: V) -> V {
        self.get(secret).unwrap_or_else(|| {
            self.insert(secret, value.clone());
            value
        })
    }

    fn insert(&self, secret: &[u8], value: V) {
        let mut entries = lock(&self.entries);
        let oldest = entries.values().map(|(since, _)| *since).min().filter(|_| entries.len() >= MAX_ENTRIES);
        entries.retain(|_, (since, _)| since.elapsed() < self.ttl && Some(*since) != oldest);
        entries.insert(fingerprint(secret), (Instant::now(), value));
    }
}

fn fingerprint(secret: &[u8]) -> Vec<u8> {
    digest::digest(&digest::SHA256, secret).as_ref().into()
}
