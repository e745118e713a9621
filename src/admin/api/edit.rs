//! Creates, changes and deletes objects, as the caller.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use http::{Method, StatusCode, header};
use kube::{Resource, api::DynamicObject};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    objects::find,
    view::{Seen, View},
};
use crate::{
    admin::{
        Source,
        auth::request::ApiRequest,
        error::{Error, Result},
    },
    api::ObjectName,
    compile,
    key::Key,
    source::{Id, Kind, Object, manifest, manifest::Manifest},
};

pub const READ_ONLY: &str =
    "Brolly is running from files, so the API is read-only; edit the files, and they are reloaded";
/// How long an answer waits for the change to come back from its store, so that the caller's next read shows it.
const ECHO: Duration = Duration::from_secs(3);

pub enum Edit {
    Create(Value),
    /// A JSON merge patch.
    Patch(Value),
    /// Of the spec, and only at this generation if there is one.
    Replace(Value, Option<i64>),
    Delete,
}

#[derive(Serialize, JsonSchema)]
pub struct Deleted {
    /// Its kind, namespace and name.
    deleted: String,
}

pub async fn create(call: ApiRequest, kind: Kind) -> Result<View> {
    let mut manifest = manifest_of(&call, kind)?;
    let name = |field: &str, default: Option<&str>| {
        let text = manifest["metadata"][field].as_str().or(default).ok_or_else(|| "is required".to_owned());
        text.and_then(str::parse::<ObjectName>).map_err(|why| Error::invalid(format_args!("metadata.{field}: {why}")))
    };
    let (namespace, name) = (name("namespace", Some("default"))?, name("name", None)?);
    let id = Id { kind, key: Key::new(if kind.is_namespaced() { &namespace } else { "" }, &name) };
    manifest["metadata"]["namespace"] = id.key.namespace().into();
    change(&call, &id, Edit::Create(manifest)).await
}

pub async fn patch(call: ApiRequest, kind: Kind) -> Result<View> {
    change(&call, &call.id(kind)?, Edit::Patch(document(&call)?)).await
}

pub async fn replace(call: ApiRequest, kind: Kind) -> Result<View> {
    let (id, manifest) = (call.id(kind)?, manifest_of(&call, kind)?);
    for (field, own) in [("name", id.key.name()), ("namespace", id.key.namespace())] {
        if manifest["metadata"].get(field).is_some_and(|written| written != own) {
            return Err(Error::invalid(format_args!("metadata.{field}: cannot be changed; create another {kind}")));
        }
    }
    let spec = manifest.get("spec").cloned().ok_or_else(|| Error::invalid("spec: is required"))?;
    change(&call, &id, Edit::Replace(spec, manifest["metadata"]["generation"].as_i64())).await
}

pub async fn delete(call: ApiRequest, kind: Kind) -> Result<Deleted> {
    let id = call.id(kind)?;
    write(&call, &id, &Edit::Delete, true).await?;
    commit(&call, &id, &Edit::Delete).await?;
    echo(&call, &id, None).await?;
    Ok(Deleted { deleted: id.to_string() })
}

/// A dry run comes first, since the API server cannot tell that an expression or a regex is invalid.
async fn change(call: &ApiRequest, id: &Id, edit: Edit) -> Result<View> {
    let (rehearsed, before) = (write(call, id, &edit, true).await, find(call, id).await?.map(|seen| seen.object));
    let generation = before.as_ref().and_then(|object| Some(object.stored.as_ref()?.generation));
    let rehearsed = rehearsed.map_err(|error| match edit {
        Edit::Replace(_, from @ Some(_)) if from != generation && error.status == StatusCode::UNPROCESSABLE_ENTITY => {
            Error::new(StatusCode::CONFLICT, format_args!("{id} has changed since this manifest was read"))
        }
        _ => error,
    })?;

    // What was wrong before may stay so, or a broken Route could not be disabled.
    let problem = compile::invalidity(&decode(id, rehearsed)?);
    if let Some(problem) =
        problem.filter(|problem| before.and_then(|object| compile::invalidity(&object)).as_ref() != Some(problem))
    {
        return Err(Error::invalid(problem));
    }
    let written = decode(id, commit(call, id, &edit).await?)?;
    let seen = echo(call, id, Some(written.hash)).await?;
    Ok(seen.map_or_else(|| Seen::unserved(&written), |seen| seen.full(&call.admin.snapshot.load_full())))
}

