//! Samples requests for analytics.
//!
//! A skipped request adds 1 to the weight of the latest sample with the same route and status. Totals by route and
//! status are therefore exact at any rate. Only paths, endpoints and latencies are estimates.
//!
//! A failed request is kept whatever the rate, within a limit, so that it can be looked up by its ID.

use std::{
    cell::RefCell,
    net::IpAddr,
    rc::Rc,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use foldhash::HashMap;
use tokio::{sync::mpsc, time::Instant};

use super::{Attempt, Record, RouteSeries};

const BATCH_AGE: Duration = Duration::from_secs(1);
const BATCH_ROWS: usize = 1000;
/// How many successes and how many errors the adaptive rate keeps per second, across all workers.
const BUDGETS: [f64; 2] = [100.0, 400.0];
/// How many failed requests are kept in addition to the sample, across all workers: at once, and then per second.
const FAILURE_BURST: f64 = 1000.0;
const FAILURES_PER_SECOND: f64 = 100.0;
const MAX_TEXT: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rate {
    Adaptive,
    /// From 0 to 1.
    Fixed(f64),
}

pub struct Sample {
    pub time: jiff::Timestamp,
    pub started: Instant,
    pub request_id: Box<str>,
    pub route: Option<Arc<RouteSeries>>,
    /// The attempt that decided the outcome.
    pub deciding: Option<Attempt>,
    pub attempts: Vec<Attempt>,
    pub method: Box<str>,
    pub host: Box<str>,
    pub path: Box<str>,
    pub status: u16,
    pub micros: u64,
    pub client: IpAddr,
    pub error: Option<&'static str>,
    /// How many requests this sample represents.
    pub weight: u64,
}

/// The queue that receives every worker's samples.
#[derive(Clone)]
pub struct Samples {
    pub rate: Rate,
    pub queue: mpsc::Sender<Vec<Sample>>,
    /// The number of requests whose samples were dropped because the queue was full.
    pub dropped: Arc<AtomicU64>,
}

/// One worker's sampler.
pub struct Sampler {
    out: Samples,
    workers: f64,
    state: RefCell<State>,
}

#[derive(Default)]
struct State {
    batch: Vec<Sample>,
    /// The index in `batch` of the latest sample, keyed by route ID, status, and whether there was an error.
    latest: HashMap<(u64, u16, bool), usize>,
    /// The numbers of successes and errors in the current second, and in the previous second.
    seen: [u32; 2],
    seen_before: [u32; 2],
    second_ends: Option<Instant>,
    /// The failures that were recently kept outside the sample, by [`Fault`]. The counts decay with time.
    extra_failures: [f64; 2],
}

/// Each has its own limit, so that a flood of 404s does not crowd out the 502s.
#[derive(Clone, Copy)]
enum Fault {
    Client,
    Server,
}

impl Sampler {
    pub fn new(out: Samples, workers: usize) -> Rc<Self> {
        Rc::new(Self { out, workers: workers as f64, state: RefCell::default() })
    }

    pub fn offer(self: &Rc<Self>, record: &Record, now: Instant) {
        let state = &mut *self.state.borrow_mut();
        if state.second_ends.is_none_or(|end| end <= now) {
            let elapsed = state.second_ends.map_or(0.0, |end| (now - end + BATCH_AGE).as_secs_f64());
            let decay = elapsed * FAILURES_PER_SECOND / self.workers;
            state.extra_failures = state.extra_failures.map(|count| (count - decay).max(0.0));
            let is_consecutive = state.second_ends.replace(now + BATCH_AGE).is_some_and(|end| now < end + BATCH_AGE);
            state.seen_before = std::mem::take(&mut state.seen).map(|count| count * u32::from(is_consecutive));
            let sampler = self.clone();
            tokio::task::spawn_local(async move {
                tokio::time::sleep(BATCH_AGE).await;
                sampler.flush();
            });
        }
        let class = usize::from(record.status >= 400 || record.error.is_some());
        state.seen[class] += 1;
        let probability = match self.out.rate {
            Rate::Fixed(rate) => rate,
            Rate::Adaptive => {
                BUDGETS[class] / self.workers / f64::from(state.seen[class].max(state.seen_before[class]))
            }
        };
        let kind = (record.series.as_ref().map_or(0, |series| series.id), record.status, record.error.is_some());
        let skipped_for = state.latest.get(&kind).copied().filter(|_| fastrand::f64() >= probability);
        if let Some(latest) = skipped_for.filter(|_| !self.keeps_as_failure(state, record)) {
            state.batch[latest].weight += 1;
        } else if let Some(sample) = Sample::of(record, now) {
            // An extra failure stands only for itself, so that it does not bias the estimates.
            if skipped_for.is_none() {
                state.latest.insert(kind, state.batch.len());
            }
            state.batch.push(sample);
            if state.batch.len() >= BATCH_ROWS {
                self.send(state);
            }
        }
    }

    fn keeps_as_failure(&self, state: &mut State, record: &Record) -> bool {
        let Some(fault) = Fault::of(record) else { return false };
        let count = &mut state.extra_failures[fault as usize];
        let has_room = *count < FAILURE_BURST / self.workers;
        *count += f64::from(u8::from(has_room));
        has_room
    }

    pub fn flush(&self) {
        self.send(&mut self.state.borrow_mut());
    }

    fn send(&self, state: &mut State) {
        state.latest.clear();
        if let Some(Err(refused)) =
            (!state.batch.is_empty()).then(|| self.out.queue.try_send(std::mem::take(&mut state.batch)))
        {
            self.out.dropped.fetch_add(refused.into_inner().iter().map(|sample| sample.weight).sum(), Relaxed);
        }
    }
}

impl Fault {
    /// A request that succeeded only after a failed attempt counts too.
    fn of(record: &Record) -> Option<Self> {
        let has_failed_attempt = || record.details.as_ref().is_some_and(|details| details.attempt_log.has_failure());
        match record.status {
            400..500 => Some(Self::Client),
            status => (status >= 500 || record.error.is_some() || has_failed_attempt()).then_some(Self::Server),
        }
    }
}

impl Sample {
    fn of(record: &Record, now: Instant) -> Option<Self> {
        let details = record.details.as_ref()?;
        let truncate = |text: &str| text[..text.floor_char_boundary(MAX_TEXT)].into();
        Some(Self {
            time: jiff::Timestamp::now(),
            started: record.started,
            request_id: details.request_id.to_str().unwrap_or_default().into(),
            route: record.series.clone(),
            deciding: details.attempt_log.deciding().map(|attempt| Attempt::clone(&attempt)),
            attempts: details.attempt_log.to_vec(),
            method: truncate(details.method.as_str()),
            host: truncate(&String::from_utf8_lossy(details.host.as_ref().map_or(&[], |host| host.as_bytes()))),
            path: truncate(details.uri.path()),
            status: record.status,
            micros: (now - record.started).as_micros() as u64,
            client: details.client,
            error: record.error,
            weight: 1,
        })
    }
}
