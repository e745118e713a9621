//! One ingress-nginx controller: its workload, its arguments, and the objects that it reads.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use anyhow::bail;
use serde_json::Value;

use super::{
    arguments::{Arguments, is_true, object_key},
    inventory::{Inventory, elements, text_entries},
};
use crate::{
    api::{ObjectName, ingress::annotations},
    object_key::Key,
    snapshot::ListenerProtocol,
    source::{Id, Kind, manifest},
};

/// The keys of the ConfigMap that name another ConfigMap, each with the chart value that takes its entries.
pub const HEADER_KEYS: [(&str, &str); 2] = [("add-headers", "addHeaders"), ("proxy-set-headers", "proxySetHeaders")];
pub const ALLOW_SNIPPETS: &str = "allow-snippet-annotations";

pub struct Installation {
    pub key: Key,
    /// The Deployment or DaemonSet.
    pub workload: Value,
    pub container: Value,
    pub arguments: Arguments,
    /// The names of the IngressClasses that belong to the controller.
    pub ingress_classes: BTreeSet<String>,
    /// The value of the annotation `kubernetes.io/ingress.class` that it serves.
    annotation_class: String,
}

impl Installation {
    /// `wanted` chooses among several controllers. Returns `None` if there is no controller at all.
    pub fn find(inventory: &Inventory, wanted: Option<&Key>) -> anyhow::Result<Option<Self>> {
        let workloads = inventory.of_kind("Deployment").chain(inventory.of_kind("DaemonSet"));
        let containers = |workload| elements(&pod_spec(workload)["containers"]);
        let mut found = Vec::new();
        for (key, workload) in workloads.filter(|(key, _)| wanted.is_none_or(|wanted| wanted == *key)) {
            // A workload that the user names may have an image and a command that are not recognised.
            let container =
                containers(workload).find(|it| is_controller(it)).or(wanted.and(containers(workload).next()));
            found.extend(container.map(|container| (key, workload, container)));
        }
        match (&found[..], wanted) {
            ([], Some(wanted)) => bail!("there is no Deployment or DaemonSet {wanted}"),
            ([], None) => Ok(None),
            ([(key, workload, container)], _) => Ok(Some(Self::new(key, workload, container, inventory))),
            (several, _) => {
                let keys: Vec<_> = several.iter().map(|(key, ..)| key.to_string()).collect();
                bail!("found several controllers; choose one with --controller: {}", keys.join(", "))
            }
        }
    }

    fn new(key: &Key, workload: &Value, container: &Value, inventory: &Inventory) -> Self {
        let arguments = Arguments::of(container, key.namespace());
        let annotation_class = arguments.get("ingress-class").unwrap_or("nginx").to_owned();
        let controller = arguments.get("controller-class").unwrap_or("k8s.io/ingress-nginx");
        let is_own = |(key, class): &(&Key, &Value)| {
            class["spec"]["controller"] == controller
                || (arguments.is_on("ingress-class-by-name") && key.name() == annotation_class)
        };
        let ingress_classes =
            inventory.of_kind("IngressClass").filter(is_own).map(|(key, _)| key.name().into()).collect();
        let (key, workload, container) = (key.clone(), workload.clone(), container.clone());
        Self { key, workload, container, arguments, ingress_classes, annotation_class }
    }

    /// Reads the ConfigMaps and Secrets that the controller and its Ingresses refer to.
    pub async fn fetch_references(&self, inventory: &mut Inventory) -> anyhow::Result<()> {
        let config_maps =
            self.arguments.object("configmap").into_iter().chain(self.stream_config_maps().map(|it| it.0));
        inventory.fetch(config_maps.map(|key| Id::new(Kind::ConfigMap, &key))).await?;

        let settings = self.settings(inventory);
        let headers = HEADER_KEYS.iter().filter_map(|(name, _)| object_key(settings.get(*name)?));
        let mut ids: Vec<_> = headers.map(|key| Id::new(Kind::ConfigMap, &key)).collect();
        ids.extend(self.arguments.object("default-ssl-certificate").map(|key| Id::new(Kind::Secret, &key)));
        let ingresses = self.ingresses(inventory).filter_map(|(_, ingress)| manifest::object(ingress.clone()).ok()?);
        ids.extend(ingresses.flat_map(|ingress| ingress.references));
        inventory.fetch(ids).await
    }

    pub fn pod_spec(&self) -> &Value {
        pod_spec(&self.workload)
    }

    /// The major and minor version in the image's tag.
    pub fn version(&self) -> Option<(u32, u32)> {
        let (_, tag) = self.container["image"].as_str()?.split('@').next()?.rsplit_once(':')?;
        let mut numbers = tag.trim_start_matches(|c: char| !c.is_ascii_digit()).split('.').map(str::parse);
        numbers.next()?.ok().zip(numbers.next()?.ok())
    }

