//! Which Ingresses share a host. Most have no bearing on one another, and a change to one of those costs no other.

use std::collections::{BTreeSet, HashMap};

use super::{ParsedIngress, annotations, rules};
use crate::{
    compile::shared::lookup::Lookup,
    key::Key,
    multimap::MultiMap,
    source::{Content, Id, Kind, Object},
};

/// With one of these, an Ingress bears on the others of a host, or they bear on it.
const INVOLVING: [&str; 3] = ["canary", "auth-tls-secret", "from-to-www-redirect"];

#[derive(Default)]
pub struct HostIndex {
    /// Those that have a rule for each host.
    tenants: MultiMap<Box<str>, Key>,
    involved: MultiMap<Box<str>, Key>,
    /// Under which hosts each stands in those two.
    entries: HashMap<Key, [Vec<Box<str>>; 2]>,
    with_regexes: BTreeSet<Key>,
}

/// `example.com` for `www.example.com`, and the other way round.
pub fn counterpart(host: &str) -> Option<String> {
    let other = || host.strip_prefix("www.").map_or_else(|| format!("www.{host}"), Into::into);
    (!host.is_empty() && !host.contains('*')).then(other)
}

impl HostIndex {
    /// Takes in a change to an Ingress, and returns the others that may compile differently for it.
    pub fn update(&mut self, key: &Key, served: Option<&Object>) -> BTreeSet<Key> {
        let mut new = <[Vec<Box<str>>; 2]>::default();
        self.with_regexes.remove(key);
        if let Some(Content::Ingress(spec)) = served.map(|object| &object.content) {
            let has = |name: &str| annotations::value(&spec.annotations, name).is_some_and(|value| value != "false");
            new[0] = rules::hosts(spec).into_iter().map(Into::into).collect();
            if INVOLVING.into_iter().any(has) {
                new[1] =
                    new[0].iter().filter_map(|host| counterpart(host)).map(Into::into).chain(new[0].clone()).collect();
            }
            self.with_regexes.extend((has("use-regex") || has("rewrite-target")).then(|| key.clone()));
        }
        let (old, mut affected) = (self.entries.remove(key).unwrap_or_default(), BTreeSet::new());
        for (index, (old, new)) in [&mut self.tenants, &mut self.involved].into_iter().zip(old.iter().zip(&new)) {
            old.iter().for_each(|host| index.remove(host, key));
            new.iter().for_each(|host| index.insert(host.clone(), key.clone()));
        }
        for [lives_on, bears_on] in [&old, &new] {
            affected.extend(lives_on.iter().flat_map(|host| self.involved.get(host)).cloned());
            affected.extend(bears_on.iter().flat_map(|host| self.tenants.get(host)).cloned());
        }
        self.entries.extend(served.map(|_| (key.clone(), new)));
        affected
    }

    /// The others that have a rule for `host`, may serve it, and have this annotation. The oldest comes first.
    pub(super) fn with<'a>(
        &self,
        annotation: &str,
        host: &str,
        own: &Key,
        lookup: &mut Lookup<'a>,
    ) -> Vec<ParsedIngress<'a>> {
        let has = |spec: &crate::api::ingress::Ingress| {
            annotations::value(&spec.annotations, annotation).is_some() && rules::hosts(spec).contains(host)
        };
        let others = Self::objects(&self.involved, host, own, lookup);
        let mut found: Vec<_> =
            others.filter(|it| matches!(&it.content, Content::Ingress(spec) if has(spec))).collect();
        found.sort_by_key(|object| object.created.unwrap_or(i64::MAX));
        found.into_iter().inspect(|object| lookup.read(object)).filter_map(ParsedIngress::of).collect()
    }

    /// The first of the others on `host` that passes `test`.
    pub(super) fn find<'a>(
        &self,
        host: &str,
        own: &Key,
        lookup: &mut Lookup<'a>,
        test: impl Fn(&ParsedIngress<'_>) -> bool,
    ) -> Option<ParsedIngress<'a>> {
        let found = Self::objects(&self.tenants, host, own, lookup).filter_map(ParsedIngress::of).find(test);
        found.inspect(|source| lookup.read(source.object))
    }

    /// One that shares a host, and whose paths ingress-nginx would have made regexes for that.
    pub(super) fn plain_neighbour(&self, source: &ParsedIngress<'_>) -> Option<Key> {
        let hosts = rules::hosts(source.spec).into_iter();
        hosts.flat_map(|host| self.tenants.get(&host.into())).find(|key| !self.with_regexes.contains(key)).cloned()
    }

    fn objects<'a, 'b>(
        index: &'b MultiMap<Box<str>, Key>,
        host: &'b str,
        own: &'b Key,
        lookup: &Lookup<'a>,
    ) -> impl Iterator<Item = &'a Object> + use<'a, 'b> {
        let (objects, owners) = (lookup.objects, &lookup.settings.owners);
        let may = move |key: &&Key| *key != own && !owners.exclude(key.namespace(), host);
        index
            .get(&host.into())
            .filter(may)
            .filter_map(|key| objects.get(&Id::new(Kind::Ingress, key)))
            .map(|object| &**object)
    }
}
