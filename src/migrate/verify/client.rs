//! Sends requests to one proxy, at a limited rate, each on a new connection.

use std::{fmt, io, net::SocketAddr, sync::Arc, time::Duration};

use anyhow::{Context, bail};
use http::{HeaderMap, Method, StatusCode, header};
use hyper_util::rt::TokioIo;
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    time::{Interval, MissedTickBehavior, timeout},
};
use tokio_rustls::TlsConnector;

use super::{
    address::{ProxyAddress, Scheme},
    targets::Target,
};
use crate::tls::BackendVerifier;

const USER_AGENT: &str = concat!("brolly-migrate-verify/", env!("CARGO_PKG_VERSION"));

#[derive(Clone)]
pub struct Request<'a> {
    pub method: Method,
    pub scheme: Scheme,
    pub target: &'a Target,
}

/// What came back. The body is never read.
pub struct Outcome {
    /// The certificate chain, if a TLS handshake was completed.
    pub certificates: Vec<CertificateDer<'static>>,
    /// The error says why there is no response.
    pub response: Result<(StatusCode, HeaderMap), &'static str>,
}

pub struct Client {
    addresses: Vec<(Scheme, SocketAddr)>,
    tls: TlsConnector,
    pace: Interval,
    timeout: Duration,
}

impl Client {
    /// Finds the ports that are open. `flag` is for messages.
    pub async fn connect(address: &ProxyAddress, flag: &str, rate: u32, limit: Duration) -> anyhow::Result<Self> {
        // Certificates are compared, not verified: nothing secret is sent.
        let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
        let config = config
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(BackendVerifier::default()));
        let mut config = config.with_no_client_auth();
        config.resumption = rustls::client::Resumption::disabled();
        let mut pace = tokio::time::interval(Duration::from_secs(1) / rate);
        pace.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut client = Self { addresses: Vec::new(), tls: Arc::new(config).into(), pace, timeout: limit };

        let mut failures = Vec::new();
        for &(port, scheme) in &address.ports {
            let connecting = timeout(limit, TcpStream::connect((address.host.as_str(), port))).await;
            match connecting.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
                Ok(stream) => {
                    // The name is resolved once, so that every request goes to the same place.
                    let peer = stream.peer_addr().with_context(|| format!("cannot connect to {flag}"))?;
                    let scheme =
                        if let Some(scheme) = scheme { scheme } else { client.detect_scheme(stream, peer).await };
                    client.addresses.push((scheme, peer));
                }
                Err(error) => failures.push(format!("port {port}: {error}")),
            }
        }
        if client.addresses.is_empty() {
            bail!("cannot connect to {flag} {}: {}", address.host, failures.join("; "));
        }
        Ok(client)
    }

    pub fn address(&self, scheme: Scheme) -> Option<SocketAddr> {
        self.addresses.iter().find(|(own, _)| *own == scheme).map(|(_, address)| *address)
    }

    pub async fn send(&mut self, request: &Request<'_>) -> Outcome {
        self.pace.tick().await;
        let mut certificates = Vec::new();
        let exchange = async {
            let address = self.address(request.scheme).ok_or("no connection")?;
            let stream = TcpStream::connect(address).await.or(Err("no connection"))?;
            if request.scheme == Scheme::Http {
                return exchange(stream, request).await;
            }
            let name = ServerName::try_from(request.target.host.clone()).unwrap_or(address.ip().into());
            let stream = self.tls.connect(name, stream).await.or(Err("a failed TLS handshake"))?;
            certificates = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
            exchange(stream, request).await
        };
        let response = timeout(self.timeout, exchange).await.unwrap_or(Err("a timeout"));
        Outcome { certificates, response }
    }

    /// A TLS server completes the handshake or sends an alert. An HTTP server does neither.
    async fn detect_scheme(&self, stream: TcpStream, peer: SocketAddr) -> Scheme {
        let is_alert = |error: &io::Error| {
            matches!(error.get_ref().and_then(|inner| inner.downcast_ref()), Some(rustls::Error::AlertReceived(_)))
        };
        match timeout(self.timeout, self.tls.connect(peer.ip().into(), stream)).await {
            Ok(Ok(_)) => Scheme::Https,
            Ok(Err(error)) if is_alert(&error) => Scheme::Https,
            _ => Scheme::Http,
        }
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    Request { method, target, .. }: &Request<'_>,
) -> Result<(StatusCode, HeaderMap), &'static str> {
    let request = http::Request::builder().method(method).uri(&target.path).header(header::HOST, &target.host);
    let request = request.header(header::USER_AGENT, USER_AGENT).header(header::ACCEPT, "*/*").body(String::new());
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.or(Err("no connection"))?;
    let _connection = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(connection));
    match sender.send_request(request.or(Err("an invalid URL"))?).await {
        Ok(response) => Ok((response.status(), response.into_parts().0.headers)),
        Err(error) if error.is_parse() => Err("a malformed response"),
        Err(_) => Err(CLOSED),
    }
}

/// The proxy closed the connection without a response, as `return 444` does on purpose.
pub const CLOSED: &str = "a closed connection";

impl fmt::Display for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}://{}{}", self.method, self.scheme, self.target.host, self.target.path)
    }
}
