//! The query parameter `replica`, which restricts any operation to one replica.
//!
//! A request for another replica is forwarded with the user's token. That replica then authenticates and authorises
//! the user itself, exactly as if the user had called it directly.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::{Request, State},
    middleware::Next,
    response::{IntoResponse, Response},
};
use http::{StatusCode, header};
use serde::{Deserialize, Serialize};
use tower::ServiceExt;

use crate::{
    admin::{
        Admin, Source,
        auth::request::{self, OnlyThisReplica},
        error::{Error, Result},
    },
    fleet::{Call, Fleet},
};

pub const PARAMETER: &str = "replica";
/// Sessions belong to the replica that the browser is connected to.
const NEVER_FORWARDED: [&str; 2] = ["/api/v1/auth/login", "/api/v1/auth/logout"];

#[derive(Serialize, Deserialize)]
struct Forwarded {
    method: String,
    /// The path and the query, without `replica`.
    target: String,
    token: Option<String>,
    caller: SocketAddr,
    body: String,
}

#[derive(Serialize, Deserialize)]
struct Reply {
    status: u16,
    body: String,
}

impl Call for Forwarded {
    const NAME: &str = "admin";
    const TIMEOUT: Duration = Duration::from_secs(10);
    type Answer = Reply;
}

pub async fn select_replica(State(admin): State<Arc<Admin>>, mut request: Request, next: Next) -> Result<Response> {
    let path = request.uri().path();
    let pairs = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes()).into_owned();
    let (mut named, others): (Vec<_>, Vec<_>) = pairs.partition(|(name, _)| name == PARAMETER);
    let Some((_, replica)) = named.pop().filter(|_| path.starts_with("/api/v1/") && !NEVER_FORWARDED.contains(&path))
    else {
        return Ok(next.run(request).await);
    };
    let target = format!("{path}?{}", form_urlencoded::Serializer::new(String::new()).extend_pairs(others).finish());
    if !replica.is_empty() && replica != admin.replica {
        return forward(&admin, &replica, target, request).await;
    }
    *request.uri_mut() = target.parse().map_err(Error::bad_request)?;
    if !replica.is_empty() {
        request.extensions_mut().insert(OnlyThisReplica);
    }
    Ok(next.run(request).await)
}

async fn forward(admin: &Admin, replica: &str, target: String, request: Request) -> Result<Response> {
    let (head, body) = request.into_parts();
    // Authenticate first, so that an anonymous caller can neither probe for names nor make the replicas call each other.
    let token = match &admin.source {
        Source::Cluster(sessions) => Some(sessions.user(&head.headers).await.and(sessions.token(&head.headers))?),
        Source::Files | Source::Demo(_) => None,
    };
    let peer = admin.fleet.peers().borrow().iter().find(|peer| *peer.name == *replica).cloned();
    let peer = peer.ok_or_else(|| Error::not_found(format_args!("replica {replica}; /api/v1/replicas lists them")))?;
    let call = Forwarded {
        method: head.method.to_string(),
        target,
        token: token.as_deref().map(Into::into),
        caller: *head.extensions.get().ok_or_else(|| Error::unavailable("the caller has no address"))?,
        body: String::from_utf8(request::read(body).await?.into())
            .or(Err(Error::bad_request("the body is not UTF-8")))?,
    };
    let unreachable =
        |cause| Error::new(StatusCode::BAD_GATEWAY, format_args!("cannot ask the replica {replica}: {cause}"));
    let Reply { status, body } = admin.fleet.ask(&peer, &call).await.map_err(unreachable)?;
    let status = StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_GATEWAY);
    Ok((status, [(header::CONTENT_TYPE, "application/json")], body).into_response())
}

pub fn answer_calls(fleet: &Fleet, router: Router) {
    fleet.answer(move |Forwarded { method, target, token, caller, body }| {
        let mut request = Request::builder().method(&*method).uri(target).extension(caller).extension(OnlyThisReplica);
        if let Some(token) = token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        let (router, request) = (router.clone(), request.body(Body::from(body)));
        async move {
            let Ok(response) = router.oneshot(request.map_err(|error| error.to_string())?).await;
            let status = response.status().as_u16();
            let body =
                axum::body::to_bytes(response.into_body(), usize::MAX).await.map_err(|error| error.to_string())?;
            Ok(Reply { status, body: String::from_utf8_lossy(&body).into() })
        }
    });
}
