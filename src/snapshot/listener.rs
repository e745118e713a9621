//! The compiled configuration of a listener.

use std::{
    fmt,
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    path::Path,
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use http::HeaderName;
use ipnet::IpNet;

use crate::{
    expr::Expr,
    routing::Test,
    tls::{Acceptor, ClientCa, KeyPair},
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ListenerConfig {
    /// `None` keeps the address of the flag that has the name of the listener, such as `--http`.
    pub address: Option<ListenAddress>,
    pub protocol: ListenerProtocol,
    pub proxy_protocol: bool,
    pub tls: Option<Arc<Acceptor>>,
    /// Whether the same port is also opened for UDP, to serve HTTP/3. With `None`, `--http3` decides.
    pub http3: Option<bool>,
    pub default_certificate: Option<KeyPair>,
    /// Clients are asked for a certificate but need none. Backends are told whether this CA has issued it.
    pub optional_client_ca: Option<ClientCa>,
    pub scope: Option<Expr<Test>>,
    /// An invalid listener keeps its socket and responds with 500, because its access rules are unknown.
    pub broken: bool,
    /// The publisher fills this in, the same for every listener.
    pub clients: Option<Arc<ClientSettings>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum ListenerProtocol {
    /// HTTP, or with `tls`, HTTPS and TLS passthrough.
    #[default]
    Http,
    Tcp,
    Udp,
}

impl ListenerConfig {
    pub fn has_handshake(&self) -> bool {
        self.proxy_protocol || self.tls.is_some()
    }

    /// QUIC needs TLS 1.3 and a port.
    pub fn allows_http3(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.settings.suites.allows_tls13())
            && !matches!(self.address, Some(ListenAddress::Unix(_)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ListenAddress {
    /// Every IPv4 and IPv6 address.
    Port(u16),
    One(SocketAddr),
    Unix(Arc<Path>),
}

impl FromStr for ListenAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(path) = text.strip_prefix("unix:").filter(|path| path.starts_with('/')) {
            return Ok(Self::Unix(Path::new(&format!("/{}", path.trim_start_matches('/'))).into()));
        }
        if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse() {
            return Ok(Self::Port(port));
        }
        let address = text.to_socket_addrs().ok().and_then(Iterator::min);
        address
            .map(Self::One)
            .ok_or("expected an address such as :8080, 127.0.0.1:8080, [::1]:8080 or unix:/run/brolly.sock")
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Port(port) => write!(f, ":{port}"),
            Self::One(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

/// Each setting that is present replaces its flag.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ClientSettings {
    pub real_ip: Option<RealIp>,
    pub header_timeout: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    /// This one applies only if the flags and the environment name no collector.
    pub tracing: Option<Arc<crate::telemetry::spans::TracingConfig>>,
}

impl ClientSettings {
    /// Whether ingress-nginx's ConfigMap makes this peer a trusted proxy.
    pub fn trusts(&self, peer: IpAddr) -> bool {
        self.real_ip.iter().flat_map(|real_ip| &real_ip.networks).any(|network| network.contains(&peer))
    }
}

/// How ingress-nginx finds the client behind a proxy.
#[derive(Clone, Debug, PartialEq)]
pub struct RealIp {
    /// The proxies whose headers, including the PROXY protocol's, are believed.
    pub networks: Vec<IpNet>,
    pub address_header: Option<HeaderName>,
    /// Whether `X-Forwarded-Proto`, `X-Forwarded-Host` and `X-Forwarded-Port` are believed too.
    pub trusts_scheme_and_host: bool,
}
