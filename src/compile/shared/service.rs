//! Finds the endpoints behind one port of a Service.

use std::{
    collections::{BTreeMap, HashSet},
    net::{IpAddr, SocketAddr},
};

use super::locality::Preference;
use crate::{
    api::{Port, Problem, Reason, ServiceRef},
    source::{Service, Slice, SliceEndpoint},
    upstream::{
        Address,
        config::{EndpointConfig, Protocol, Target, Transport},
    },
};

/// A Service's port, with the name by which EndpointSlices refer to it.
pub struct ServicePort<'a> {
    /// `None` if the Service lists no ports, which headless and ExternalName Services may do.
    name: Option<&'a str>,
    /// `TCP` or `UDP`.
    protocol: &'static str,
    pub number: u16,
    pub transport: Transport,
}

pub fn find_port<'a>(service: &'a Service, wanted: &ServiceRef) -> Result<ServicePort<'a>, Problem> {
    find_port_with("TCP", service, wanted)
}

pub fn find_port_with<'a>(
    protocol: &'static str,
    service: &'a Service,
    wanted: &ServiceRef,
) -> Result<ServicePort<'a>, Problem> {
    let ports = || service.ports.iter().filter(|port| port.protocol() == protocol);
    let found = ports().find(|port| match &wanted.port {
        Port::Number(number) => port.port == Some(*number),
        Port::Name(name) => *port.name == **name || port.port.is_some_and(|number| number.to_string() == *name),
    });
    match (found.and_then(|port| Some((port, port.port?))), &wanted.port) {
        (Some((port, number)), _) => Ok(ServicePort {
            name: Some(&port.name),
            protocol,
            number,
            transport: transport(port.app_protocol.as_deref()),
        }),
        (None, Port::Number(number)) if service.ports.is_empty() || is_external(service) => {
            Ok(ServicePort { name: None, protocol, number: *number, transport: Transport::default() })
        }
        (None, port) => {
            let offered = ports().map(|port| format!("{} {}", port.name, port.port.unwrap_or(0)).trim().to_owned());
            let offered = Some(offered.collect::<Vec<_>>().join(", ")).filter(|offered| !offered.is_empty());
            let message = format!(
                "Service {} has no {protocol} port {port}; it has {}",
                &*wanted.name,
                offered.as_deref().unwrap_or("none")
            );
            Err(Problem::new(Reason::PortNotFound, "spec.service.port", message))
        }
    }
}

/// The port that ingress-nginx would use for `wanted`, if it differs. ingress-nginx also finds a port by its
/// `targetPort`, and connects to the `targetPort` of an ExternalName Service.
pub fn as_in_ingress_nginx(service: &Service, wanted: &ServiceRef) -> Option<Port> {
    let mut tcp = service.ports.iter().filter(|port| port.is_tcp());
    match find_port(service, wanted) {
        Ok(ServicePort { number, .. }) if is_external(service) => {
            tcp.find(|port| port.port == Some(number))?.target().filter(|target| matches!(target, Port::Number(_)))
        }
        Ok(_) => None,
        Err(_) => tcp.find(|port| port.target().as_ref() == Some(&wanted.port))?.port.map(Port::Number),
    }
}

pub fn is_external(service: &Service) -> bool {
    &*service.kind == "ExternalName"
}

fn transport(app_protocol: Option<&str>) -> Transport {
    let name = app_protocol.unwrap_or_default().to_ascii_lowercase();
    let http2 = matches!(&*name, "kubernetes.io/h2c" | "h2c" | "http2" | "grpc" | "grpcs");
    Transport {
        protocol: if http2 { Protocol::Http2 } else { Protocol::Unspecified },
        secure: matches!(&*name, "kubernetes.io/wss" | "https" | "grpcs"),
    }
}

/// The ready endpoints or, if there are none, those that are terminating but still serving. Each pod counts once.
pub fn endpoints(
    service: &Service,
    port: &ServicePort<'_>,
    slices: &[&Slice],
    near: &Preference<'_>,
) -> Vec<EndpointConfig> {
    let ready = collect_endpoints(service, port, slices, near, SliceEndpoint::is_ready);
    if ready.is_empty() { collect_endpoints(service, port, slices, near, SliceEndpoint::is_last_resort) } else { ready }
}

/// The pods that are starting or failing their readiness probe. A pod that moves between slices may be in both lists
/// for a moment, and then counts as ready.
pub fn not_ready(
    service: &Service,
    port: &ServicePort<'_>,
    slices: &[&Slice],
    near: &Preference<'_>,
    ready: &[EndpointConfig],
) -> Vec<EndpointConfig> {
    let mut pods = collect_endpoints(service, port, slices, near, |it| !it.is_ready() && !it.is_terminating());
    if !pods.is_empty() {
        let ready: HashSet<_> = ready.iter().map(|endpoint| &endpoint.target.address).collect();
        pods.retain(|pod| !ready.contains(&pod.target.address));
    }
    pods
}

fn collect_endpoints(
    service: &Service,
    port: &ServicePort<'_>,
    slices: &[&Slice],
    near: &Preference<'_>,
    wanted: fn(&SliceEndpoint) -> bool,
) -> Vec<EndpointConfig> {
    let prefers_v6 = service.ip_families.first().is_some_and(|family| &**family == "IPv6");
    // Ordered with the Service's primary family first.
    let mut found = BTreeMap::new();
    for slice in slices {
        // A named target port may be a different number in each slice.
        let own = slice.ports.iter().find(|own| own.protocol() == port.protocol && Some(&*own.name) == port.name);
        let Some(number) = own.and_then(|own| own.port).or(port.name.is_none().then_some(port.number)) else {
            continue;
        };
        let transport =
            own.and_then(|own| own.app_protocol.as_deref()).map_or(port.transport, |name| transport(Some(name)));
        for endpoint in slice.endpoints.iter().filter(|endpoint| wanted(endpoint)) {
            // Kubernetes defines only the first address. Slices of the deprecated FQDN type are skipped.
            let Some(ip) = endpoint.addresses.first().and_then(|address| address.parse::<IpAddr>().ok()) else {
                continue;
            };
            found.entry((ip.is_ipv6() != prefers_v6, SocketAddr::new(ip, number))).or_insert((transport, endpoint));
        }
    }
    let in_primary: HashSet<_> =
        found.iter().filter(|((secondary, _), _)| !secondary).filter_map(|(_, (_, endpoint))| endpoint.pod()).collect();
    let once = found
        .into_iter()
        .filter(|((secondary, _), (_, it))| !(*secondary && it.pod().is_some_and(|pod| in_primary.contains(pod))));
    once.map(|((_, address), (transport, endpoint))| EndpointConfig {
        target: Target::new(Address::Tcp(address), transport),
        pod: endpoint.pod().cloned(),
        proximity: near.proximity(endpoint),
    })
    .collect()
}
