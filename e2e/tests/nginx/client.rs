//! Sends a case's request byte for byte, on a connection of its own.

use std::{net::SocketAddr, sync::Arc};

use rustls::{
    ClientConfig, DigitallySignedStruct, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    pki_types::{CertificateDer, ServerName, UnixTime},
};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader},
    net::TcpSocket,
};
use tokio_rustls::TlsConnector;

use super::{cases::Request, message::Message, secrets::Secrets};
use crate::harness::provider;

#[derive(Clone, Copy)]
pub struct Listeners {
    pub http: SocketAddr,
    pub https: SocketAddr,
}

#[derive(Default)]
pub struct Reply {
    /// `None` if the connection was closed without one.
    pub response: Option<Message>,
    /// Which certificate the proxy presented.
    pub certificate: Option<&'static str>,
}

pub async fn send(request: &Request, to: Listeners, secrets: &Secrets) -> Reply {
    let (socket, option) = (TcpSocket::new_v4().unwrap(), |name| request.options.get(name).map(String::as_str));
    socket.bind(SocketAddr::new(option("@from").unwrap_or("127.0.0.1").parse().unwrap(), 0)).unwrap();
    let mut stream = socket.connect(if request.is_https { to.https } else { to.http }).await.unwrap();
    if let Some(client) = option("@proxy-protocol") {
        let port = if request.is_https { 443 } else { 80 };
        stream.write_all(format!("PROXY TCP4 {client} 127.0.0.1 4000 {port}\r\n").as_bytes()).await.unwrap();
    }
    if !request.is_https {
        return Reply { response: exchange(request, stream).await, certificate: None };
    }
    let versions = [if option("@tls") == Some("1.2") { &rustls::version::TLS12 } else { &rustls::version::TLS13 }];
    let builder = ClientConfig::builder_with_provider(provider()).with_protocol_versions(&versions).unwrap();
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(AnyCertificate));
    let config = match option("@certificate").map(|name| secrets.client(name).der()) {
        Some((chain, key)) => builder.with_client_auth_cert(chain, key).unwrap(),
        None => builder.with_no_client_auth(),
    };
    let name = ServerName::try_from(request.host.split(':').next().unwrap().to_owned()).unwrap();
    let Ok(stream) = TlsConnector::from(Arc::new(config)).connect(name, stream).await else { return Reply::default() };
    let is_own = stream.get_ref().1.peer_certificates() == Some(&secrets.site.der().0);
    Reply { response: exchange(request, stream).await, certificate: Some(if is_own { "site" } else { "default" }) }
}

async fn exchange(request: &Request, stream: impl AsyncRead + AsyncWrite + Unpin) -> Option<Message> {
    let Request { method, target, host, headers, options, .. } = request;
    let lines: String = headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    let body = options.get("@body").cloned().or_else(|| Some("x".repeat(options.get("@size")?.parse().unwrap())));
    let rest = match body {
        Some(body) if options.contains_key("@chunked") => {
            format!("Transfer-Encoding: chunked\r\n\r\n{:x}\r\n{body}\r\n0\r\n\r\n", body.len())
        }
        Some(body) => format!("Content-Length: {}\r\n\r\n{body}", body.len()),
        None => "\r\n".into(),
    };
    let mut stream = BufReader::new(stream);
    // A proxy may answer and close before it has read a large body.
    let _ = stream.write_all(format!("{method} {target} HTTP/1.1\r\nHost: {host}\r\n{lines}{rest}").as_bytes()).await;
    let _ = stream.flush().await;
    let mut response = Message::read_head(&mut stream).await?;
    if method != "HEAD" && !matches!(response.start.split(' ').nth(1), Some("204" | "304")) {
        response.read_body(&mut stream).await;
    }
    Some(response)
}

/// Accepts every certificate, so that a default certificate can be compared too.
#[derive(Debug)]
struct AnyCertificate;

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        provider().signature_verification_algorithms.supported_schemes()
    }
}
