//! The other end of a client connection, which may be a trusted proxy.

use std::{net::IpAddr, rc::Rc};

use http::HeaderValue;
use ipnet::IpNet;

use crate::tls::Session;

/// The other end of a client connection.
pub struct Peer {
    pub address: IpAddr,
    pub text: HeaderValue,
    pub trusted: bool,
    pub tls: Option<Rc<Session>>,
}

impl Peer {
    pub fn new(address: IpAddr, trusted: &[IpNet]) -> Self {
        Self { address, text: as_value(address), trusted: is_trusted(address, trusted), tls: None }
    }

    pub fn scheme(&self) -> HeaderValue {
        if self.tls.is_some() { HeaderValue::from_static("https") } else { HeaderValue::from_static("http") }
    }
}

pub fn is_trusted(address: IpAddr, trusted: &[IpNet]) -> bool {
    trusted.iter().any(|network| network.contains(&address))
}

pub fn as_value(address: IpAddr) -> HeaderValue {
    HeaderValue::try_from(address.to_string()).unwrap_or(HeaderValue::from_static("unknown"))
}
