//! Reads objects once, for commands. A refusal is returned at once, and nothing is retried.

use kube::{
    Client, Resource,
    api::{DynamicObject, GetParams, ListParams},
    core::{ApiResource, Request},
};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{list_item::Item, to_object, watched_kind::WatchedKind};
use crate::source::{Id, Kind, Object};

const PAGE_SIZE: u32 = 500;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("{0}")]
    Forbidden(String),
    /// The object does not exist, or its kind is not installed.
    #[error("not found")]
    NotFound,
    #[error("{0}")]
    Failed(String),
}

#[derive(Deserialize)]
struct Page<'a> {
    metadata: Position,
    #[serde(borrow)]
    items: Option<Vec<&'a RawValue>>,
}

#[derive(Deserialize)]
struct Position {
    #[serde(rename = "continue")]
    next_page: Option<String>,
}

/// The objects of a kind, in one namespace or in all. A kind whose CRD is not installed has none.
pub async fn list(client: &Client, kind: Kind, namespace: Option<&str>) -> Result<Vec<Object>, ReadError> {
    let watched = WatchedKind::new(kind, client.clone());
    for version in [None].into_iter().chain(watched.older_versions().iter().copied().map(Some)) {
        match list_items(client, &watched.resource_in(version), namespace, None).await {
            Err(ReadError::NotFound) => {}
            items => return Ok(items?.into_iter().map(|item| to_object(kind, item)).collect()),
        }
    }
    Ok(Vec::new())
}

/// Items whose metadata cannot be decoded are skipped, as a watch skips them.
pub async fn list_items(
    client: &Client,
    resource: &ApiResource,
    namespace: Option<&str>,
    field_selector: Option<&str>,
) -> Result<Vec<Item>, ReadError> {
    let (requests, mut all) = (Request::new(DynamicObject::url_path(resource, namespace)), Vec::new());
    let mut params =
        ListParams { field_selector: field_selector.map(Into::into), ..ListParams::default().limit(PAGE_SIZE) };
    loop {
        let text = client.request_text(requests.list(&params).map_err(failed)?).await?;
        let Page { metadata, items } = serde_json::from_str(&text).map_err(failed)?;
        all.extend(items.into_iter().flatten().filter_map(|json| Item::parse(json).ok()));
        params.continue_token = metadata.next_page.filter(|token| !token.is_empty());
        if params.continue_token.is_none() {
            return Ok(all);
        }
    }
}

pub async fn get(client: &Client, id: &Id) -> Result<Object, ReadError> {
    Ok(to_object(id.kind, get_item(client, id).await?))
}

pub async fn get_item(client: &Client, Id { kind, key }: &Id) -> Result<Item, ReadError> {
    let namespace = kind.is_namespaced().then(|| key.namespace());
    let request = Request::new(DynamicObject::url_path(&kind.resource(), namespace));
    let text = client.request_text(request.get(key.name(), &GetParams::default()).map_err(failed)?).await?;
    Item::parse(&RawValue::from_string(text).map_err(failed)?).map_err(failed)
}

fn failed(error: impl std::fmt::Display) -> ReadError {
    ReadError::Failed(error.to_string())
}

impl From<kube::Error> for ReadError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) if status.code == 403 => Self::Forbidden(status.message),
            kube::Error::Api(status) if status.code == 404 => Self::NotFound,
            kube::Error::Api(status) => {
                Self::Failed(format!("the API server answered {}: {}", status.code, status.message))
            }
            other => {
                let causes = std::iter::successors(Some(&other as &dyn std::error::Error), |error| (*error).source());
                Self::Failed(format!("cannot reach the API server: {}", causes.last().unwrap_or(&other)))
            }
        }
    }
}
