//! Certificates and keys, parsed from PEM and checked before anything uses them.

use std::{
    fmt,
    sync::{Arc, LazyLock},
};

use jiff::Timestamp;
use rustls::{
    InconsistentKeys, RootCertStore,
    crypto::aws_lc_rs,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::CertifiedKey,
};
use x509_cert::{
    Certificate,
    der::Decode,
    ext::pkix::{SubjectAltName, name::GeneralName},
};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// A certificate chain and the key that belongs to it.
#[derive(Clone)]
pub struct KeyPair {
    pub certified: Arc<CertifiedKey>,
    /// The DNS names in the certificate's subjectAltName.
    pub hosts: Arc<[String]>,
    pub expires: Timestamp,
    /// A hash of the chain only, so it reveals nothing about the key.
    pub fingerprint: u64,
}

impl KeyPair {
    /// The key may be PKCS#1, PKCS#8 or SEC1. Error messages never quote the key.
    pub fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self, String> {
        let chain = certificates(chain).map_err(|why| format!("tls.crt {why}"))?;
        let leaf =
            Certificate::from_der(&chain[0]).or(Err("tls.crt is not a valid X.509 certificate"))?.tbs_certificate;
        let expires = leaf.validity.not_after.to_system_time().try_into().unwrap_or(Timestamp::MAX);
        let names = leaf.get::<SubjectAltName>().ok().flatten().into_iter().flat_map(|(_, names)| names.0);
        let hosts = names
            .filter_map(|name| if let GeneralName::DnsName(host) = name { Some(host.to_string()) } else { None })
            .collect();
        let key = PrivateKeyDer::from_pem_slice(key).or(Err("tls.key holds no unencrypted private key in PEM"))?;
        let fingerprint = fingerprint(&chain);
        let certified =
            CertifiedKey::from_der(chain, key, &aws_lc_rs::default_provider()).map_err(|error| match error {
                rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
                    "tls.key is not the key of tls.crt".into()
                }
                rustls::Error::InvalidCertificate(why) => {
                    format!("tls.crt is not a usable X.509 v3 certificate: {why}")
                }
                _ => "tls.key is not an RSA key of 2048 bits or more, nor an ECDSA or Ed25519 key".to_owned(),
            })?;
        Ok(Self { certified: Arc::new(certified), hosts, expires, fingerprint })
    }
}

/// The CA certificates that a peer's certificate must chain to.
#[derive(Clone)]
pub struct CaBundle {
    pub store: Arc<RootCertStore>,
    pub fingerprint: u64,
}

impl CaBundle {
    pub fn from_pem(bundle: &[u8]) -> Result<Self, String> {
        let all = certificates(bundle).map_err(|why| format!("ca.crt {why}"))?;
        let (mut store, fingerprint) = (RootCertStore::empty(), fingerprint(&all));
        for certificate in all {
            store.add(certificate).map_err(|error| format!("ca.crt has a certificate that is not usable: {error}"))?;
        }
        Ok(Self { store: Arc::new(store), fingerprint })
    }

    /// The system's roots, or those that `SSL_CERT_FILE` and `SSL_CERT_DIR` name. They are read once, on first use.
    pub fn system() -> Self {
        static STORE: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            Arc::new(store)
        });
        Self { store: STORE.clone(), fingerprint: 0 }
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

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({:016x})", stringify!($name), self.fingerprint)
            }
        }
    )*};
}

pub(super) use by_fingerprint;

by_fingerprint!(KeyPair, CaBundle);
