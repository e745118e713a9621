//! `mirror`: sends copies of requests to another pool. Each copy runs in its own task and never delays the request.

use std::{
    rc::Rc,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use http::{HeaderValue, header};
use tokio::{sync::Semaphore, time::Instant};

use super::{FilterContext, Interpolation, LazyState, WorkerContext, rewrite};
use crate::{object_key::Key, telemetry::spans::Purpose, upstream, upstream::UpstreamRequest, wire::Failure};

/// When this many copies are in flight, further copies are dropped.
const MAX_IN_FLIGHT: usize = 1024;
const DEADLINE: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq)]
pub struct Mirror {
    pub pool: Key,
    /// `copies` in every `out_of` requests are copied. `out_of` is at least 1.
    pub copies: u32,
    pub out_of: u32,
    pub room: LazyState<Arc<Semaphore>>,
    /// If set, `target` and `host` replace those of the original request.
    pub target: Option<Interpolation>,
    pub host: Option<HeaderValue>,
    pub with_body: bool,
}

impl Mirror {
    pub(super) fn copy(&self, context: &FilterContext, worker: &Rc<impl WorkerContext>) {
        let request = &context.request;
        if request.upgrade || fastrand::u32(..self.out_of) >= self.copies {
            return;
        }
        let permit = self.room.get_or_init(|| Arc::new(Semaphore::new(MAX_IN_FLIGHT))).clone().try_acquire_owned();
        let Some((permit, pool)) = permit.ok().zip(worker.pool(&self.pool)) else { return count_dropped(&**worker) };
        let Ok(mut copy) = self.request_without_body(context) else { return count_dropped(&**worker) };
        let (worker, body) = (worker.clone(), if self.with_body { &request.body } else { &copy.body }.copy());
        tokio::task::spawn_local(async move {
            let Some(body) = body.await else { return count_dropped(&*worker) };
            (copy.body, copy.started, copy.deadline) = (body, Instant::now(), Some(Instant::now() + DEADLINE));
            if let Ok(response) = upstream::forward(worker.upstream(), &pool, &copy).await {
                response.into_body().discard().await;
            }
            drop(permit);
        });
    }

    fn request_without_body(&self, context: &FilterContext) -> Result<UpstreamRequest, Failure> {
        let mut copy =
            UpstreamRequest { body: Default::default(), retry: None, attempt_log: None, ..context.request.clone() };
        if let Some(target) = &self.target {
            copy.target = rewrite::checked(target.url(context))?;
        }
        if let Some(host) = &self.host {
            copy.headers.insert(header::HOST, host.clone());
            copy.preserve_host = Some(true);
        }
        if !self.with_body {
            copy.headers.remove(header::CONTENT_LENGTH);
        }
        Ok(copy.for_purpose(Purpose::Mirror))
    }
}

fn count_dropped(worker: &impl WorkerContext) {
    worker.shared().dropped_mirrors.fetch_add(1, Relaxed);
}
