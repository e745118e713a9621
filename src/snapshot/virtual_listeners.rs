//! Virtual listeners: the listeners of a Gateway that share one socket, and differ by hostname.
//!
//! A request belongs to the virtual listener with the most specific hostname, and is routed under that listener's name.
//! It never falls back to the routes of a less specific listener.

use std::sync::Arc;

use foldhash::HashMap;

use crate::{
    routing::{HostPattern, hostname},
    tls::{Acceptor, KeyPair},
};

#[derive(Clone, Debug, PartialEq)]
pub struct VirtualListener {
    /// See [`crate::routing::listener_name`].
    pub name: Arc<str>,
    /// `None` for every host.
    pub hostname: Option<Box<str>>,
    pub traffic: Traffic,
    pub certificates: Vec<KeyPair>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Traffic {
    /// HTTP, or HTTPS if the socket has TLS.
    Http,
    /// Brolly decrypts the connection and relays its bytes. The socket's rules for HTTPS clients do not apply.
    TerminatedTls(Arc<Acceptor>),
    PassthroughTls,
}

/// The virtual listeners of one socket, by [`hostname::key`].
type ByHostname = HashMap<Box<str>, VirtualListener>;

/// The virtual listeners of all sockets.
#[derive(Clone, Default)]
pub struct VirtualListeners(Arc<HashMap<Arc<str>, Arc<ByHostname>>>);

impl VirtualListeners {
    pub fn find(&self, socket: &str, host: &str) -> Option<&VirtualListener> {
        let listeners = self.0.get(socket)?;
        hostname::covering_keys(host).find_map(|key| listeners.get(key))
    }

    /// The listener name under which an HTTP request for `host` is routed.
    pub fn routing_name<'a>(&'a self, socket: &'a str, host: &str) -> &'a str {
        self.find(socket, host).filter(|listener| listener.traffic == Traffic::Http).map_or(socket, |it| &it.name)
    }

    /// Whether `host` belongs to another virtual listener than the one that made the TLS handshake.
    pub fn is_misdirected(&self, socket: &str, host: &str, server_name: &str) -> bool {
        self.find(socket, host).is_some_and(|by_host| {
            self.find(socket, server_name).is_none_or(|by_server_name| !std::ptr::eq(by_host, by_server_name))
        })
    }

    pub fn has_socket(&self, socket: &str) -> bool {
        self.0.contains_key(socket)
    }

    pub(super) fn set(&mut self, socket: Arc<str>, listeners: Vec<VirtualListener>) {
        let sockets = Arc::make_mut(&mut self.0);
        sockets.remove(&socket);
        if !listeners.is_empty() {
            let keyed = listeners.into_iter().map(|it| (hostname::key(it.hostname.as_deref()).into(), it));
            sockets.insert(socket, Arc::new(keyed.collect()));
        }
    }
}

impl VirtualListener {
    /// The certificate that names the server exactly, or else one that has a wildcard for it, or else the first.
    pub fn certificate(&self, server_name: &str) -> Option<&KeyPair> {
        if let [only] = &self.certificates[..] {
            return Some(only);
        }
        let with_name = |test: &dyn Fn(&String) -> bool| self.certificates.iter().find(|it| it.hosts.iter().any(test));
        with_name(&|name| name.eq_ignore_ascii_case(server_name))
            .or_else(|| with_name(&|name| HostPattern::new(name).matches(server_name)))
            .or(self.certificates.first())
    }
}
