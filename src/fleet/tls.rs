//! Mutual TLS 1.3 between replicas.
//!
//! Every replica derives the same Ed25519 key from the shared secret, presents it as a raw public key (RFC 7250), and
//! accepts no other. So there is no CA, and no certificate that can expire.

use std::{error::Error, sync::Arc, time::Duration};

use aws_lc_rs::signature::Ed25519KeyPair;
use bytes::Bytes;
use http_body_util::Full;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::legacy::{Client, connect::HttpConnector},
    rt::{TokioExecutor, TokioTimer},
};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme,
    client::{
        AlwaysResolvesClientRawPublicKeys, Resumption,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{WebPkiSupportedAlgorithms, aws_lc_rs as provider, verify_tls13_signature_with_raw_key},
    pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime},
    server::{
        AlwaysResolvesServerRawPublicKeys,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
    sign::CertifiedKey,
    version::TLS13,
};
use tokio_rustls::TlsAcceptor;

use super::SharedSecret;

/// Shorter than the 30 seconds after which the peer closes an idle connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_IDLE_CONNECTIONS_PER_PEER: usize = 4;

/// Both ends of the peer port, for one secret.
pub struct Transport {
    pub client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    pub acceptor: TlsAcceptor,
}

impl Transport {
    pub fn new(secret: &SharedSecret) -> Result<Self, String> {
        let (client, server) = configs(secret).map_err(|error| format!("cannot set up TLS for peers: {error}"))?;
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let connector =
            HttpsConnectorBuilder::new().with_tls_config(client).https_only().enable_http1().wrap_connector(tcp);
        let mut builder = Client::builder(TokioExecutor::new());
        builder.pool_timer(TokioTimer::new()).pool_idle_timeout(IDLE_TIMEOUT);
        let client = builder.pool_max_idle_per_host(MAX_IDLE_CONNECTIONS_PER_PEER).build(connector);
        Ok(Self { client, acceptor: Arc::new(server).into() })
    }
}

fn configs(secret: &SharedSecret) -> Result<(ClientConfig, ServerConfig), Box<dyn Error>> {
    let pkcs8 = Ed25519KeyPair::from_seed_unchecked(&secret.derive(b"peer tls"))?.to_pkcs8v1()?;
    let key = provider::sign::any_eddsa_type(&PrivatePkcs8KeyDer::from(pkcs8.as_ref()))?;
    let public_key = key.public_key().ok_or("the key has no public part")?.to_vec();
    let (provider, identity) =
        (Arc::new(provider::default_provider()), Arc::new(CertifiedKey::new(vec![public_key.clone().into()], key)));
    let verifier = Arc::new(SameKey { public_key, algorithms: provider.signature_verification_algorithms });

    let mut client = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(verifier.clone())
        .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(identity.clone())));
    client.resumption = Resumption::disabled();
    let mut server = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(identity)));
    server.send_tls13_tickets = 0;
    Ok((client, server))
}

/// Accepts only the other end that proves it has the fleet's private key.
#[derive(Debug)]
struct SameKey {
    public_key: Vec<u8>,
    algorithms: WebPkiSupportedAlgorithms,
}

type Checked<T = HandshakeSignatureValid> = Result<T, rustls::Error>;

impl SameKey {
    fn check_key(&self, presented: &CertificateDer) -> Checked<()> {
        if presented.as_ref() == self.public_key { Ok(()) } else { Err(CertificateError::UnknownIssuer.into()) }
    }

    fn check_signature(&self, message: &[u8], signed: &DigitallySignedStruct) -> Checked {
        verify_tls13_signature_with_raw_key(message, &self.public_key.as_slice().into(), signed, &self.algorithms)
    }
}

impl ServerCertVerifier for SameKey {
    fn verify_server_cert(
        &self,
        key: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Checked<ServerCertVerified> {
        self.check_key(key).map(|()| ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(&self, _: &[u8], _: &CertificateDer, _: &DigitallySignedStruct) -> Checked {
        Err(rustls::PeerIncompatible::Tls12NotOffered.into())
    }

    fn verify_tls13_signature(&self, message: &[u8], _: &CertificateDer, signed: &DigitallySignedStruct) -> Checked {
        self.check_signature(message, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }

    fn requires_raw_public_keys(&self) -> bool {
        true
    }
}

impl ClientCertVerifier for SameKey {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Checked<ClientCertVerified> {
        self.check_key(key).map(|()| ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(&self, _: &[u8], _: &CertificateDer, _: &DigitallySignedStruct) -> Checked {
        Err(rustls::PeerIncompatible::Tls12NotOffered.into())
    }

    fn verify_tls13_signature(&self, message: &[u8], _: &CertificateDer, signed: &DigitallySignedStruct) -> Checked {
        self.check_signature(message, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }

    fn requires_raw_public_keys(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the server accepts a client that trusts the server's key, and presents the key of `client_secret`.
    async fn server_accepts(client_secret: &[u8]) -> bool {
        let (mut client, server) = configs(&SharedSecret::new(&[b'a'; 32]).unwrap()).unwrap();
        client.client_auth_cert_resolver =
            configs(&SharedSecret::new(client_secret).unwrap()).unwrap().0.client_auth_cert_resolver;
        let (near, far) = tokio::io::duplex(1 << 16);
        let connect = tokio_rustls::TlsConnector::from(Arc::new(client)).connect("peer".try_into().unwrap(), near);
        let (_connected, accepted) = tokio::join!(connect, TlsAcceptor::from(Arc::new(server)).accept(far));
        accepted.is_ok()
    }

    #[tokio::test]
    async fn the_server_accepts_only_a_client_with_the_same_secret() {
        assert!(server_accepts(&[b'a'; 32]).await);
        assert!(!server_accepts(&[b'b'; 32]).await);
    }
}
