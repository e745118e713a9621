//! The timeouts of an attempt: which one applies at each moment, and which side is at fault when it expires.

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
    /// The route's deadline, which replaces `read`.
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

    /// Restarts the inactivity timeout.
    pub fn reset(&mut self) {
        self.waiting_since = None;
    }

    /// Returns the real cause of a failure. When a client aborts its upload, the upstream connection fails too.
    pub fn root_cause(&self, failure: Failure) -> Failure {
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
            // The upload runs in the connection's task, and can move the timeout earlier without waking this task.
            let next_check = match progress {
                None | Some(Progress::Sent(_)) => due,
                Some(_) => due.min(Instant::now() + self.read.min(self.write)),
            };
            ready!(self.timer.poll(next_check, cx));
            if next_check == due {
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
