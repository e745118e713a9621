//! TLS: certificates and keys, versions and ciphers, and the handshake with clients.

mod certificates;
mod no_verification;
pub mod ocsp;
mod server;
mod session;
mod suites;

pub use certificates::{CaBundle, KeyPair};
pub use no_verification::NoVerification;
pub use server::{Acceptor, Choice, Settings};
pub use session::{ClientCa, Session};
pub use suites::{CipherSuites, Version, cipher_suite, cipher_suite_names};

pub const ALPN_HTTP1: &[u8] = b"http/1.1";
pub const ALPN_HTTP2: &[u8] = b"h2";
