//! The pools of an Ingress: one for each port of a Service that it or its canaries name, and one for its mirror.

use std::collections::BTreeMap;

use super::{
    HostIndex, ParsedIngress, annotations,
    annotations::{Balancing, Transport},
    rules,
    rules::Rule,
    snippet,
};
use crate::{
    api::{
        PoolSpec, PoolTls, Port, Problem, Reason, ServiceRef,
        ingress::{Backend, Destination, annotations::OUTLIER_DETECTION},
    },
    compile::shared::{
        default_pool,
        lookup::Lookup,
        parse_backend_url, pool, resolve_endpoints,
        service::{as_in_ingress_nginx, is_external},
    },
    object_key::Key,
    source::{Content, Id, Kind, Service},
    upstream::config::PoolConfig,
};

/// What compiling the routes has found out about pools. It is kept, so that a change of endpoints parses no snippet.
#[derive(Default)]
pub struct PoolPlan {
    /// For the paths' own pools, if a snippet has changed what the annotations say.
    pub transport: Option<Transport>,
    pub extra: BTreeMap<Key, ExtraPool>,
}

/// The pool of a `proxy_pass` or of a default backend.
pub struct ExtraPool {
    pub destination: snippet::Destination,
    pub origin: String,
    pub transport: Transport,
    /// Where its problems are reported.
    pub field: String,
}

impl PoolPlan {
    pub fn is_empty(&self) -> bool {
        self.transport.is_none() && self.extra.is_empty()
    }
}

pub fn compile(
    source: &ParsedIngress<'_>,
    plan: &PoolPlan,
    hosts: &HostIndex,
    lookup: &mut Lookup<'_>,
) -> Vec<(Key, PoolConfig)> {
    let (options, plain, mut pools) = (&source.options, Transport::default(), BTreeMap::new());
    if options.canary.is_some() {
        return Vec::new();
    }
    let transport = plan.transport.as_ref().unwrap_or(&options.transport);
    for rule in rules::of(source.spec).iter().filter(|rule| rule.is_challenge() || !options.only_redirects()) {
        if let Ok(Destination::Service(service)) = rule.destination()
            && default_pool(source, &service, lookup).is_none()
        {
            let (transport, field) =
                (if rule.is_challenge() { &plain } else { transport }, format!("{}.service", rule.backend_field()));
            pools.entry(key(source, rule, &service)).or_insert_with(|| {
                build(source, Upstream::Service(service), transport, &options.balancing, &field, lookup)
            });
        }
        let Some((canary, backend)) = canary(source, rule, hosts, lookup) else { continue };
        let Ok(Destination::Service(service)) = backend.destination() else { continue };
        if default_pool(source, &service, lookup).is_some() {
            continue;
        }
        let mut balancing = canary.options.balancing.clone();
        if canary.options.canary.as_ref().is_some_and(|rule| rule.sticky) {
            balancing.sticky = balancing.sticky.or_else(|| options.balancing.sticky.clone());
        }
        let (key, field) =
            (canary_key(source, &canary, &service), format!("{}, in its canary {}", rule.field, canary.key()));
        pools
            .entry(key)
            .or_insert_with(|| build(source, Upstream::Service(service), transport, &balancing, &field, lookup));
    }
    for (key, ExtraPool { destination, origin, transport, field }) in &plan.extra {
        let upstream = match destination {
            snippet::Destination::Service(name, port) => {
                Some(Upstream::Service(ServiceRef { name: name.clone(), port: port.clone() }))
            }
            snippet::Destination::FirstPort(service) => first_port(service, lookup).map(Upstream::Service),
            _ => Some(Upstream::Url(origin)),
        };
        pools.insert(
            key.clone(),
            upstream.and_then(|upstream| build(source, upstream, transport, &Balancing::default(), field, lookup)),
        );
    }
    let mirror = options.mirror.as_ref().and_then(|mirror| mirror.url.origin("").ok()).and_then(|origin| {
        lookup.resolving = false;
        lookup.tolerate(|lookup| pool::callout(source.key(), &origin, &annotations::field("mirror-target"), lookup))
    });
    pools.insert(source.part("mirror"), mirror.map(|callout| callout.config));
    pools.into_iter().filter_map(|(key, config)| Some((key, config?))).collect()
}

/// What the Ingress's annotation says. It also applies to the pools of its canaries.
pub fn outlier_detection(source: &ParsedIngress<'_>) -> Option<bool> {
    annotations::reader::switch(source.spec.annotations.get(OUTLIER_DETECTION)?)
}

