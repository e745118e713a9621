//! What TLS towards clients and towards endpoints share: certificates and keys, versions and ciphers.

mod material;
mod suites;

pub use material::{Authorities, KeyPair};
pub use suites::{Suites, Version, cipher_suite, cipher_suite_names};

pub const ALPN_HTTP1: &[u8] = b"http/1.1";
pub const ALPN_HTTP2: &[u8] = b"h2";
