//! The Kubernetes objects that a migration looks at, as JSON, from a cluster or from files. It only ever reads.

use std::collections::BTreeMap;

use anyhow::Context;
use kube::{
    Api,
    api::{ApiResource, DynamicObject, GroupVersionKind, ListParams},
};
use serde_json::Value;

use crate::{
    object_key::Key,
    source::{Id, manifest::Manifest},
};

/// The kinds that are listed in every namespace. ConfigMaps and Secrets are fetched by name.
const LISTED: [(&str, &str); 5] = [
    ("apps", "Deployment"),
    ("apps", "DaemonSet"),
    ("", "Service"),
    ("networking.k8s.io", "Ingress"),
    ("networking.k8s.io", "IngressClass"),
];

#[derive(Default)]
pub struct Inventory {
    by_kind: BTreeMap<String, BTreeMap<Key, Value>>,
    cluster: Option<kube::Client>,
    /// The objects that the user is not allowed to read.
    forbidden: Vec<Id>,
}

impl Inventory {
    pub fn from_files(manifests: &[Manifest]) -> anyhow::Result<Self> {
        let mut inventory = Self::default();
        for manifest in manifests {
            manifest.items()?.into_iter().for_each(|(_, object)| inventory.insert(object));
        }
        Ok(inventory)
    }

    pub async fn from_cluster(client: kube::Client) -> anyhow::Result<Self> {
        let mut inventory = Self::default();
        for (group, kind) in LISTED {
            let listed = inventory.list(&client, resource(group, "v1", kind)).await;
            listed.with_context(|| format!("cannot list the kind {kind} in all namespaces"))?;
        }
        // Without autoscalers, the values get a fixed number of replicas.
        let _ = inventory.list(&client, resource("autoscaling", "v2", "HorizontalPodAutoscaler")).await;
        Ok(Self { cluster: Some(client), ..inventory })
    }

    /// Adds these ConfigMaps and Secrets from the cluster. It does nothing for files.
    pub async fn fetch(&mut self, ids: impl IntoIterator<Item = Id>) -> anyhow::Result<()> {
        let Some(client) = self.cluster.clone() else { return Ok(()) };
        for id in ids.into_iter().filter(|id| id.kind.is_on_demand()).collect::<std::collections::BTreeSet<_>>() {
            let resource = id.kind.resource();
            let api = Api::<DynamicObject>::namespaced_with(client.clone(), id.key.namespace(), &resource);
            match api.get_opt(id.key.name()).await {
                Ok(object) => object.into_iter().try_for_each(|object| self.insert_typed(&resource, object))?,
                Err(kube::Error::Api(status)) if status.code == 403 => self.forbidden.push(id),
                Err(error) => return Err(error).with_context(|| format!("cannot read {id}")),
            }
        }
        Ok(())
    }

    pub fn is_cluster(&self) -> bool {
        self.cluster.is_some()
    }

    /// Whether an object that is not in the inventory is known not to exist.
    pub fn is_known_missing(&self, id: &Id) -> bool {
        self.is_cluster() && !self.forbidden.contains(id)
    }

    pub fn is_complete(&self) -> bool {
        self.is_cluster() && self.forbidden.is_empty()
    }

    pub fn get(&self, kind: &str, key: &Key) -> Option<&Value> {
        self.by_kind.get(kind)?.get(key)
    }

    pub fn of_kind(&self, kind: &str) -> impl Iterator<Item = (&Key, &Value)> + use<'_> {
        self.by_kind.get(kind).into_iter().flatten()
    }

    async fn list(&mut self, client: &kube::Client, resource: ApiResource) -> anyhow::Result<()> {
        let api = Api::<DynamicObject>::all_with(client.clone(), &resource);
        let mut parameters = ListParams::default().limit(500);
        loop {
            let page = api.list(&parameters).await?;
            page.items.into_iter().try_for_each(|object| self.insert_typed(&resource, object))?;
            let Some(token) = page.metadata.continue_.filter(|token| !token.is_empty()) else { return Ok(()) };
            parameters = parameters.continue_token(&token);
        }
    }

    /// The items of a list have no `kind`.
    fn insert_typed(&mut self, resource: &ApiResource, mut object: DynamicObject) -> serde_json::Result<()> {
        object.metadata.managed_fields = None;
        let mut object = serde_json::to_value(object)?;
        (object["apiVersion"], object["kind"]) = (resource.api_version.clone().into(), resource.kind.clone().into());
        self.insert(object);
        Ok(())
    }

    fn insert(&mut self, object: Value) {
        let (Some(kind), Some(name)) = (object["kind"].as_str(), object["metadata"]["name"].as_str()) else { return };
        let namespace = object["metadata"]["namespace"].as_str().filter(|namespace| !namespace.is_empty());
        let key = Key::new(if kind == "IngressClass" { "" } else { namespace.unwrap_or("default") }, name);
        self.by_kind.entry(kind.into()).or_default().entry(key).or_insert(object);
    }
}

fn resource(group: &str, version: &str, kind: &str) -> ApiResource {
    ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, kind))
}

/// The elements of a JSON array. Anything else has none.
pub fn elements(value: &Value) -> impl Iterator<Item = &Value> + Clone {
    value.as_array().into_iter().flatten()
}

/// The entries of a map such as `data` or `annotations`. In a file, a number or a boolean may lack its quotes.
pub fn text_entries(value: &Value) -> BTreeMap<String, String> {
    let entries = value.as_object().into_iter().flatten();
    entries.filter_map(|(key, value)| Some((key.clone(), text(value)?))).collect()
}

pub fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}
