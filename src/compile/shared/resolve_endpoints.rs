//! Resolves a backend's target (a Service, a URL or a unix socket) to endpoints.

use std::{
    net::{IpAddr, SocketAddr},
    num::NonZero,
    sync::Arc,
};

use http::{HeaderValue, uri::Authority};

use super::{lookup::Lookup, parse_backend_url::Upstream, pool_policy, service, tls};
use crate::{
    api,
    api::{PoolSpec, Problem, Reason, Scheme, ServiceRef},
    object_key::Key,
    source::{Content, Id, Kind},
    upstream::{
        Address,
        config::{BackendConfig, EndpointConfig, Protocol, Proximity, Target, Transport},
    },
};

/// Endpoints that cannot be resolved are left out, and the problem is recorded in `lookup`.
pub fn resolve(
    owner: &Key,
    pool: &PoolSpec,
    upstream: Upstream<'_>,
    field: &str,
    lookup: &mut Lookup<'_>,
) -> BackendConfig {
    let mut config = BackendConfig {
        key: None,
        weight: 1,
        max_concurrent: NonZero::new(pool.max_concurrent.0),
        silence: None,
        path_prefix: "".into(),
        authority: HeaderValue::from_static("localhost"),
        preserve_host: false,
        endpoints: Vec::new(),
        not_ready: Vec::new(),
    };
    // For a URL, the scheme decides whether TLS is used.
    let secure = pool.tls.is_some() && matches!(upstream, Upstream::Service(_) | Upstream::ClusterIp(_));
    lookup.tolerate(|lookup| {
        match upstream {
            Upstream::Service(wanted) => resolve_service(owner, wanted, "TCP", &mut config, lookup)?,
            Upstream::ClusterIp(wanted) => resolve_cluster_ip(owner, wanted, &mut config, lookup)?,
            Upstream::UdpService(wanted) => resolve_service(owner, wanted, "UDP", &mut config, lookup)?,
            Upstream::Unix(path) => {
                config.endpoints.push(EndpointConfig {
                    target: Target::new(Address::Unix(path), Transport::default()),
                    pod: None,
                    proximity: Proximity::Anywhere,
                });
            }
            Upstream::Url { authority, port, transport, path_prefix } => {
                config.path_prefix = path_prefix.into();
                resolve_host(authority.host(), port, transport, field, &mut config, lookup)?;
            }
        }
        apply_pool_transport(pool, secure, field, &mut config).inspect_err(|_| config.endpoints.clear())
    });
    let mut refusal = None;
    config
        .endpoints
        .retain(|it| lookup.refuse_local(&it.target.address, field).map_err(|problem| refusal = Some(problem)).is_ok());
    lookup.problems.extend(refusal);
    config
}

fn resolve_service(
    owner: &Key,
    wanted: &ServiceRef,
    protocol: &'static str,
    config: &mut BackendConfig,
    lookup: &mut Lookup<'_>,
) -> Result<(), Problem> {
    let id = Id { kind: Kind::Service, key: owner.sibling(&wanted.name) };
    lookup.reads.services.push(id.key.clone());
    let Content::Service(service) = lookup.get(&id, Reason::ServiceNotFound, "spec.service.name")? else {
        return Ok(());
    };
    let port = service::find_port_with(protocol, service, wanted)?;
    config.preserve_host = true;
    if service::is_external(service) {
        return resolve_host(&service.external_name, port.number, port.transport, "spec.service", config, lookup);
    }
    let mut slices = Vec::new();
    for object in lookup.objects.children(&id) {
        lookup.read(object);
        if let Content::Slice(slice) = &object.content {
            slices.push(slice);
        }
    }
    let name = format!("{}.{}.svc", id.key.name(), id.key.namespace());
    config.authority = authority(&name, port.number, port.transport, "spec.service")?;
    let near = lookup.settings.locality.preference(service, &slices);
    config.endpoints = service::endpoints(service, &port, &slices, &near);
    config.not_ready = service::not_ready(service, &port, &slices, &near, &config.endpoints);
    Ok(())
}

/// A headless Service has no cluster IP, and keeps its endpoints.
fn resolve_cluster_ip(
    owner: &Key,
    wanted: &ServiceRef,
    config: &mut BackendConfig,
    lookup: &mut Lookup<'_>,
) -> Result<(), Problem> {
    resolve_service(owner, wanted, "TCP", config, lookup)?;
    let id = Id { kind: Kind::Service, key: owner.sibling(&wanted.name) };
    if let Content::Service(service) = lookup.get(&id, Reason::ServiceNotFound, "spec.service.name")?
        && let Ok(ip) = service.cluster_ip.parse()
    {
        let port = service::find_port_with("TCP", service, wanted)?;
        let target = Target::new(Address::Tcp(SocketAddr::new(ip, port.number)), port.transport);
        config.endpoints = vec![EndpointConfig { target, pod: None, proximity: Proximity::Anywhere }];
    }
    Ok(())
}

/// Adds one endpoint for an IP address, or one for each address of a DNS name. If the name has both families, only
/// the IPv4 addresses become endpoints, and each gets an IPv6 address as its fallback.
fn resolve_host(
    host: &str,
    port: u16,
    transport: Transport,
    field: &str,
    config: &mut BackendConfig,
    lookup: &mut Lookup<'_>,
) -> Result<(), Problem> {
    config.authority = authority(host.trim_end_matches('.'), port, transport, field)?;
    let name = host.trim_matches(['[', ']']).parse::<IpAddr>().is_err().then(|| config.authority.clone());
    let (ipv4, ipv6): (Vec<_>, Vec<_>) = lookup.addresses(host, field)?.into_iter().partition(IpAddr::is_ipv4);
    let (addresses, fallbacks) = if ipv4.is_empty() { (ipv6, Vec::new()) } else { (ipv4, ipv6) };
    let mut fallbacks = fallbacks
        .into_iter()
        .filter_map(|ip| match ip {
            IpAddr::V6(ip) if lookup.refuse_local(&Address::Tcp((ip, port).into()), field).is_ok() => Some(ip),
            _ => None,
        })
        .collect::<Vec<_>>()
        .into_iter()
        .cycle();
    config.endpoints.extend(addresses.into_iter().map(|ip| EndpointConfig {
        target: Target {
            name: name.clone(),
            fallback: fallbacks.next(),
            ..Target::new(Address::Tcp(SocketAddr::new(ip, port)), transport)
        },
        pod: None,
        proximity: Proximity::Anywhere,
    }));
    Ok(())
}

fn authority(host: &str, port: u16, transport: Transport, field: &str) -> Result<HeaderValue, Problem> {
    let default_port = if transport.secure { 443 } else { 80 };
    pool_policy::parse(&if port == default_port { host.to_owned() } else { format!("{host}:{port}") }, field)
}

/// Applies the Pool's `protocol` and `tls`, which override the URL's scheme and the Service's `appProtocol`.
fn apply_pool_transport(pool: &PoolSpec, secure: bool, field: &str, config: &mut BackendConfig) -> Result<(), Problem> {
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
            let own: Authority = pool_policy::parse(config.authority.to_str().unwrap_or_default(), field)?;
            let chosen = pool.tls.as_ref().and_then(|tls| tls.server_name.as_deref());
            server_name = Some(Arc::new(tls::server_name(chosen.unwrap_or(own.host()), field)?));
        }
        target.server_name.clone_from(&server_name);
    }
    Ok(())
}
