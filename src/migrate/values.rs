//! Translates an installation to values for Brolly's chart.
//!
//! The values copy the content of ingress-nginx's ConfigMaps instead of naming them, because uninstalling ingress-nginx
//! deletes those ConfigMaps. They leave out whatever would move traffic as soon as Brolly is installed.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use super::{
    Installation, Inventory,
    arguments::object_key,
    installation::{HEADER_KEYS, class_of, pod_spec},
    inventory::{elements, text_entries},
    report::{Report, Section},
    service::{Exposure, selects},
};
use crate::{
    object_key::Key,
    source::{Id, Kind},
};

pub fn translate(installation: &Installation, inventory: &Inventory, report: &mut Report) -> Value {
    let mut translation = Translation { installation, inventory, report, values: Map::new() };
    translation.classes();
    translation.settings();
    translation.defaults();
    let Translation { report, values, .. } = &mut translation;
    Exposure::find(installation, inventory).translate(values, report);
    translation.workload();
    translation.values.into()
}

struct Translation<'a> {
    installation: &'a Installation,
    inventory: &'a Inventory,
    report: &'a mut Report,
    values: Map<String, Value>,
}

impl Translation<'_> {
    /// Leaves out a value that is null or empty.
    fn set(&mut self, name: &str, value: impl Into<Value>) {
        set(&mut self.values, name, value.into());
    }

    fn classes(&mut self) {
        let Self { installation, inventory, .. } = *self;
        let (classes, classless) = (installation.classes(inventory), installation.class_for_classless(inventory));
        let mut class = Map::from_iter([("extra".into(), json!(classes))]);
        set(&mut class, "classless", json!(classless));
        self.set("ingressClass", class);
        self.set("namespaces", Vec::from_iter(installation.namespace()));

        let mut switch = format!("--set 'ingressClass.takeOver={{{}}}'", classes.join(","));
        // Brolly takes a class without an IngressClass for its own, and would write its address to those Ingresses at once.
        if classes.iter().any(|class| class != "nginx" && !installation.ingress_classes.contains(class)) {
            self.set("publishService", false);
            switch += " --set publishService=true";
        }
        let advice = format!("to write Brolly's address to the Ingresses, upgrade with {switch}");
        self.report.add(Section::Later, "Status", advice);
        if let Some(address) = installation.arguments.get("publish-status-address") {
            let advice = format!("when {address} leads to Brolly, upgrade with --set 'publishAddress={{{address}}}'");
            self.report.add(Section::Later, "--publish-status-address", advice);
        }

        let served: Vec<_> = installation.ingresses(inventory).map(|(key, _)| key).collect();
        for (key, ingress) in installation.watched_ingresses(inventory) {
            let class = class_of(ingress).or(classless.as_deref());
            let finding =
                match (served.binary_search(&key).is_ok(), class.is_some_and(|it| classes.iter().any(|own| own == it)))
                {
                    (true, false) => (
                        Section::Blocks,
                        "its class annotation names another controller's IngressClass; set ingressClassName",
                    ),
                    (false, true) => {
                        (Section::Differs, "ingress-nginx ignores it because of its class, but Brolly will serve it")
                    }
                    _ => continue,
                };
            self.report.add(finding.0, format_args!("Ingress {key}"), finding.1);
        }
    }

    fn settings(&mut self) {
        if let Some(key) = self.installation.arguments.object("configmap") {
            config_map(&key, self.inventory, self.report);
        }
        let mut settings = self.installation.settings(self.inventory);
        let mut nginx = Map::from_iter([("enabled".into(), json!(true))]);
        for (name, value) in HEADER_KEYS {
            let key = settings.remove(name).and_then(|text| object_key(&text));
            set(&mut nginx, value, json!(key.map(|key| config_map(&key, self.inventory, self.report))));
        }
        set(&mut nginx, "config", json!(settings));
        self.set("ingressNginx", nginx);
    }

    fn defaults(&mut self) {
        let Self { installation, inventory, .. } = *self;
        let is_beside_controller = |key: &Key| key.namespace() == installation.key.namespace();
        if let Some(key) = installation.arguments.object("default-ssl-certificate") {
            self.set("defaultCertificate", key.to_string());
            if is_beside_controller(&key) {
                let advice =
                    "Brolly uses it too; keep its namespace, or move it and change the value defaultCertificate";
                self.report.add(Section::Later, format_args!("Secret {key}"), advice);
            }
        }
        let Some(key) = installation.arguments.object("default-backend-service") else { return };
        let mut workloads =
            inventory.of_kind("Deployment").filter(|(workload, _)| workload.namespace() == key.namespace());
        let backend =
            inventory.get("Service", &key).and_then(|it| workloads.find(|(_, workload)| selects(it, workload)));
        let mut images = backend.into_iter().flat_map(|(_, workload)| elements(&pod_spec(workload)["containers"]));
        if images.any(|container| container["image"].as_str().is_some_and(|image| image.contains("defaultbackend"))) {
            let finding = "it is the stock default backend, which only returns 404; Brolly returns its own 404";
            return self.report.add(Section::Differs, format_args!("Service {key}"), finding);
        }
        self.set("defaultBackend", key.to_string());
        if is_beside_controller(&key) {
            let advice =
                "it may be removed with ingress-nginx; deploy it separately, and change the value defaultBackend";
            self.report.add(Section::Later, format_args!("Service {key}"), advice);
        }
    }

    /// Resources are not copied, because the two programs' needs are not related.
    fn workload(&mut self) {
        let Self { installation, inventory, .. } = *self;
        let (workload, pod) = (&installation.workload, installation.pod_spec());
        let mut autoscalers = inventory.of_kind("HorizontalPodAutoscaler").filter(|(key, autoscaler)| {
            key.sibling(autoscaler["spec"]["scaleTargetRef"]["name"].as_str().unwrap_or_default()) == installation.key
        });
        if workload["kind"] == "DaemonSet" {
            self.set("kind", "DaemonSet");
        } else if let Some((_, autoscaler)) = autoscalers.next() {
            let [min, max] =
                ["minReplicas", "maxReplicas"].map(|name| autoscaler["spec"][name].as_u64().unwrap_or(1).max(1));
            self.set("autoscaling", json!({"enabled": true, "minReplicas": min, "maxReplicas": max}));
        } else {
            self.set("replicaCount", workload["spec"]["replicas"].as_u64().filter(|count| *count > 0));
        }
        for name in ["nodeSelector", "tolerations", "priorityClassName"] {
            self.set(name, pod[name].clone());
        }
        // Pod affinities select ingress-nginx's pods. The chart spreads Brolly's pods by itself.
        self.set("affinity", pod["affinity"].get("nodeAffinity").map(|nodes| json!({"nodeAffinity": nodes})));
        let delay = installation.arguments.get("shutdown-grace-period").and_then(|seconds| seconds.parse::<u32>().ok());
        self.set("drain", delay.filter(|seconds| *seconds > 0).map(|seconds| json!({"delaySeconds": seconds})));
    }
}

/// Leaves out a value that is null or empty.
pub fn set(values: &mut Map<String, Value>, name: &str, value: Value) {
    if ![Value::Null, json!(""), json!([]), json!({})].contains(&value) {
        values.insert(name.into(), value);
    }
}

/// The entries of a ConfigMap that the controller reads. One that could not be read may hold access control, so it blocks.
pub fn config_map(key: &Key, inventory: &Inventory, report: &mut Report) -> BTreeMap<String, String> {
    let id = Id::new(Kind::ConfigMap, key);
    match inventory.get("ConfigMap", key) {
        Some(config_map) => return text_entries(&config_map["data"]),
        None if inventory.is_known_missing(&id) => report.add(Section::Missing, id, "it does not exist"),
        None if inventory.is_cluster() => {
            report.add(Section::Blocks, id, "you may not read it, so the values lack its entries")
        }
        None => report.add(Section::Blocks, id, "it is not in the files, so the values lack its entries"),
    }
    BTreeMap::new()
}
