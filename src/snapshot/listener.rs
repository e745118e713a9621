//! A listener, as compiled.

use std::{
    fmt,
    net::{SocketAddr, ToSocketAddrs},
    path::Path,
    str::FromStr,
    sync::Arc,
};

use crate::{
    expr::Expr,
    routing::Test,
    tls::{Acceptor, KeyPair},
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ListenerConfig {
    /// `None` keeps that of the flag of the same name.
    pub address: Option<ListenAddress>,
    pub proxy_protocol: bool,
    pub tls: Option<Arc<Acceptor>>,
    pub default_certificate: Option<KeyPair>,
    pub scope: Option<Expr<Test>>,
    /// It keeps its socket and answers 500, since what it was meant to keep out cannot be known.
    pub broken: bool,
}

impl ListenerConfig {
    pub fn has_handshake(&self) -> bool {
        self.proxy_protocol || self.tls.is_some()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ListenAddress {
    /// All addresses of both families.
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
