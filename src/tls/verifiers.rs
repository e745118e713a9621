//! The certificate verifiers that rustls calls during a handshake.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, PeerMisbehaved, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
};

use super::{
    CaBundle, ClientCa,
    verify::{AlternativeName, Defect, Role, Untrusted, verify},
    x509,
    x509::{ALGORITHMS, Certificate},
};

/// Offered, after the others, to a backend that is not verified. Brolly cannot check these signatures.
const UNCHECKED_SCHEMES: [SignatureScheme; 9] = [
    SignatureScheme::ED448,
    // rsa_pss_pss with SHA-256, SHA-384 and SHA-512.
    SignatureScheme::Unknown(0x0809),
    SignatureScheme::Unknown(0x080a),
    SignatureScheme::Unknown(0x080b),
    // ECDSA on the three Brainpool curves.
    SignatureScheme::Unknown(0x081a),
    SignatureScheme::Unknown(0x081b),
    SignatureScheme::Unknown(0x081c),
    SignatureScheme::RSA_PKCS1_SHA1,
    SignatureScheme::ECDSA_SHA1_Legacy,
];

type Verdict = Result<HandshakeSignatureValid, Error>;

/// Verifies a backend's certificate.
#[derive(Debug, Default)]
pub struct BackendVerifier {
    /// With `None`, every backend is accepted.
    pub authorities: Option<CaBundle>,
    /// Unless this is empty, the certificate must have one of these names instead of the server name.
    pub alternative_names: Vec<AlternativeName>,
}

impl ServerCertVerifier for BackendVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(authorities) = &self.authorities {
            let role = match &*self.alternative_names {
                [] => Role::Server(name),
                names => Role::ServerWithAnyOf(names),
            };
            verify(authorities, role, leaf, intermediates, now)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    // A signature by a key that nobody vouches for proves nothing, so an unverified backend may have any kind of key.

    fn verify_tls12_signature(&self, message: &[u8], by: &CertificateDer, signed: &DigitallySignedStruct) -> Verdict {
        self.authorities.as_ref().map_or(Ok(HandshakeSignatureValid::assertion()), |_| check_tls12(message, by, signed))
    }

    fn verify_tls13_signature(&self, message: &[u8], by: &CertificateDer, signed: &DigitallySignedStruct) -> Verdict {
        self.authorities.as_ref().map_or(Ok(HandshakeSignatureValid::assertion()), |_| check_tls13(message, by, signed))
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        let unchecked = UNCHECKED_SCHEMES.into_iter().filter(|_| self.authorities.is_none());
        ALGORITHMS.supported_schemes().into_iter().chain(unchecked).collect()
    }
}

/// Requests a certificate from a client, who must always prove that it holds the certificate's key.
#[derive(Debug)]
pub(super) struct ClientVerifier {
    /// With `None`, the certificate is optional and any is accepted, because each route verifies it later.
    required: Option<ClientCa>,
    hints: Vec<DistinguishedName>,
    is_requested: AtomicBool,
}

impl ClientVerifier {
    pub(super) fn new(required: Option<ClientCa>) -> Self {
        let hints = required.iter().flat_map(|ca| ca.authorities.store.subjects()).collect();
        Self { hints, required, is_requested: AtomicBool::new(true) }
    }

    /// For a verifier that serves one handshake. A required certificate is always requested.
    pub(super) fn set_requested(&self, is_requested: bool) {
        self.is_requested.store(is_requested || self.required.is_some(), Relaxed);
    }
}

impl ClientCertVerifier for ClientVerifier {
    fn offer_client_auth(&self) -> bool {
        self.is_requested.load(Relaxed)
    }

    fn client_auth_mandatory(&self) -> bool {
        self.required.is_some()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.hints
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let verified = self.required.as_ref().map_or(Ok(()), |ca| ca.verify(leaf, intermediates, now));
        // These errors have a TLS alert of their own, which tells the client what is wrong.
        verified.map(|()| ClientCertVerified::assertion()).map_err(|untrusted| match untrusted.defect {
            Defect::UnknownIssuer => CertificateError::UnknownIssuer.into(),
            Defect::Expired => CertificateError::Expired.into(),
            Defect::Revoked => CertificateError::Revoked.into(),
            _ => untrusted.into(),
        })
    }

    fn verify_tls12_signature(&self, message: &[u8], by: &CertificateDer, signed: &DigitallySignedStruct) -> Verdict {
        check_tls12(message, by, signed)
    }

    fn verify_tls13_signature(&self, message: &[u8], by: &CertificateDer, signed: &DigitallySignedStruct) -> Verdict {
        check_tls13(message, by, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        ALGORITHMS.supported_schemes()
    }
}

/// In TLS 1.2, an ECDSA scheme allows any curve.
fn check_tls12(message: &[u8], by: &CertificateDer, signed: &DigitallySignedStruct) -> Verdict {
    check_signature(message, by, signed, usize::MAX)
}

/// In TLS 1.3, a scheme has one curve, which rustls lists first, and PKCS#1 signatures are forbidden.
fn check_tls13(message: &[u8], by: &CertificateDer, signed: &DigitallySignedStruct) -> Verdict {
    use SignatureScheme::*;
    match signed.scheme {
        RSA_PKCS1_SHA256 | RSA_PKCS1_SHA384 | RSA_PKCS1_SHA512 => {
            Err(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme.into())
        }
        _ => check_signature(message, by, signed, 1),
    }
}

/// rustls has functions for this, but they refuse to read the key from an X.509 v1 certificate.
fn check_signature(message: &[u8], by: &CertificateDer, signed: &DigitallySignedStruct, curves: usize) -> Verdict {
    let mapping = ALGORITHMS.mapping.iter().find(|(scheme, _)| *scheme == signed.scheme);
    let (_, algorithms) = mapping.ok_or(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme)?;
    let certificate = Certificate::parse(by).ok_or(CertificateError::BadEncoding)?;
    match x509::is_signature_valid(algorithms.iter().take(curves), certificate.key, message, signed.signature()) {
        true => Ok(HandshakeSignatureValid::assertion()),
        false => Err(CertificateError::BadSignature.into()),
    }
}

impl From<Untrusted> for Error {
    fn from(untrusted: Untrusted) -> Self {
        CertificateError::Other(OtherError(Arc::new(untrusted))).into()
    }
}
