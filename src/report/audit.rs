//! The audit trail: who created, changed or deleted what, as a log line and as an Event.

use std::{collections::BTreeSet, sync::Arc};

use serde_json::Value;

use super::{Author, Note, PendingAuthors};
use crate::{
    analytics::{AuditEntry, Change},
    source::{Delta, Id, Kind, Object},
};

const HIDDEN: &str = "(hidden)";

pub struct Entry {
    pub object: Arc<Object>,
    pub action: Action,
    author: Author,
    changes: Vec<Change>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Created,
    Updated,
    Deleted,
}

/// Returns no entry if only status or metadata changed, and two if the object was deleted and created again.
pub fn entries(delta: &Delta, pending_authors: &PendingAuthors) -> Vec<Entry> {
    let entry = |object: &Arc<Object>, action, old: Option<&Object>, new: Option<&Object>| {
        let ([before, after], mut changes) =
            ([old, new].map(|object| object.map(Object::spec).unwrap_or_default()), Vec::new());
        diff("spec", &before, &after, &mut changes);
        let records_no_author = new.is_none_or(|new| new.stored.is_none());
        let author = records_no_author.then(|| pending_authors.take(&object.id)).flatten();
        let author = author.unwrap_or_else(|| new.map_or_else(|| Author::of_file(object), |new| Author::of(old, new)));
        Entry { object: object.clone(), action, author, changes }
    };
    match (&delta.old, &delta.new) {
        (Some(old), Some(new)) if old.uid() == new.uid() => {
            let updated = (old.hash != new.hash).then(|| entry(new, Action::Updated, Some(old), Some(new)));
            updated.into_iter().filter(|entry| !entry.changes.is_empty()).collect()
        }
        (old, new) => {
            let deleted = old.iter().map(|old| entry(old, Action::Deleted, Some(old), None));
            deleted.chain(new.iter().map(|new| entry(new, Action::Created, None, Some(new)))).collect()
        }
    }
}

/// For an object found at startup: an entry for its latest change, if no replica has reported that change.
pub fn unreported_change(object: &Arc<Object>) -> Option<Entry> {
    let stored = object.stored.as_ref().filter(|_| object.id.kind.is_custom())?;
    let action = match stored.status::<crate::api::Status>().observed_generation {
        Some(observed) if observed >= stored.generation => return None,
        None if stored.generation == 1 => Action::Created,
        _ => Action::Updated,
    };
    Some(Entry { object: object.clone(), action, author: Author::of(None, object), changes: Vec::new() })
}

impl Entry {
    fn changes(&self) -> String {
        let side = |value: &Option<String>| value.clone().unwrap_or("(none)".into());
        let lines =
            self.changes.iter().map(|Change { field, old, new }| format!("{field}: {} → {}", side(old), side(new)));
        lines.collect::<Vec<_>>().join("; ")
    }

    pub fn to_row(&self, hash: u64) -> AuditEntry {
        let (Id { kind, key }, time) = (&self.object.id, jiff::Timestamp::now());
        let dedup_key = self.dedup_key().unwrap_or_else(|| time.to_string());
        let identity = format!("{} {:?} {:?} {dedup_key}", self.object.id, self.object.uid(), self.action);
        let Author { user, address, via } = self.author.clone();
        AuditEntry {
            id: format!("{:016x}", xxhash_rust::xxh3::xxh3_64(identity.as_bytes())),
            time: time.as_millisecond(),
            action: format!("{:?}", self.action),
            kind: kind.to_string(),
            namespace: key.namespace().into(),
            name: key.name().into(),
            user: user.unwrap_or_default(),
            address: address.unwrap_or_default(),
            via: via.unwrap_or_default(),
            snapshot: format!("{hash:016x}"),
            changes: self.changes.clone(),
        }
    }

    /// Distinguishes this entry from the object's other entries. An Ingress uses its resource version, because a change
    /// of annotations does not increase its generation.
    pub fn dedup_key(&self) -> Option<String> {
        let stored = self.object.stored.as_ref()?;
        let by_version = self.action == Action::Updated && self.object.id.kind == Kind::Ingress;
        Some(if by_version { stored.resource_version.to_string() } else { stored.generation.to_string() })
    }

