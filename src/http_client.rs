//! An HTTP client for URLs that the operator configures, such as ClickHouse and the admin port.

use std::{error::Error, time::Duration};

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::Full;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::{
    client::{legacy, legacy::connect::HttpConnector},
    rt::{TokioExecutor, TokioTimer},
};

use crate::{
    tls::{CaBundle, CipherSuites},
    wire::read_whole,
};

const TIMEOUT: Duration = Duration::from_secs(20);
const MAX_RESPONSE_BYTES: usize = 64 << 20;

pub struct Client(legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>);

impl Client {
    pub fn new() -> Self {
        let suites = CipherSuites::default();
        let builder = suites.begin(rustls::ClientConfig::builder_with_provider(suites.provider()));
        let tls = builder.with_root_certificates(CaBundle::system().store).with_no_client_auth();
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1().build();
        // ClickHouse closes a connection that has been idle for three seconds, in some versions.
        let mut builder = legacy::Client::builder(TokioExecutor::new());
        Self(builder.pool_timer(TokioTimer::new()).pool_idle_timeout(Duration::from_millis(2500)).build(connector))
    }

    pub async fn send(&self, request: Request<Bytes>) -> Result<Response<Bytes>, String> {
        let exchange = async {
            let (head, body) = self.0.request(request.map(Full::new)).await?.into_parts();
            Ok(Response::from_parts(head, read_whole(body, MAX_RESPONSE_BYTES).await?))
        };
        let response: Result<_, Box<dyn Error + Send + Sync>> =
            tokio::time::timeout(TIMEOUT, exchange).await.or(Err(format!("no response within {TIMEOUT:?}")))?;
        response.map_err(|error| {
            std::iter::successors(Some(&*error as &dyn Error), |error| (*error).source())
                .last()
                .map(ToString::to_string)
                .unwrap_or_default()
        })
    }
}
