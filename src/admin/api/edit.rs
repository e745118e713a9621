//! Creates, changes and deletes objects with the caller's credentials.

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
    object_view::{ObjectState, View},
    objects::find,
};
use crate::{
    admin::{
        Source,
        auth::request::ApiRequest,
        error::{Error, Result},
    },
    api::ObjectName,
    compile,
    object_key::Key,
    source::{Id, Kind, Object, manifest, manifest::Manifest},
};

pub const READ_ONLY: &str =
    "Brolly is running from files, so the API is read-only; edit the files, and they are reloaded";
/// How long a response waits for the controller to see the change, so that the caller's next read includes it.
const SYNC_TIMEOUT: Duration = Duration::from_secs(3);

pub enum Edit {
    Create(Value),
    /// A JSON merge patch.
    Patch(Value),
    /// Replaces the spec. If a generation is given, the object must still have that generation.
    Replace(Value, Option<i64>),
    Delete,
}

#[derive(Serialize, JsonSchema)]
pub struct Deleted {
    /// The kind, namespace and name of the deleted object.
    deleted: String,
}

pub async fn create(request: ApiRequest, kind: Kind) -> Result<View> {
    let mut manifest = manifest_of(&request, kind)?;
    let name = |field: &str, default: Option<&str>| {
        let text = manifest["metadata"][field].as_str().or(default).ok_or_else(|| "is required".to_owned());
        text.and_then(str::parse::<ObjectName>).map_err(|why| Error::invalid(format_args!("metadata.{field}: {why}")))
    };
    let (namespace, name) = (name("namespace", Some("default"))?, name("name", None)?);
    let id = Id { kind, key: Key::new(if kind.is_namespaced() { &namespace } else { "" }, &name) };
    manifest["metadata"]["namespace"] = id.key.namespace().into();
    change(&request, &id, Edit::Create(manifest)).await
}

pub async fn patch(request: ApiRequest, kind: Kind) -> Result<View> {
    change(&request, &request.id(kind)?, Edit::Patch(document(&request)?)).await
}

pub async fn replace(request: ApiRequest, kind: Kind) -> Result<View> {
    let (id, manifest) = (request.id(kind)?, manifest_of(&request, kind)?);
    for (field, own) in [("name", id.key.name()), ("namespace", id.key.namespace())] {
        if manifest["metadata"].get(field).is_some_and(|written| written != own) {
            return Err(Error::invalid(format_args!("metadata.{field}: cannot be changed; create another {kind}")));
        }
    }
    let spec = manifest.get("spec").cloned().ok_or_else(|| Error::invalid("spec: is required"))?;
    change(&request, &id, Edit::Replace(spec, manifest["metadata"]["generation"].as_i64())).await
}

pub async fn delete(request: ApiRequest, kind: Kind) -> Result<Deleted> {
    let id = request.id(kind)?;
    write(&request, &id, &Edit::Delete, true).await?;
    commit(&request, &id, &Edit::Delete).await?;
    wait_until_applied(&request, &id, None).await?;
    Ok(Deleted { deleted: id.to_string() })
}

/// Does a dry run first and compiles the result, because the API server cannot validate expressions or regexes.
async fn change(request: &ApiRequest, id: &Id, edit: Edit) -> Result<View> {
    let (dry_run_result, before) =
        (write(request, id, &edit, true).await, find(request, id).await?.map(|state| state.object));
    let generation = before.as_ref().and_then(|object| Some(object.stored.as_ref()?.generation));
    let dry_run_result = dry_run_result.map_err(|error| match edit {
        Edit::Replace(_, from @ Some(_)) if from != generation && error.status == StatusCode::UNPROCESSABLE_ENTITY => {
            Error::new(StatusCode::CONFLICT, format_args!("{id} has changed since this manifest was read"))
        }
        _ => error,
    })?;

    // Allow a problem that the object already had. Otherwise an invalid Route could not be disabled.
    let problem = compile::invalidity(&decode(id, dry_run_result)?);
    if let Some(problem) =
        problem.filter(|problem| before.and_then(|object| compile::invalidity(&object)).as_ref() != Some(problem))
    {
        return Err(Error::invalid(problem));
    }
    let written = decode(id, commit(request, id, &edit).await?)?;
    let state = wait_until_applied(request, id, Some(written.hash)).await?;
    let snapshot = request.observed_snapshot().await;
    Ok(state.map_or_else(|| ObjectState::unserved(&written), |state| state.detail_view(&snapshot)))
}

async fn commit(request: &ApiRequest, id: &Id, edit: &Edit) -> Result<Value> {
    if matches!(edit, Edit::Delete) || request.user.is_none() {
        request.admin.pending_authors.insert(id.clone(), request.author());
    }
    write(request, id, edit, false).await.inspect_err(|_| drop(request.admin.pending_authors.take(id)))
}

/// Applies the edit, and returns the resulting object.
async fn write(request: &ApiRequest, id: &Id, edit: &Edit, dry_run: bool) -> Result<Value> {
    match (&request.admin.source, &request.user) {
        (Source::Demo(file), _) => file.write(id, edit, dry_run),
        (Source::Cluster(_), Some(user)) => Ok(user.client.request(kube_request(request, id, edit, dry_run)?).await?),
        _ => Err(Error::forbidden(READ_ONLY)),
    }
}

/// Builds the request by hand, because the kube crate cannot ask for strict field validation on creation.
fn kube_request(
    request: &ApiRequest,
    Id { kind, key }: &Id,
    edit: &Edit,
    dry_run: bool,
) -> Result<http::Request<Vec<u8>>> {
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
    let manager = request.author().field_manager();
    let options = [("fieldManager", &*manager), ("fieldValidation", "Strict")]
        .into_iter()
        .chain(dry_run.then_some(("dryRun", "All")));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(options).finish();
    let head = http::Request::builder().method(method).uri(format!("{path}?{query}"));
    head.header(header::CONTENT_TYPE, format!("application/{format}"))
        .body(body.to_string().into())
        .map_err(Error::bad_request)
}

async fn wait_until_applied(request: &ApiRequest, id: &Id, hash: Option<u64>) -> Result<Option<ObjectState>> {
    let started_at = Instant::now();
    loop {
        let state = find(request, id).await?;
        if state.as_ref().map(|state| state.object.hash) == hash || started_at.elapsed() > SYNC_TIMEOUT {
            return Ok(state);
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

fn decode(id: &Id, value: Value) -> Result<Object> {
    let object = manifest::object(value).map_err(Error::invalid)?.filter(|object| object.id == *id);
    object.ok_or_else(|| Error::invalid("the kind, the name and the namespace cannot be changed"))
}

/// The body, which may be JSON or YAML.
fn document(request: &ApiRequest) -> Result<Value> {
    let items = Manifest::read(Path::new("body"), &request.body[..])
        .and_then(|manifest| manifest.items())
        .map_err(Error::bad_request)?;
    match <[_; 1]>::try_from(items) {
        Ok([(_, value)]) if value.is_object() => Ok(value),
        _ => Err(Error::bad_request("the body must be one object, in JSON or YAML")),
    }
}

/// The body, with the kind filled in from the path.
fn manifest_of(request: &ApiRequest, kind: Kind) -> Result<Value> {
    let mut manifest = document(request)?;
    for (field, own) in [("apiVersion", kind.api_version().to_owned()), ("kind", kind.to_string())] {
        if manifest.get(field).is_some_and(|written| *written != own) {
            return Err(Error::invalid(format_args!("{field}: must be {own} at this path")));
        }
        manifest[field] = own.into();
    }
    Ok(manifest)
}
