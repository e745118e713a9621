//! Manifests of Gateway API, and ports for their listeners.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
};

use tokio::net::TcpSocket;

/// `name` may start with a namespace and a slash. `spec` is the inside of a YAML flow map.
pub fn gateway_object(kind: &str, name: &str, spec: &str) -> String {
    let (namespace, name) = name.split_once('/').unwrap_or(("default", name));
    let metadata = format!("name: {name}, namespace: {namespace}");
    format!("---\napiVersion: gateway.networking.k8s.io/v1\nkind: {kind}\nmetadata: {{{metadata}}}\nspec: {{{spec}}}\n")
}

/// A Gateway of the class `brolly`. `more` is the rest of its spec.
pub fn gateway(name: &str, listeners: &[String], more: &str) -> String {
    gateway_object("Gateway", name, &format!("gatewayClassName: brolly, listeners: [{}], {more}", listeners.join(", ")))
}

/// A TCP and UDP port of loopback for Brolly to listen on. It displays as its number.
pub struct FreePort {
    pub address: SocketAddr,
    /// Keeps other tests from getting the port, and lets Brolly bind it.
    _socket: TcpSocket,
}

impl FreePort {
    pub fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        let address = socket.local_addr().unwrap();
        if std::net::UdpSocket::bind(address).is_ok() { Self { address, _socket: socket } } else { Self::new() }
    }

    pub fn number(&self) -> u16 {
        self.address.port()
    }
}

impl fmt::Display for FreePort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}
