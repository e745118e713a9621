//! The properties of a client's TLS connection, and cached verification of its certificate.

use std::{cell::RefCell, time::Duration};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::prelude::*;
use rustls::{
    HandshakeKind, ProtocolVersion, ServerConnection,
    pki_types::{CertificateDer, UnixTime},
};
use serde::Serialize;
use tokio::time::Instant;

use super::{
    CaBundle, Crls,
    suites::iana_name,
    verify::{Role, Untrusted, verify},
    x509::{Certificate, display_name},
};

/// How long a verification result is cached. An open connection can outlive its certificate by this long.
const VERIFICATION_TTL: Duration = Duration::from_secs(10);

/// The CAs that must have issued clients' certificates.
#[derive(Clone)]
pub struct ClientCa {
    pub(super) fingerprint: u64,
    pub(super) authorities: CaBundle,
    crls: Option<Crls>,
}

impl ClientCa {
    pub fn new(authorities: CaBundle) -> Self {
        Self { fingerprint: authorities.fingerprint, authorities, crls: None }
    }

    /// Also refuses a certificate that is revoked, or whose issuer has no current CRL.
    pub fn with_crls(authorities: CaBundle, crls: Crls) -> Result<Self, String> {
        crls.check_signatures(&authorities)?;
        Ok(Self { fingerprint: authorities.fingerprint ^ crls.fingerprint, authorities, crls: Some(crls) })
    }

    pub(super) fn verify(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<(), Untrusted> {
        verify(&self.authorities, Role::Client(self.crls.as_ref()), leaf, intermediates, now)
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
    #[serde(skip)]
    verifications: RefCell<Vec<Verification>>,
}

/// A cached result of verifying the client's certificate against one CA.
struct Verification {
    ca_fingerprint: u64,
    checked_at: Instant,
    result: Result<(), Untrusted>,
}

/// Distinguished names in RFC 4514 format.
#[derive(Serialize)]
pub struct Names {
    pub subject: String,
    pub issuer: String,
}

/// The result of a handshake, over TCP or QUIC.
pub(super) struct Negotiated {
    pub version: &'static str,
    pub cipher_suite: Option<String>,
    pub server_name: Option<String>,
    pub resumed: bool,
    pub chain: Vec<CertificateDer<'static>>,
}

impl From<&ServerConnection> for Negotiated {
    fn from(connection: &ServerConnection) -> Self {
        Self {
            version: if connection.protocol_version() == Some(ProtocolVersion::TLSv1_2) { "1.2" } else { "1.3" },
            cipher_suite: connection.negotiated_cipher_suite().as_ref().map(iana_name),
            server_name: connection.server_name().map(Into::into),
            resumed: connection.handshake_kind() == Some(HandshakeKind::Resumed),
            chain: connection.peer_certificates().unwrap_or_default().to_vec(),
        }
    }
}

impl Session {
    pub(super) fn new(negotiated: Negotiated, asked: bool, required: Option<&ClientCa>) -> Self {
        let Negotiated { version, cipher_suite, server_name, resumed, chain } = negotiated;
        let leaf = chain.first().and_then(|leaf| Certificate::parse(leaf));
        let client = leaf.map(|leaf| Names { subject: display_name(leaf.subject), issuer: display_name(leaf.issuer) });
        // A resumed handshake verifies nothing, and the certificate may have expired since the first handshake.
        let checked = required.filter(|_| !resumed).map(|ca| Verification {
            ca_fingerprint: ca.fingerprint,
            checked_at: Instant::now(),
            result: Ok(()),
        });
        Self {
            version,
            cipher_suite,
            server_name,
            resumed,
            client,
            was_asked: asked || required.is_some(),
            chain,
            verifications: RefCell::new(checked.into_iter().collect()),
        }
    }

    /// The client's certificate, in DER.
    pub fn certificate(&self) -> Option<&[u8]> {
        self.chain.first().map(AsRef::as_ref)
    }

    /// The client's certificate as percent-encoded PEM, as in nginx's `$ssl_client_escaped_cert`.
    pub fn escaped_certificate(&self) -> Option<String> {
        let lines: String = self.certificate()?.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
        let pem = format!("-----BEGIN CERTIFICATE-----\n{lines}-----END CERTIFICATE-----\n");
        Some(
            percent_encoding::utf8_percent_encode(&pem, const { &percent_encoding::NON_ALPHANUMERIC.remove(b'-') })
                .to_string(),
        )
    }

    /// `1.2` or `1.3`.
    pub fn version(&self) -> &'static str {
        self.version
    }

    /// The IANA name, such as `TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256`.
    pub fn cipher_suite(&self) -> Option<&str> {
        self.cipher_suite.as_deref()
    }

    /// The name that the client sent in SNI, in lower case.
    pub fn server_name(&self) -> Option<&str> {
        self.server_name.as_deref()
    }

    /// The serial number of the client's certificate in upper-case hexadecimal, as in nginx's `$ssl_client_serial`.
    pub fn client_serial_number(&self) -> Option<String> {
        Some(hex(Certificate::parse(self.certificate()?)?.serial_number).to_ascii_uppercase())
    }

    /// The SHA-1 hash of the client's certificate in lower-case hexadecimal, as in nginx's `$ssl_client_fingerprint`.
    pub fn client_fingerprint(&self) -> Option<String> {
        Some(hex(digest(&SHA1_FOR_LEGACY_USE_ONLY, self.certificate()?).as_ref()))
    }

    /// Verifies the client's certificate. Returns `None` if the client sent none.
    pub fn verify(&self, ca: &ClientCa, now: Instant) -> Option<Result<(), Untrusted>> {
        let (leaf, intermediates) = self.chain.split_first()?;
        let mut verifications = self.verifications.borrow_mut();
        verifications.retain(|cached| now < cached.checked_at + VERIFICATION_TTL);
        if let Some(cached) = verifications.iter().find(|cached| cached.ca_fingerprint == ca.fingerprint) {
            return Some(cached.result.clone());
        }
        let result = ca.verify(leaf, intermediates, UnixTime::now());
        verifications.push(Verification { ca_fingerprint: ca.fingerprint, checked_at: now, result: result.clone() });
        Some(result)
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
