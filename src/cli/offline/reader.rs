//! Reads as much of the cluster as the user may, and remembers what was refused.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, future::join_all, stream};
use kube::{
    Client,
    core::{ApiResource, GroupVersionKind},
};
use serde_json::Value;

use crate::{
    explain::{
        Gaps,
        cluster_evidence::{Event, Events},
    },
    source::{
        Change, ChangeSet, DOES_NOT_EXIST, Id, Kind, Objects,
        cluster::{Item, read, read::ReadError},
    },
};

const MAX_CONCURRENT_GETS: usize = 32;
/// The two APIs for Events, each with its selector for Brolly's Events about Ingresses. A role may grant only one.
const EVENT_APIS: [(&str, &str); 2] = [
    ("", "reportingComponent=brolly,involvedObject.kind=Ingress"),
    ("events.k8s.io", "reportingController=brolly,regarding.kind=Ingress"),
];

pub struct Reader<'a> {
    pub client: &'a Client,
    /// Where to look if a kind cannot be listed in all namespaces.
    pub namespace: &'a str,
}

/// What has been read.
#[derive(Default)]
pub struct Found {
    pub objects: Objects,
    pub change_set: ChangeSet,
    pub gaps: Gaps,
}

/// The items of a list, and the namespaces that it covers, if not all.
type Listed<T> = (Vec<T>, Option<Vec<String>>);

impl Reader<'_> {
    pub async fn list(&self, kinds: Vec<Kind>, found: &mut Found) -> Result<(), ReadError> {
        let lists = kinds.iter().map(|&kind| {
            self.widest(kind.is_namespaced(), async move |namespace: Option<&str>| {
                read::list(self.client, kind, namespace).await
            })
        });
        for (kind, list) in kinds.iter().zip(join_all(lists).await) {
            let (objects, namespaces) = list?;
            found.gaps.partly_listed.extend(namespaces.map(|namespaces| (*kind, namespaces)));
            objects.into_iter().for_each(|object| found.objects.apply(Change::Put(object), &mut found.change_set));
        }
        Ok(())
    }

    /// Lists in all namespaces, or else in the user's own.
    async fn widest<T>(
        &self,
        is_namespaced: bool,
        list: impl AsyncFn(Option<&str>) -> Result<Vec<T>, ReadError>,
    ) -> Result<Listed<T>, ReadError> {
        let refusal = match list(None).await {
            Err(ReadError::Forbidden(refusal)) => refusal,
            all => return Ok((all?, None)),
        };
        // The refusal names the user, and a ServiceAccount's name has its namespace.
        let home = refusal.split_once("\"system:serviceaccount:").and_then(|(_, rest)| rest.split(':').next());
        let (mut items, mut listed) = (Vec::new(), Vec::new());
        for namespace in BTreeSet::from_iter(home.into_iter().chain([self.namespace]).filter(|_| is_namespaced)) {
            match list(Some(namespace)).await {
                Err(ReadError::Forbidden(_)) => {}
                own => {
                    items.append(&mut own?);
                    listed.push(namespace.to_owned());
                }
            }
        }
        Ok((items, Some(listed)))
    }

    /// Fetches single objects. One that a flag names counts as absent if it cannot be read, so that the defaults apply.
    pub async fn get(&self, ids: BTreeSet<Id>, named: &[Id], found: &mut Found) {
        let gets = stream::iter(ids).map(|id| async move { (read::get(self.client, &id).await, id) });
        for (result, id) in gets.buffer_unordered(MAX_CONCURRENT_GETS).collect::<Vec<_>>().await {
            let change = match result {
                Ok(object) => Change::Put(object),
                Err(ReadError::NotFound) => Change::Absent(id, DOES_NOT_EXIST),
                Err(_) => {
                    found.gaps.unread.insert(id.clone());
                    let why = if named.contains(&id) { DOES_NOT_EXIST } else { "could not be read" };
                    Change::Absent(id, why)
                }
            };
            found.objects.apply(change, &mut found.change_set);
        }
    }

    /// `None` if no Events can be read.
    pub async fn events(&self) -> Option<Events> {
        for (group, selector) in EVENT_APIS {
            let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(group, "v1", "Event"));
            let list = async |namespace: Option<&str>| {
                read::list_items(self.client, &resource, namespace, Some(selector)).await
            };
            if let Ok((items, namespaces)) = self.widest(true, list).await
                && namespaces.is_none_or(|namespaces| !namespaces.is_empty())
            {
                return Some(Events::new(items.iter().filter_map(event).collect()));
            }
        }
        None
    }
}

fn event(Item { body, .. }: &Item) -> Option<Event> {
    let text = |pointers: [&str; 2]| pointers.into_iter().find_map(|at| body.pointer(at).and_then(Value::as_str));
    Some(Event {
        uid: text(["/involvedObject/uid", "/regarding/uid"])?.into(),
        time: text(["/series/lastObservedTime", "/eventTime"])?.parse().ok()?,
        is_warning: body["type"] == "Warning",
        reason: body["reason"].as_str()?.into(),
        note: text(["/message", "/note"])?.into(),
    })
}

/// Says what could not be read.
pub fn describe(gaps: &Gaps) -> Vec<String> {
    let mut by_scope = BTreeMap::<_, BTreeSet<_>>::new();
    for (kind, namespaces) in &gaps.partly_listed {
        by_scope.entry(namespaces.join(" and ")).or_default().insert(kind.resource().plural);
    }
    let mut notes = Vec::from_iter(by_scope.into_iter().rev().map(|(namespaces, kinds)| {
        let kinds = Vec::from_iter(kinds).join(", ");
        match &*namespaces {
            "" => format!("could not see {kinds}: you may not list them"),
            _ => format!("could not see {kinds} outside the namespace {namespaces}. A route there may take precedence"),
        }
    }));
    let unread = Vec::from_iter(BTreeSet::from_iter(&gaps.unread).into_iter().map(Id::to_string));
    if let Some((first, more)) = unread.split_at_checked(unread.len().min(3)).filter(|_| !unread.is_empty()) {
        let more = if more.is_empty() { String::new() } else { format!(" and {} more", more.len()) };
        notes.push(format!("could not see {}{more}, so status and Events are used in their place", first.join(", ")));
    }
    notes
}
