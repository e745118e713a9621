//! Which Ingresses share a host. Most do not affect one another, and a change to one of those recompiles no other.

use std::collections::{BTreeSet, HashMap};

use super::{
    ParsedIngress,
    annotations::reader::{own_value, switch},
    rules,
};
use crate::{
    api::ingress::{Ingress, Path},
    compile::shared::{lookup::Lookup, regex_memory::RegexMemory},
    multimap::MultiMap,
    object_key::Key,
    routing::{HostOwners, regex::budget},
    source::{Content, Id, Kind, Object},
};

/// An Ingress with one of these affects the other Ingresses of its hosts, or depends on them.
const HOST_WIDE: [&str; 5] = ["canary", "auth-tls-secret", "from-to-www-redirect", "server-snippet", "ssl-passthrough"];

type HostMap = MultiMap<Box<str>, Key>;

#[derive(Default)]
pub struct HostIndex {
    /// The Ingresses that have a rule for each host.
    all: HostMap,
    /// Those with an annotation of [`HOST_WIDE`].
    host_wide: HostMap,
    /// Those that make every path of the host a regex.
    with_regexes: HostMap,
    /// The hosts under which each Ingress stands in those three maps.
    entries: HashMap<Key, [Vec<Box<str>>; 3]>,
}

/// `example.com` for `www.example.com`, and the other way round.
pub fn www_alias(host: &str) -> Option<String> {
    let other = || host.strip_prefix("www.").map_or_else(|| format!("www.{host}"), Into::into);
    (!host.is_empty() && !host.contains('*')).then(other)
}

impl HostIndex {
    /// Takes in a change to an Ingress, and returns the others that must be recompiled because of it.
    pub fn update(&mut self, key: &Key, served: Option<&Object>, owners: &HostOwners) -> BTreeSet<Key> {
        let mut new = <[Vec<Box<str>>; 3]>::default();
        if let Some(Content::Ingress(spec)) = served.map(|object| &object.content) {
            let has = |name: &str| own_value(&spec.annotations, name).is_some_and(|value| switch(value) != Some(false));
            let asks_another_path = own_value(&spec.annotations, "configuration-snippet")
                .is_some_and(|text| text.contains("auth_request "));
            new[0] = rules::hosts(spec).into_iter().map(Into::into).collect();
            if HOST_WIDE.into_iter().any(has) || asks_another_path {
                new[1] =
                    new[0].iter().filter_map(|host| www_alias(host)).map(Into::into).chain(new[0].clone()).collect();
            }
            new[2] = regex_hosts(spec).filter(|host| !owners.exclude(key.namespace(), host)).map(Into::into).collect();
        }
        let (old, mut affected) = (self.entries.remove(key).unwrap_or_default(), BTreeSet::new());
        let modes = |index: &Self| {
            Vec::from_iter(old[2].iter().chain(&new[2]).map(|host| index.regex_mode(host, key.namespace())))
        };
        let modes_before = modes(self);
        for (map, (old, new)) in
            [&mut self.all, &mut self.host_wide, &mut self.with_regexes].into_iter().zip(old.iter().zip(&new))
        {
            old.iter().for_each(|host| map.remove(host, key));
            new.iter().for_each(|host| map.insert(host.clone(), key.clone()));
        }
        for [own, influenced, _] in [&old, &new] {
            affected.extend(own.iter().flat_map(|host| self.host_wide.get(host)).cloned());
            affected.extend(influenced.iter().flat_map(|host| self.all.get(host)).cloned());
        }
        if modes_before != modes(self) {
            affected.extend(old[2].iter().chain(&new[2]).flat_map(|host| self.all.get(host)).cloned());
        }
        self.entries.extend(served.map(|_| (key.clone(), new)));
        affected
    }

    pub fn ingresses(&self) -> impl Iterator<Item = &Key> {
        self.entries.keys()
    }

    /// Whether the host's paths are regexes, and whether an Ingress of this namespace has asked for that.
    pub(super) fn regex_mode(&self, host: &str, namespace: &str) -> (bool, bool) {
        let mut asking = self.with_regexes.get(&host.into()).peekable();
        (asking.peek().is_some(), asking.any(|key| key.namespace() == namespace))
    }