async fn commit(call: &ApiRequest, id: &Id, edit: &Edit) -> Result<Value> {
    if matches!(edit, Edit::Delete) || call.user.is_none() {
        call.admin.expected.insert(id.clone(), call.author());
    }
    write(call, id, edit, false).await.inspect_err(|_| drop(call.admin.expected.take(id)))
}

/// Returns the object as it then is.
async fn write(call: &ApiRequest, id: &Id, edit: &Edit, dry_run: bool) -> Result<Value> {
    match (&call.admin.source, &call.user) {
        (Source::Demo(file), _) => file.write(id, edit, dry_run),
        (Source::Cluster(_), Some(user)) => Ok(user.client.request(request(call, id, edit, dry_run)?).await?),
        _ => Err(Error::forbidden(READ_ONLY)),
    }
}

/// It is put together here, since kube's own cannot ask for unknown fields to be refused on creation.
fn request(call: &ApiRequest, Id { kind, key }: &Id, edit: &Edit, dry_run: bool) -> Result<http::Request<Vec<u8>>> {
    let (method, format, body) = match edit {
        Edit::Create(manifest) => (Method::POST, "json", manifest.clone()),
        Edit::Patch(patch) => (Method::PATCH, "merge-patch+json", patch.clone()),
        Edit::Replace(spec, generation) => {
            let test = generation.map(|value| json!({"op": "test", "path": "/metadata/generation", "value": value}));
            (
                Method::PATCH,
                "json-patch+json",
                test.into_iter().chain([json!({"op": "add", "path": "/spec", "value": spec})]).collect(),
            )
        }
        Edit::Delete => (Method::DELETE, "json", json!({"dryRun": dry_run.then_some(["All"])})),
    };
    let collection = DynamicObject::url_path(&kind.resource(), kind.is_namespaced().then(|| key.namespace()));
    let path = if method == Method::POST { collection } else { format!("{collection}/{}", key.name()) };
    let manager = call.author().field_manager();
    let options = [("fieldManager", &*manager), ("fieldValidation", "Strict")]
        .into_iter()
        .chain(dry_run.then_some(("dryRun", "All")));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(options).finish();
    let head = http::Request::builder().method(method).uri(format!("{path}?{query}"));
    head.header(header::CONTENT_TYPE, format!("application/{format}"))
        .body(body.to_string().into())
        .map_err(Error::bad_request)
}

async fn echo(call: &ApiRequest, id: &Id, hash: Option<u64>) -> Result<Option<Seen>> {
    let began = Instant::now();
    loop {
        let seen = find(call, id).await?;
        if seen.as_ref().map(|seen| seen.object.hash) == hash || began.elapsed() > ECHO {
            return Ok(seen);
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

fn decode(id: &Id, value: Value) -> Result<Object> {
    let object = manifest::object(value).map_err(Error::invalid)?.filter(|object| object.id == *id);
    object.ok_or_else(|| Error::invalid("the kind, the name and the namespace cannot be changed"))
}

/// The body, which may be JSON or YAML.
fn document(call: &ApiRequest) -> Result<Value> {
    let items = Manifest::read(Path::new("body"), &call.body[..])
        .and_then(|manifest| manifest.items())
        .map_err(Error::bad_request)?;
    match <[_; 1]>::try_from(items) {
        Ok([(_, value)]) if value.is_object() => Ok(value),
        _ => Err(Error::bad_request("the body must be one object, in JSON or YAML")),
    }
}

/// The body, with the kind filled in from the path.
fn manifest_of(call: &ApiRequest, kind: Kind) -> Result<Value> {
    let mut manifest = document(call)?;
    for (field, own) in [("apiVersion", kind.api_version().to_owned()), ("kind", kind.to_string())] {
        if manifest.get(field).is_some_and(|written| *written != own) {
            return Err(Error::invalid(format_args!("{field}: must be {own} at this path")));
        }
        manifest[field] = own.into();
    }
    Ok(manifest)
}
