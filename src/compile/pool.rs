//! Compiles a Pool, with its Backends and all that they point at.

use std::{
    net::{IpAddr, SocketAddr},
    num::NonZero,
    sync::Arc,
};

use http::{HeaderValue, uri::Authority};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{
    Settings,
    backend::{self, Upstream},
    lookup::Lookup,
    policy, service, tls,
};
use crate::{
    api::{self, Heartbeat, PoolSpec, PoolTls, Problem, Reason, Scheme, ServiceRef},
    key::Key,
    source::{Content, Id, Kind, Object, Objects},
    upstream::{
        Address,
        config::{BackendConfig, EndpointConfig, PoolConfig, Protocol, Target, Transport},
    },
};

#[derive(Default)]
pub struct Summary {
    pub valid: bool,
    /// The Pool's own, and those of its Backends' references.
    pub problems: Vec<(Id, Problem)>,
    pub reads: Reads,
}

/// What a compilation looked at, whether it was there or not.
#[derive(Default)]
pub struct Reads {
    pub services: Vec<Key>,
    pub names: Vec<Arc<str>>,
    /// Of the objects.
    pub hash: u64,
    /// Of the DNS answers, which are kept apart because replicas may get different ones.
    pub answers_hash: u64,
}

pub fn compile(pool: &Object, objects: &Objects, settings: &Settings) -> (Summary, Option<PoolConfig>) {
    let mut build =
        Build { lookup: Lookup::new(pool, objects), settings, summary: Summary::default(), resolving: false };
    let config = build.pool(pool).map_err(|problem| build.lookup.problems.push(problem)).ok();
    let Build { lookup, mut summary, .. } = build;
    summary.problems.extend(lookup.problems.into_iter().map(|problem| (pool.id.clone(), problem)));
    (summary.valid, summary.reads.hash) = (config.is_some(), lookup.hash);
    (summary, config)
}

struct Build<'a> {
    lookup: Lookup<'a>,
    settings: &'a Settings,
    summary: Summary,
    resolving: bool,
}

