//! TLS: certificates and keys, versions and ciphers, and the handshake with clients.

mod certificates;
mod client_hello;
mod crl;
pub mod ocsp;
mod p521;
mod protocol_detection;
mod quic;
pub mod refusals;
mod self_signed;
mod server;
mod session;
mod suites;
#[cfg(test)]
mod tests;
mod tickets;
mod verifiers;
mod verify;
mod x509;

pub use certificates::{CaBundle, KeyPair};
pub use client_hello::ClientHello;
pub use crl::Crls;
pub use quic::QuicHandshake;
pub use server::{Acceptor, Choice, Settings};
pub use session::{ClientCa, Session};
pub use suites::{CipherSuites, Version, cipher_suite, cipher_suite_names};
pub use tickets::{TicketKey, TicketKeys};
pub use verifiers::BackendVerifier;
pub use verify::AlternativeName;

pub const ALPN_HTTP1: &[u8] = b"http/1.1";
pub const ALPN_HTTP2: &[u8] = b"h2";
