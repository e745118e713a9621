//! Takes any certificate, from a server or from a client, provided that the peer holds its key.

use rustls::{
    DigitallySignedStruct, DistinguishedName, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto,
    crypto::WebPkiSupportedAlgorithms,
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
};

#[derive(Debug)]
pub struct NoVerification(pub WebPkiSupportedAlgorithms);

type Signed = Result<HandshakeSignatureValid, Error>;

/// What the two traits have in common.
macro_rules! check_signatures {
    () => {
        fn verify_tls12_signature(&self, text: &[u8], by: &CertificateDer, mark: &DigitallySignedStruct) -> Signed {
            crypto::verify_tls12_signature(text, by, mark, &self.0)
        }

        fn verify_tls13_signature(&self, text: &[u8], by: &CertificateDer, mark: &DigitallySignedStruct) -> Signed {
            crypto::verify_tls13_signature(text, by, mark, &self.0)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.0.supported_schemes()
        }
    };
}

impl ServerCertVerifier for NoVerification {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    check_signatures!();
}

impl ClientCertVerifier for NoVerification {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }

    check_signatures!();
}
