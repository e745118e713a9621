//! What is known of a client's TLS connection, and whether its certificate is trusted.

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

/// For this long a verdict stands, and so for this long a connection outlives its certificate.
const VERDICT_LASTS: Duration = Duration::from_secs(10);

/// The authorities from which clients' certificates must come.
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

/// It serialises as a trace shows it.
#[derive(Serialize)]
pub struct Session {
    version: &'static str,
    cipher_suite: Option<String>,
    server_name: Option<String>,
    resumed: bool,
    /// As the client's certificate says, whether or not anybody trusts it.
    pub client: Option<Names>,
    #[serde(skip)]
    pub was_asked: bool,
    #[serde(skip)]
    chain: Vec<CertificateDer<'static>>,
    /// By an authority's fingerprint, and when each was reached.
    #[serde(skip)]
    verdicts: RefCell<Vec<(u64, Instant, bool)>>,
}

/// As in RFC 4514.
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
        // A resumed handshake has checked nothing, and the certificate may have expired since.
        let checked = required.filter(|_| !resumed).map(|ca| (ca.fingerprint, Instant::now(), true));
        Self {
            version: if connection.protocol_version() == Some(ProtocolVersion::TLSv1_2) { "1.2" } else { "1.3" },
            cipher_suite: connection.negotiated_cipher_suite().as_ref().map(iana_name),
            server_name: connection.server_name().map(Into::into),
            resumed,
            client: leaf.map(|leaf| Names { subject: leaf.subject.to_string(), issuer: leaf.issuer.to_string() }),
            was_asked: asked || required.is_some(),
            chain,
            verdicts: RefCell::new(checked.into_iter().collect()),
        }
    }

    /// The client's own, in DER.
    pub fn certificate(&self) -> Option<&[u8]> {
        self.chain.first().map(AsRef::as_ref)
    }

    pub fn is_trusted_by(&self, ca: &ClientCa, now: Instant) -> bool {
        let mut verdicts = self.verdicts.borrow_mut();
        verdicts.retain(|(_, reached, _)| now < *reached + VERDICT_LASTS);
        if let Some((.., trusted)) = verdicts.iter().find(|(fingerprint, ..)| *fingerprint == ca.fingerprint) {
            return *trusted;
        }
        let verify = |(leaf, rest)| ca.verifier.verify_client_cert(leaf, rest, UnixTime::now()).is_ok();
        let trusted = self.chain.split_first().is_some_and(verify);
        verdicts.push((ca.fingerprint, now, trusted));
        trusted
    }
}
