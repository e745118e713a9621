//! The audit trail: who created, changed or deleted what, as a log line and as an Event.

use std::{collections::BTreeSet, sync::Arc};

use serde_json::Value;

use super::Note;
use crate::source::{Delta, Object};

pub struct Entry {
    pub object: Arc<Object>,
    pub action: Action,
    changes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Created,
    Updated,
    Deleted,
}

/// Nothing for a change of status or metadata; two entries for an object that was replaced between two looks.
pub fn entries(delta: &Delta) -> Vec<Entry> {
    let entry = |object: &Arc<Object>, action, old: &Value, new: &Value| {
        let mut changes = Vec::new();
        // An Ingress's annotations are kept with its spec.
        diff("spec", old, new, &mut changes);
        changes
            .iter_mut()
            .filter(|line| line.starts_with("spec.annotations."))
            .for_each(|line| line.replace_range(.."spec".len(), "metadata"));
        Entry { object: object.clone(), action, changes }
    };
    match (&delta.old, &delta.new) {
        (Some(old), Some(new)) if old.uid() == new.uid() => {
            let updated = (old.hash != new.hash).then(|| entry(new, Action::Updated, &old.spec(), &new.spec()));
            updated.into_iter().filter(|entry| !entry.changes.is_empty()).collect()
        }
        (old, new) => {
            let deleted = old.iter().map(|old| entry(old, Action::Deleted, &old.spec(), &Value::Null));
            deleted.chain(new.iter().map(|new| entry(new, Action::Created, &Value::Null, &new.spec()))).collect()
        }
    }
}

/// For an object found at the start: the change, if any, that no controller has reported on.
pub fn missed(object: &Arc<Object>) -> Option<Entry> {
    let stored = object.stored.as_ref().filter(|_| object.id.kind.is_custom())?;
    let action = match stored.status::<crate::api::Status>().observed_generation {
        Some(observed) if observed >= stored.generation => return None,
        None if stored.generation == 1 => Action::Created,
        _ => Action::Updated,
    };
    Some(Entry { object: object.clone(), action, changes: Vec::new() })
}

impl Entry {
    /// Deleting leaves no trace of who did it.
    fn manager(&self) -> Option<&str> {
        self.object.stored.as_ref().filter(|_| self.action != Action::Deleted)?.manager.as_deref()
    }

    /// What tells it from the object's other entries. An Ingress's annotations change without its generation.
    pub fn occasion(&self) -> Option<String> {
        let stored = self.object.stored.as_ref()?;
        let by_version = self.action == Action::Updated && !self.object.id.kind.is_custom();
        Some(if by_version { stored.resource_version.to_string() } else { stored.generation.to_string() })
    }

    pub fn log(&self, version: u64, hash: u64) {
        tracing::info!(
            action = ?self.action,
            kind = %self.object.id.kind,
            object = %self.object.id.key,
            by = self.manager(),
            file = self.object.origin.as_ref().map(|origin| origin.file.display().to_string()),
            changes = self.changes.join("; "),
            snapshot = version,
            hash = format!("{hash:016x}"),
            "audit"
        );
    }

    /// The changes come last, so that they are what is lost if the note is cut.
    pub fn note(&self, version: u64, hash: u64) -> Note {
        let by = self.manager().map(|manager| format!(" by {manager}")).unwrap_or_default();
        let changes = match self.action {
            Action::Updated if self.changes.is_empty() => ": the change was made before this replica started".into(),
            Action::Updated => format!(": {}", self.changes.join("; ")),
            Action::Created | Action::Deleted => String::new(),
        };
        let action = format!("{:?}", self.action);
        Note::normal(&action, format!("{action}{by} (snapshot {version}, hash {hash:016x}){changes}"))
    }
}

fn diff(path: &str, old: &Value, new: &Value, out: &mut Vec<String>) {
    let has_fields = |value: &Value| value.as_object().is_some_and(|fields| !fields.is_empty());
    if old == new {
    } else if has_fields(old) || has_fields(new) {
        let fields: BTreeSet<&String> =
            [old, new].into_iter().filter_map(Value::as_object).flat_map(|map| map.keys()).collect();
        fields.into_iter().for_each(|field| diff(&format!("{path}.{field}"), &old[field], &new[field], out));
    } else if let Some(count) = [old, new]
        .into_iter()
        .filter_map(Value::as_array)
        .filter(|items| items.iter().any(Value::is_object))
        .map(Vec::len)
        .max()
    {
        // Item by item, which is also how a secret within one comes to be hidden.
        let count = count.max(old.as_array().or(new.as_array()).map_or(0, Vec::len));
        (0..count).for_each(|at| diff(&format!("{path}[{at}]"), &old[at], &new[at], out));
    } else {
        out.push(format!("{path}: {} → {}", show(path, old), show(path, new)));
    }
}

fn show(path: &str, value: &Value) -> String {
    match value {
        Value::Null => "(none)".into(),
        _ if is_secret(path, value) => "(hidden)".into(),
        Value::String(text) if !text.is_empty() => text.clone(),
        other => other.to_string(),
    }
}

/// Whether this looks like a credential: a header or parameter that is named like one, a URL with a password or a
/// query, or what a webhook sends and where.
fn is_secret(path: &str, value: &Value) -> bool {
    let path = path.to_ascii_lowercase();
    let name = ["headers.", "query."].into_iter().find_map(|map| Some(path.split_once(map)?.1));
    let of_webhook = [".ontripped.", ".onstandby."].iter().any(|webhook| path.contains(webhook));
    let text = value.as_str().unwrap_or_default();
    name.is_some_and(is_telling)
        || (of_webhook && !path.ends_with("secretname") && !path.ends_with("method"))
        || path.ends_with("snippet")
        || (["url", "signin", "mirror-target"].iter().any(|end| path.ends_with(end)) && text.contains(['@', '?']))
        || (path.ends_with("expression")
            && text.split("Header").skip(1).any(|call| is_telling(call.split(',').next().unwrap_or_default())))
}

/// Whether a header or parameter of this name is likely to hold a credential.
pub fn is_telling(name: &str) -> bool {
    let words = ["auth", "cookie", "token", "key", "secret", "pass", "session", "sig", "credential", "jwt"];
    words.iter().any(|word| name.to_ascii_lowercase().contains(word))
}