    pub fn log(&self, version: u64, hash: u64) {
        tracing::info!(
            action = ?self.action,
            kind = %self.object.id.kind,
            object = %self.object.id.key,
            user = self.author.user, address = self.author.address, by = self.author.via.as_ref().filter(|_| self.object.origin.is_none()),
            file = self.object.origin.as_ref().map(|origin| origin.file.display().to_string()),
            changes = self.changes(),
            snapshot = version,
            hash = format!("{hash:016x}"),
            "audit"
        );
    }

    /// The Event for this entry. The changed fields come last, so that truncation removes them first.
    pub fn note(&self, version: u64, hash: u64) -> Note {
        let by = &self.author;
        let changes = match self.action {
            Action::Updated if self.changes.is_empty() => ": the change was made before this replica started".into(),
            Action::Updated => format!(": {}", self.changes()),
            Action::Created | Action::Deleted => String::new(),
        };
        let action = format!("{:?}", self.action);
        Note::normal(&action, format!("{action}{by} (snapshot {version}, hash {hash:016x}){changes}"))
    }
}

fn diff(path: &str, old: &Value, new: &Value, out: &mut Vec<Change>) {
    let has_fields = |value: &Value| value.as_object().is_some_and(|fields| !fields.is_empty());
    if old == new {
    } else if has_fields(old) || has_fields(new) {
        let fields: BTreeSet<&String> =
            [old, new].into_iter().filter_map(Value::as_object).flat_map(|map| map.keys()).collect();
        // Gateway API lists headers and parameters as `{name: Authorization, value: ...}`.
        let is_credential = [old, new].iter().any(|side| side["name"].as_str().is_some_and(is_sensitive_name));
        for field in fields {
            let (path, old, new) = (format!("{path}.{field}"), &old[field], &new[field]);
            if is_credential && field == "value" && old != new {
                let [old, new] = [old, new].map(|value| (!value.is_null()).then(|| HIDDEN.into()));
                out.push(Change { field: path, old, new });
            } else {
                diff(&path, old, new, out);
            }
        }
    } else if let Some(count) = [old, new]
        .into_iter()
        .filter_map(Value::as_array)
        .filter(|items| items.iter().any(Value::is_object))
        .map(Vec::len)
        .max()
    {
        // Compare item by item, so that a credential inside an item is detected and hidden.
        let count = count.max(old.as_array().or(new.as_array()).map_or(0, Vec::len));
        (0..count).for_each(|at| diff(&format!("{path}[{at}]"), &old[at], &new[at], out));
    } else {
        // An Ingress's annotations are kept with its spec.
        let field = path
            .strip_prefix("spec.annotations.")
            .map_or_else(|| path.into(), |name| format!("metadata.annotations.{name}"));
        out.push(Change { field, old: show(path, old), new: show(path, new) });
    }
}

fn show(path: &str, value: &Value) -> Option<String> {
    Some(match value {
        Value::Null => return None,
        _ if is_secret(path, value) => HIDDEN.into(),
        Value::String(text) if !text.is_empty() => text.clone(),
        other => other.to_string(),
    })
}

/// Whether the value may contain a credential: a header or parameter with a sensitive name, a URL with a password or a
/// query, a snippet, or a webhook's URL and payload.
fn is_secret(path: &str, value: &Value) -> bool {
    let path = path.to_ascii_lowercase();
    let name = ["headers.", "query."].into_iter().find_map(|map| Some(path.split_once(map)?.1));
    let of_webhook = [".ontripped.", ".onstandby."].iter().any(|webhook| path.contains(webhook));
    let text = value.as_str().unwrap_or_default();
    name.is_some_and(is_sensitive_name)
        || (of_webhook && !path.ends_with("secretname") && !path.ends_with("method"))
        || path.ends_with("snippet")
        || (["url", "signin", "mirror-target"].iter().any(|end| path.ends_with(end)) && text.contains(['@', '?']))
        || (path.ends_with("expression")
            && text.split("Header").skip(1).any(|call| is_sensitive_name(call.split(',').next().unwrap_or_default())))
}

/// Whether a header or parameter of this name is likely to hold a credential.
pub fn is_sensitive_name(name: &str) -> bool {
    let words = ["auth", "cookie", "token", "key", "secret", "pass", "session", "sig", "credential", "jwt"];
    words.iter().any(|word| name.to_ascii_lowercase().contains(word))
}
