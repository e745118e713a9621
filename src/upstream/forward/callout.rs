//! A URL that Brolly itself calls: an auth service, a webhook or an OCSP responder.

use std::{ops::Deref, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Request, header, uri::PathAndQuery};
use http_body_util::Full;
use hyper_util::rt::TokioIo;

use crate::{
    object_key::Key,
    upstream::{
        config::{PoolConfig, Protocol},
        connection::{
            dial::{KeepaliveOptions, dial, negotiate},
            http1::lenient_builder,
        },
        endpoint::{probe::with_connection, supervisor::Supervisor},
        pool::Pool,
    },
    wire::{Stream, read_whole},
};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_RESPONSE: usize = 64 * 1024;
const USER_AGENT: &str = concat!("brolly/", env!("CARGO_PKG_VERSION"));

/// Compiled as a pool with one backend, so that DNS, TLS and the restriction on local addresses apply as for any pool.
#[derive(Clone, Debug, PartialEq)]
pub struct Callout {
    /// For logs.
    pub key: Key,
    pub config: PoolConfig,
    pub target: PathAndQuery,
}

/// A pool outside any snapshot. Dropping it stops its probes.
pub struct OwnedPool(Pool);

impl Callout {
    /// For calls on the request path, which need connection reuse and failover.
    pub fn pool(&self, supervisor: &Arc<Supervisor>) -> OwnedPool {
        OwnedPool(Pool::new(&self.key, self.config.clone(), None, supervisor))
    }

    /// Makes one call on a new connection, from any runtime. Returns the body of a 2xx response.
    pub async fn fetch(&self, method: Method, mut headers: HeaderMap, body: Bytes) -> Result<Bytes, String> {
        let fetching = async {
            let (stream, authority) = self.connect().await?;
            headers.entry(header::HOST).or_insert(authority);
            headers.entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
            let mut request = Request::new(Full::new(body));
            (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) =
                (method, self.target.clone().into(), headers);
            let (mut sender, connection) = lenient_builder().handshake(TokioIo::new(stream)).await?;
            let exchange = async {
                match sender.send_request(request).await?.into_parts() {
                    (head, body) if head.status.is_success() => read_whole(body, MAX_RESPONSE).await,
                    (head, _) => Err(format!("it answered {}", head.status).into()),
                }
            };
            with_connection(connection, exchange).await
        };
        let fetched: Result<_, Box<dyn std::error::Error + Send + Sync>> =
            tokio::time::timeout(TIMEOUT, fetching).await.or(Err(format!("no answer within {TIMEOUT:?}")))?;
        fetched.map_err(|error| error.to_string())
    }

    async fn connect(&self) -> Result<(Stream, HeaderValue), String> {
        let (policy, mut last_error) =
            (&self.config.policy, "the URL has no address that Brolly is allowed to connect to".to_owned());
        for backend in &self.config.backends {
            for target in backend.endpoints.iter().map(|endpoint| &endpoint.target) {
                let connecting = async {
                    let stream = dial(&target.address, target.fallback, KeepaliveOptions::default()).await?;
                    negotiate(stream, target, Protocol::Http1, target.transport.secure, policy.tls.as_deref()).await
                };
                match tokio::time::timeout(policy.timeouts.connect, connecting).await {
                    Ok(Ok((stream, _))) => return Ok((stream, backend.authority.clone())),
                    Ok(Err(error)) => last_error = error.to_string(),
                    Err(elapsed) => last_error = elapsed.to_string(),
                }
            }
        }
        Err(last_error)
    }
}

impl Deref for OwnedPool {
    type Target = Pool;

    fn deref(&self) -> &Pool {
        &self.0
    }
}

impl Drop for OwnedPool {
    fn drop(&mut self) {
        self.0.retire();
    }
}