impl Build<'_> {
    fn pool(&mut self, pool: &Object) -> Result<PoolConfig, Problem> {
        let Content::Pool(spec) = &pool.content else { return Err(pool.flaw()) };
        let mut policy = policy::compile(spec)?;
        let mut backends = Vec::new();
        backends.extend(spec.service.iter().map(|service| self.backend(spec, &pool.id, Upstream::Service(service))));
        for object in self.lookup.objects.children(&pool.id).filter(|child| child.id.kind == Kind::Backend) {
            self.lookup.read(object);
            if let Some((own, upstream)) = backend::parse(object).ok().filter(|(own, _)| own.enabled) {
                let config = self.backend(spec, &object.id, upstream);
                backends.push(BackendConfig {
                    weight: own.weight.0,
                    max_concurrent: NonZero::new(own.max_concurrent.0).or(config.max_concurrent),
                    silence: own.heartbeat.as_ref().and_then(|heartbeat| self.silence(&object.id, heartbeat)),
                    ..config
                });
            }
        }
        let mut endpoints = backends.iter().flat_map(|backend| &backend.endpoints);
        let needed = endpoints.any(|endpoint| endpoint.target.server_name.is_some()).then(PoolTls::default);
        if let Some(tls) = spec.tls.as_ref().or(needed.as_ref()) {
            tls.server_name.iter().try_for_each(|name| tls::server_name(name, "spec.tls.serverName").map(drop))?;
            policy.tls = Some(Arc::new(tls::connector(&pool.id.key, tls, &mut self.lookup)?));
        }
        Ok(PoolConfig { policy, backends, resolving: self.resolving })
    }

    /// What cannot be resolved leaves the backend with fewer endpoints, and its owner with a problem.
    fn backend(&mut self, pool: &PoolSpec, owner: &Id, upstream: Upstream<'_>) -> BackendConfig {
        let mut config = BackendConfig {
            key: (owner.kind == Kind::Backend).then(|| owner.key.clone()),
            weight: 1,
            max_concurrent: NonZero::new(pool.max_concurrent.0),
            silence: None,
            path_prefix: "".into(),
            authority: HeaderValue::from_static("localhost"),
            preserve_host: false,
            endpoints: Vec::new(),
        };
        // A URL says for itself whether it takes TLS.
        let secure = pool.tls.is_some() && matches!(upstream, Upstream::Service(_));
        let (field, resolved) = match upstream {
            Upstream::Service(service) => ("spec.service", self.service(&owner.key, service, &mut config)),
            Upstream::Unix(path) => {
                let target = Target::new(Address::Unix(path), Transport::default());
                config.endpoints.push(EndpointConfig { target, pod: None });
                ("spec.url", Ok(()))
            }
            Upstream::Url { authority, port, transport, path_prefix } => {
                config.path_prefix = path_prefix.into();
                ("spec.url", self.host(authority.host(), port, transport, "spec.url", &mut config))
            }
        };
        let settled = settle_transport(pool, secure, field, &mut config).inspect_err(|_| config.endpoints.clear());
        let problems = resolved.and(settled).err().into_iter().chain(self.refuse_local(field, &mut config.endpoints));
        self.summary.problems.extend(problems.map(|problem| (owner.clone(), problem)).collect::<Vec<_>>());
        config
    }

    /// Why a Backend that must show a heartbeat is out of rotation, if it is.
    fn silence(&mut self, owner: &Id, heartbeat: &Heartbeat) -> Option<Arc<str>> {
        let id = Id { kind: Kind::Lease, key: owner.key.sibling(&heartbeat.lease_name) };
        let why = match self.lookup.get(&id, Reason::LeaseNotFound, "spec.heartbeat.leaseName") {
            Ok(Content::Lease(lease)) if lease.alive => return None,
            Ok(Content::Lease(lease)) if lease.is_complete() => format!("{id} has expired"),
            Ok(_) => format!("{id} needs both renewTime and leaseDurationSeconds"),
            Err(problem) => {
                self.summary.problems.push((owner.clone(), problem.clone()));
                problem.message
            }
        };
        Some(format!("heartbeat: {why}").into())
    }

    fn service(&mut self, owner: &Key, wanted: &ServiceRef, config: &mut BackendConfig) -> Result<(), Problem> {
        let (id, objects) = (Id { kind: Kind::Service, key: owner.sibling(&wanted.name) }, self.lookup.objects);
        self.summary.reads.services.push(id.key.clone());
        let Content::Service(service) = self.lookup.get(&id, Reason::ServiceNotFound, "spec.service.name")? else {
            return Ok(());
        };
        let port = service::find_port(service, wanted)?;
        config.preserve_host = true;
        if service::is_external(service) {
            return self.host(&service.external_name, port.number, port.transport, "spec.service", config);
        }
        let mut slices = Vec::new();
        for object in objects.children(&id) {
            self.lookup.read(object);
            if let Content::Slice(slice) = &object.content {
                slices.push(slice);
            }
        }
        config.authority = authority(
            &format!("{}.{}.svc", id.key.name(), id.key.namespace()),
            port.number,
            port.transport,
            "spec.service",
        )?;
        config.endpoints = service::endpoints(service, &port, &slices);
        Ok(())
    }

    /// An IP address is one endpoint, and a name is one for each of its addresses.
    fn host(
        &mut self,
        host: &str,
        port: u16,
        transport: Transport,
        field: &str,
        config: &mut BackendConfig,
    ) -> Result<(), Problem> {
        config.authority = authority(host.trim_end_matches('.'), port, transport, field)?;
        let (addresses, name) = match host.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(ip) => (vec![ip], None),
            Err(_) => {
                let unresolved =
                    |why| Problem::new(Reason::NameNotResolved, field, format_args!("cannot resolve {host}: {why}"));
                (self.resolve(host).map_err(unresolved)?, Some(config.authority.clone()))
            }
        };
        config.endpoints.extend(addresses.into_iter().map(|ip| EndpointConfig {
            target: Target { name: name.clone(), ..Target::new(Address::Tcp(SocketAddr::new(ip, port)), transport) },
            pod: None,
        }));
        Ok(())
    }

    fn resolve(&mut self, host: &str) -> Result<Vec<IpAddr>, String> {
        let (name, reads) = (host.to_ascii_lowercase(), &mut self.summary.reads);
        let answer = self.lookup.objects.answer(&name);
        reads.answers_hash = xxh3_64_with_seed(format!("{answer:?}").as_bytes(), reads.answers_hash);
        reads.names.push(name.into());
        self.resolving |= answer.is_none();
        answer.cloned().unwrap_or(Ok(Vec::new()))
    }

    /// These are the very addresses that would be dialled, so no name can change its answer between check and use.
    fn refuse_local(&self, field: &str, endpoints: &mut Vec<EndpointConfig>) -> Option<Problem> {
        let refused =
            |endpoint: &mut EndpointConfig| !self.settings.allow_local_upstreams && endpoint.target.address.is_local();
        let local = endpoints.extract_if(.., refused).last()?.target.address;
        let message = format!("{local} is local to the proxy, and Brolly runs without --allow-local-upstreams");
        Some(Problem::new(Reason::LocalUpstream, field, message))
    }
}

fn authority(host: &str, port: u16, transport: Transport, field: &str) -> Result<HeaderValue, Problem> {
    let usual = if transport.secure { 443 } else { 80 };
    policy::parse(&if port == usual { host.to_owned() } else { format!("{host}:{port}") }, field)
}

/// Applies what the Pool says of protocol and TLS over what the URL or the Service's port said.
fn settle_transport(pool: &PoolSpec, secure: bool, field: &str, config: &mut BackendConfig) -> Result<(), Problem> {
    let probes_securely = pool.health_check.as_ref().is_some_and(|check| check.scheme == Some(Scheme::Https));
    let mut server_name = None;
    for EndpointConfig { target, .. } in &mut config.endpoints {
        target.transport.secure |= secure;
        target.transport.protocol = match pool.protocol {
            Some(api::Protocol::Http1) => Protocol::Http1,
            Some(api::Protocol::Http2) => Protocol::Http2,
            None => target.transport.protocol,
        };
        if !target.transport.secure && !probes_securely {
            continue;
        }
        if server_name.is_none() {
            let own: Authority = policy::parse(config.authority.to_str().unwrap_or_default(), field)?;
            let chosen = pool.tls.as_ref().and_then(|tls| tls.server_name.as_deref());
            server_name = Some(Arc::new(tls::server_name(chosen.unwrap_or(own.host()), field)?));
        }
        target.server_name.clone_from(&server_name);
    }
    Ok(())
}
