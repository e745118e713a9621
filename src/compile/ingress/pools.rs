//! The pools of an Ingress: one for each port of a Service that it or its canaries name, and one for its mirror.

use std::collections::BTreeMap;

use super::{
    HostIndex, ParsedIngress, annotations,
    annotations::{Balancing, Transport},
    rules,
    rules::Rule,
};
use crate::{
    api::{
        PoolSpec, PoolTls, Problem, ServiceRef,
        ingress::{Backend, Destination},
    },
    compile::shared::{lookup::Lookup, pool, service::as_in_ingress_nginx},
    key::Key,
    source::{Content, Id, Kind},
    upstream::config::PoolConfig,
};

pub fn compile(source: &ParsedIngress<'_>, host_index: &HostIndex, lookup: &mut Lookup<'_>) -> Vec<(Key, PoolConfig)> {
    let (options, mut pools) = (&source.options, BTreeMap::new());
    if options.canary.is_some() || options.redirect.is_some() {
        return challenges(source, lookup);
    }
    for rule in rules::of(source.spec) {
        add(&mut pools, source, &rule, lookup);
        let Some((canary, backend)) = canary(source, &rule, host_index, lookup) else { continue };
        let Ok(Destination::Service(service)) = backend.destination() else { continue };
        let mut balancing = canary.options.balancing.clone();
        if canary.options.canary.as_ref().is_some_and(|rule| rule.sticky) {
            balancing.sticky = balancing.sticky.or_else(|| options.balancing.sticky.clone());
        }
        let (key, field) =
            (canary_key(source, &canary, &service), format!("{}, in its canary {}", rule.field, canary.key()));
        pools.entry(key).or_insert_with(|| of_service(source, service, &options.transport, &balancing, &field, lookup));
    }
    let mirror = options.mirror.as_ref().and_then(|mirror| mirror.url.origin("").ok()).and_then(|origin| {
        lookup.resolving = false;
        lookup.tolerate(|lookup| pool::callout(source.key(), &origin, &annotations::field("mirror-target"), lookup))
    });
    pools.insert(source.part("mirror"), mirror.map(|callout| callout.config));
    pools.into_iter().filter_map(|(key, config)| Some((key, config?))).collect()
}

/// An Ingress that only redirects needs no other pools.
fn challenges(source: &ParsedIngress<'_>, lookup: &mut Lookup<'_>) -> Vec<(Key, PoolConfig)> {
    let mut pools = BTreeMap::new();
    let rules =
        rules::of(source.spec).into_iter().filter(|rule| rule.is_challenge() && source.options.canary.is_none());
    rules.for_each(|rule| add(&mut pools, source, &rule, lookup));
    pools.into_iter().filter_map(|(key, config)| Some((key, config?))).collect()
}

fn add(
    pools: &mut BTreeMap<Key, Option<PoolConfig>>,
    source: &ParsedIngress<'_>,
    rule: &Rule<'_>,
    lookup: &mut Lookup<'_>,
) {
    if let Ok(Destination::Service(service)) = rule.backend.destination() {
        let (plain, options) = (Transport::default(), &source.options);
        let transport = if rule.is_challenge() { &plain } else { &options.transport };
        let (key, field) = (key(source, rule, &service), format!("{}.service", rule.backend_field()));
        pools.entry(key).or_insert_with(|| of_service(source, service, transport, &options.balancing, &field, lookup));
    }
}

/// A challenge does without the Ingress's transport, so it cannot share a pool with the paths that have one.
pub fn key(source: &ParsedIngress<'_>, rule: &Rule<'_>, service: &ServiceRef) -> Key {
    let is_apart = rule.is_challenge() && source.options.transport != Transport::default();
    source.part(format_args!("{}:{}{}", &*service.name, service.port, if is_apart { ":challenge" } else { "" }))
}

pub fn canary_key(main: &ParsedIngress<'_>, canary: &ParsedIngress<'_>, service: &ServiceRef) -> Key {
    main.part(format_args!("{}:{}:{}", canary.key().name(), &*service.name, service.port))
}

/// The oldest canary in the same namespace that has a rule like this one, and that rule's backend.
pub fn canary<'a>(
    main: &ParsedIngress<'_>,
    rule: &Rule<'_>,
    host_index: &HostIndex,
    lookup: &mut Lookup<'a>,
) -> Option<(ParsedIngress<'a>, &'a Backend)> {
    let all = host_index.with("canary", rule.host, main.key(), lookup).into_iter();
    let mut own = all.filter(|it| it.options.canary.is_some() && it.key().namespace() == main.key().namespace());
    own.find_map(|canary| {
        let backend = rules::of(canary.spec).into_iter().find(|theirs| theirs.is_like(rule))?.backend;
        Some((canary, backend))
    })
}

fn of_service(
    source: &ParsedIngress<'_>,
    mut service: ServiceRef,
    transport: &Transport,
    balancing: &Balancing,
    field: &str,
    lookup: &mut Lookup<'_>,
) -> Option<PoolConfig> {
    let object = lookup.objects.get(&Id { kind: Kind::Service, key: source.key().sibling(&service.name) });
    if let Some(Content::Service(spec)) = object.map(|object| &object.content) {
        service.port = as_in_ingress_nginx(spec, &service).unwrap_or(service.port);
    }
    let before = lookup.problems.len();
    lookup.resolving = false;
    let config = lookup.tolerate(|lookup| {
        let tls = transport.tls.clone().map(|tls| with_secret(tls, source, transport, lookup)).transpose()?;
        let spec = PoolSpec { service: Some(service), protocol: transport.protocol, tls, ..PoolSpec::default() };
        let mut config = pool::of_own_service(source.key(), &spec, lookup)?;
        transport.apply(&mut config.policy);
        balancing.apply(&mut config.policy);
        Ok(config)
    });
    for problem in &mut lookup.problems[before..] {
        problem.field = match problem.field.as_str() {
            "spec.tls.serverName" => annotations::field("proxy-ssl-name"),
            other if other.starts_with("spec.tls") => annotations::field("proxy-ssl-secret"),
            _ => field.into(),
        };
    }
    config
}

fn with_secret(
    mut tls: PoolTls,
    source: &ParsedIngress<'_>,
    transport: &Transport,
    lookup: &mut Lookup<'_>,
) -> Result<PoolTls, Problem> {
    if let Some(name) = &transport.secret {
        let secret = lookup.secret(&source.key().sibling(name), "spec.tls")?;
        tls.client_secret_name = secret.get("tls.crt").map(|_| name.clone());
        tls.ca_secret_name = (!tls.insecure_skip_verify).then(|| name.clone());
    }
    Ok(tls)
}
