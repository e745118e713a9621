//! Compiles the installation's Ingresses and ConfigMaps as Brolly would, and turns the verdicts into findings.

use serde_json::{Value, json};

use super::{
    Installation, Inventory,
    arguments::object_key,
    report::{Report, Section},
};
use crate::{
    api::{Problem, Reason, ingress::annotations::PREFIX},
    compile::{Compiler, Settings, StreamSettings, Support},
    object_key::Key,
    snapshot::ListenerProtocol,
    source::{Change, ChangeSet, Content, Id, Kind, Object, Objects, manifest},
};

pub fn compile(installation: &Installation, inventory: &Inventory, values: &Value, report: &mut Report) {
    let config_map = installation.arguments.object("configmap").unwrap_or_else(|| installation.key.sibling("defaults"));
    let settings = installation.settings(inventory);
    let (objects, change_set) = load(installation, inventory, (&config_map, json!(settings)), report);
    let streams = StreamSettings { config_maps: installation.stream_config_maps().collect(), ..Default::default() };
    let named = |value: &str| object_key(values[value].as_str()?);
    let flags = Settings {
        nginx_config_map: Some(config_map.clone()),
        default_certificate: named("defaultCertificate"),
        default_backend: named("defaultBackend"),
        ..Settings::default()
    };
    let mut compiler = Compiler::new(flags.with_streams(streams.clone()));
    compiler.update(&objects, &change_set);
    let mut assessment = Assessment { compiler, objects: &objects, inventory, report };

    let (mut total, mut unchanged) = (0, 0);
    for (key, ingress) in installation.ingresses(inventory) {
        let id = Id::new(Kind::Ingress, key);
        let ignores_passthrough = installation.ignores_passthrough(ingress);
        if ignores_passthrough {
            let finding = "ssl-passthrough: ingress-nginx ignores it without --enable-ssl-passthrough, but Brolly would apply it; remove it";
            assessment.report.add(Section::Blocks, &id, finding);
        }
        total += 1;
        unchanged += usize::from(assessment.changed_fields(&id) == Some(0) && !ignores_passthrough);
    }
    assessment.report.count_unchanged(unchanged, total, "Ingresses");

    assessment.config_map(&config_map, "ConfigMap settings", usize::MAX);
    for (key, protocol) in &streams.config_maps {
        let (value, what) =
            if *protocol == ListenerProtocol::Tcp { ("tcp", "TCP ports") } else { ("udp", "UDP ports") };
        assessment.config_map(key, what, values[value].as_object().map_or(0, |entries| entries.len()));
    }
}

/// `settings` takes the place of the controller's ConfigMap.
fn load(
    installation: &Installation,
    inventory: &Inventory,
    (key, settings): (&Key, Value),
    report: &mut Report,
) -> (Objects, ChangeSet) {
    let metadata = json!({"namespace": key.namespace(), "name": key.name()});
    let config_map = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": settings});
    let referenced = ["Service", "Secret", "ConfigMap"].into_iter().flat_map(|kind| inventory.of_kind(kind));
    let mut all = Vec::new();
    for (key, value) in installation.ingresses(inventory).chain(referenced).chain([(key, &config_map)]) {
        match manifest::object(value.clone()) {
            Ok(object) => all.extend(object),
            Err(problem) => report.add(
                Section::Blocks,
                format_args!("{} {key}", value["kind"].as_str().unwrap_or_default()),
                problem,
            ),
        }
    }
    let (mut objects, mut change_set) = (Objects::default(), ChangeSet::default());
    objects.apply(Change::Loaded(all), &mut change_set);
    (objects, change_set)
}

struct Assessment<'a> {
    compiler: Compiler,
    objects: &'a Objects,
    inventory: &'a Inventory,
    report: &'a mut Report,
}

impl Assessment<'_> {
    /// Reports on a ConfigMap, of which the values contain at most `in_values` entries.
    fn config_map(&mut self, key: &Key, what: &str, in_values: usize) {
        let id = Id::new(Kind::ConfigMap, key);
        if let Some(Content::ConfigMap(content)) = self.objects.get(&id).map(|object| &object.content) {
            let (total, changed) = (content.data.len(), self.changed_fields(&id).unwrap_or(0));
            self.report.count_unchanged(total.saturating_sub(changed).min(in_values), total, what);
        }
    }

    /// Reports on the object, and returns how many of its fields differ or block. `None` if it could not be read.
    fn changed_fields(&mut self, id: &Id) -> Option<usize> {
        let object = self.objects.get(id)?;
        let mut findings = self.findings(object);
        for (section, field, message) in &findings {
            self.report.add(*section, id, format_args!("{field}: {message}"));
        }
        findings.retain(|(section, ..)| matches!(section, Section::Blocks | Section::Differs));
        Some(findings.iter().map(|(_, field, _)| field).collect::<std::collections::BTreeSet<_>>().len())
    }

    /// Each has its section, its field and its message.
    fn findings(&mut self, object: &Object) -> Vec<(Section, String, String)> {
        let problems = self.compiler.verdict(&object.id, self.objects).unwrap_or_default().problems;
        let mut findings = Vec::new();
        for Problem { reason, field, message } in problems {
            let section = match reason {
                Reason::ServiceNotFound | Reason::SecretNotFound | Reason::ConfigMapNotFound | Reason::PoolNotFound => {
                    if !self.inventory.is_complete() {
                        let why = if self.inventory.is_cluster() { "you may not read" } else { "are not in the files" };
                        self.report.add(
                            Section::NotChecked,
                            &object.id,
                            format_args!("references to objects that {why}"),
                        );
                        continue;
                    }
                    Section::Missing
                }
                Reason::PortNotFound => Section::Missing,
                Reason::Invalid | Reason::SecretInvalid | Reason::AnnotationRefused | Reason::LocalUpstream => {
                    Section::Blocks
                }
                _ => Section::Differs,
            };
            findings.push((section, short_name(&field), message.to_string()));
        }
        for support_note in self.compiler.support_notes(object) {
            let name = short_name(&support_note.name);
            let section = match support_note.support {
                _ if findings.iter().any(|(_, field, _)| *field == name) => continue,
                _ if support_note.refuses_traffic() => Section::Blocks,
                Support::Differs | Support::Unsupported => Section::Differs,
                _ => continue,
            };
            let message = if support_note.support == Support::Differs {
                support_note.note.to_string()
            } else {
                support_note.to_string()
            };
            findings.push((section, name, message));
        }
        findings
    }
}

/// For example, `auth-url` for `metadata.annotations.nginx.ingress.kubernetes.io/auth-url`.
fn short_name(field: &str) -> String {
    ["metadata.annotations.", PREFIX, "data."]
        .iter()
        .fold(field, |it, prefix| it.strip_prefix(prefix).unwrap_or(it))
        .into()
}
