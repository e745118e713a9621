//! TLS towards endpoints.

use std::{fmt, io, sync::Arc};

use rustls::{ClientConfig, client::Resumption, pki_types::ServerName, sign::SingleCertAndKey};
use tokio_rustls::TlsConnector;

use super::{Address, Protocol, TlsConfig};
use crate::{
    tls::{
        ALPN_HTTP1, ALPN_HTTP2, BackendVerifier,
        refusals::{ReportErrors, Side},
    },
    wire::Stream,
};

/// One pool's TLS settings and its cache of sessions.
pub struct Connector {
    /// Part of the connection pool's key, so that connections made with old TLS settings are not reused.
    pub(in crate::upstream) id: u64,
    config: TlsConfig,
    inner: TlsConnector,
}

impl Connector {
    pub fn new(config: TlsConfig) -> Self {
        let builder = config.suites.begin(ClientConfig::builder_with_provider(config.suites.provider()));
        let verifier = Arc::new(BackendVerifier {
            authorities: config.authorities.clone(),
            alternative_names: config.alternative_names.clone(),
        });
        let builder = builder.dangerous().with_custom_certificate_verifier(verifier);
        let mut client = match &config.identity {
            Some(pair) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(pair.certified.clone()))),
            None => builder.with_no_client_auth(),
        };
        if !config.resumption {
            client.resumption = Resumption::disabled();
        }
        Self { id: crate::telemetry::next_id(), config, inner: Arc::new(client).into() }
    }

    /// Returns the stream, and whether to speak HTTP/2 on it.
    pub(in crate::upstream) async fn handshake(
        &self,
        stream: Stream,
        address: &Address,
        name: &ServerName<'static>,
        protocol: Protocol,
    ) -> io::Result<(Stream, bool)> {
        let offer: &[&[u8]] = match protocol {
            Protocol::Http1 => &[ALPN_HTTP1],
            Protocol::Http2 => &[ALPN_HTTP2],
            Protocol::Unspecified => &[ALPN_HTTP2, ALPN_HTTP1],
        };
        let (stream, chose_http2) = self.connect(stream, address, name, offer).await?;
        Ok((stream, chose_http2 || protocol == Protocol::Http2))
    }

    /// For bytes that Brolly only relays. It offers no protocol (ALPN).
    pub(in crate::upstream) async fn handshake_for_stream(
        &self,
        stream: Stream,
        address: &Address,
        name: &ServerName<'static>,
    ) -> io::Result<Stream> {
        Ok(self.connect(stream, address, name, &[]).await?.0)
    }

    async fn connect(
        &self,
        stream: Stream,
        address: &Address,
        name: &ServerName<'static>,
        offer: &[&[u8]],
    ) -> io::Result<(Stream, bool)> {
        let offer = offer.iter().map(|name| name.to_vec()).collect();
        let stream = self
            .inner
            .with_alpn(offer)
            .connect(name.clone(), stream)
            .await
            .inspect_err(|error| Side::Backend.report(address, error))?;
        let http2 = stream.get_ref().1.alpn_protocol() == Some(ALPN_HTTP2);
        Ok((Box::new(ReportErrors { stream, side: Side::Backend, peer: Some(address.clone()) }), http2))
    }
}

impl PartialEq for Connector {
    fn eq(&self, other: &Self) -> bool {
        self.config == other.config
    }
}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.config.fmt(f)
    }
}
