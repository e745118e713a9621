//! Lists and gets objects.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::view::{Seen, View};
use crate::{
    admin::{
        auth::{rbac::Permissions, request::ApiRequest},
        error::{Error, Result},
    },
    key::Key,
    source::{Id, Kind},
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Selection {
    /// Only those of this namespace.
    namespace: Option<String>,
    /// Only the Backends or Routes of the Pool with this name.
    pool: Option<String>,
    /// Only those whose `namespace/name` or summary has this text.
    #[serde(default)]
    search: String,
    /// Puts those that are in trouble first. The order is otherwise by namespace and name.
    #[serde(default, rename = "worstFirst")]
    worst_first: bool,
    /// How many to pass over.
    #[serde(default)]
    offset: usize,
    /// The most to return.
    limit: Option<usize>,
}

#[derive(Serialize, JsonSchema)]
pub struct List {
    /// Before `offset` and `limit`.
    total: usize,
    items: Vec<View>,
}

pub async fn list(
    call: ApiRequest,
    kind: Kind,
    Selection { namespace, pool, search, worst_first, offset, limit }: Selection,
) -> Result<List> {
    let permissions = call.permissions().await?;
    let may_list = namespace
        .as_ref()
        .map_or(permissions.sees_any(kind), |namespace| permissions.sees(&Id { kind, key: Key::new(namespace, "") }));
    if !may_list {
        let place = namespace.map(|namespace| format!(" in {namespace}")).unwrap_or_default();
        return Err(call.refusal(format_args!("list {}{place}", kind.resource().plural)));
    }
    let mut all = visible(&call, kind, permissions).await?;
    all.retain(|Seen { object, .. }| {
        namespace.as_ref().is_none_or(|namespace| namespace == object.id.key.namespace())
            && pool.as_ref().is_none_or(|name| object.pool().is_some_and(|pool| pool.key.name() == name))
    });

    let (snapshot, search) = (call.admin.snapshot.load_full(), search.to_lowercase());
    let mut found: Vec<_> = all.iter().map(|seen| (seen, seen.live(&snapshot))).collect();
    found.retain(|(seen, live)| {
        search.is_empty() || format!("{} {}", seen.object.id.key, live.summary).to_lowercase().contains(&search)
    });
    found.sort_by_key(|(seen, live)| (worst_first.then(|| live.rank()), &seen.object.id.key));
    let (total, page) = (found.len(), found.into_iter().skip(offset).take(limit.unwrap_or(usize::MAX)));
    Ok(List { total, items: page.map(|(seen, live)| seen.brief(live)).collect() })
}

pub async fn visible(call: &ApiRequest, kind: Kind, permissions: Arc<Permissions>) -> Result<Vec<Seen>> {
    call.ask(move |controller| {
        let ids = controller.intake.objects.ids().filter(|id| id.kind == kind && permissions.sees(id));
        ids.filter_map(|id| Seen::by(controller, id)).collect()
    })
    .await
}

pub async fn get(call: ApiRequest, kind: Kind) -> Result<View> {
    let id = call.id(kind)?;
    call.require("get", &id).await?;
    let seen =
        find(&call, &id).await?.ok_or_else(|| Error::not_found(format_args!("{id} that this replica serves")))?;
    Ok(seen.full(&call.admin.snapshot.load_full()))
}

pub async fn find(call: &ApiRequest, id: &Id) -> Result<Option<Seen>> {
    let id = id.clone();
    call.ask(move |controller| Seen::by(controller, &id)).await
}
