//! Decodes JSON into an [`Object`], for watches and files alike. An error affects one object, never a whole list.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ManagedFieldsEntry, ObjectMeta};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::{
    Content, Id, Kind, Object, Stored, compressed_json::CompressedJson, config_map::ConfigMap, gateway, references,
    secret::Secret, service::Service,
};
use crate::{
    api,
    api::{
        ListenerSpec, Problem, RouteSpec,
        ingress::{Ingress, IngressClass},
    },
    object_key::Key,
};

const SERVICE_LABEL: &str = "kubernetes.io/service-name";
/// The annotation that the chart's admission policy sets, such as `3 alice`: a generation and a user.
pub const CHANGED_BY: &str = "brolly.dev/changed-by";
const UNKNOWN_FIELD: &str = "unknown field";

pub fn id(kind: Kind, metadata: &ObjectMeta) -> Id {
    let namespace = metadata.namespace.as_deref().filter(|namespace| !namespace.is_empty()).unwrap_or("default");
    Id {
        kind,
        key: Key::new(if kind.is_namespaced() { namespace } else { "" }, metadata.name.as_deref().unwrap_or_default()),
    }
}

/// `body` holds the object's top-level fields.
pub fn decode(kind: Kind, metadata: &ObjectMeta, mut body: Value) -> Object {
    let id = id(kind, metadata);
    drop_nulls(&mut body);
    let spec = body.get_mut("spec").map_or_else(|| json!({}), Value::take);
    let decoded = match kind {
        Kind::Pool => typed("spec", &spec).map(Content::Pool),
        Kind::Backend => typed("spec", &spec).map(Content::Backend),
        Kind::Route => typed("spec", &spec).map(Content::Route),
        Kind::Listener => typed("spec", &spec).map(Content::Listener),
        Kind::FilterSet => typed("spec", &spec).map(Content::FilterSet),
        Kind::Ingress => typed::<Ingress>("spec", &spec)
            .and_then(|ingress| ingress.with_annotations(metadata))
            .map(|ingress| Content::Ingress(ingress.into())),
        Kind::IngressClass => Ok(Content::IngressClass(IngressClass::decode(metadata, &spec))),
        Kind::Service => Service::decode(&spec, &body["status"]).map(|it| Content::Service(it.into())),
        Kind::EndpointSlice => typed("", &body).map(Content::Slice),
        Kind::Secret => Secret::decode(&body).map(|secret| Content::Secret(secret.into())),
        Kind::ConfigMap => Ok(Content::ConfigMap(ConfigMap::decode(&body).into())),
        Kind::Lease => typed("spec", &spec).map(Content::Lease),
        Kind::Namespace => {
            Ok(Content::Namespace(api::gateway::Namespace { labels: metadata.labels.clone().unwrap_or_default() }))
        }
        _ => gateway::decode(kind, &spec),
    };
    let decoded = decoded.and_then(|content| unknown_top_level_field(kind, &body).map_or(Ok(content), Err));

    let text = |field| spec.get(field).and_then(Value::as_str);
    let parent = match kind {
        Kind::Backend | Kind::Route => text("pool").map(|name| (Kind::Pool, name)),
        Kind::EndpointSlice => {
            metadata.labels.as_ref().and_then(|labels| Some((Kind::Service, labels.get(SERVICE_LABEL)?.as_str())))
        }
        _ => None,
    };
    let parent = parent.map(|(kind, name)| Id { kind, key: id.key.sibling(name) });
    let parent = parent.or_else(|| (kind == Kind::ReferenceGrant).then(|| Id::namespace(id.key.namespace())));
    let class = match kind {
        Kind::Pool | Kind::Route | Kind::Listener | Kind::FilterSet => {
            Some(text("ingressClassName").unwrap_or(api::DEFAULT_CLASS).into())
        }
        Kind::Ingress => Ingress::class(metadata, &spec).map(Into::into),
        _ => None,
    };
    let (content, decode_error) = match decoded {
        Ok(content) => (content, None),
        Err(problem) => {
            let placement_only = match kind {
                // A misspelt or misplaced `match` must not turn into one that takes every request.
                Kind::Route if spec.get("match").is_none() && may_hide_match(&problem) => None,
                Kind::Route => placement(&spec, &RouteSpec::PLACEMENT, "match").map(Content::Route),
                Kind::Listener => placement(&spec, &ListenerSpec::PLACEMENT, "address").map(Content::Listener),
                _ if kind.is_gateway_api() => gateway::decode_placement(kind, &spec),
                _ => None,
            };
            (placement_only.unwrap_or(Content::Unreadable), Some(Box::new((problem, spec))))
        }
    };
    let created = metadata.creation_timestamp.as_ref().map(|time| time.0.as_second());
    let written = decode_error.as_ref().map(|decode_error| (decode_error.0.to_string(), &decode_error.1));
    let hashed = (id.to_string(), parent.as_ref().map(|parent| parent.key.name()), &class, created, &content, written);
    // The ports ConfigMap names a Gateway by its UID.
    let seed = metadata.uid.as_ref().filter(|_| kind == Kind::Gateway).map_or(0, |uid| xxh3_64(uid.as_bytes()));
    let hash = xxh3_64_with_seed(&serde_json::to_vec(&hashed).unwrap_or_default(), seed);
    let stored = kind.has_status().then(|| stored(kind, metadata, &body)).flatten();
    Object {
        references: references::of(&content, &id.key),
        id,
        parent,
        class,
        created,
        content,
        decode_error,
        hash,
        stored,
        origin: None,
    }
}

