//! Puts the listeners of one Gateway on sockets: one for each port, with a virtual listener for each hostname.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddr,
    sync::{Arc, LazyLock},
};

use super::{
    certificates,
    certificates::ClientCheck,
    compiled_rules::Attachment,
    listener::{Framing, Listener, Mode},
};
use crate::{
    api::{
        ListenerTls, Problem, Reason, gateway,
        gateway::{GatewayPort, Protocol, Transport},
    },
    compile::shared::{lookup::Lookup, tls},
    object_key::Key,
    routing::listener_name,
    snapshot::{Edits, ListenAddress, ListenerConfig, ListenerProtocol, Traffic, VirtualListener},
    source::{Id, Object},
    tls::{Acceptor, ClientCa, KeyPair},
};

#[derive(Clone, PartialEq)]
pub struct Socket {
    /// `None` for a socket of `--http` or `--https`, and while the pods have no port for this one.
    config: Option<ListenerConfig>,
    virtual_listeners: Vec<VirtualListener>,
}

/// Sockets by name.
pub type Sockets = BTreeMap<Arc<str>, Socket>;

/// Adds the edits that turn `old` into `new`.
pub fn replace(old: &Sockets, new: &Sockets, edits: &mut Edits) {
    for name in new.keys().chain(old.keys().filter(|name| !new.contains_key(*name))) {
        let [before, after] = [old, new].map(|sockets| sockets.get(name).and_then(|socket| socket.config.as_ref()));
        if before != after {
            edits.listeners.push((Key::new("", name), after.cloned()));
        }
        let [before, after] = [old, new].map(|sockets| sockets.get(name).map_or(&[][..], |it| &it.virtual_listeners));
        if before != after {
            edits.virtual_listeners.push((name.clone(), after.to_vec()));
        }
    }
}

pub struct Builder<'a> {
    gateway: &'a Object,
    spec: &'a gateway::Gateway,
    /// Whether the Gateway uses the sockets of `--http` and `--https`.
    is_shared: bool,
    client_certificate: Option<(Key, KeyPair)>,
    client_checks: BTreeMap<u16, Option<ClientCheck>>,
    sockets: Sockets,
    /// The Gateway's own ports, each with its socket.
    ports: BTreeMap<GatewayPort, Arc<str>>,
    /// The ports that have an HTTPS listener, if HTTP/3 is on.
    http3_ports: BTreeSet<GatewayPort>,
}

impl<'a> Builder<'a> {
    pub fn new(
        (gateway, spec): (&'a Object, &'a gateway::Gateway),
        client_certificate: Option<(Key, KeyPair)>,
        lookup: &Lookup<'_>,
    ) -> Self {
        let is_shared = lookup.settings.gateway.shared_gateway.as_ref() == Some(&gateway.id.key);
        let (client_checks, sockets, ports, http3_ports) = Default::default();
        Self { gateway, spec, is_shared, client_certificate, client_checks, sockets, ports, http3_ports }
    }

    /// Checks that the listener can have its port, and applies the port's rules for clients.
    pub fn check(&mut self, listener: &mut Listener, lookup: &mut Lookup<'_>) {
        let (Some(mode), port, settings) = (listener.mode, listener.port(), lookup.settings) else { return };
        if self.is_shared {
            let [http, https] = self.shared_ports();
            if ![(Framing::Http, http), (Framing::Tls, https)].contains(&(mode.framing(), port.number)) {
                let why = format!(
                    "the Gateway shares its address with Ingresses, and has only HTTP on port {http}, and HTTPS and TLS on port {https}"
                );
                return listener.exclude(Reason::PortUnavailable, "port", &why);
            }
        } else if settings.gateway.ports_config_map.is_none()
            && port.transport == Transport::Tcp
            && settings.streams.reserved_tcp_ports.contains(&port.number)
        {
            return listener.exclude(Reason::PortUnavailable, "port", "Brolly itself listens on this port");
        }
        if listener.lacks_certificate && listener.unresolved.is_empty() {
            // The shared Gateway also has the certificates of Ingresses, and the default certificate.
            listener.lacks_certificate = !(self.is_shared && mode == Mode::Https);
            let field = format!("{}.tls.certificateRefs", listener.field);
            let problem = Problem::new(Reason::InvalidCertificateRef, field, "is required to terminate TLS");
            listener.unresolved.extend(listener.lacks_certificate.then_some(problem));
        }
        if mode != Mode::Https {
            return;
        }
        let check = self.client_checks.entry(port.number).or_insert_with(|| {
            certificates::client_check(&self.gateway.id, &self.spec.tls.frontend, port.number, lookup)
        });
        let Some(check) = check else { return };
        listener.unresolved.extend(check.unresolved.iter().cloned());
        listener.rejection = listener.rejection.take().or(check.ca.clone().err());
        if self.is_shared {
            let why = "spec.tls.frontend of the Gateway cannot apply to a port that Ingresses share";
            listener.reject(Reason::UnsupportedValue, "port", why);
        }
    }

