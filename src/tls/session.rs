//! The properties of a client's TLS connection, and cached verification of its certificate.

use std::{cell::RefCell, fmt, sync::Arc, time::Duration};

use rustls::{
    HandshakeKind, ProtocolVersion, ServerConnection,
    pki_types::{CertificateDer, UnixTime},
    server::{WebPkiClientVerifier, danger::ClientCertVerifier},
};
use serde::Serialize;
use tokio::time::Instant;
use x509_cert::{Certificate, der::Decode};

use super::{CaBundle, CipherSuites, suites::iana_name};

/// How long a verification result is cached. An open connection can outlive its certificate by this long.
const VERIFICATION_TTL: Duration = Duration::from_secs(10);

/// The CAs that must have issued clients' certificates.
#[derive(Clone)]
pub struct ClientCa {
    fingerprint: u64,
    pub(super) verifier: Arc<dyn ClientCertVerifier>,
}

impl ClientCa {
    pub fn new(authorities: CaBundle) -> Self {
        let builder =
            WebPkiClientVerifier::builder_with_provider(authorities.store, CipherSuites::default().provider());
        Self {
            fingerprint: authorities.fingerprint,
            verifier: builder.build().expect("there is at least one authority"),
        }
    }
}

super::certificates::by_fingerprint!(ClientCa);

/// A client's TLS connection. The serialised form is what the `trace` filter shows.
#[derive(Serialize)]
pub struct Session {
    version: &'static str,
    cipher_suite: Option<String>,
    server_name: Option<String>,
    resumed: bool,
    /// The names in the client's certificate, whether or not the certificate is trusted.
    pub client: Option<Names>,
    #[serde(skip)]
    pub was_asked: bool,
    #[serde(skip)]
    chain: Vec<CertificateDer<'static>>,
    /// Cached results: the CA's fingerprint, the time of the check, and whether the certificate was trusted.
    #[serde(skip)]
    verifications: RefCell<Vec<(u64, Instant, bool)>>,
}

/// Distinguished names in RFC 4514 format.
#[derive(Serialize)]
pub struct Names {
    pub subject: String,
    pub issuer: String,
}

impl Session {
    pub(super) fn new(connection: &ServerConnection, asked: bool, required: Option<&ClientCa>) -> Self {
        let chain = connection.peer_certificates().unwrap_or_default().to_vec();
        let leaf = chain.first().and_then(|leaf| Certificate::from_der(leaf).ok()).map(|leaf| leaf.tbs_certificate);
        let resumed = connection.handshake_kind() == Some(HandshakeKind::Resumed);
        // A resumed handshake verifies nothing, and the certificate may have expired since the first handshake.
        let checked = required.filter(|_| !resumed).map(|ca| (ca.fingerprint, Instant::now(), true));
        Self {
            version: if connection.protocol_version() == Some(ProtocolVersion::TLSv1_2) { "1.2" } else { "1.3" },
            cipher_suite: connection.negotiated_cipher_suite().as_ref().map(iana_name),
            server_name: connection.server_name().map(Into::into),
            resumed,
            client: leaf.map(|leaf| Names { subject: leaf.subject.to_string(), issuer: leaf.issuer.to_string() }),
            was_asked: asked || required.is_some(),
            chain,
            verifications: RefCell::new(checked.into_iter().collect()),
        }
    }

    /// The client's certificate, in DER.
    pub fn certificate(&self) -> Option<&[u8]> {
        self.chain.first().map(AsRef::as_ref)
    }

    pub fn is_trusted_by(&self, ca: &ClientCa, now: Instant) -> bool {
        let mut verifications = self.verifications.borrow_mut();
        verifications.retain(|(_, checked_at, _)| now < *checked_at + VERIFICATION_TTL);
        if let Some((.., trusted)) = verifications.iter().find(|(fingerprint, ..)| *fingerprint == ca.fingerprint) {
            return *trusted;
        }
        let verify = |(leaf, rest)| ca.verifier.verify_client_cert(leaf, rest, UnixTime::now()).is_ok();
        let trusted = self.chain.split_first().is_some_and(verify);
        verifications.push((ca.fingerprint, now, trusted));
        trusted
    }
}
