//! Outlier detection: compares each response with those of the endpoint's siblings, and ejects a bad endpoint.
//!
//! Responses are counted with atomics, and nothing runs while a pool is idle. An ejection opens a circuit for the
//! endpoint, so the circuit breaker's state machine does the backoff and the trial requests.

use std::{
    fmt,
    sync::{
        Arc, Weak,
        atomic::{AtomicU8, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::time::Instant;

use super::{Endpoint, exclusion};
use crate::{
    mutex::lock,
    upstream::{
        config::Breaker,
        health::{
            circuit_breaker::{Event, Trial},
            outlier::{self, BadUrls, History, LATENCY_MARGIN, STREAK, Symptom},
        },
    },
};

/// A suspect is compared with at most this many siblings, so that a failure costs little in a large Service.
const MAX_COMPARED: usize = 32;
/// A sibling's last success counts as evidence for this long.
const RECENT: Duration = Duration::from_secs(60);
/// An endpoint is slow only if requests are still slow this long after its first slow response. A single pause, such as
/// a garbage collection, therefore ejects nobody, however many requests it delays.
const MIN_SLOW_PERIOD: Duration = Duration::from_millis(500);
const MAX_SKIPPED_TURNS: u8 = 4;

/// The endpoints of one backend, which are expected to behave alike.
pub struct Siblings {
    endpoints: Box<[Arc<Endpoint>]>,
    bad_urls: Arc<BadUrls>,
    circuit: Arc<Breaker>,
}

/// An endpoint's recent responses. Times are in microseconds, and instants count from the pool's creation.
#[derive(Default)]
pub struct Responses {
    /// A [`History`] for each [`Symptom`].
    histories: [AtomicU64; 2],
    /// The moving average of the time to the first byte; 0 if unknown.
    latency: AtomicU64,
    last_success: AtomicU64,
    /// When the current run of slow responses began.
    slow_since: AtomicU64,
    skipped_turns: AtomicU8,
}

/// How an attempt ended.
pub enum Outcome<'a> {
    /// A status below 500. The latency is unknown if the response came before the end of the request.
    Served(Option<Duration>),
    Failed(&'a dyn fmt::Display),
    /// The headers were counted as served, but the body broke off.
    Truncated(&'a dyn fmt::Display),
    /// The client, or a faster hedged request, ended the wait after this time.
    Cancelled(Duration),
}

pub struct Sample<'a> {
    /// The hash of the request's method, path and query.
    pub url: u64,
    pub outcome: Outcome<'a>,
    pub now: Instant,
}

/// What was wrong with one response.
enum Fault<'a> {
    Failed(&'a dyn fmt::Display),
    /// `usual` is a sibling's average.
    Slow {
        own: Duration,
        usual: Duration,
    },
}

impl Fault<'_> {
    fn symptom(&self) -> Symptom {
        match self {
            Self::Failed(_) => Symptom::Failing,
            Self::Slow { .. } => Symptom::Slow,
        }
    }

    fn cause(&self, requests: fmt::Arguments<'_>) -> String {
        match self {
            Self::Failed(error) => format!("failing: {error} on {requests}, while other endpoints succeed"),
            Self::Slow { own, usual } => {
                format!("slow: {own:.0?} to the first byte on {requests}, while other endpoints take {usual:.0?}")
            }
        }
    }
}

impl Siblings {
    /// `None` if there is nothing to compare. Endpoints keep their ejections, as far as the limit allows.
    pub fn new(endpoints: Box<[Arc<Endpoint>]>, circuit: &Arc<Breaker>, previous: Option<&Self>) -> Option<Arc<Self>> {
        let ejected = endpoints.iter().filter(|endpoint| endpoint.is_outlier());
        ejected.skip(endpoints.len() / 2).for_each(Endpoint::readmit);
        if endpoints.len() < 2 {
            return None;
        }
        let bad_urls = previous.map(|previous| previous.bad_urls.clone()).unwrap_or_default();
        let siblings = Arc::new(Self { endpoints, bad_urls, circuit: circuit.clone() });
        siblings.endpoints.iter().for_each(|endpoint| lock(&endpoint.record).siblings = Arc::downgrade(&siblings));
        Some(siblings)
    }

    pub fn observe(&self, endpoint: &Arc<Endpoint>, trial: Option<Trial>, sample: &Sample<'_>) {
        let fault = match sample.outcome {
            Outcome::Failed(error) | Outcome::Truncated(error) => Some(Fault::Failed(error)),
            Outcome::Served(latency) => latency.and_then(|latency| self.slowness(endpoint, latency)),
            Outcome::Cancelled(waited) => self.slowness(endpoint, waited),
        };
        if let Some(trial) = trial {
            return self.end_trial(endpoint, trial, fault, sample);
        }
        // Sticky clients and requests in flight still reach an ejected endpoint, but only trials bring it back.
        if endpoint.is_outlier() {
            return;
        }
        if let Outcome::Served(latency) = sample.outcome {
            endpoint.note_success(latency, sample.now);
            self.note_good(endpoint, Symptom::Failing, sample.url);
            if latency.is_some() && fault.is_none() {
                self.note_good(endpoint, Symptom::Slow, sample.url);
            }
        }
        fault.inspect(|fault| self.note_bad(endpoint, fault, sample));
    }

    /// The other endpoints that are in rotation, beginning with a random one.
    fn others<'a>(&'a self, endpoint: &'a Endpoint) -> impl Iterator<Item = &'a Arc<Endpoint>> {
        let (before, after) = self.endpoints.split_at(fastrand::usize(..self.endpoints.len()));
        after.iter().chain(before).filter(|other| other.id != endpoint.id && other.exclusions() == 0)
    }

    fn slowness(&self, endpoint: &Endpoint, own: Duration) -> Option<Fault<'static>> {
        if own < LATENCY_MARGIN {
            return None;
        }
        let mut latencies = self.others(endpoint).take(MAX_COMPARED).map(|other| other.responses.latency.load(Relaxed));
        let usual = Duration::from_micros(latencies.find(|latency| *latency > 0)?);
        // If a sibling has had all the slow URLs so far, its average would make this one look fast here.
        let own_average = Some(endpoint.responses.latency.load(Relaxed)).filter(|average| *average > 0);
        let fastest = own_average.map_or(usual, |average| usual.min(Duration::from_micros(average)));
        outlier::is_slow(own, fastest).then_some(Fault::Slow { own, usual })
    }

    fn note_good(&self, endpoint: &Endpoint, symptom: Symptom, url: u64) {
        self.bad_urls.remove(url, symptom);
        if endpoint.responses.history(symptom).count() > 0 {
            endpoint.responses.update(symptom, |history| history.then(false));
        }
    }

    fn note_bad(&self, endpoint: &Arc<Endpoint>, fault: &Fault<'_>, Sample { url, outcome, now }: &Sample<'_>) {
        let (responses, symptom) = (&endpoint.responses, fault.symptom());
        if !self.bad_urls.insert(*url, symptom) {
            return responses.skip_turns(u8::from(symptom == Symptom::Failing));
        }
        let history = responses.update(symptom, |history| match outcome {
            Outcome::Truncated(_) => History(history.0 | 1),
            _ => history.then(true),
        });
        // Under round robin, a client that repeats a sequence of URLs could send every bad URL to the same endpoint. So
        // the siblings take some of a suspect's turns, at uneven intervals, and show whether they do any better.
        responses.skip_turns(u8::from(symptom == Symptom::Failing) + (history.count() % 2) as u8);

        let now = endpoint.micros(*now);
        if let Fault::Slow { own, usual } = fault {
            if history.count() == 1 || (history.streak() == 1 && !history.exceeds_ejection_threshold(0)) {
                responses.slow_since.store(now, Relaxed);
            }
            let has_lasted = now >= responses.slow_since.load(Relaxed) + (*own + MIN_SLOW_PERIOD).as_micros() as u64;
            if !has_lasted || !outlier::is_slow(*own, *usual) {
                return;
            }
        }
        if history.exceeds_ejection_threshold(0)
            && self.usual_count(endpoint, symptom, now).is_some_and(|usual| history.exceeds_ejection_threshold(usual))
        {
            let cause = match history.streak() {
                streak @ STREAK.. => fault.cause(format_args!("{streak} consecutive requests")),
                _ => fault.cause(format_args!("{} of its latest requests", history.count())),
            };
            self.eject(endpoint, symptom, cause);
        }
    }

    /// How many bad responses a typical sibling had. `None` if no sibling has served a request recently.
    fn usual_count(&self, endpoint: &Endpoint, symptom: Symptom, now: u64) -> Option<u32> {
        let oldest = now.saturating_sub(RECENT.as_micros() as u64);
        let has_succeeded = |other: &Endpoint| other.responses.last_success.load(Relaxed) > oldest;
        let (mut counts, mut any_succeeded) = (smallvec::SmallVec::<[u32; MAX_COMPARED]>::new(), false);
        for other in self.others(endpoint).take(MAX_COMPARED) {
            let (count, succeeded) = (other.responses.history(symptom).count(), has_succeeded(other));
            any_succeeded |= succeeded;
            // An idle sibling is no evidence either way.
            counts.extend((succeeded || count > 0).then_some(count));
        }
        // The upper median, so that most siblings must do better.
        counts.sort_unstable();
        counts.get(counts.len() / 2).copied().filter(|_| any_succeeded)
    }

    /// Does nothing if more than half of the endpoints that are up would then be ejected.
    fn eject(&self, endpoint: &Arc<Endpoint>, symptom: Symptom, cause: String) {
        let _one_at_a_time = lock(&endpoint.pool.ejecting);
        let up = self.endpoints.iter().filter(|it| it.exclusions() & !exclusion::ANY_OUTLIER == 0);
        if up.clone().filter(|it| it.is_outlier()).count() < up.count() / 2 {
            endpoint.open_for_outlier(&self.circuit, symptom, cause);
            endpoint.responses.clear();
        }
    }

    fn end_trial(&self, endpoint: &Arc<Endpoint>, trial: Trial, fault: Option<Fault<'_>>, sample: &Sample<'_>) {
        let is_conclusive = match &fault {
            Some(fault) => self.bad_urls.insert(sample.url, fault.symptom()),
            None => matches!(sample.outcome, Outcome::Served(_)),
        };
        if !is_conclusive {
            return endpoint.report_to_breaker(Event::Abandoned(trial), None);
        }
        let cause = fault.map(|fault| fault.cause(format_args!("a trial request")));
        let event = Event::Ended { good: cause.is_none(), began: sample.now, trial: Some(trial) };
        endpoint.report_to_breaker(event, cause.as_ref().map(|cause| cause as _));
    }
}

impl Responses {
    fn history(&self, symptom: Symptom) -> History {
        History(self.histories[symptom as usize].load(Relaxed))
    }

    /// Returns the new history.
    fn update(&self, symptom: Symptom, change: impl Fn(History) -> History) -> History {
        let updated = self.histories[symptom as usize].try_update(Relaxed, Relaxed, |old| Some(change(History(old)).0));
        change(History(updated.unwrap_or_default()))
    }

    fn skip_turns(&self, more: u8) {
        let _ = self.skipped_turns.try_update(Relaxed, Relaxed, |turns| Some(MAX_SKIPPED_TURNS.min(turns + more)));
    }

    fn clear(&self) {
        self.histories.iter().chain([&self.latency, &self.last_success]).for_each(|value| value.store(0, Relaxed));
        self.skipped_turns.store(0, Relaxed);
    }
}

impl Endpoint {
    /// Whether outlier detection has ejected the endpoint. It stays ejected while it is on trial.
    pub(in crate::upstream) fn is_outlier(&self) -> bool {
        self.exclusions() & exclusion::ANY_OUTLIER != 0
    }

    /// Called when the load balancer has chosen this endpoint. Returns whether a sibling should take the request.
    pub(in crate::upstream) fn gives_up_turn(&self) -> bool {
        self.exclusions() & exclusion::OUTLIER != 0
            || self.responses.skipped_turns.try_update(Relaxed, Relaxed, |turns| turns.checked_sub(1)).is_ok()
    }

    /// For a failure that is found after the attempt has ended. This takes the endpoint's lock.
    pub(super) fn siblings(&self) -> Option<Arc<Siblings>> {
        Weak::upgrade(&lock(&self.record).siblings)
    }

    fn note_success(&self, latency: Option<Duration>, now: Instant) {
        self.responses.last_success.store(self.micros(now), Relaxed);
        if let Some(latency) = latency.map(|latency| latency.as_micros() as u64 + 1) {
            // Two workers may overwrite each other's sample, which does not matter for an average.
            let average = self.responses.latency.load(Relaxed);
            self.responses.latency.store(if average == 0 { latency } else { (average * 7 + latency) / 8 }, Relaxed);
        }
    }

    fn micros(&self, time: Instant) -> u64 {
        time.saturating_duration_since(self.pool.created).as_micros() as u64
    }
}
