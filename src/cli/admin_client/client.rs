//! Calls the admin API, at a URL or through a forwarded port.

use std::sync::Arc;

use anyhow::Context;
use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{login::Login, port_forward::PortForward};
use crate::{api::ObjectName, http_client};

pub struct AdminClient {
    transport: Transport,
    pub(super) login: Arc<Login>,
    /// The replica to which [`Self::call`] is restricted.
    replica: Option<ObjectName>,
}

enum Transport {
    Url(String, Box<http_client::Client>),
    Pod(Box<PortForward>),
}

/// The admin API answered with an error.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    pub status: StatusCode,
    pub message: String,
}

impl AdminClient {
    pub(super) fn at_url(url: &str, login: Login) -> Self {
        let scheme = if url.contains("://") { "" } else { "http://" };
        let url = format!("{scheme}{}", url.trim_end_matches('/'));
        Self {
            transport: Transport::Url(url, Box::new(http_client::Client::new())),
            login: login.into(),
            replica: None,
        }
    }

    pub(super) fn in_pod(forward: PortForward, login: Arc<Login>) -> Self {
        Self { transport: Transport::Pod(Box::new(forward)), login, replica: None }
    }

    pub(super) fn only_for(self, replica: &Option<ObjectName>) -> Self {
        Self { replica: replica.clone(), ..self }
    }

    /// The name of the pod, unless the client was made for a URL.
    pub async fn pod(&self) -> Option<String> {
        match &self.transport {
            Transport::Url(..) => None,
            Transport::Pod(_) if self.replica.is_some() => self.replica.as_deref().map(Into::into),
            Transport::Pod(forward) => Some(forward.pod().await),
        }
    }

    /// Whether the login is that of the chart's read-only ServiceAccount.
    pub fn is_read_only(&self) -> bool {
        matches!(*self.login, Login::Viewer(_))
    }

    /// `path` is relative to `/api/v1`.
    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<T> {
        self.call(Method::GET, path, None).await
    }

    pub async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: Option<Value>,
    ) -> anyhow::Result<T> {
        let body = Bytes::from(body.map(|body| body.to_string()).unwrap_or_default());
        let separator = if path.contains('?') { '&' } else { '?' };
        let replica = self.replica.as_deref().map(|name| format!("{separator}replica={name}")).unwrap_or_default();
        let request = Request::builder().method(method).uri(format!("/api/v1{path}{replica}")).body(body)?;
        let (head, body) = self.send_logged_in(request).await?.into_parts();
        let place = match &self.transport {
            Transport::Url(url, _) => url.as_str(),
            Transport::Pod(_) => "the forwarded port",
        };
        let not_brolly = || format!("{place} answered {}, and does not seem to be Brolly's admin port", head.status);
        if head.status.is_success() {
            return serde_json::from_slice(&body).with_context(not_brolly);
        }
        let refusal: Value = serde_json::from_slice(&body).unwrap_or_default();
        let cause = refusal["error"].as_str().with_context(not_brolly)?.replace(char::is_control, " ");
        Err(ApiError { status: head.status, message: cause + self.login.hint(head.status.as_u16()) }.into())
    }

    pub async fn send_logged_in(&self, mut request: Request<Bytes>) -> anyhow::Result<Response<Bytes>> {
        if let Some(token) = self.login.header().await? {
            request.headers_mut().insert(header::AUTHORIZATION, token);
        }
        self.send(request).await
    }

    /// Sends a request, whose URI is a path, with no credentials but its own.
    pub async fn send(&self, mut request: Request<Bytes>) -> anyhow::Result<Response<Bytes>> {
        match &self.transport {
            Transport::Url(url, client) => {
                *request.uri_mut() = format!("{url}{}", request.uri()).parse().context("--admin is malformed")?;
                let response = client.send(request).await.map_err(anyhow::Error::msg);
                response.with_context(|| format!("cannot reach Brolly's admin port at {url}"))
            }
            Transport::Pod(forward) => {
                request.headers_mut().entry(header::HOST).or_insert(HeaderValue::from_static("localhost"));
                forward.send(request).await
            }
        }
    }
}

impl ApiError {
    pub fn status_of(error: &anyhow::Error) -> Option<StatusCode> {
        error.downcast_ref::<Self>().map(|error| error.status)
    }
}