    /// The other Ingresses that have a rule for `host`, may serve it, and have this annotation. The oldest comes first.
    pub(super) fn with<'a, 'b: 'a>(
        &self,
        annotation: &str,
        host: &str,
        own: &ParsedIngress<'a>,
        lookup: &mut Lookup<'b>,
    ) -> Vec<ParsedIngress<'a>> {
        let has =
            |spec: &Ingress| own_value(&spec.annotations, annotation).is_some() && rules::hosts(spec).contains(host);
        let mut found = others(&self.host_wide, host, own.key(), lookup);
        found.retain(|it| matches!(&it.content, Content::Ingress(spec) if has(spec)));
        found.sort_by_key(|object| object.created.unwrap_or(i64::MAX));
        found.into_iter().inspect(|object| lookup.read(object)).filter_map(|object| parse(object, own)).collect()
    }

    /// The first of the other Ingresses on `host` that passes `test`.
    pub(super) fn find<'a, 'b: 'a>(
        &self,
        host: &str,
        own: &ParsedIngress<'a>,
        lookup: &mut Lookup<'b>,
        test: impl Fn(&ParsedIngress<'_>) -> bool,
    ) -> Option<ParsedIngress<'a>> {
        let found =
            others(&self.all, host, own.key(), lookup).into_iter().filter_map(|object| parse(object, own)).find(test);
        found.inspect(|source| lookup.read(source.object))
    }

    pub(super) fn all<'a, 'b: 'a>(
        &self,
        host: &str,
        own: &ParsedIngress<'a>,
        lookup: &mut Lookup<'b>,
    ) -> Vec<ParsedIngress<'a>> {
        let found = others(&self.all, host, own.key(), lookup);
        found.into_iter().inspect(|object| lookup.read(object)).filter_map(|object| parse(object, own)).collect()
    }

    /// The paths that other Ingresses of the same namespace have on `host`.
    pub(super) fn paths_of_others<'a, 'b: 'a>(
        &self,
        host: &str,
        own: &ParsedIngress<'a>,
        lookup: &mut Lookup<'b>,
    ) -> Vec<&'a Path> {
        let all =
            self.all(host, own, lookup).into_iter().filter(|other| other.key().namespace() == own.key().namespace());
        all.flat_map(|other| rules::of(other.spec))
            .filter(|rule| rule.host == host)
            .filter_map(|rule| rule.path)
            .collect()
    }
}

/// The hosts on which the Ingress has `use-regex`, or a `rewrite-target` that differs from a path.
fn regex_hosts(spec: &Ingress) -> impl Iterator<Item = &str> {
    let is_on = |name| own_value(&spec.annotations, name).and_then(switch) == Some(true);
    let (is_canary, always, target) =
        (is_on("canary"), is_on("use-regex"), own_value(&spec.annotations, "rewrite-target"));
    let rules = (!is_canary && (always || target.is_some())).then(|| rules::of(spec)).into_iter().flatten();
    let asking = rules
        .filter(move |rule| rule.path.is_some() && !rule.is_challenge() && (always || target != Some(rule.text())));
    BTreeSet::from_iter(asking.map(|rule| rule.host)).into_iter()
}

fn others<'b>(map: &HostMap, host: &str, own: &Key, lookup: &Lookup<'b>) -> Vec<&'b Object> {
    let may_serve = |key: &&Key| *key != own && !lookup.settings.owners.exclude(key.namespace(), host);
    let objects = lookup.objects;
    map.get(&host.into())
        .filter(may_serve)
        .filter_map(|key| objects.get(&Id::new(Kind::Ingress, key)))
        .map(|object| &**object)
        .collect()
}

/// Another Ingress's regexes do not count against the budget of the one that is being compiled.
fn parse<'a>(object: &'a Object, own: &ParsedIngress<'a>) -> Option<ParsedIngress<'a>> {
    budget::metered(RegexMemory::per_object(), || ParsedIngress::of(object, own.globals)).0
}
