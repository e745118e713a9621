//! One request to the admin API: its authenticated user, path parameters and body.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use axum::{
    RequestPartsExt,
    extract::{FromRequest, RawPathParams, Request},
};
use bytes::Bytes;
use http::StatusCode;
use serde::de::DeserializeOwned;

use super::rbac::User;
use crate::{
    admin::{
        Admin, Source,
        error::{Error, Result},
    },
    api::ObjectName,
    controller::Controller,
    object_key::Key,
    report::Author,
    source::{Id, Kind},
};

const MAX_BODY: usize = 1 << 20;

#[derive(Clone)]
pub struct ApiRequest {
    pub admin: Arc<Admin>,
    /// `None` when Brolly runs from files. In a cluster, every request has a user.
    pub user: Option<Arc<User>>,
    /// Whether the caller named this replica, and so wants nothing from its peers.
    pub only_this_replica: bool,
    pub body: Bytes,
    address: IpAddr,
    path: HashMap<String, String>,
}

/// The request extension that sets [`ApiRequest::only_this_replica`].
#[derive(Clone)]
pub struct OnlyThisReplica;

impl FromRequest<Arc<Admin>> for ApiRequest {
    type Rejection = Error;

    async fn from_request(request: Request, admin: &Arc<Admin>) -> Result<Self> {
        let (mut head, body) = request.into_parts();
        let user = match &admin.source {
            Source::Cluster(sessions) => Some(sessions.user(&head.headers).await?),
            Source::Files | Source::Demo(_) => None,
        };
        let path = head.extract::<RawPathParams>().await.map_err(Error::bad_request)?;
        let peer =
            head.extensions.get::<SocketAddr>().ok_or_else(|| Error::unavailable("the caller has no address"))?;
        Ok(Self {
            admin: admin.clone(),
            user,
            only_this_replica: head.extensions.get::<OnlyThisReplica>().is_some(),
            address: peer.ip().to_canonical(),
            path: path.iter().map(|(name, value)| (name.into(), value.into())).collect(),

            body: read(body).await?,
        })
    }
}

pub async fn read(body: axum::body::Body) -> Result<Bytes> {
    let too_large = |_| Error::new(StatusCode::PAYLOAD_TOO_LARGE, "the body is incomplete or larger than 1 MiB");
    axum::body::to_bytes(body, MAX_BODY).await.map_err(too_large)
}

pub fn json<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body)
        .map_err(|error| Error::bad_request(format_args!("the body is not the expected JSON: {error}")))
}

impl ApiRequest {
    /// The object that the path names.
    pub fn id(&self, kind: Kind) -> Result<Id> {
        let part = |name: &str| match self.path.get(name) {
            Some(text) => text
                .parse::<ObjectName>()
                .map(|_| &**text)
                .map_err(|why| Error::bad_request(format_args!("{name}: {why}"))),
            None => Ok(""),
        };
        Ok(Id { kind, key: Key::new(part("namespace")?, part("name")?) })
    }

    pub fn author(&self) -> Author {
        Author::at_api(self.user.as_ref().map(|user| &*user.name), self.address)
    }

    pub async fn ask<T: Send + 'static>(&self, read: impl FnOnce(&Controller) -> T + Send + 'static) -> Result<T> {
        self.admin.queries.ask(read).await.ok_or_else(|| Error::unavailable("this replica is shutting down"))
    }
}
