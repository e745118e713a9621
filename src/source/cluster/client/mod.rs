//! The client for Brolly's own requests to the API server. It shares connections and honours `Retry-After`.
//!
//! The kube crate's client speaks only HTTP/1.1, which needs one connection for each watch. This client keeps kube's
//! authentication, and sends the requests over HTTP/2 if the server offers it.

mod http2;
mod retry_after;

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, combinators::UnsyncBoxBody};
use http2::Http2Pool;
use hyper_rustls::HttpsConnector;
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::{TokioExecutor, TokioTimer},
};
use kube::{
    Client, Config,
    client::{Body, ConfigExt},
};
use retry_after::RetryAfter;
use tower::{BoxError, ServiceBuilder};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

type ResponseBody = UnsyncBoxBody<Bytes, BoxError>;

struct Transport {
    /// `None` for an `http://` server, such as `kubectl proxy`.
    http2: Option<Http2Pool>,
    http1: legacy::Client<HttpsConnector<HttpConnector>, Body>,
    retry_after: RetryAfter,
}

/// The client has no read timeout and never retries. Each caller has its own policy for both.
pub fn client(config: &Config) -> anyhow::Result<Client> {
    // This rejects what the kube crate does not support, such as a proxy URL, and installs its crypto provider.
    Client::try_from(config.clone())?;

    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
    let connector = config.rustls_https_connector_with_connector(tcp.clone())?;
    let is_https = config.cluster_url.scheme_str() == Some("https");
    let transport = Arc::new(Transport {
        http2: is_https.then(|| Http2Pool::new(config, tcp)).transpose()?,
        http1: legacy::Client::builder(TokioExecutor::new()).pool_timer(TokioTimer::new()).build(connector),
        retry_after: RetryAfter::default(),
    });
    let service = ServiceBuilder::new()
        .layer(config.base_uri_layer())
        .option_layer(config.auth_layer()?)
        .layer(config.extra_headers_layer()?)
        .service_fn(move |request| transport.clone().send(request));
    Ok(Client::new(service, config.default_namespace.clone()))
}

impl Transport {
    async fn send(self: Arc<Self>, request: Request<Body>) -> Result<Response<ResponseBody>, BoxError> {
        let path = request.uri().path().to_owned();
        self.retry_after.wait(&path).await;
        let stream = match &self.http2 {
            Some(pool) => pool.reserve().await?,
            None => None,
        };
        let response = match stream {
            Some(stream) => stream.send(request).await?,
            None => self.http1.request(request).await?.map(|body| body.map_err(Into::into).boxed_unsync()),
        };
        self.retry_after.record(path, response.status(), response.headers());
        Ok(response)
    }
}
