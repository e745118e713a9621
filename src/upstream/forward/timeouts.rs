//! The timeouts of an exchange: which one applies at a given moment, and so who is to blame.

use std::{
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::time::Instant;

use crate::{
    upstream::config::Timeouts,
    wire::{DeadlineTimer, Failure, RequestBody, request_body::Progress},
};

pub struct AttemptTimeouts {
    pub read: Duration,
    write: Duration,
    /// The route's, which replaces `read`.
    pub deadline: Option<Instant>,
    pub upload: RequestBody,
    /// When the current wait for the endpoint began. Time spent waiting for a slow client does not count.
    waiting_since: Option<Instant>,
    pub timer: DeadlineTimer,
}

impl AttemptTimeouts {
    pub fn new(
        timeouts: &Timeouts,
        deadline: Option<Instant>,
        upload: RequestBody,
        timer: DeadlineTimer,
        now: Instant,
    ) -> Self {
        Self { read: timeouts.read, write: timeouts.write, deadline, upload, waiting_since: Some(now), timer }
    }

    /// Something came through, so inactivity starts afresh.
    pub fn progressed(&mut self) {
        self.waiting_since = None;
    }

    /// What to call a broken exchange. A client that breaks off its upload breaks the endpoint's connection too.
    pub fn blame(&self, failure: Failure) -> Failure {
        match self.upload.progress() {
            Some(Progress::Aborted(own)) => own,
            _ => failure,
        }
    }

    pub fn poll_expired(&mut self, cx: &mut Context<'_>) -> Poll<Failure> {
        let since = *self.waiting_since.get_or_insert_with(Instant::now);
        loop {
            let progress = self.upload.progress();
            let (due, failure) = self.due(since, progress);
            // An upload moves on in its connection's task, which may bring the timeout forward without waking this one.
            let look_again = match progress {
                None | Some(Progress::Sent(_)) => due,
                Some(_) => due.min(Instant::now() + self.read.min(self.write)),
            };
            ready!(self.timer.poll(look_again, cx));
            if look_again == due {
                return Poll::Ready(failure);
            }
        }
    }

    fn due(&self, since: Instant, progress: Option<Progress>) -> (Instant, Failure) {
        match (progress, self.deadline) {
            (Some(Progress::Aborted(failure)), _) => (since, failure),
            (Some(Progress::AwaitingEndpoint(at)), deadline) => match (at.max(since) + self.write, deadline) {
                (due, Some(deadline)) if deadline < due => (deadline, Failure::Deadline),
                (due, _) => (due, Failure::WriteTimeout),
            },
            (Some(Progress::AwaitingClient(_)), Some(deadline)) => (deadline, Failure::ClientTimeout),
            (_, Some(deadline)) => (deadline, Failure::Deadline),
            (Some(Progress::AwaitingClient(at)), None) => (at.max(since) + self.read, Failure::ClientTimeout),
            (Some(Progress::Sent(at)), None) => (at.max(since) + self.read, Failure::ReadTimeout),
            (None, None) => (since + self.read, Failure::ReadTimeout),
        }
    }
}