    /// Gives the listener its socket and its attachment. `owner` is its Gateway or ListenerSet.
    pub fn add(&mut self, owner: &Id, listener: &mut Listener, lookup: &mut Lookup<'_>) {
        let (Some(mode), port) = (listener.mode, listener.port()) else { return };
        let socket_name = match (self.is_shared, mode.framing()) {
            (true, Framing::Http) => "http".into(),
            (true, _) => "https".into(),
            (false, framing) => {
                let identity = format!("{}:{framing:?}-{}", self.gateway.id.key, port.number).to_ascii_lowercase();
                self.ports.entry(port).or_insert_with(|| listener_name::of_gateway_socket(identity)).clone()
            }
        };
        self.http3_ports.extend((lookup.settings.http3 && mode == Mode::Https).then_some(port));
        if !self.sockets.contains_key(&socket_name) {
            let config = (!self.is_shared).then(|| self.config(mode.framing(), port, lookup)).flatten();
            self.sockets.insert(socket_name.clone(), Socket { config, virtual_listeners: Vec::new() });
        }
        let Some(socket) = self.sockets.get_mut(&socket_name) else { return };
        listener.is_pending = socket.config.is_none() && !self.is_shared;

        let (section, is_accepted) = (&mut listener.section, listener.rejection.is_none());
        let mut name = socket_name.clone();
        if mode.has_hostnames() {
            let identity = format!("{}/{}/{}", owner.kind, owner.key, section.name);
            name = listener_name::of_virtual_listener(&socket_name, identity);
            socket.virtual_listeners.push(VirtualListener {
                name: name.clone(),
                hostname: section.hostname.clone(),
                traffic: traffic(mode),
                // Without a certificate, the listener closes its connections.
                certificates: if is_accepted { listener.certificates.clone() } else { Vec::new() },
            });
        }
        section.attachment = is_accepted.then(|| Attachment {
            listener: name,
            gateway: self.gateway.id.key.clone(),
            port: port.number,
            terminates_tls: mode.terminates_tls(),
            client_certificate: self.client_certificate.clone(),
        });
    }

    /// Returns the sockets, and the ports that the Gateway needs.
    pub fn finish(mut self) -> (Sockets, Vec<GatewayPort>) {
        let mut ports = Vec::from_iter(self.ports.keys().copied());
        for (port, socket) in self.ports.iter().filter(|(port, _)| self.http3_ports.contains(port)) {
            // A UDP listener keeps its port.
            if !self.ports.contains_key(&GatewayPort { transport: Transport::Udp, ..*port }) {
                ports.push(GatewayPort { transport: Transport::Quic, ..*port });
                if let Some(Socket { config: Some(config), .. }) = self.sockets.get_mut(socket) {
                    config.http3 = Some(true);
                }
            }
        }
        (self.sockets, ports)
    }

    /// The ports at which clients reach `--http` and `--https`. The shared Gateway's own listeners say which they are.
    fn shared_ports(&self) -> [u16; 2] {
        [(Protocol::Http, 80), (Protocol::Https, 443)].map(|(protocol, usual)| {
            self.spec.listeners.iter().find(|listener| listener.protocol == protocol).map_or(usual, |it| it.port)
        })
    }

    fn config(&self, framing: Framing, port: GatewayPort, lookup: &mut Lookup<'_>) -> Option<ListenerConfig> {
        let own_port = self.own_port(port, lookup)?;
        let address = lookup.settings.streams.address.map(|ip| ListenAddress::One(SocketAddr::new(ip, own_port)));
        let check = self.client_checks.get(&port.number).and_then(Option::as_ref).filter(|_| framing == Framing::Tls);
        let ca = |is_optional| check.filter(|check| check.is_optional == is_optional)?.ca.clone().ok();
        Some(ListenerConfig {
            address: Some(address.unwrap_or(ListenAddress::Port(own_port))),
            protocol: match framing {
                Framing::Http | Framing::Tls => ListenerProtocol::Http,
                Framing::Tcp => ListenerProtocol::Tcp,
                Framing::Udp => ListenerProtocol::Udp,
            },
            proxy_protocol: lookup.settings.gateway.proxy_protocol && framing != Framing::Udp,
            tls: (framing == Framing::Tls).then(|| acceptor(ca(false))),
            http3: Some(false),
            optional_client_ca: ca(true),
            ..ListenerConfig::default()
        })
    }

    /// The port that this process binds. Only Brolly's ConfigMap decides it, because tenants can edit Services.
    fn own_port(&self, port: GatewayPort, lookup: &mut Lookup<'_>) -> Option<u16> {
        let Some(key) = &lookup.settings.gateway.ports_config_map else { return Some(port.number) };
        let assigned = lookup.config_map(key, "").ok()?.data.get(&port.config_map_key(self.gateway.uid()?))?;
        assigned.parse().ok()
    }
}

fn traffic(mode: Mode) -> Traffic {
    // One for the process, so that its sessions outlive a change of a Gateway.
    static FOR_STREAMS: LazyLock<Arc<Acceptor>> = LazyLock::new(|| acceptor(None));
    match mode {
        Mode::TerminatedTls => Traffic::TerminatedTls(FOR_STREAMS.clone()),
        Mode::PassthroughTls => Traffic::PassthroughTls,
        _ => Traffic::Http,
    }
}

fn acceptor(required: Option<ClientCa>) -> Arc<Acceptor> {
    Arc::new(tls::acceptor(&ListenerTls::default(), required).expect("the default TLS settings are valid"))
}
