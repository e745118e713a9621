//! The requests with which Gateway API's status, Services, EndpointSlices and ports are written.

use http::{Method, header::CONTENT_TYPE};
use kube::{Client, Resource, api::DynamicObject};
use serde_json::Value;
use tokio::time::timeout;

use crate::{
    report::{MANAGER, WRITE_TIMEOUT},
    source::{Id, Kind, cluster::Watches},
};

const JSON: &str = "application/json";

#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    #[error("the API server answered {0}: {1}")]
    Refused(u16, String),
    #[error("{0}")]
    Other(String),
}

impl WriteError {
    /// The object was changed or deleted after Brolly last saw it. That is routine.
    pub fn is_outdated(&self) -> bool {
        matches!(self, Self::Refused(404 | 409, _))
    }

    fn other(error: impl ToString) -> Self {
        Self::Other(error.to_string())
    }
}

#[derive(Clone)]
pub struct Requests {
    pub client: Client,
    /// They know which version of each kind the cluster serves.
    pub watches: Watches,
}

impl Requests {
    pub fn api_version(&self, kind: Kind) -> String {
        self.watches.resource(kind).api_version
    }

    pub async fn get(&self, id: &Id) -> Result<Option<Value>, WriteError> {
        match self.send(Method::GET, self.path(id), JSON, None).await {
            Err(WriteError::Refused(404, _)) => Ok(None),
            other => serde_json::from_str(&other?).map_err(WriteError::other),
        }
    }

    pub async fn create(&self, id: &Id, object: &Value) -> Result<(), WriteError> {
        let path = format!("{}?fieldManager={MANAGER}", self.collection(id));
        self.send(Method::POST, path, JSON, Some(object)).await.map(drop)
    }

    pub async fn replace(&self, id: &Id, object: &Value) -> Result<(), WriteError> {
        let path = format!("{}?fieldManager={MANAGER}", self.path(id));
        self.send(Method::PUT, path, JSON, Some(object)).await.map(drop)
    }

    /// A server-side apply, which keeps the fields that others have added, such as node ports.
    pub async fn apply(&self, id: &Id, object: &Value) -> Result<(), WriteError> {
        self.apply_as(MANAGER, id, object).await
    }

    pub async fn apply_as(&self, manager: &str, id: &Id, object: &Value) -> Result<(), WriteError> {
        let path = format!("{}?fieldManager={manager}&force=true", self.path(id));
        self.send(Method::PATCH, path, "application/apply-patch+yaml", Some(object)).await.map(drop)
    }

    /// `subresource` is `/status` or empty.
    pub async fn merge(&self, id: &Id, subresource: &str, patch: &Value) -> Result<(), WriteError> {
        let path = format!("{}{subresource}?fieldManager={MANAGER}", self.path(id));
        self.send(Method::PATCH, path, "application/merge-patch+json", Some(patch)).await.map(drop)
    }

    pub async fn delete(&self, id: &Id, options: &Value) -> Result<(), WriteError> {
        self.send(Method::DELETE, self.path(id), JSON, Some(options)).await.map(drop)
    }

    fn collection(&self, id: &Id) -> String {
        let namespace = id.kind.is_namespaced().then(|| id.key.namespace());
        DynamicObject::url_path(&self.watches.resource(id.kind), namespace)
    }

    fn path(&self, id: &Id) -> String {
        format!("{}/{}", self.collection(id), id.key.name())
    }

    async fn send(
        &self,
        method: Method,
        path: String,
        format: &str,
        body: Option<&Value>,
    ) -> Result<String, WriteError> {
        let body = body.map(Value::to_string).unwrap_or_default().into_bytes();
        let request = http::Request::builder().method(method).uri(path).header(CONTENT_TYPE, format).body(body);
        let response = self.client.request_text(request.map_err(WriteError::other)?);
        timeout(WRITE_TIMEOUT, response).await.map_err(WriteError::other)?.map_err(|error| match error {
            kube::Error::Api(status) => WriteError::Refused(status.code, status.message),
            other => WriteError::other(other),
        })
    }
}
