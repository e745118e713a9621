//! The clients of the training run. Any unexpected status fails the run, so a broken setup cannot yield a profile.

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context, ensure};
use bytes::Bytes;
use futures_util::future::try_join_all;
use http::{Request, StatusCode, header};
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use quinn::crypto::rustls::QuicClientConfig;
use rustls::{ClientConfig, RootCertStore, pki_types::CertificateDer};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::{proxy::Ports, traffic};

#[derive(Clone, Copy, Debug)]
pub enum Protocol {
    Http1,
    Http1OverTls,
    Http2,
    Http3,
    /// HTTP/1 through a TCP listener.
    Tcp,
}

pub struct Clients {
    tls: ClientConfig,
    ports: Ports,
}

enum Sender {
    Http1(http1::SendRequest<Full<Bytes>>),
    Http2(h2::client::SendRequest<Bytes>),
    Http3(h3::client::SendRequest<h3_quinn::OpenStreams, Bytes>),
}

impl Clients {
    pub fn new(trusted: &CertificateDer<'static>, ports: Ports) -> anyhow::Result<Self> {
        let mut roots = RootCertStore::empty();
        roots.add(trusted.clone())?;
        let builder = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
        let tls = builder.with_safe_default_protocol_versions()?.with_root_certificates(roots).with_no_client_auth();
        Ok(Self { tls, ports })
    }

    /// Opens one connection, and keeps `streams` requests going on it.
    pub async fn visit(&self, protocol: Protocol, streams: usize, requests: usize) -> anyhow::Result<()> {
        let senders =
            self.connect(protocol, streams).await.with_context(|| format!("cannot connect over {protocol:?}"))?;
        let sending = senders.into_iter().map(async |mut sender| {
            let mut random = fastrand::Rng::with_seed(fastrand::u64(..));
            for _ in 0..requests {
                let host = traffic::host(&mut random);
                let traffic::Exchange { request, status } = traffic::next(&mut random, host)?;
                let line = format!("{} {} over {protocol:?}", request.method(), request.uri());
                let answered = sender.send(request).await.with_context(|| line.clone())?;
                ensure!(answered == status, "{line} got {answered}");
            }
            Ok(())
        });
        try_join_all(sending).await.map(drop)
    }

    pub async fn scrape(&self) -> anyhow::Result<()> {
        let request = Request::get("http://localhost/metrics").body(Bytes::new())?;
        let status = Sender::http1(connect(self.ports.metrics).await?).await?.send(request).await?;
        ensure!(status.is_success(), "/metrics got {status}");
        Ok(())
    }

    async fn connect(&self, protocol: Protocol, streams: usize) -> anyhow::Result<Vec<Sender>> {
        Ok(match protocol {
            Protocol::Http1 => vec![Sender::http1(connect(self.ports.http).await?).await?],
            Protocol::Tcp => vec![Sender::http1(connect(self.ports.tcp).await?).await?],
            Protocol::Http1OverTls => vec![Sender::http1(self.connect_with_tls("http/1.1").await?).await?],
            Protocol::Http2 => {
                let (sender, connection) = h2::client::Builder::new()
                    .initial_window_size(1 << 20)
                    .initial_connection_window_size(8 << 20)
                    .handshake(self.connect_with_tls("h2").await?)
                    .await?;
                tokio::spawn(connection);
                Vec::from_iter((0..streams).map(|_| Sender::Http2(sender.clone())))
            }
            Protocol::Http3 => {
                let config = quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(self.offering("h3"))?));
                let endpoint = quinn::Endpoint::client(([127, 0, 0, 1], 0).into())?;
                let quic = endpoint.connect_with(config, self.ports.https, traffic::HOSTS[0])?.await?;
                let (mut connection, sender) = h3::client::new(h3_quinn::Connection::new(quic)).await?;
                tokio::spawn(async move { connection.wait_idle().await });
                Vec::from_iter((0..streams).map(|_| Sender::Http3(sender.clone())))
            }
        })
    }

    async fn connect_with_tls(&self, protocol: &str) -> anyhow::Result<TlsStream<TcpStream>> {
        let connector = TlsConnector::from(self.offering(protocol));
        Ok(connector.connect(traffic::HOSTS[0].try_into()?, connect(self.ports.https).await?).await?)
    }

    fn offering(&self, protocol: &str) -> Arc<ClientConfig> {
        let mut config = self.tls.clone();
        config.alpn_protocols = vec![protocol.into()];
        config.into()
    }
}

async fn connect(address: SocketAddr) -> std::io::Result<TcpStream> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true).map(|()| stream)
}

impl Sender {
    async fn http1(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> hyper::Result<Self> {
        let (sender, connection) =
            http1::Builder::new().title_case_headers(true).handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        Ok(Self::Http1(sender))
    }

    /// Reads the whole response, and returns its status.
    async fn send(&mut self, request: Request<Bytes>) -> anyhow::Result<StatusCode> {
        let (mut head, body) = request.into_parts();
        match self {
            Self::Http1(sender) => {
                head.headers.insert(header::HOST, head.uri.host().unwrap_or_default().try_into()?);
                head.uri = head.uri.path_and_query().context("the URL has no path")?.clone().into();
                sender.ready().await?;
                let (head, body) = sender.send_request(Request::from_parts(head, Full::new(body))).await?.into_parts();
                Ok(body.collect().await.map(|_| head.status)?)
            }
            Self::Http2(sender) => {
                let mut sender = sender.clone().ready().await?;
                let (response, mut upload) = sender.send_request(Request::from_parts(head, ()), body.is_empty())?;
                if !body.is_empty() {
                    upload.send_data(body, true)?;
                }
                let (head, body) = response.await?.into_parts();
                Ok(discard_http2(body).await.map(|()| head.status)?)
            }
            Self::Http3(sender) => {
                let mut stream = sender.send_request(Request::from_parts(head, ())).await?;
                if !body.is_empty() {
                    stream.send_data(body).await?;
                }
                stream.finish().await?;
                let status = stream.recv_response().await?.status();
                while stream.recv_data().await?.is_some() {}
                Ok(status)
            }
        }
    }
}

pub async fn discard_http2(mut body: h2::RecvStream) -> Result<(), h2::Error> {
    while let Some(data) = body.data().await.transpose()? {
        body.flow_control().release_capacity(data.len())?;
    }
    Ok(())
}