    /// The classes that Brolly must serve in its place.
    pub fn classes(&self, inventory: &Inventory) -> Vec<String> {
        // A second controller often keeps the default `--ingress-class=nginx`, although that class is the first one's.
        let belongs_to_another = inventory.get("IngressClass", &Key::new("", &self.annotation_class)).is_some();
        let is_used =
            || self.ingresses(inventory).any(|(_, ingress)| class_of(ingress) == Some(&self.annotation_class));
        let by_annotation = self.ingress_classes.is_empty() || (!belongs_to_another && is_used());
        let all = self.ingress_classes.iter().chain(by_annotation.then_some(&self.annotation_class));
        all.filter(|name| name.parse::<ObjectName>().is_ok()).cloned().collect()
    }

    pub fn namespace(&self) -> Option<&str> {
        self.arguments.get("watch-namespace").filter(|name| name.parse::<ObjectName>().is_ok())
    }

    /// The Ingresses that the controller serves.
    pub fn ingresses<'a>(&'a self, inventory: &'a Inventory) -> impl Iterator<Item = (&'a Key, &'a Value)> {
        let is_served = |ingress: &Value| match (ingress["spec"]["ingressClassName"].as_str(), class_of(ingress)) {
            // The files may lack the IngressClass.
            (Some(class), _) if !self.ingress_classes.is_empty() => self.ingress_classes.contains(class),
            (_, Some(class)) => class == self.annotation_class,
            (_, None) => self.arguments.is_on("watch-ingress-without-class"),
        };
        self.watched_ingresses(inventory).filter(move |(_, ingress)| is_served(ingress))
    }

    /// The Ingresses of every class, in the namespaces that the controller watches.
    pub fn watched_ingresses<'a>(&'a self, inventory: &'a Inventory) -> impl Iterator<Item = (&'a Key, &'a Value)> {
        inventory.of_kind("Ingress").filter(|(key, _)| self.namespace().is_none_or(|own| own == key.namespace()))
    }

    /// The class that Brolly must assume for Ingresses without one. Kubernetes fills in a default IngressClass when an
    /// Ingress is created, but that stops when ingress-nginx and its IngressClass are removed.
    pub fn class_for_classless(&self, inventory: &Inventory) -> Option<String> {
        let is_default = |name: &&String| {
            let class = inventory.get("IngressClass", &Key::new("", name));
            class.is_some_and(|it| {
                it["metadata"]["annotations"]["ingressclass.kubernetes.io/is-default-class"] == "true"
            })
        };
        let first = || {
            self.classes(inventory).into_iter().next().filter(|_| self.arguments.is_on("watch-ingress-without-class"))
        };
        self.ingress_classes.iter().find(is_default).cloned().or_else(first)
    }

    /// The entries of the controller's ConfigMap, and the defaults in which ingress-nginx is stricter than Brolly.
    pub fn settings(&self, inventory: &Inventory) -> BTreeMap<String, String> {
        let config_map = self.arguments.object("configmap").and_then(|key| inventory.get("ConfigMap", &key));
        let mut settings = config_map.map(|it| text_entries(&it["data"])).unwrap_or_default();
        // Snippets are off by default since ingress-nginx 1.9.
        if self.version().is_none_or(|version| version >= (1, 9)) {
            settings.entry(ALLOW_SNIPPETS.into()).or_insert("false".into());
        }
        settings
    }

    pub fn stream_config_maps(&self) -> impl Iterator<Item = (Key, ListenerProtocol)> {
        let flags =
            [("tcp-services-configmap", ListenerProtocol::Tcp), ("udp-services-configmap", ListenerProtocol::Udp)];
        flags.into_iter().filter_map(|(flag, protocol)| Some((self.arguments.object(flag)?, protocol)))
    }

    /// True if the Ingress asks for passthrough, but the controller runs without it.
    pub fn ignores_passthrough(&self, ingress: &Value) -> bool {
        let all = text_entries(&ingress["metadata"]["annotations"]);
        let is_waived = all.get(annotations::WAIVE).is_some_and(|names| names.contains("ssl-passthrough"));
        annotations::value(&all, "ssl-passthrough").is_some_and(is_true)
            && !is_waived
            && !self.arguments.is_on("enable-ssl-passthrough")
    }
}

impl fmt::Display for Installation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let version = self.version().map(|(major, minor)| format!(" {major}.{minor}")).unwrap_or_default();
        write!(f, "ingress-nginx{version}, in the {} {}", self.workload["kind"].as_str().unwrap_or_default(), self.key)
    }
}

pub fn pod_spec(workload: &Value) -> &Value {
    &workload["spec"]["template"]["spec"]
}

pub fn class_of(ingress: &Value) -> Option<&str> {
    let annotation = || ingress["metadata"]["annotations"]["kubernetes.io/ingress.class"].as_str();
    ingress["spec"]["ingressClassName"].as_str().or_else(annotation)
}

fn is_controller(container: &Value) -> bool {
    let mut words = elements(&container["command"]).chain(elements(&container["args"])).filter_map(Value::as_str);
    let image = container["image"].as_str().unwrap_or_default();
    let names = ["ingress-nginx/controller", "ingress-nginx/controller-chroot", "nginx-ingress-controller"];
    words.any(|word| word == "/nginx-ingress-controller")
        || image.split([':', '@']).any(|part| names.iter().any(|name| part.ends_with(name)))
}
