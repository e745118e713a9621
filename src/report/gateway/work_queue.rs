//! Schedules checks of objects, runs the writes that result, and retries those that fail.

use std::{
    collections::{BTreeSet, HashMap},
    fmt::Display,
    hash::Hash,
    time::Duration,
};

use futures_util::{StreamExt, future::BoxFuture, stream::FuturesUnordered};
use tokio::time::{Instant, sleep_until};

use super::api_writes::WriteError;
use crate::upstream::config::Backoff;

const FIRST_RETRY: Duration = Duration::from_millis(200);
const LONGEST_RETRY: Duration = Duration::from_secs(16);

pub type Job = BoxFuture<'static, Result<(), WriteError>>;

/// An item is queued at most once, and has at most one running job.
pub struct WorkQueue<T> {
    /// What the jobs write, for the log.
    subject: &'static str,
    max_running: usize,
    schedule: BTreeSet<(Instant, T)>,
    scheduled: HashMap<T, Instant>,
    /// For each item with a running job, when to check it again.
    running: HashMap<T, Option<Instant>>,
    /// How many jobs in a row have failed, and the latest error other than a conflict.
    failures: HashMap<T, (u32, Option<String>)>,
    jobs: FuturesUnordered<BoxFuture<'static, (T, Result<(), WriteError>)>>,
}

pub enum Step<T> {
    /// Check the item, and then call [`WorkQueue::start`].
    Due(T),
    Finished(T),
}

impl<T: Clone + Ord + Hash + Display + Send + 'static> WorkQueue<T> {
    pub fn new(subject: &'static str, max_running: usize) -> Self {
        let (schedule, scheduled, running, failures, jobs) = Default::default();
        Self { subject, max_running, schedule, scheduled, running, failures, jobs }
    }

    /// Makes the item due after `delay`, unless it is already due earlier.
    pub fn mark(&mut self, item: T, delay: Duration) {
        let due = Instant::now() + delay;
        if let Some(again) = self.running.get_mut(&item) {
            *again = Some(again.map_or(due, |planned| planned.min(due)));
        } else if self.scheduled.get(&item).is_none_or(|planned| due < *planned) {
            if let Some(planned) = self.scheduled.insert(item.clone(), due) {
                self.schedule.remove(&(planned, item.clone()));
            }
            self.schedule.insert((due, item));
        }
    }

    /// `None` means that the item needs no write.
    pub fn start(&mut self, item: T, job: Option<Job>) {
        match job {
            Some(job) => {
                self.running.insert(item.clone(), None);
                self.jobs.push(Box::pin(async move { (item, job.await) }));
            }
            None => drop(self.failures.remove(&item)),
        }
    }

    /// Why the item's latest job failed.
    pub fn error(&self, item: &T) -> Option<&str> {
        self.failures.get(item)?.1.as_deref()
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Step<T> {
        loop {
            let due = self.schedule.first().filter(|_| self.jobs.len() < self.max_running).map(|(due, _)| *due);
            tokio::select! {
                biased;
                Some((item, result)) = self.jobs.next() => {
                    self.finish(&item, result);
                    return Step::Finished(item);
                }
                () = wait_until(due) => if let Some((_, item)) = self.schedule.pop_first() {
                    self.scheduled.remove(&item);
                    return Step::Due(item);
                },
            }
        }
    }

    fn finish(&mut self, item: &T, result: Result<(), WriteError>) {
        if let Some(again) = self.running.remove(item).flatten() {
            self.mark(item.clone(), again.saturating_duration_since(Instant::now()));
        }
        let Err(error) = result else { return drop(self.failures.remove(item)) };
        let (count, known) = self.failures.entry(item.clone()).or_default();
        *count = count.saturating_add(1);
        let message = (!error.is_outdated()).then(|| error.to_string());
        if let Some(error) = message.as_ref().filter(|_| message != *known) {
            tracing::warn!(object = %item, error, "cannot write {}", self.subject);
        }
        *known = message;
        let delay = Backoff::new(FIRST_RETRY, LONGEST_RETRY).nth(*count);
        self.mark(item.clone(), delay);
    }
}

/// Skips the timer if `due` has passed, because the timer would add a millisecond for each item.
async fn wait_until(due: Option<Instant>) {
    match due {
        Some(due) if due > Instant::now() => sleep_until(due).await,
        Some(_) => tokio::task::consume_budget().await,
        None => std::future::pending().await,
    }
}
