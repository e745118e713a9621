//! Fails the liveness probe if the main thread hangs, but not if it is only busy.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::{
    runtime::Handle,
    time::{Instant, timeout},
};

use crate::mutex::lock;

/// Below one second, which is the shortest timeout that a Kubernetes probe can have.
const WAIT: Duration = Duration::from_millis(800);
/// Much longer than compiling a large cluster takes, even under a low CPU limit.
const HUNG_AFTER: Duration = Duration::from_mins(5);

#[derive(Clone)]
pub struct Watchdog {
    watched: Handle,
    unanswered_since: Arc<Mutex<Option<Instant>>>,
}

impl Watchdog {
    pub fn new(watched: Handle) -> Self {
        Self { watched, unanswered_since: Arc::default() }
    }

    /// Gives the watched runtime an empty task. Fails if it has run none of them for [`HUNG_AFTER`].
    pub async fn check(&self) -> Result<(), String> {
        let unanswered_since = self.unanswered_since.clone();
        let since = *lock(&unanswered_since).get_or_insert_with(Instant::now);
        let answer = async move { *lock(&unanswered_since) = None };
        match timeout(WAIT, self.watched.spawn(answer)).await {
            Err(_) if since.elapsed() >= HUNG_AFTER => {
                Err(format!("the main thread has not responded for {} s", since.elapsed().as_secs()))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::runtime::Builder;

    use super::*;

    #[test]
    fn a_busy_thread_is_healthy_until_it_counts_as_hung_and_again_once_it_responds() {
        // A runtime that nobody drives is like one whose thread is busy.
        let watched = Builder::new_current_thread().build().unwrap();
        let prober = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let watchdog = Watchdog::new(watched.handle().clone());
        let check_after = |seconds| {
            prober.block_on(async {
                tokio::time::sleep(Duration::from_secs(seconds)).await;
                watchdog.check().await
            })
        };

        assert_eq!([check_after(0), check_after(290)], [Ok(()), Ok(())]);
        assert_eq!(check_after(10), Err("the main thread has not responded for 302 s".into()));
        watched.block_on(tokio::task::yield_now());
        assert_eq!(check_after(600), Ok(()));
    }
}
