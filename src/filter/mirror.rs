//! `mirror`: sends copies of requests to another pool. Each copy is a task of its own, which nothing waits for.

use std::{
    rc::Rc,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use http::{HeaderValue, header};
use tokio::{sync::Semaphore, time::Instant};

use super::{Interpolation, Live, Passage, Surroundings, rewrite};
use crate::{
    key::Key,
    upstream::{self, Outbound},
    wire::Failure,
};

/// With this many copies under way, more are dropped.
const MAX_IN_FLIGHT: usize = 1024;
const DEADLINE: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq)]
pub struct Mirror {
    pub pool: Key,
    pub percent: u32,
    pub room: Live<Arc<Semaphore>>,
    /// These two replace the request's own.
    pub target: Option<Interpolation>,
    pub host: Option<HeaderValue>,
    pub with_body: bool,
}

impl Mirror {
    pub(super) fn copy(&self, passage: &Passage, around: &Rc<impl Surroundings>) {
        let request = &passage.request;
        if request.websocket || fastrand::u32(..100) >= self.percent {
            return;
        }
        let room = self.room.get_or_init(|| Arc::new(Semaphore::new(MAX_IN_FLIGHT))).clone().try_acquire_owned();
        let Some((room, pool)) = room.ok().zip(around.pool(&self.pool)) else { return count_dropped(&**around) };
        let Ok(mut copy) = self.head(passage) else { return count_dropped(&**around) };
        let (around, body) = (around.clone(), if self.with_body { &request.body } else { &copy.body }.copy());
        tokio::task::spawn_local(async move {
            let Some(body) = body.await else { return count_dropped(&*around) };
            (copy.body, copy.started, copy.deadline) = (body, Instant::now(), Some(Instant::now() + DEADLINE));
            if let Ok(response) = upstream::forward(around.upstream(), &pool, &copy).await {
                response.into_body().discard().await;
            }
            drop(room);
        });
    }

    fn head(&self, passage: &Passage) -> Result<Outbound, Failure> {
        let mut copy = Outbound { body: Default::default(), retry: None, trail: None, ..passage.request.clone() };
        if let Some(target) = &self.target {
            copy.target = rewrite::checked(target.url(passage))?;
        }
        if let Some(host) = &self.host {
            copy.headers.insert(header::HOST, host.clone());
            copy.preserve_host = Some(true);
        }
        if !self.with_body {
            copy.headers.remove(header::CONTENT_LENGTH);
        }
        Ok(copy)
    }
}

fn count_dropped(around: &impl Surroundings) {
    around.shared().dropped_mirrors.fetch_add(1, Relaxed);
}
