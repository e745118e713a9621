//! The attempts that one request or connection has made to reach an endpoint.

use std::{
    cell::{Cell, Ref, RefCell},
    sync::Arc,
};

use smallvec::SmallVec;
use tokio::time::Instant;

/// After this many attempts, each new one replaces the previous one in the log.
const MAX_LOGGED: usize = 16;

#[derive(Default)]
pub struct AttemptLog {
    logged: RefCell<SmallVec<[Attempt; 1]>>,
    /// The position of the attempt that decides the outcome. With hedging, that is not always the last one.
    deciding: Cell<usize>,
}

#[derive(Clone)]
pub struct Attempt {
    /// Counts from 1.
    pub number: u32,
    pub backend: Arc<str>,
    pub endpoint: Arc<str>,
    pub pod: Option<Arc<str>>,
    pub started: Instant,
    /// The status, or the label of the failure. `None` if the attempt was cancelled.
    pub outcome: Option<Result<u16, &'static str>>,
    /// `None` for a first attempt that succeeds, which saves most requests a clock read.
    pub ended: Option<Instant>,
}

impl AttemptLog {
    /// Returns the number of the attempt.
    pub fn begin(&self, backend: &Arc<str>, endpoint: &Arc<str>, pod: Option<&Arc<str>>, started: Instant) -> u32 {
        let number = self.count() + 1;
        let mut logged = self.logged.borrow_mut();
        logged.truncate(MAX_LOGGED - 1);
        self.deciding.set(logged.len());
        let (backend, endpoint, pod) = (backend.clone(), endpoint.clone(), pod.cloned());
        logged.push(Attempt { number, backend, endpoint, pod, started, outcome: None, ended: None });
        number
    }

    pub fn end(&self, number: u32, outcome: Result<u16, &'static str>) {
        let mut logged = self.logged.borrow_mut();
        let is_timed = logged.len() > 1 || is_failure(outcome);
        if let Some(attempt) = logged.iter_mut().rfind(|attempt| attempt.number == number) {
            (attempt.outcome, attempt.ended) = (Some(outcome), is_timed.then(Instant::now));
        }
    }

    /// Records which endpoint's response the client gets.
    pub fn set_responding_endpoint(&self, endpoint: &str) {
        let position = self.logged.borrow().iter().rposition(|attempt| *attempt.endpoint == *endpoint);
        self.deciding.set(position.unwrap_or(self.deciding.get()));
    }

    pub fn count(&self) -> u32 {
        self.logged.borrow().last().map_or(0, |attempt| attempt.number)
    }

    /// The attempt whose response the client gets, or else the last one.
    pub fn deciding(&self) -> Option<Ref<'_, Attempt>> {
        Ref::filter_map(self.logged.borrow(), |logged| logged.get(self.deciding.get())).ok()
    }

    /// The backend and the endpoint of the deciding attempt.
    pub fn latest(&self) -> Option<(Arc<str>, Arc<str>)> {
        self.deciding().map(|attempt| (attempt.backend.clone(), attempt.endpoint.clone()))
    }

    pub fn has_failure(&self) -> bool {
        self.logged.borrow().iter().any(|attempt| attempt.outcome.is_some_and(is_failure))
    }

    pub fn to_vec(&self) -> Vec<Attempt> {
        self.logged.borrow().to_vec()
    }
}

fn is_failure(outcome: Result<u16, &str>) -> bool {
    !outcome.is_ok_and(|status| status < 500)
}
