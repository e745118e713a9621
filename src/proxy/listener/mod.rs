//! Listeners: binding sockets, accepting connections, and what precedes HTTP on a connection.

pub(super) mod accept;
mod bind;
pub(super) mod handshake;
pub mod manager;
pub mod proxy_protocol;
pub(super) mod quic;
