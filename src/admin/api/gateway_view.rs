//! What the API shows of an object of Gateway API: whether it works, and a summary.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use crate::{
    admin::{auth::request::ApiRequest, error::Result},
    api::gateway::{Condition, ConditionType, Status},
    routing::{Matcher, PathMatcher},
    source::{Content, Kind, Object},
};

#[derive(Serialize, JsonSchema)]
pub struct GatewayKinds {
    /// Such as `HTTPRoute`.
    kinds: Vec<String>,
}

/// The dashboard has a page for each of these.
pub async fn kinds_in_use(request: ApiRequest) -> Result<GatewayKinds> {
    let permissions = request.permissions().await?;
    let kinds = request.ask(move |controller| {
        let has_object = |kind: &Kind| {
            let mut visible =
                controller.receiver.objects.ids().filter(|id| id.kind == *kind && permissions.can_list(id));
            visible.any(|id| controller.compiler.settings.served(id, &controller.receiver.objects).is_some())
        };
        let shown = Kind::GATEWAY_API.into_iter().filter(|kind| kind.has_status());
        shown.filter(has_object).map(|kind| kind.to_string()).collect()
    });
    Ok(GatewayKinds { kinds: kinds.await? })
}

/// The first condition that says that the object, or a part of it, does not work.
pub fn failed_condition(status: &Status) -> Option<&Condition> {
    let all: Vec<&Condition> = match status {
        Status::GatewayClass { conditions, .. } => conditions.iter().collect(),
        Status::Gateway { conditions, listeners, .. } | Status::ListenerSet { conditions, listeners } => {
            conditions.iter().chain(listeners.iter().flat_map(|listener| &listener.conditions)).collect()
        }
        Status::Route { parents } => parents.iter().flat_map(|parent| &parent.conditions).collect(),
        Status::Policy { ancestors } => ancestors.iter().flat_map(|ancestor| &ancestor.conditions).collect(),
    };
    all.into_iter().find(|condition| match condition.kind {
        ConditionType::Accepted | ConditionType::Programmed | ConditionType::ResolvedRefs => !condition.status,
        ConditionType::Conflicted | ConditionType::PartiallyInvalid => condition.status,
        _ => false,
    })
}

/// A Gateway's listeners, a route's hosts or parents, or a policy's Services.
pub fn summary(object: &Object, status: Option<&Status>) -> String {
    let (parents, hostnames) = object.parents_and_hostnames();
    let parts: Vec<String> = match (&object.content, status) {
        (_, Some(Status::Gateway { listeners, .. } | Status::ListenerSet { listeners, .. })) => {
            listeners.iter().map(|it| format!("{} (routes: {})", it.name, it.attached_routes)).collect()
        }
        (Content::GatewayClass(class), _) => vec![class.controller_name.to_string()],
        (Content::BackendTlsPolicy(policy), _) => policy.target_refs.iter().map(|it| it.name.to_string()).collect(),
        _ if hostnames.is_empty() => parents.iter().map(|parent| format!("* on {}", parent.name)).collect(),
        _ => hostnames.iter().map(ToString::to_string).collect(),
    };
    parts.join(", ")
}

/// One match of a rule, such as `rule 0: GET /cart`. `name` is the part of the route's name after the object's.
pub fn describe_rule(name: &str, matcher: &Matcher) -> String {
    let path = match &matcher.path {
        PathMatcher::Exact(path) => format!("= {path}"),
        PathMatcher::Prefix(path) if !path.is_empty() => path.to_string(),
        PathMatcher::Pattern { .. } => {
            matcher.path.regex().map_or("a pattern".into(), |it| format!("~ {}", it.as_str()))
        }
        _ => "/".into(),
    };
    let method = matcher.methods.first().map(|method| format!("{method} ")).unwrap_or_default();
    format!("rule {name}: {method}{path}")
}

/// Removes the fields that are not set. A zero stays, because `weight: 0` and `attempts: 0` differ from their defaults.
pub fn remove_unset(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(remove_unset),
        Value::Object(fields) => fields.retain(|_, field| {
            remove_unset(field);
            !field.is_null() && field.as_array().is_none_or(|items| !items.is_empty())
        }),
        _ => {}
    }
}
