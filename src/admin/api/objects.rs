//! Lists and gets objects.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::object_view::{ObjectState, View};
use crate::{
    admin::{
        auth::{rbac::Permissions, request::ApiRequest},
        error::{Error, Result},
    },
    fleet::Coverage,
    object_key::Key,
    report::FleetHealth,
    source::{Id, Kind},
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ListQuery {
    /// Only objects in this namespace.
    namespace: Option<String>,
    /// Only the Backends or Routes of the Pool with this name.
    pool: Option<String>,
    /// Only objects whose `namespace/name` or summary contains this text.
    #[serde(default)]
    search: String,
    /// Sort failing objects first. The default order is by namespace and name.
    #[serde(default, rename = "worstFirst")]
    worst_first: bool,
    /// List what exists without an object instead, such as the listeners `http` and `https`.
    #[serde(default, rename = "builtIn")]
    built_in: bool,
    /// How many items to skip.
    #[serde(default)]
    offset: usize,
    /// The maximum number of items to return.
    limit: Option<usize>,
}

#[derive(Serialize, JsonSchema)]
pub struct List {
    /// The number of items before `offset` and `limit` are applied.
    total: usize,
    items: Vec<View>,
    /// Which replicas this includes. Absent if no other replica was asked.
    #[serde(default, skip_serializing_if = "Coverage::is_alone")]
    replicas: Coverage,
}

pub async fn list(
    request: ApiRequest,
    kind: Kind,
    ListQuery { namespace, pool, search, worst_first, built_in, offset, limit }: ListQuery,
) -> Result<List> {
    let permissions = request.permissions().await?;
    let may_list = namespace.as_ref().map_or(permissions.can_list_somewhere(kind), |namespace| {
        permissions.can_list(&Id { kind, key: Key::new(namespace, "") })
    });
    if !may_list {
        let place = namespace.map(|namespace| format!(" in {namespace}")).unwrap_or_default();
        return Err(request.forbidden(format_args!("list {}{place}", kind.resource().plural)));
    }
    let snapshot = request.observed_snapshot().await;
    if built_in {
        let all = if kind == Kind::Listener {
            built_in_listeners(&request, snapshot.health.clone(), search.to_lowercase()).await?
        } else {
            Vec::new()
        };
        return Ok(List {
            total: all.len(),
            replicas: snapshot.health.coverage,
            items: all.into_iter().skip(offset).take(limit.unwrap_or(usize::MAX)).collect(),
        });
    }
    let mut all = visible(&request, kind, permissions).await?;
    all.retain(|ObjectState { object, .. }| {
        namespace.as_ref().is_none_or(|namespace| namespace == object.id.key.namespace())
            && pool.as_ref().is_none_or(|name| object.pool().is_some_and(|pool| pool.key.name() == name))
    });

    let search = search.to_lowercase();
    let mut found: Vec<_> = all.iter().map(|state| (state, state.live(&snapshot))).collect();
    found.retain(|(state, live)| {
        search.is_empty() || format!("{} {}", state.object.id.key, live.summary).to_lowercase().contains(&search)
    });
    found.sort_by_key(|(state, live)| (worst_first.then(|| live.rank()), &state.object.id.key));
    let (total, page) = (found.len(), found.into_iter().skip(offset).take(limit.unwrap_or(usize::MAX)));
    Ok(List {
        total,
        items: page.map(|(state, live)| state.list_view(live)).collect(),
        replicas: snapshot.health.coverage.clone(),
    })
}

async fn built_in_listeners(request: &ApiRequest, health: FleetHealth, search: String) -> Result<Vec<View>> {
    request
        .ask(move |controller| {
            let has_object =
                |name: &str| ObjectState::by(controller, &Id::new(Kind::Listener, &Key::new("", name))).is_some();
            let bindings = controller.bindings.borrow().clone().into_iter();
            let found = bindings.filter(|(name, _)| name.contains(&search) && !has_object(name));
            found.map(|(name, binding)| View::of_built_in_listener(&name, health.binding(&name, binding))).collect()
        })
        .await
}

pub async fn visible(request: &ApiRequest, kind: Kind, permissions: Arc<Permissions>) -> Result<Vec<ObjectState>> {
    request
        .ask(move |controller| {
            let ids = controller.receiver.objects.ids().filter(|id| id.kind == kind && permissions.can_list(id));
            ids.filter_map(|id| ObjectState::by(controller, id)).collect()
        })
        .await
}

pub async fn get(request: ApiRequest, kind: Kind) -> Result<View> {
    let id = request.id(kind)?;
    request.require("get", &id).await?;
    let state =
        find(&request, &id).await?.ok_or_else(|| Error::not_found(format_args!("{id} that this replica serves")))?;
    Ok(state.detail_view(&request.observed_snapshot().await))
}

pub async fn find(request: &ApiRequest, id: &Id) -> Result<Option<ObjectState>> {
    let id = id.clone();
    request.ask(move |controller| ObjectState::by(controller, &id)).await
}
