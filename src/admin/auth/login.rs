//! Who is calling. The API server vouches for a token, and a session only saves the browser from holding one.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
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

use super::{rbac::User, request};
use crate::{
    admin::{
        Admin, Source,
        error::{Error, Result},
    },
    wire::headers,
};

pub const COOKIE: &str = "brolly_session";
const SESSION: Duration = Duration::from_secs(8 * 3600);
/// How long the API server's word on a token, and on its rights, is taken to hold.
const TRUSTED_FOR: Duration = Duration::from_secs(10);
const MAX_KEPT: usize = 1000;
const MAX_TOKEN: usize = 16 * 1024;

pub struct Sessions {
    config: Config,
    /// Under Brolly's own account.
    reviews: Api<TokenReview>,
    /// The token of each session.
    sessions: Expiring<Arc<str>>,
    users: Expiring<Arc<User>>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Credentials {
    /// As from `kubectl create token`.
    token: String,
}

#[derive(Serialize, JsonSchema)]
pub struct Login {
    /// `null` after logging out.
    user: Option<String>,
}

impl Sessions {
    pub fn new(config: Config) -> kube::Result<Self> {
        let reviews = Api::all(Client::try_from(config.clone())?);
        Ok(Self { config, reviews, sessions: Expiring::new(SESSION), users: Expiring::new(TRUSTED_FOR) })
    }

    pub(in crate::admin) async fn user(&self, headers: &HeaderMap) -> Result<Arc<User>> {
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
        self.review(&token.ok_or_else(|| unauthorized("log in, or send a Kubernetes token as a bearer token"))?).await
    }

    async fn review(&self, token: &str) -> Result<Arc<User>> {
        if let Some(user) = self.users.get(token.as_bytes()) {
            return Ok(user);
        }
        if !(1..=MAX_TOKEN).contains(&token.len()) || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(unauthorized("that is not a token"));
        }
        let review = TokenReview {
            spec: TokenReviewSpec { token: Some(token.into()), audiences: None },
            ..TokenReview::default()
        };
        let reviewed = self.reviews.create(&PostParams::default(), &review).await;
        let status = reviewed
            .map_err(|error| Error::unavailable(format_args!("cannot have the token reviewed: {error}")))?
            .status;
        let name = status.filter(|status| status.authenticated == Some(true)).and_then(|status| status.user?.username);
        let name =
            name.ok_or_else(|| unauthorized("the API server does not accept this token; it may have expired"))?;

        // Nothing of Brolly's own credentials may remain, since a client certificate would outrank the token.
        let mut config = self.config.clone();
        config.auth_info = AuthInfo { token: Some(token.to_owned().into()), ..AuthInfo::default() };
        let user = Arc::new(User::new(name, config.try_into()?));
        self.users.insert(token.as_bytes(), user.clone());
        Ok(user)
    }
}

pub(in crate::admin) async fn log_in(
    State(admin): State<Arc<Admin>>,
    headers: HeaderMap,
    body: Body,
) -> Result<impl IntoResponse> {
    let Source::Cluster(logins) = &admin.source else {
        return Err(Error::bad_request("without a cluster there is no login, and none is needed"));
    };
    let Credentials { token } = request::json(&request::read(body).await?)?;
    let user = logins.review(token.trim()).await?;

    let mut secret = [0; 32];
    aws_lc_rs::rand::fill(&mut secret).map_err(Error::unavailable)?;
    let session = BASE64_URL_SAFE_NO_PAD.encode(secret);
    logins.sessions.insert(session.as_bytes(), token.trim().into());
    Ok((set_cookie(&session, SESSION, &headers), Json(Login { user: Some(user.name.clone()) })))
}

pub(in crate::admin) async fn log_out(State(admin): State<Arc<Admin>>, headers: HeaderMap) -> impl IntoResponse {
    if let (Source::Cluster(logins), Some(session)) = (&admin.source, headers::cookie(&headers, COOKIE)) {
        logins.sessions.lock().remove(&fingerprint(session));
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

/// A bounded map from secrets. It compares their digests, so the time that it takes gives nothing away.
struct Expiring<V> {
    life: Duration,
    entries: Mutex<HashMap<Vec<u8>, (Instant, V)>>,
}

impl<V: Clone> Expiring<V> {
    fn new(life: Duration) -> Self {
        Self { life, entries: Mutex::default() }
    }

    fn get(&self, secret: &[u8]) -> Option<V> {
        self.lock()
            .get(&fingerprint(secret))
            .filter(|(since, _)| since.elapsed() < self.life)
            .map(|(_, value)| value.clone())
    }

    fn insert(&self, secret: &[u8], value: V) {
        let mut entries = self.lock();
        let oldest = entries.values().map(|(since, _)| *since).min().filter(|_| entries.len() >= MAX_KEPT);
        entries.retain(|_, (since, _)| since.elapsed() < self.life && Some(*since) != oldest);
        entries.insert(fingerprint(secret), (Instant::now(), value));
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<Vec<u8>, (Instant, V)>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn fingerprint(secret: &[u8]) -> Vec<u8> {
    digest::digest(&digest::SHA256, secret).as_ref().into()
}
