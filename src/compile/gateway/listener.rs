//! Compiles one listener of a Gateway or a ListenerSet, without regard to the other listeners.

use std::sync::Arc;

use super::{certificates, compiled_rules::Attachment};
use crate::{
    api::{
        Problem, Reason, gateway,
        gateway::{AllowedNamespaces, GatewayPort, Protocol, TlsMode, Transport},
    },
    compile::shared::lookup::Lookup,
    routing::hostname,
    source::{Id, Kind},
    tls::KeyPair,
};

#[derive(PartialEq)]
pub struct Listener {
    pub section: Section,
    /// Such as `spec.listeners[0]`.
    pub field: String,
    /// `None` if the listener can have no socket, because of its protocol, its port or a conflict.
    pub mode: Option<Mode>,
    pub certificates: Vec<KeyPair>,
    /// Why the listener is not accepted.
    pub rejection: Option<Problem>,
    pub unresolved: Vec<Problem>,
    /// Whether the listener terminates TLS and has no certificate to do so with.
    pub lacks_certificate: bool,
    /// Whether the pods have no port for the listener yet.
    pub is_pending: bool,
    /// Whether another TLS listener on this port has a hostname that intersects this one's.
    pub overlaps: bool,
}

/// The part of a listener that routes depend on. They are recompiled only if it changes, and not for a new certificate.
#[derive(PartialEq)]
pub struct Section {
    pub name: Arc<str>,
    pub hostname: Option<Box<str>>,
    pub port: u16,
    pub kinds: Vec<Kind>,
    pub namespaces: AllowedNamespaces,
    /// `None` if the listener is not accepted. Routes still attach to it, but get no traffic.
    pub attachment: Option<Attachment>,
}

/// A protocol together with its TLS mode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Http,
    Https,
    TerminatedTls,
    PassthroughTls,
    Tcp,
    Udp,
}

/// What a client sends first. Listeners can share a port only if they agree on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    Http,
    Tls,
    Tcp,
    Udp,
}

impl Mode {
    fn of(spec: &gateway::Listener, field: &str) -> Result<Self, Problem> {
        Ok(match (&spec.protocol, spec.tls.as_ref().map(|tls| &tls.mode)) {
            (Protocol::Http, _) => Self::Http,
            (Protocol::Https, None | Some(TlsMode::Terminate)) => Self::Https,
            (Protocol::Tls, None | Some(TlsMode::Terminate)) => Self::TerminatedTls,
            (Protocol::Tls, Some(TlsMode::Passthrough)) => Self::PassthroughTls,
            (Protocol::Tcp, _) => Self::Tcp,
            (Protocol::Udp, _) => Self::Udp,
            (Protocol::Https | Protocol::Tls, _) => {
                let why = "must be Terminate, or Passthrough if the protocol is TLS";
                return Err(Problem::new(Reason::UnsupportedValue, format!("{field}.tls.mode"), why));
            }
            (Protocol::Other(other), _) => {
                let why = format!("{other:?} is not one of HTTP, HTTPS, TLS, TCP and UDP");
                return Err(Problem::new(Reason::UnsupportedProtocol, format!("{field}.protocol"), why));
            }
        })
    }

    pub fn framing(self) -> Framing {
        match self {
            Self::Http => Framing::Http,
            Self::Https | Self::TerminatedTls | Self::PassthroughTls => Framing::Tls,
            Self::Tcp => Framing::Tcp,
            Self::Udp => Framing::Udp,
        }
    }

    pub fn terminates_tls(self) -> bool {
        matches!(self, Self::Https | Self::TerminatedTls)
    }

    pub fn has_hostnames(self) -> bool {
        !matches!(self, Self::Tcp | Self::Udp)
    }

    fn route_kinds(self) -> &'static [Kind] {
        match self {
            Self::Http | Self::Https => &[Kind::HTTPRoute, Kind::GRPCRoute],
            Self::TerminatedTls | Self::PassthroughTls => &[Kind::TLSRoute],
            Self::Tcp => &[Kind::TCPRoute],
            Self::Udp => &[Kind::UDPRoute],
        }
    }
}

