//! An Ingress with its annotations read.

use std::collections::{BTreeMap, BTreeSet};

use super::{annotations::Options, global_settings::Globals, rules};
use crate::{
    api::ingress::{Destination, Ingress},
    object_key::{INGRESS_MARK, Key},
    routing::{Matcher, Placement},
    source::{Content, Object},
};

pub struct ParsedIngress<'a> {
    pub object: &'a Object,
    pub spec: &'a Ingress,
    pub options: Options,
    pub globals: &'a Globals,
    /// Whether it is Brolly's own Ingress for the requests that nothing else takes.
    pub is_catch_all: bool,
}

impl<'a> ParsedIngress<'a> {
    pub fn of(object: &'a Object, globals: &'a Globals) -> Option<Self> {
        let Content::Ingress(spec) = &object.content else { return None };
        Some(Self {
            object,
            spec,
            options: Options::read(spec, object.id.key.namespace(), &globals.inherited()),
            globals,
            is_catch_all: false,
        })
    }

    /// As in ingress-nginx, the ConfigMap's defaults for annotations do not apply to it.
    pub fn catch_all(object: &'a Object, globals: &'a Globals) -> Option<Self> {
        let Content::Ingress(spec) = &object.content else { return None };
        let options = Options { variables: globals.variables.clone(), uses: globals.uses, ..Options::default() };
        Some(Self { object, spec, options, globals, is_catch_all: true })
    }

    pub fn key(&self) -> &'a Key {
        &self.object.id.key
    }

    /// In seconds since the epoch. An unknown age counts as the newest.
    pub fn created(&self) -> i64 {
        self.object.created.unwrap_or(i64::MAX)
    }

    /// The key of one of its routes or pools.
    pub fn part(&self, name: impl std::fmt::Display) -> Key {
        self.key().sibling(&format!("{INGRESS_MARK}{}:{name}", self.key().name()))
    }

    pub fn placement(&self, key: Key, priority: i32, matcher: Matcher) -> Placement {
        Placement { key, priority, created: self.created(), matcher }
    }

    /// The variables that have one value for all of its paths on this host, and so may be part of an address.
    pub fn constants(&self, host: &str) -> BTreeMap<String, String> {
        let Options { configuration_snippet, server_snippet, external_auth, .. } = &self.options;
        if configuration_snippet.is_none() && server_snippet.is_none() && external_auth.is_none() {
            return BTreeMap::new();
        }
        let mut all =
            vec![("namespace", self.key().namespace().to_owned()), ("ingress_name", self.key().name().into())];
        if !host.is_empty() && !host.contains('*') {
            all.extend(
                ["host", "http_host", "best_http_host", "server_name", "ssl_server_name"]
                    .map(|name| (name, host.into())),
            );
        }
        let rules = rules::of(self.spec);
        let mut services = BTreeSet::from_iter(rules.iter().filter_map(|rule| match rule.destination() {
            Ok(Destination::Service(service)) => Some((service.name.to_string(), service.port.to_string())),
            _ => None,
        }));
        if let Some((name, port)) = services.pop_first().filter(|_| services.is_empty()) {
            all.extend([("service_name", name), ("service_port", port)]);
        }
        all.into_iter().map(|(name, value)| (name.into(), value)).collect()
    }
}
