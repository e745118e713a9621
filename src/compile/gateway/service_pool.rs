//! Compiles the pool for one port of a Service, with the BackendTLSPolicy and the default Pool that apply to it.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::backend_tls;
use crate::{
    api::{PoolSpec, Port, Problem, Reason, ServiceRef},
    compile::shared::{
        Settings, default_pool, lookup::Lookup, parse_backend_url::Upstream, pool, resolve_endpoints, service,
    },
    object_key::{Key, SERVICE_MARK},
    source::{Content, Id, Kind, Objects},
    tls::KeyPair,
    upstream::config::PoolConfig,
};

/// What a route sends to its backends.
#[derive(Clone, Copy, PartialEq)]
pub enum Usage {
    /// HTTP or gRPC.
    Http,
    /// The contents of a TLS connection that Brolly has terminated.
    TerminatedTls,
    /// Bytes that Brolly passes on unchanged, TLS passthrough included.
    Tcp,
    Udp,
}

impl Usage {
    /// Whether a BackendTLSPolicy applies.
    pub fn allows_tls(self) -> bool {
        matches!(self, Self::Http | Self::TerminatedTls)
    }
}

/// Everything that routes must agree on to share a pool.
#[derive(Clone, PartialEq)]
pub struct Destination {
    pub service: Key,
    port: u16,
    pub usage: Usage,
    /// The Gateway's client certificate and its Secret. It is set only if a BackendTLSPolicy applies.
    client: Option<(Key, KeyPair)>,
}

/// What a route must know of its destination.
#[derive(Debug, Default, PartialEq)]
pub struct Resolution {
    /// `None` if the backend is invalid, and then there is a problem.
    pub pool: Option<Key>,
    pub problem: Option<Problem>,
    /// When this changes, a route may need another destination, which has the client certificate.
    has_policy: bool,
}

impl Destination {
    pub fn new(
        service: Key,
        port: u16,
        usage: Usage,
        client: Option<&(Key, KeyPair)>,
        objects: &Objects,
        settings: &Settings,
    ) -> Self {
        let has_policy = || usage.allows_tls() && backend_tls::find(&service, port, objects, settings).is_some();
        Self { client: client.filter(|_| has_policy()).cloned(), service, port, usage }
    }

    /// Such as `shop/service:cart:80`, or `shop/service:dns:53:udp`.
    pub fn pool_key(&self) -> Key {
        let usage = match self.usage {
            Usage::Http => "",
            Usage::TerminatedTls => ":tls",
            Usage::Tcp => ":tcp",
            Usage::Udp => ":udp",
        };
        let client = self.client.as_ref().map(|(secret, _)| format!(":as:{}:{}", secret.namespace(), secret.name()));
        let first = Self::first_key(&self.service);
        first.sibling(&format!("{}{}{usage}{}", first.name(), self.port, client.unwrap_or_default()))
    }

    /// The start of the key of each pool for this Service.
    pub fn first_key(service: &Key) -> Key {
        service.sibling(&format!("{SERVICE_MARK}{}:", service.name()))
    }

    /// There is no configuration if the backend is invalid, or if a Pool serves it through `defaultForService`.
    pub fn compile(&self, lookup: &mut Lookup<'_>) -> (Resolution, Option<PoolConfig>) {
        lookup.add_dependency_hash(xxh3_64(self.pool_key().to_string().as_bytes()));
        lookup.reads.services.push(self.service.clone());
        let policy = backend_tls::find(&self.service, self.port, lookup.objects, lookup.settings);
        let policy = policy.filter(|_| self.usage.allows_tls());
        let (pool, config, problem) = match self.pool(policy, lookup) {
            Ok((pool, config)) => (Some(pool), config, lookup.problems.first().cloned()),
            Err(problem) => (None, None, Some(problem)),
        };
        (Resolution { pool, problem, has_policy: policy.is_some() }, config)
    }

    fn pool(
        &self,
        policy: Option<backend_tls::Policy<'_>>,
        lookup: &mut Lookup<'_>,
    ) -> Result<(Key, Option<PoolConfig>), Problem> {
        let (key, (wanted, is_external)) = (self.pool_key(), self.existing_port(lookup)?);
        let default = (self.usage == Usage::Http).then(|| default_pool::find(&key, &wanted, lookup)).flatten();
        let spec = match (default, policy) {
            (Some((pool, _)), None) => return Ok((pool.clone(), None)),
            // The policy decides about TLS, and the default Pool about everything else.
            (Some((_, spec)), Some(_)) => PoolSpec { tls: None, ..spec.clone() },
            // Its name could be that of a Service in another namespace, which would need no grant.
            (None, _) if is_external => {
                let why = format_args!("Service {} is of the type ExternalName; use a Pool instead", self.service);
                return Err(Problem::new(Reason::InvalidKind, "", why));
            }
            (None, _) => PoolSpec::default(),
        };
        let tls = policy.map(|policy| backend_tls::connector(policy, self.client.as_ref().map(|it| &it.1), lookup));
        let tls = tls.transpose()?;
        let upstream =
            if self.usage == Usage::Udp { Upstream::UdpService(&wanted) } else { Upstream::Service(&wanted) };
        let mut backend = resolve_endpoints::resolve(&key, &spec, upstream, "", lookup);
        if tls.is_some() || self.usage != Usage::Http {
            // Outside HTTP, `appProtocol` describes what the client sends, and does not ask Brolly to use TLS.
            for endpoint in &mut backend.endpoints {
                endpoint.target.transport.secure = tls.is_some();
                endpoint.target.server_name = tls.as_ref().map(|(_, name)| name.clone());
            }
        }
        let Some((connector, _)) = tls else {
            return pool::assemble(&key, &spec, vec![backend], lookup).map(|config| (key, Some(config)));
        };
        let mut config = PoolConfig { backends: vec![backend], ..pool::assemble(&key, &spec, Vec::new(), lookup)? };
        config.policy.tls = Some(Arc::new(connector));
        Ok((key, Some(config)))
    }

    /// Also returns whether the Service is of the type ExternalName.
    fn existing_port(&self, lookup: &mut Lookup<'_>) -> Result<(ServiceRef, bool), Problem> {
        let not_found = |why: String| Problem::new(Reason::BackendNotFound, "", why);
        let content = lookup.get(&Id::new(Kind::Service, &self.service), Reason::BackendNotFound, "")?;
        let wanted =
            ServiceRef { name: self.service.name().parse().map_err(not_found)?, port: Port::Number(self.port) };
        if let Content::Service(found) = content {
            let protocol = if self.usage == Usage::Udp { "UDP" } else { "TCP" };
            let has_other_protocol = found.ports.iter().any(|port| port.port == Some(self.port));
            let reason = if has_other_protocol { Reason::UnsupportedProtocol } else { Reason::BackendNotFound };
            service::find_port_with(protocol, found, &wanted).map_err(|problem| Problem { reason, ..problem })?;
        }
        Ok((wanted, matches!(content, Content::Service(found) if service::is_external(found))))
    }
}