impl Listener {
    /// `owner` is the Gateway or the ListenerSet, and `index` is the position in its `spec.listeners`.
    pub fn compile(owner: &Id, index: usize, spec: &gateway::Listener, lookup: &mut Lookup<'_>) -> Self {
        let field = format!("spec.listeners[{index}]");
        let (mode, rejection) = match Mode::of(spec, &field) {
            Ok(mode) => (Some(mode), None),
            Err(problem) => (None, Some(problem)),
        };
        let mut listener = Self {
            section: Section {
                name: (*spec.name).into(),
                hostname: spec.hostname.clone().filter(|_| mode.is_none_or(Mode::has_hostnames)),
                port: spec.port,
                kinds: Vec::new(),
                namespaces: spec.allowed_routes.namespaces.clone(),
                attachment: None,
            },
            field,
            mode,
            certificates: Vec::new(),
            rejection,
            unresolved: Vec::new(),
            lacks_certificate: false,
            is_pending: false,
            overlaps: false,
        };
        let Some(mode) = mode else { return listener };
        if mode.terminates_tls() {
            listener.resolve_certificates(owner, spec, lookup);
        }
        listener.resolve_kinds(mode, &spec.allowed_routes.kinds);
        if spec.port == 0 {
            listener.exclude(Reason::PortUnavailable, "port", "must be from 1 to 65535");
        }
        if listener.section.hostname.as_deref().is_some_and(|name| !hostname::is_valid(name)) {
            listener.exclude(Reason::Invalid, "hostname", hostname::EXPECTED);
        }
        if spec.filters.is_some() {
            listener.reject(Reason::UnsupportedValue, "filters", "Brolly does not support filters on a listener");
        }
        listener
    }

    /// The listener serves no route. It keeps its hostname, so that its traffic reaches no other listener.
    pub fn reject(&mut self, reason: Reason, field: &str, message: &str) {
        self.rejection.get_or_insert_with(|| Problem::new(reason, format!("{}.{field}", self.field), message));
    }

    /// Rejects the listener, and leaves its port and hostname to the other listeners.
    pub fn exclude(&mut self, reason: Reason, field: &str, message: &str) {
        (self.mode, self.rejection) = (None, None);
        self.reject(reason, field, message);
    }

    pub fn port(&self) -> GatewayPort {
        let transport = if self.mode == Some(Mode::Udp) { Transport::Udp } else { Transport::Tcp };
        GatewayPort { transport, number: self.section.port }
    }

    pub fn hostname_key(&self) -> &str {
        hostname::key(self.section.hostname.as_deref())
    }

    pub fn can_serve(&self) -> bool {
        self.section.attachment.is_some() && !self.lacks_certificate
    }

    pub fn problems(&self) -> impl Iterator<Item = &Problem> {
        self.rejection.iter().chain(&self.unresolved)
    }

    fn resolve_certificates(&mut self, owner: &Id, spec: &gateway::Listener, lookup: &mut Lookup<'_>) {
        for (index, reference) in spec.tls.iter().flat_map(|tls| &tls.certificate_refs).enumerate() {
            let field = format!("{}.tls.certificateRefs[{index}]", self.field);
            let resolved = lookup.tolerate(|lookup| {
                certificates::key_pair(owner, reference, (Reason::InvalidCertificateRef, &field), lookup)
            });
            self.certificates.extend(resolved.map(|(_, pair)| pair));
        }
        // After an invalid update of a Secret there is both a problem and a certificate: the last good one.
        self.unresolved.extend(lookup.problems.drain(..).map(|problem| match problem.reason {
            Reason::RefNotPermitted => problem,
            _ => Problem { reason: Reason::InvalidCertificateRef, ..problem },
        }));
        self.lacks_certificate = self.certificates.is_empty();
    }

    fn resolve_kinds(&mut self, mode: Mode, allowed: &[gateway::RouteKind]) {
        let names = |written: &gateway::RouteKind, kind: &Kind| {
            *written.group == *gateway::GROUP && *written.kind == *kind.to_string()
        };
        let is_allowed = |kind: &Kind| allowed.is_empty() || allowed.iter().any(|written| names(written, kind));
        self.section.kinds = mode.route_kinds().iter().copied().filter(is_allowed).collect();
        for (index, written) in allowed.iter().enumerate() {
            if !mode.route_kinds().iter().any(|kind| names(written, kind)) {
                let field = format!("{}.allowedRoutes.kinds[{index}]", self.field);
                let why = format!("a listener of this protocol does not support {}/{}", written.group, written.kind);
                self.unresolved.push(Problem::new(Reason::InvalidRouteKinds, field, why));
            }
        }
    }
}
