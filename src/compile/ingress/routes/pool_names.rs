//! The pools that an Ingress's routes send to. Each is named here, and compiled in `pools` from the plan.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::xxh3_64;

use super::{Builder, chain::ResolvedLocation};
use crate::{
    api::{ObjectName, Problem, Reason, ingress},
    compile::ingress::{
        annotations::{self, Annotations, PREFIX, Transport, reader::Reader},
        pools::{self, ExtraPool},
        rules::Rule,
        snippet::{Block, Destination, ProxyTarget, TargetPath},
    },
    filter::{
        Filter,
        canary::Canary,
        proxy_pass::{ProxyPass, ProxyPath, Standby},
    },
    object_key::Key,
    source::{Id, Kind},
};

impl Builder<'_, '_> {
    pub(super) fn pool_of_rule(&mut self, rule: &Rule<'_>, block: &Block) -> Result<Key, Problem> {
        let (source, field) = (self.source, rule.backend_field());
        match rule.destination()? {
            ingress::Destination::Service(service) => {
                if let Some(pool) = pools::default_pool(source, &service, self.lookup) {
                    self.note_ignored_annotations(&Id::new(Kind::Pool, &pool), block, field);
                    return Ok(pool);
                }
                if block.transport != source.options.location.transport && !rule.is_challenge() {
                    self.out.pools.transport = Some(self.transport(block)?);
                }
                Ok(pools::key(source, rule, &service))
            }
            ingress::Destination::Pool(name) => {
                let id = Id { kind: Kind::Pool, key: source.key().sibling(name) };
                self.lookup.get(&id, Reason::PoolNotFound, &field)?;
                let class = self.lookup.objects.get(&id).and_then(|pool| pool.class.as_deref());
                if let Some(class) = class.filter(|class| !self.lookup.settings.has_class(class)) {
                    return Err(Problem::new(
                        Reason::PoolNotFound,
                        field,
                        format_args!("{id} belongs to the class {class}"),
                    ));
                }
                self.note_ignored_annotations(&id, block, field);
                Ok(id.key)
            }
        }
    }

    fn note_ignored_annotations(&mut self, pool: &Id, block: &Block, field: String) {
        let options = &self.source.options;
        if !block.transport.is_empty() || options.has_own_balancing || pools::outlier_detection(self.source).is_some() {
            let message = format!(
                "{pool} follows its own spec, and not the annotations for timeouts, retries, protocol and balancing"
            );
            self.lookup.problems.push(Problem::new(Reason::AnnotationIgnored, field, message));
        }
    }

    /// What the block's annotations and directives together say of timeouts, retries and TLS.
    fn transport(&self, block: &Block) -> Result<Transport, Problem> {
        let written: Annotations =
            block.transport.iter().map(|(name, value)| (format!("{PREFIX}{name}"), value.clone())).collect();
        let no_variables = BTreeSet::new();
        let mut reader =
            Reader::new(&written, &self.source.globals.defaults, self.source.key().namespace(), &no_variables);
        let transport = Transport::read(&mut reader);
        reader.unusable.pop_first().map_or(Ok(transport), |(name, why)| {
            Err(Problem::new(
                Reason::AnnotationRefused,
                self.snippet_field(),
                format_args!("{}: {why}", name.replace('-', "_")),
            ))
        })
    }

    /// The snippet that most likely has the directive at fault.
    pub(super) fn snippet_field(&self) -> String {
        annotations::field(if self.source.options.server_snippet.is_some() {
            "server-snippet"
        } else {
            "configuration-snippet"
        })
    }

    pub(super) fn proxy_pass(
        &mut self,
        site: &ResolvedLocation<'_>,
        block: &Block,
    ) -> Result<Option<ProxyPass>, Problem> {
        let (pool, path) = match &block.proxy_pass {
            Some(ProxyTarget { destination: Destination::Own, path, .. }) => (site.pool.clone(), path),
            Some(target) => (Some(self.plan_target(target, block)?), &target.path),
            None if block.proxy_method.is_some() => (site.pool.clone(), &TargetPath::Unchanged),
            None => return Ok(None),
        };
        let path = match path {
            TargetPath::Unchanged => ProxyPath::Unchanged,
            TargetPath::Prefix(prefix) => ProxyPath::ReplacePrefix(site.prefix.len(), prefix.clone()),
            TargetPath::Whole(target) => ProxyPath::Replace(target.clone()),
        };
        Ok(pool.map(|pool| ProxyPass { pool, path, method: block.proxy_method.clone() }))
    }

    fn plan_target(&mut self, target: &ProxyTarget, block: &Block) -> Result<Key, Problem> {
        let name = match &target.destination {
            Destination::Service(name, port) => format!("{}:{port}", &**name),
            _ => target.origin.replace("://", ":"),
        };
        // Two locations share a pool only if they also agree on how to talk to it.
        let settings = xxh3_64(format!("{:?}", block.transport).as_bytes()) as u32;
        let (key, transport) =
            (self.source.part(format_args!("proxy_pass:{name}:{settings:08x}")), self.transport(block)?);
        let pool = ExtraPool {
            destination: target.destination.clone(),
            origin: target.origin.clone(),
            transport,
            field: self.snippet_field(),
        };
        self.out.pools.extra.insert(key.clone(), pool);
        Ok(key)
    }

    pub(super) fn plan_own_default_backend(&mut self, name: &ObjectName) -> Key {
        let key = self.source.part(format_args!("default-backend:{}", &**name));
        self.plan_first_port(key.clone(), self.source.key().sibling(name), annotations::field("default-backend"));
        key
    }

    /// The pool of `--default-backend`.
    pub(super) fn plan_default_backend(&mut self) {
        if let Some((key, service)) =
            self.source.globals.default_backend.clone().zip(self.lookup.settings.default_backend.clone())
        {
            self.plan_first_port(key, service, "--default-backend".into());
        }
    }

    fn plan_first_port(&mut self, key: Key, service: Key, field: String) {
        let pool = ExtraPool {
            destination: Destination::FirstPort(service),
            origin: String::new(),
            transport: Transport::default(),
            field,
        };
        self.out.pools.extra.insert(key, pool);
    }

    pub(super) fn standby(&mut self, main: &Key) -> Option<Filter> {
        let pool = self.plan_own_default_backend(self.source.options.default_backend.as_ref()?);
        Some(Filter::Standby(Standby { main: main.clone(), pool }))
    }

    pub(super) fn canary(&mut self, rule: &Rule<'_>, main: &Key) -> Option<Filter> {
        let (canary, backend) = pools::canary(self.source, rule, self.hosts, self.lookup)?;
        let pool = match backend.destination().ok()? {
            ingress::Destination::Service(service) => pools::default_pool(self.source, &service, self.lookup)
                .unwrap_or_else(|| pools::canary_key(self.source, &canary, &service)),
            ingress::Destination::Pool(name) => canary.key().sibling(name),
        };
        let filter = Canary {
            main: main.clone(),
            pool,
            rule: canary.options.canary?,
            hash_by: canary.options.balancing.hash_by,
        };
        Some(Filter::Canary(filter.into()))
    }
}
