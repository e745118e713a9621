//! One export request, over HTTP or gRPC.

use std::{error::Error, time::Duration};

use bytes::Bytes;
use h2::client::SendRequest;
use http::{HeaderValue, Method, Request, Uri, header, uri::Scheme};
use prost::Message;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_util::task::AbortOnDropHandle;

use crate::{
    http_client,
    telemetry::spans::{Collector, Transport},
    tls::{ALPN_HTTP2, CaBundle, CipherSuites},
    wire::{
        Stream, Tcp,
        grpc::{self, CallError},
    },
};

const TIMEOUT: Duration = Duration::from_secs(10);
const GRPC_METHOD: &str = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";
const USER_AGENT: &str = concat!("brolly/", env!("CARGO_PKG_VERSION"));

/// The OTLP specification says which failures may be retried.
pub enum ExportError {
    Temporary(String),
    Permanent(String),
}

/// It connects when it has the first spans.
#[derive(Default)]
pub struct Client {
    http: Option<http_client::Client>,
    grpc: Option<GrpcConnection>,
}

struct GrpcConnection {
    url: Uri,
    sender: SendRequest<Bytes>,
    _task: AbortOnDropHandle<Result<(), h2::Error>>,
}

#[derive(Message)]
struct ExportResponse {
    #[prost(message, optional, tag = "1")]
    partial_success: Option<PartialSuccess>,
}

#[derive(Message)]
struct PartialSuccess {
    #[prost(uint64, tag = "1")]
    rejected_spans: u64,
}

impl Client {
    /// Returns the number of spans that the collector has rejected.
    pub async fn export(&mut self, collector: &Collector, message: Bytes) -> Result<u64, ExportError> {
        let mut request = Request::new(());
        request.headers_mut().clone_from(&collector.headers);
        request.headers_mut().entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
        let exchange = async {
            match collector.transport {
                Transport::Http => self.over_http(&collector.url, request, message).await,
                Transport::Grpc => self.over_grpc(&collector.url, request, message).await,
            }
        };
        let timed_out = |_| ExportError::Temporary(format!("no response within {TIMEOUT:?}"));
        let response = ExportResponse::decode(tokio::time::timeout(TIMEOUT, exchange).await.map_err(timed_out)??);
        Ok(response.ok().and_then(|response| response.partial_success).map_or(0, |partial| partial.rejected_spans))
    }

    async fn over_http(&mut self, url: &Uri, mut request: Request<()>, message: Bytes) -> Result<Bytes, ExportError> {
        (*request.method_mut(), *request.uri_mut()) = (Method::POST, url.clone());
        request.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/x-protobuf"));
        let client = self.http.get_or_insert_with(http_client::Client::new);
        let response = client.send(request.map(|()| message)).await.map_err(ExportError::Temporary)?;
        let why = format!("the collector answered {}", response.status());
        match response.status().as_u16() {
            200..=299 => Ok(response.into_body()),
            429 | 502..=504 => Err(ExportError::Temporary(why)),
            _ => Err(ExportError::Permanent(why)),
        }
    }

    async fn over_grpc(&mut self, url: &Uri, mut request: Request<()>, message: Bytes) -> Result<Bytes, ExportError> {
        let mut parts = url.clone().into_parts();
        parts.path_and_query = Some(http::uri::PathAndQuery::from_static(GRPC_METHOD));
        *request.uri_mut() = Uri::from_parts(parts).map_err(|error| ExportError::Permanent(error.to_string()))?;
        // The connection is kept only after a success, so a retry has a new one.
        let connection = match self.grpc.take().filter(|connection| connection.url == *url) {
            Some(connection) => connection,
            None => connect(url).await.map_err(|error| ExportError::Temporary(error.to_string()))?,
        };
        let response = grpc::call(connection.sender.clone(), request, &message).await.map_err(|error| match error {
            CallError::Transport(_) | CallError::Http(_) | CallError::Status { code: 1 | 4 | 10 | 11 | 14 | 15 } => {
                ExportError::Temporary(error.to_string())
            }
            _ => ExportError::Permanent(error.to_string()),
        })?;
        self.grpc = Some(connection);
        Ok(response)
    }
}

async fn connect(url: &Uri) -> Result<GrpcConnection, Box<dyn Error + Send + Sync>> {
    let (host, is_https) =
        (url.host().unwrap_or_default().trim_matches(['[', ']']), url.scheme() == Some(&Scheme::HTTPS));
    let tcp = TcpStream::connect((host, url.port_u16().unwrap_or(if is_https { 443 } else { 80 }))).await?;
    tcp.set_nodelay(true)?;
    let mut stream: Stream = Box::new(Tcp(tcp));
    if is_https {
        let suites = CipherSuites::default();
        let builder = suites.begin(rustls::ClientConfig::builder_with_provider(suites.provider()));
        let mut tls = builder.with_root_certificates(CaBundle::system().store).with_no_client_auth();
        tls.alpn_protocols = vec![ALPN_HTTP2.into()];
        let connector = tokio_rustls::TlsConnector::from(std::sync::Arc::new(tls));
        stream = Box::new(connector.connect(ServerName::try_from(host.to_owned())?, stream).await?);
    }
    let (sender, connection) = h2::client::handshake(stream).await?;
    Ok(GrpcConnection { url: url.clone(), sender, _task: AbortOnDropHandle::new(tokio::spawn(connection)) })
}
