//! Compiles what `--nginx-configmap`, `--default-certificate` and `--default-backend` name, and follows its changes.

use std::sync::Arc;

use serde_json::json;

use super::{
    config_map::{self, Data},
    global_settings::Globals,
};
use crate::{
    api::{Problem, Reason},
    compile::shared::{Settings, annotation_support::Support, lookup::Lookup, tls},
    object_key::{INGRESS_MARK, Key},
    snapshot::{Defaults, ListenerConfig},
    source::{ChangeSet, Id, Kind, Object, Objects, manifest},
    tls::KeyPair,
};

/// The name of [`GlobalObjects::catch_all`]. No real Ingress can have it.
const CATCH_ALL: &str = "(default)";

#[derive(Default)]
pub struct GlobalObjects {
    /// An Ingress without paths, which takes the requests that nothing else does.
    pub catch_all: Option<Object>,
    /// The objects that were read. `None` before the first compilation.
    read: Option<Vec<Id>>,
    /// As in ingress-nginx, deleting the ConfigMap changes nothing. It must not lift a global allowlist or auth.
    last_seen: Option<Data>,
    logged: Vec<Problem>,
}

impl GlobalObjects {
    /// `None` if nothing that the flags name has changed.
    pub fn update(
        &mut self,
        change_set: &ChangeSet,
        objects: &Objects,
        settings: &Settings,
    ) -> Option<(Globals, Defaults)> {
        if self.read.as_ref().is_some_and(|read| !read.iter().any(|id| change_set.objects.contains(id))) {
            return None;
        }
        let subject = catch_all(settings);
        let (mut lookup, mut read) = (Lookup::new(&subject, objects, settings), Vec::new());
        let mut globals = match &settings.nginx_config_map {
            Some(key) => self.read_config_map(key, &mut lookup, &mut read),
            None => Globals::default(),
        };
        globals.allows_snippets &= !settings.refuses_snippets;
        globals.default_backend = settings
            .default_backend
            .as_ref()
            .map(|service| subject.id.key.sibling(&format!("{INGRESS_MARK}{CATCH_ALL}:{}", service.name())));
        // A new certificate changes no Ingress, so it is not part of the hash.
        globals.hash = if globals.is_compatibility_mode { lookup.reads.hash } else { 0 };

        read.extend(settings.default_certificate.iter().map(|key| Id::new(Kind::Secret, key)));
        let certificate = settings
            .default_certificate
            .as_ref()
            .and_then(|key| lookup.tolerate(|it| it.key_pair(key, "--default-certificate")));
        let certificate = certificate.or_else(|| globals.has_fallback_certificate.then(KeyPair::self_signed));
        let defaults =
            Defaults { certificate, clients: globals.clients.clone(), listeners: listeners(&globals, &mut lookup) };

        log_new(&self.logged, &lookup.problems);
        self.logged = lookup.problems;
        self.catch_all = (globals.is_compatibility_mode || globals.default_backend.is_some()).then_some(subject);
        self.read = Some(read);
        Some((globals, defaults))
    }

    fn read_config_map(&mut self, key: &Key, lookup: &mut Lookup<'_>, read: &mut Vec<Id>) -> Globals {
        const FLAG: &str = "--nginx-configmap";
        let mut unreadable = None;
        let mut fetch = |key: &Key, lookup: &mut Lookup<'_>| {
            let id = read.push_mut(Id::new(Kind::ConfigMap, key));
            let is_missing =
                lookup.objects.unavailable_reason(id).is_none_or(|why| why == crate::source::DOES_NOT_EXIST);
            match lookup.config_map(key, FLAG) {
                Ok(config_map) => Ok(Some(config_map.data.clone())),
                Err(problem) => {
                    let message = lookup.problems.push_mut(problem).message.clone();
                    if is_missing { Ok(None) } else { Err(message) }
                }
            }
        };
        match fetch(key, lookup) {
            Ok(Some(data)) => self.last_seen = Some(data),
            Err(why) if self.last_seen.is_none() => unreadable = Some(why),
            _ => {}
        }
        let (mut globals, support_notes) =
            config_map::read(self.last_seen.as_ref().unwrap_or(&Data::new()), &mut |name| {
                let (namespace, name) = name.split_once('/').ok_or("expected NAMESPACE/NAME")?;
                fetch(&Key::new(namespace, name), lookup).map(Option::unwrap_or_default)
            });
        for support_note in support_notes.iter().filter(|support_note| support_note.support == Support::Unsupported) {
            let reason =
                if support_note.refuses_traffic() { Reason::AnnotationRefused } else { Reason::AnnotationIgnored };
            lookup.problems.push(Problem::new(
                reason,
                format!("ConfigMap {key}: data.{}", support_note.name),
                support_note,
            ));
        }
        globals.refusal = unreadable.or(globals.refusal.map(|why| format!("ConfigMap {key}: {why}")));
        lookup.add_dependency_hash(xxhash_rust::xxh3::xxh3_64(
            format!("{:?}", (&self.last_seen, &globals.refusal)).as_bytes(),
        ));
        globals
    }
}

/// The objects that flags name have no status and get no Events, so only the log tells of their problems.
pub fn log_new(before: &[Problem], now: &[Problem]) {
    for Problem { reason, field, message: cause } in now.iter().filter(|problem| !before.contains(problem)) {
        tracing::warn!(%reason, field, cause, "an object that a flag names has a problem");
    }
}

fn catch_all(settings: &Settings) -> Object {
    let written = json!({"apiVersion": "networking.k8s.io/v1", "kind": "Ingress", "metadata": {"name": "x"}, "spec": {"rules": [{}]}});
    let named = settings.default_backend.as_ref().or(settings.nginx_config_map.as_ref());
    let id = Id { kind: Kind::Ingress, key: Key::new(named.map_or("", Key::namespace), CATCH_ALL) };
    Object { id, ..manifest::object(written).ok().flatten().expect("it is a valid Ingress") }
}

/// The listeners `http` and `https`, as they are where no Listener object replaces them.
fn listeners(globals: &Globals, lookup: &mut Lookup<'_>) -> Vec<(&'static str, ListenerConfig)> {
    let Some(spec) = &globals.tls else { return Vec::new() };
    let acceptor =
        lookup.tolerate(|_| tls::acceptor(spec, None)).or_else(|| tls::acceptor(&Default::default(), None).ok());
    let plain = ListenerConfig { proxy_protocol: globals.proxy_protocol, ..ListenerConfig::default() };
    vec![("https", ListenerConfig { tls: acceptor.map(Arc::new), ..plain.clone() }), ("http", plain)]
}
