//! Gets a request answered by a pool.

use std::{net::IpAddr, rc::Rc, sync::Arc};

use http::{HeaderMap, Method, Response, uri::PathAndQuery};
use tokio::time::Instant;

use super::{Download, Local, Pool, Upload, config::Retry, delivery::Delivery, retry};
use crate::{
    telemetry::{Shed, Trail},
    wire::Failure,
};

/// A request that has been routed and had its headers prepared.
#[derive(Clone)]
pub struct Outbound {
    pub method: Method,
    pub target: PathAndQuery,
    pub headers: HeaderMap,
    pub body: Upload,
    pub client: IpAddr,
    /// The key for a pool that hashes, if a filter has made one.
    pub hash: Option<u64>,
    pub websocket: bool,
    /// The route's choice, which overrides the backend's.
    pub preserve_host: Option<bool>,
    /// The route's, which overrides the pool's.
    pub retry: Option<Arc<Retry>>,
    pub started: Instant,
    pub deadline: Option<Instant>,
    pub trail: Option<Rc<Trail>>,
}

pub async fn forward(local: &Local, pool: &Pool, request: &Outbound) -> Result<Response<Box<Download>>, Failure> {
    let delivery = Delivery::new(local, pool, request);
    let retry = request.retry.as_deref().or(pool.policy.retry.as_deref());
    let outcome = match delivery.pick() {
        Ok(pick) if retry.is_none() && pool.policy.hedge.is_none() => delivery.send(pick, request.started).await,
        // Boxed, so that the requests of a pool that does neither carry none of its state.
        Ok(pick) => Box::pin(retry::persist(&delivery, pick, retry)).await,
        Err(failure) => Err(failure.into()),
    };
    outcome.map(|(response, member)| delivery.conclude(response, member)).map_err(|miss| {
        let reason = match miss.failure {
            Failure::Empty => Shed::Empty,
            Failure::Saturated => Shed::Saturated,
            Failure::AllDown => Shed::AllDown,
            other => return other,
        };
        pool.identity.series.count_shed(local.worker, reason);
        miss.failure
    })
}
