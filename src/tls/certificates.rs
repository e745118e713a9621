//! Certificates and keys, parsed from PEM and checked before anything uses them.

use std::sync::{Arc, LazyLock};

use jiff::Timestamp;
use rustls::{
    RootCertStore,
    crypto::aws_lc_rs,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::CertifiedKey,
};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{x509, x509::Certificate};

/// A certificate chain and the key that belongs to it.
#[derive(Clone)]
pub struct KeyPair {
    pub certified: Arc<CertifiedKey>,
    /// The DNS names in the certificate's subjectAltName, or the common name of an X.509 v1 certificate.
    pub hosts: Arc<[String]>,
    pub valid_from: Timestamp,
    pub expires: Timestamp,
    /// A hash of the chain only, so it reveals nothing about the key.
    pub fingerprint: u64,
}

impl KeyPair {
    /// The key may be PKCS#1, PKCS#8 or SEC1. Error messages never quote the key.
    pub fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self, String> {
        let chain = certificates(chain).map_err(|why| format!("tls.crt {why}"))?;
        let key = PrivateKeyDer::from_pem_slice(key).or(Err("tls.key holds no unencrypted private key in PEM"))?;
        Self::from_der(chain, key)
    }

    /// The certificate is only passed on to peers, so it may have any version and any extensions.
    pub(super) fn from_der(chain: Vec<CertificateDer<'static>>, key: PrivateKeyDer<'static>) -> Result<Self, String> {
        let leaf = Certificate::parse(&chain[0]).ok_or("tls.crt is not a valid X.509 certificate")?;
        let key = aws_lc_rs::default_provider()
            .key_provider
            .load_private_key(key)
            .or(Err("tls.key is not an RSA key of 2048 bits or more, nor an ECDSA or Ed25519 key"))?;
        if key.public_key().is_some_and(|public| x509::contents(&public) != Some(leaf.key)) {
            return Err("tls.key is not the key of tls.crt".into());
        }
        let hosts = if leaf.is_v1 { Vec::from_iter(leaf.common_host_name()) } else { leaf.dns_names() };
        let (valid_from, expires, fingerprint) = (leaf.not_before, leaf.not_after, fingerprint(&chain));
        Ok(Self {
            certified: Arc::new(CertifiedKey::new(chain, key)),
            hosts: hosts.into(),
            valid_from,
            expires,
            fingerprint,
        })
    }
}

/// The CA certificates that a peer's certificate must chain to.
#[derive(Clone)]
pub struct CaBundle {
    pub store: Arc<RootCertStore>,
    /// The contents of `ca.crt`. It is empty for the system's roots, which only webpki uses.
    certificates: Arc<[CertificateDer<'static>]>,
    pub fingerprint: u64,
}

impl CaBundle {
    pub fn from_pem(bundle: &[u8]) -> Result<Self, String> {
        let all = certificates(bundle).map_err(|why| format!("ca.crt {why}"))?;
        let (mut store, fingerprint) = (RootCertStore::empty(), fingerprint(&all));
        for certificate in all.iter().cloned() {
            store.add(certificate).map_err(|error| format!("ca.crt has a certificate that is not usable: {error}"))?;
        }
        Ok(Self { store: Arc::new(store), certificates: all.into(), fingerprint })
    }

    /// The system's roots, or those that `SSL_CERT_FILE` and `SSL_CERT_DIR` name. They are read once, on first use.
    pub fn system() -> Self {
        static STORE: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            Arc::new(store)
        });
        Self { store: STORE.clone(), certificates: Arc::default(), fingerprint: 0 }
    }

    /// Trusts the CAs of both bundles. Neither may be the system's.
    pub fn union(&self, other: &Self) -> Self {
        let all = [&*self.certificates, &*other.certificates].concat();
        let store = RootCertStore { roots: [&*self.store.roots, &*other.store.roots].concat() };
        Self { store: Arc::new(store), fingerprint: fingerprint(&all), certificates: all.into() }
    }

    pub(super) fn is_system(&self) -> bool {
        self.certificates.is_empty()
    }

    pub(super) fn contains(&self, certificate: &[u8]) -> bool {
        self.certificates.iter().any(|ours| **ours == *certificate)
    }

    pub(super) fn parsed(&self) -> impl Iterator<Item = Certificate<'_>> {
        self.certificates.iter().filter_map(|der| Certificate::parse(der))
    }
}

/// Returns at least one certificate, or an error.
pub(super) fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    let all: Vec<_> = CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().or(Err("is not valid PEM"))?;
    if all.is_empty() { Err("holds no certificate in PEM") } else { Ok(all) }
}

fn fingerprint(certificates: &[CertificateDer<'_>]) -> u64 {
    certificates.iter().fold(1, |hash, certificate| xxh3_64_with_seed(certificate, hash))
}

/// Implements `PartialEq` and `Debug` from the `fingerprint` field, so that no key material can be printed.
macro_rules! by_fingerprint {
    ($($name:ident),*) => {$(
        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                self.fingerprint == other.fingerprint
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{}({:016x})", stringify!($name), self.fingerprint)
            }
        }
    )*};
}

pub(super) use by_fingerprint;

by_fingerprint!(KeyPair, CaBundle);