/// The Pool with `defaultForService` that takes the place of the Ingress's own pool for this Service port.
pub fn default_pool(source: &ParsedIngress<'_>, wanted: &ServiceRef, lookup: &mut Lookup<'_>) -> Option<Key> {
    let service = find_service(source.key().sibling(&wanted.name), lookup).filter(|service| !is_external(service));
    let port = service.and_then(|service| as_in_ingress_nginx(service, wanted)).unwrap_or(wanted.port.clone());
    let (key, spec) = default_pool::find(source.key(), &ServiceRef { name: wanted.name.clone(), port }, lookup)?;
    if source.options.transport.tls.is_some() && spec.tls.is_none() {
        let message = format!(
            "it asks for TLS, so the Ingress does not use Pool {key}, the default for Service {}. Set spec.tls on that Pool",
            &*wanted.name
        );
        lookup.problems.push(Problem::new(Reason::PoolInvalid, annotations::field("backend-protocol"), message));
        return None;
    }
    Some(key.clone())
}

/// A challenge does without the Ingress's transport, so it cannot share a pool with the paths that have one.
pub fn key(source: &ParsedIngress<'_>, rule: &Rule<'_>, service: &ServiceRef) -> Key {
    let is_apart = rule.is_challenge()
        && (source.options.transport != Transport::default() || source.options.configuration_snippet.is_some());
    source.part(format_args!("{}:{}{}", &*service.name, service.port, if is_apart { ":challenge" } else { "" }))
}

pub fn canary_key(main: &ParsedIngress<'_>, canary: &ParsedIngress<'_>, service: &ServiceRef) -> Key {
    main.part(format_args!("{}:{}:{}", canary.key().name(), &*service.name, service.port))
}

/// The oldest canary in the same namespace that has a rule like this one, and that rule's backend.
pub fn canary<'a, 'b: 'a>(
    main: &ParsedIngress<'a>,
    rule: &Rule<'_>,
    hosts: &HostIndex,
    lookup: &mut Lookup<'b>,
) -> Option<(ParsedIngress<'a>, &'a Backend)> {
    let all = hosts.with("canary", rule.host, main, lookup).into_iter();
    let mut own = all.filter(|it| it.options.canary.is_some() && it.key().namespace() == main.key().namespace());
    own.find_map(|canary| {
        let backend = rules::of(canary.spec).into_iter().find(|theirs| theirs.has_same_host_and_path(rule))?.backend;
        Some((canary, backend))
    })
}

enum Upstream<'a> {
    /// In the Ingress's namespace.
    Service(ServiceRef),
    Url(&'a str),
}

fn find_service<'a>(key: Key, lookup: &Lookup<'a>) -> Option<&'a Service> {
    match &lookup.objects.get(&Id { kind: Kind::Service, key })?.content {
        Content::Service(service) => Some(&**service),
        _ => None,
    }
}

/// Port 80 if the Service is missing or lists no port.
fn first_port(service: &Key, lookup: &Lookup<'_>) -> Option<ServiceRef> {
    let first =
        find_service(service.clone(), lookup).and_then(|spec| spec.ports.iter().find(|port| port.is_tcp())?.port);
    Some(ServiceRef { name: service.name().parse().ok()?, port: Port::Number(first.unwrap_or(80)) })
}

fn build(
    source: &ParsedIngress<'_>,
    upstream: Upstream<'_>,
    transport: &Transport,
    balancing: &Balancing,
    field: &str,
    lookup: &mut Lookup<'_>,
) -> Option<PoolConfig> {
    let (owner, before) = (source.key(), lookup.problems.len());
    lookup.resolving = false;
    let config = lookup.tolerate(|lookup| {
        let tls = transport.tls.clone().map(|tls| with_secret(tls, source, transport, lookup)).transpose()?;
        let spec = PoolSpec {
            protocol: transport.protocol,
            tls: tls.map(Box::new),
            outlier_detection: outlier_detection(source),
            slow_start: annotations::brolly::slow_start(&source.spec.annotations),
            ..PoolSpec::default()
        };
        let backend = match upstream {
            Upstream::Url(url) => {
                resolve_endpoints::resolve(owner, &spec, parse_backend_url::parse_url(url, field)?, field, lookup)
            }
            Upstream::Service(mut wanted) => {
                let service = find_service(owner.sibling(&wanted.name), lookup);
                wanted.port = service.and_then(|service| as_in_ingress_nginx(service, &wanted)).unwrap_or(wanted.port);
                let upstream = match transport.uses_cluster_ip {
                    true => parse_backend_url::Upstream::ClusterIp(&wanted),
                    false => parse_backend_url::Upstream::Service(&wanted),
                };
                resolve_endpoints::resolve(owner, &spec, upstream, "spec.service", lookup)
            }
        };
        let mut config = pool::assemble(owner, &spec, vec![backend], lookup)?;
        transport.apply(&mut config.policy);
        balancing.apply(&mut config.policy);
        config.policy.reuse.idle_timeout =
            source.globals.upstream_idle_timeout.unwrap_or(config.policy.reuse.idle_timeout);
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
