//! Compiles a Pool, with its Backends and all that they point at.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use http::HeaderValue;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{
    Settings,
    backend::{self, Upstream},
    policy, service,
};
use crate::{
    api::{self, Problem, Reason, ServiceRef},
    key::Key,
    source::{Content, Id, Kind, Object, Objects},
    upstream::{
        Address,
        config::{BackendConfig, EndpointConfig, PoolConfig, Protocol, Target},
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
    let mut build = Build { objects, settings, summary: Summary::default(), resolving: false };
    build.read(pool);
    let compiled = match &pool.content {
        Content::Pool(spec) => policy::compile(spec).map(|policy| (spec, policy)).map_err(Some),
        _ => Err(pool.problem().cloned()),
    };
    let (spec, policy) = match compiled {
        Ok(compiled) => compiled,
        Err(problem) => {
            build.summary.problems.extend(problem.map(|problem| (pool.id.clone(), problem)));
            return (build.summary, None);
        }
    };

    let mut backends = Vec::new();
    backends.extend(spec.service.iter().map(|service| build.backend(&pool.id, 1, Upstream::Service(service))));
    for object in objects.children(&pool.id).filter(|child| child.id.kind == Kind::Backend) {
        build.read(object);
        if let Some((spec, upstream)) = backend::parse(object).ok().filter(|(spec, _)| spec.enabled) {
            backends.push(build.backend(&object.id, spec.weight.0, upstream));
        }
    }
    if let Some(protocol) = spec.protocol {
        let protocol = if protocol == api::Protocol::Http2 { Protocol::Http2 } else { Protocol::Http1 };
        backends
            .iter_mut()
            .flat_map(|backend| &mut backend.endpoints)
            .for_each(|endpoint| endpoint.target.protocol = protocol);
    }
    (Summary { valid: true, ..build.summary }, Some(PoolConfig { policy, backends, resolving: build.resolving }))
}

struct Build<'a> {
    objects: &'a Objects,
    settings: &'a Settings,
    summary: Summary,
    resolving: bool,
}

impl Build<'_> {
    fn read(&mut self, object: &Object) {
        self.summary.reads.hash = xxh3_64_with_seed(&object.hash.to_le_bytes(), self.summary.reads.hash);
    }

    /// What cannot be resolved leaves the backend with fewer endpoints, and its owner with a problem.
    fn backend(&mut self, owner: &Id, weight: u32, upstream: Upstream<'_>) -> BackendConfig {
        let mut config = BackendConfig {
            key: (owner.kind == Kind::Backend).then(|| owner.key.clone()),
            weight,
            path_prefix: "".into(),
            authority: HeaderValue::from_static("localhost"),
            preserve_host: false,
            endpoints: Vec::new(),
        };
        let (field, resolved) = match upstream {
            Upstream::Service(service) => ("spec.service", self.service(&owner.key, service, &mut config)),
            Upstream::Unix(path) => {
                let target = Target { address: Address::Unix(path), name: None, protocol: Protocol::Unspecified };
                config.endpoints.push(EndpointConfig { target, pod: None });
                ("spec.url", Ok(()))
            }
            Upstream::Url { authority, port, protocol, path_prefix } => {
                config.path_prefix = path_prefix.into();
                ("spec.url", self.host(authority.host(), port, protocol, "spec.url", &mut config))
            }
        };
        let problems = resolved.err().into_iter().chain(self.refuse_local(field, &mut config.endpoints));
        self.summary.problems.extend(problems.map(|problem| (owner.clone(), problem)).collect::<Vec<_>>());
        config
    }

    fn service(&mut self, owner: &Key, wanted: &ServiceRef, config: &mut BackendConfig) -> Result<(), Problem> {
        let (id, objects) = (Id { kind: Kind::Service, key: owner.sibling(&wanted.name) }, self.objects);
        self.summary.reads.services.push(id.key.clone());
        let object = objects.get(&id).inspect(|object| self.read(object));
        let Some(Content::Service(service)) = object.map(|object| &object.content) else {
            let why = object
                .and_then(|object| object.problem())
                .map_or("does not exist".into(), |problem| format!("is invalid: {problem}"));
            return Err(Problem::new(Reason::ServiceNotFound, "spec.service.name", format_args!("{id} {why}")));
        };
        let port = service::find_port(service, wanted)?;
        config.preserve_host = true;
        if service::is_external(service) {
            return self.host(&service.external_name, port.number, port.protocol, "spec.service", config);
        }
        let mut slices = Vec::new();
        for object in objects.children(&id) {
            self.read(object);
            if let Content::Slice(slice) = &object.content {
                slices.push(slice);
            }
        }
        config.authority =
            authority(&format!("{}.{}.svc", id.key.name(), id.key.namespace()), port.number, "spec.service")?;
        config.endpoints = service::endpoints(service, &port, &slices);
        Ok(())
    }

    /// An IP address is one endpoint, and a name is one for each of its addresses.
    fn host(
        &mut self,
        host: &str,
        port: u16,
        protocol: Protocol,
        field: &str,
        config: &mut BackendConfig,
    ) -> Result<(), Problem> {
        config.authority = authority(host.trim_end_matches('.'), port, field)?;
        let (addresses, name) = match host.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(ip) => (vec![ip], None),
            Err(_) => {
                let unresolved =
                    |why| Problem::new(Reason::NameNotResolved, field, format_args!("cannot resolve {host}: {why}"));
                (self.resolve(host).map_err(unresolved)?, Some(config.authority.clone()))
            }
        };
        config.endpoints.extend(addresses.into_iter().map(|ip| EndpointConfig {
            target: Target { address: Address::Tcp(SocketAddr::new(ip, port)), name: name.clone(), protocol },
            pod: None,
        }));
        Ok(())
    }

    fn resolve(&mut self, host: &str) -> Result<Vec<IpAddr>, String> {
        let (name, reads) = (host.to_ascii_lowercase(), &mut self.summary.reads);
        let answer = self.objects.answer(&name);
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

fn authority(host: &str, port: u16, field: &str) -> Result<HeaderValue, Problem> {
    policy::parse(&if port == 80 { host.to_owned() } else { format!("{host}:{port}") }, field)
}