/// Removes null fields as the API server does: an empty `healthCheck:` is the same as no `healthCheck`.
pub fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, value| !value.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

pub fn typed<T: DeserializeOwned>(root: &str, value: &Value) -> Result<T, Problem> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().iter().len().gt(&0).then(|| error.path().to_string());
        let field =
            [root].into_iter().filter(|root| !root.is_empty()).chain(path.as_deref()).collect::<Vec<_>>().join(".");
        describe_error(field, &error.inner().to_string())
    })
}

/// Rewrites serde's error message in terms of the manifest.
fn describe_error(field: String, message: &str) -> Problem {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let (subject, choices) = (quoted.next().unwrap_or_default(), quoted.collect::<Vec<_>>());
    if message.starts_with("missing field") {
        Problem::invalid(format!("{field}.{subject}"), "is required")
    } else if message.starts_with(UNKNOWN_FIELD) {
        Problem::invalid(field, format_args!("{UNKNOWN_FIELD}; {}", suggest(subject, &choices)))
    } else if message.starts_with("unknown variant") {
        Problem::invalid(field, format_args!("{subject:?} is not a valid value; {}", suggest(subject, &choices)))
    } else if message.ends_with("expected a string") && !subject.is_empty() {
        Problem::invalid(field, format_args!("expected text; put quotes around {subject}"))
    } else {
        let plain =
            message.replace("a sequence", "a list").replace("i32", "a whole number").replace("u16", "a port number");
        Problem::invalid(field, plain.split_once("struct ").map_or(plain.clone(), |(start, _)| format!("{start}a map")))
    }
}

pub fn suggest(written: &str, choices: &[&str]) -> String {
    let similarity = |choice: &str| strsim::jaro_winkler(&written.to_lowercase(), &choice.to_lowercase());
    match choices.iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b))) {
        Some(nearest) if similarity(nearest) > 0.8 => format!("did you mean {nearest}?"),
        _ => format!("expected one of {}", choices.join(", ")),
    }
}

fn unknown_top_level_field(kind: Kind, body: &Value) -> Option<Problem> {
    let known = ["apiVersion", "kind", "metadata", "spec", "status"];
    let unknown =
        body.as_object().filter(|_| kind.has_status())?.keys().find(|field| !known.contains(&field.as_str()))?;
    Some(Problem::invalid(unknown, format_args!("{UNKNOWN_FIELD}; {}", suggest(unknown, &known))))
}

fn may_hide_match(Problem { field, message, .. }: &Problem) -> bool {
    !field.starts_with("spec.") || (message.starts_with(UNKNOWN_FIELD) && !field.starts_with("spec.filters["))
}

/// Decodes those of `fields` that are valid, so that an invalid object still occupies its hosts or its port and fails
/// closed. `None` if the `required` field is invalid.
fn placement<T: DeserializeOwned>(spec: &Value, fields: &[&str], required: &str) -> Option<T> {
    let mut readable = json!({});
    for (field, value) in fields.iter().filter_map(|&field| Some((field, spec.get(field)?))) {
        match typed::<T>("", &json!({field: value})) {
            Ok(_) => readable[field] = value.clone(),
            Err(_) if field == required => return None,
            Err(_) => {}
        }
    }
    typed("", &readable).ok()
}

fn stored(kind: Kind, metadata: &ObjectMeta, body: &Value) -> Option<Box<Stored>> {
    let entries = metadata.managed_fields.iter().flatten();
    let counts = |fields: &Value| {
        fields.get("f:spec").is_some() || (kind == Kind::Ingress && fields["f:metadata"].get("f:annotations").is_some())
    };
    let writers = entries.filter(|entry| entry.fields_v1.as_ref().is_some_and(|fields| counts(&fields.0)));
    let writer =
        |entry: &ManagedFieldsEntry| Some((entry.manager.as_deref()?.into(), entry.time.as_ref()?.0.as_second()));
    let changed_by = metadata.annotations.as_ref().and_then(|all| all.get(CHANGED_BY)?.split_once(' '));
    Some(Box::new(Stored {
        uid: metadata.uid.as_deref()?.into(),
        generation: metadata.generation?,
        resource_version: metadata.resource_version.as_deref()?.into(),
        writers: writers.filter_map(writer).collect(),
        changed_by: changed_by
            .filter(|(generation, _)| generation.parse().ok() == metadata.generation)
            .map(|(_, user)| user.into()),
        status: body.get("status").map(CompressedJson::new).unwrap_or_default(),
    }))
}
