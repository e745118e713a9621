//! A certificate authority, and servers and clients that use its certificates.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use serde_json::json;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::{Client, Http, Server, serve_http};

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// A certificate and its key, in PEM.
#[derive(Clone)]
pub struct Identity {
    pub certificate: String,
    pub key: String,
}

pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::aws_lc_rs::default_provider().into()
}

pub fn secret(name: &str, entries: &[(&str, &str)]) -> String {
    let entries: serde_json::Map<_, _> = entries.iter().map(|(key, value)| (key.to_string(), json!(value))).collect();
    format!(
        "---\n{}\n",
        json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": entries})
    )
}

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, format!("authority {}", fastrand::u32(..)));
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    /// `names` are separated by spaces. The first is also the common name.
    pub fn issue(&self, names: &str) -> Identity {
        self.issue_with(names, |_| {})
    }

    /// A certificate that was issued 90 days ago, and expires this many seconds from now.
    pub fn issue_expiring(&self, names: &str, seconds: i64) -> Identity {
        let now = jiff::Timestamp::now().as_second();
        let at = |second: i64| rcgen::date_time_ymd(1970, 1, 1) + std::time::Duration::from_secs(second.unsigned_abs());
        self.issue_with(names, |params| {
            (params.not_before, params.not_after) = (at(now - 90 * 86_400), at(now + seconds))
        })
    }

    pub fn issue_with_uri(&self, names: &str, uri: &str) -> Identity {
        self.issue_with(names, |params| params.subject_alt_names.push(rcgen::SanType::URI(uri.try_into().unwrap())))
    }

    fn issue_with(&self, names: &str, adjust: impl FnOnce(&mut CertificateParams)) -> Identity {
        let names: Vec<String> = names.split(' ').map(String::from).collect();
        let (mut params, key) = (CertificateParams::new(names.clone()).unwrap(), KeyPair::generate().unwrap());
        params.distinguished_name.push(DnType::CommonName, &names[0]);
        adjust(&mut params);
        Identity { certificate: params.signed_by(&key, &self.0).unwrap().pem(), key: key.serialize_pem() }
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    pub fn secret(&self, name: &str) -> String {
        secret(name, &[("ca.crt", &self.pem())])
    }

    pub fn roots(&self) -> Arc<RootCertStore> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        roots.into()
    }
}

impl Identity {
    pub fn secret(&self, name: &str) -> String {
        secret(name, &[("tls.crt", &self.certificate), ("tls.key", &self.key)])
    }

    pub fn der(&self) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        let chain = CertificateDer::pem_slice_iter(self.certificate.as_bytes()).map(Result::unwrap).collect();
        (chain, PrivateKeyDer::from_pem_slice(self.key.as_bytes()).unwrap())
    }

    /// Offers both versions of HTTP, and demands a certificate from `clients` if there is such an authority.
    pub fn server_config(&self, clients: Option<&Authority>) -> ServerConfig {
        let verifier = clients.map(|authority| {
            WebPkiClientVerifier::builder_with_provider(authority.roots(), provider()).build().unwrap()
        });
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier.unwrap_or_else(WebPkiClientVerifier::no_client_auth));
        let (chain, key) = self.der();
        let mut config = builder.with_single_cert(chain, key).unwrap();
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        config
    }
}

impl Server {
    pub fn secure(name: &'static str, config: ServerConfig) -> Self {
        Self::secure_at(name, (Ipv4Addr::LOCALHOST, 0).into(), config)
    }

    /// It describes each handshake in [`super::State::handshakes`].
    pub fn secure_at(name: &'static str, address: SocketAddr, config: ServerConfig) -> Self {
        let acceptor = TlsAcceptor::from(Arc::new(config));
        let mut server = Self::build(name, address, move |stream, state| {
            let accepting = acceptor.accept(stream);
            async move {
                let Ok(stream) = accepting.await else { return };
                let tls = stream.get_ref().1;
                state.handshakes.lock().unwrap().push(json!({
                    "sni": tls.server_name(),
                    "cipher": format!("{:?}", tls.negotiated_cipher_suite().unwrap().suite()),
                    "kind": format!("{:?}", tls.handshake_kind().unwrap()),
                }));
                let version = if tls.alpn_protocol() == Some(b"h2") { Http::Two } else { Http::One };
                serve_http(stream, version, state).await;
            }
        });
        server.scheme = "https";
        server
    }

    pub fn last_handshake(&self) -> serde_json::Value {
        self.state.handshakes.lock().unwrap().last().unwrap().clone()
    }
}

/// A TLS client, which resumes its own sessions.
pub struct Dialler(TlsConnector);

pub struct Handshake {
    pub certificate: CertificateDer<'static>,
    pub resumed: bool,
}

impl Dialler {
    pub fn new(trusted: &Authority) -> Self {
        Self(Arc::new(Self::begin(trusted).with_no_client_auth()).into())
    }

    pub fn showing(trusted: &Authority, identity: &Identity) -> Self {
        let (chain, key) = identity.der();
        Self(Arc::new(Self::begin(trusted).with_client_auth_cert(chain, key).unwrap()).into())
    }

    pub fn config(&self) -> &ClientConfig {
        self.0.config()
    }

    fn begin(trusted: &Authority) -> rustls::ConfigBuilder<ClientConfig, rustls::client::WantsClientCert> {
        ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(trusted.roots())
    }

    pub async fn connect(
        &self,
        address: SocketAddr,
        name: &str,
        version: Http,
    ) -> std::io::Result<(Client, Handshake)> {
        self.over(TcpStream::connect(address).await?, name, version).await
    }

    pub async fn over(&self, stream: TcpStream, name: &str, version: Http) -> std::io::Result<(Client, Handshake)> {
        let offer = if version == Http::Two { &b"h2"[..] } else { b"http/1.1" };
        let stream = self.0.with_alpn(vec![offer.into()]).connect(name.to_owned().try_into().unwrap(), stream).await?;
        let tls = stream.get_ref().1;
        assert_eq!(tls.alpn_protocol(), Some(offer));
        let resumed = tls.handshake_kind() == Some(rustls::HandshakeKind::Resumed);
        let handshake = Handshake { certificate: tls.peer_certificates().unwrap()[0].clone(), resumed };
        Ok((Client::over(stream, version).await.map_err(std::io::Error::other)?, handshake))
    }
}
