//! The certificates and passwords that cases may name.

use crate::harness::{Authority, Identity};

/// The password is `secret`.
const PASSWORD_HASH: &str = "{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=";

pub struct Secrets {
    pub authority: Authority,
    /// For the hosts that have `tls`.
    pub site: Identity,
    /// For the Services `secure` and `mutual`.
    pub backend: Identity,
    alice: Identity,
    bob: Identity,
    /// Of another authority.
    pub stranger: Identity,
}

impl Secrets {
    pub fn new() -> Self {
        let authority = Authority::new();
        let [site, backend, alice, bob] =
            ["*.example.test", "backend.test", "alice", "bob"].map(|it| authority.issue(it));
        Self { authority, site, backend, alice, bob, stranger: Authority::new().issue("stranger") }
    }

    pub fn client(&self, name: &str) -> &Identity {
        match name {
            "alice" => &self.alice,
            "bob" => &self.bob,
            "stranger" => &self.stranger,
            _ => panic!("there is no client certificate for {name}"),
        }
    }

    /// Each Secret with its entries.
    pub fn all(&self) -> Vec<(&'static str, Vec<(&'static str, String)>)> {
        let pair = |it: &Identity| vec![("tls.crt", it.certificate.clone()), ("tls.key", it.key.clone())];
        let authority = vec![("ca.crt", self.authority.pem())];
        vec![
            ("site", pair(&self.site)),
            ("client", [pair(&self.alice), authority.clone()].concat()),
            ("ca", authority),
            ("users", vec![("auth", format!("alice:{PASSWORD_HASH}\n"))]),
            ("user-map", vec![("alice", PASSWORD_HASH.into())]),
        ]
    }
}
