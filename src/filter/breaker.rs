//! `breaker`: stops sending a route's requests to its pool while a condition holds.
//!
//! Requests only read one atomic and add to a few. A task on the supervisor's runtime checks the condition and calls
//! the webhooks, and sleeps while there is no traffic.

mod machine;
mod statistics;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use arc_swap::ArcSwap;
use bytes::Bytes;
use http::{HeaderMap, Method};
use machine::Machine;
pub use machine::{Rule, State};
use statistics::{Counters, Window};
use tokio::{sync::Notify, time::Instant};

use super::{ClientResponse, FilterContext, FilterResult, LazyState, Shared, redirect::Redirect, respond::Respond};
use crate::{
    key::Key,
    upstream::{Callout, Task},
    wire::Failure,
};

#[derive(Clone, Debug, PartialEq)]
pub struct Breaker {
    pub route: Key,
    pub rule: Arc<Rule>,
    pub fallback: Option<Fallback>,
    pub webhooks: Arc<Webhooks>,
    pub running: LazyState<(Arc<Running>, Task)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Fallback {
    Respond(Respond),
    Redirect(Redirect),
    Pool(Key),
}

#[derive(Debug, PartialEq)]
pub struct Webhooks {
    pub tripped: Option<Webhook>,
    pub standby: Option<Webhook>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Webhook {
    pub callout: Callout,
    pub method: Method,
    pub headers: HeaderMap,
    pub body: Bytes,
}

pub struct Running {
    origin: Instant,
    /// The [`Machine`], in microseconds from `origin`; 0 in standby.
    recovery: AtomicU64,
    counters: Counters,
    /// They change, as when a name's addresses do, without the breaker starting afresh.
    webhooks: ArcSwap<Webhooks>,
    asleep: AtomicBool,
    wake: Notify,
}

impl Breaker {
    /// `at` is its position in the chain.
    pub(super) fn admit(&self, context: &mut FilterContext, at: usize, shared: &Shared) -> FilterResult {
        let now = Instant::now();
        let (running, _) = self.running.get_or_init(|| self.start(now, shared));
        if fastrand::f64() < running.machine().share(&self.rule, now) {
            context.admitted.push((at, now));
            return Ok(());
        }
        let answer = match &self.fallback {
            Some(Fallback::Pool(pool)) => {
                context.diverted = Some(pool.clone());
                return Ok(());
            }
            Some(Fallback::Respond(respond)) => Some(respond.answer()),
            Some(Fallback::Redirect(redirect)) => redirect.apply(context).err(),
            None => None,
        };
        Err(answer.unwrap_or_else(|| Failure::Tripped.into()).because(Failure::Tripped))
    }

    pub(super) fn observe(&self, answer: &ClientResponse, latency: Duration) {
        // A client's own failure says nothing of the pool.
        let of_pool = answer.failure.is_none_or(|failure| failure.status().is_server_error());
        if let Some((running, _)) = self.running.get().filter(|_| of_pool) {
            running.counters.count(
                answer.response.status().as_u16(),
                answer.failure.is_some_and(Failure::blames_endpoint),
                latency,
            );
            if running.asleep.load(SeqCst) {
                running.wake.notify_one();
            }
        }
    }

    pub(super) fn state(&self) -> State {
        self.running.get().map_or(State::Standby, |(running, _)| running.machine().state(Instant::now()))
    }

    pub(super) fn take_over(&mut self, old: &Self) {
        if let Some((running, _)) = old.running.get() {
            running.webhooks.store(self.webhooks.clone());
            self.running = old.running.clone();
        }
    }

    fn start(&self, origin: Instant, shared: &Shared) -> (Arc<Running>, Task) {
        let running = Arc::new(Running {
            origin,
            recovery: AtomicU64::new(0),
            counters: Counters::new(&self.rule.condition),
            webhooks: ArcSwap::new(self.webhooks.clone()),
            asleep: AtomicBool::new(false),
            wake: Notify::new(),
        });
        (running.clone(), shared.supervisor.spawn(running.keep_checking(self.rule.clone(), self.route.clone())))
    }
}

impl Running {
    fn machine(&self) -> Machine {
        let micros = self.recovery.load(SeqCst);
        Machine { recovery: (micros > 0).then(|| self.origin + Duration::from_micros(micros)) }
    }

    async fn keep_checking(self: Arc<Self>, rule: Arc<Rule>, route: Key) {
        let (mut window, mut told) = (Window::default(), State::Standby);
        loop {
            tokio::time::sleep(rule.check_period).await;
            let (now, mut machine) = (Instant::now(), self.machine());
            self.asleep.store(true, SeqCst);
            window.take_in(&self.counters, now);
            if told == State::Tripped {
                window.clear();
            }
            let state =
                machine.step(&rule, !window.is_empty() && window.satisfies(&rule.condition, &self.counters), now);
            self.recovery.store(machine.recovery.map_or(0, |at| (at - self.origin).as_micros() as u64), SeqCst);
            if state != told {
                self.tell(&route, std::mem::replace(&mut told, state), state);
            }
            if state == State::Standby && window.is_empty() {
                self.wake.notified().await;
            }
            self.asleep.store(false, SeqCst);
        }
    }

    fn tell(&self, route: &Key, from: State, to: State) {
        tracing::warn!(%route, ?from, ?to, "breaker changed");
        let webhooks = self.webhooks.load();
        let webhook = match to {
            State::Tripped => webhooks.tripped.clone(),
            State::Standby => webhooks.standby.clone(),
            State::Recovering => None,
        };
        if let Some((Webhook { callout, method, headers, body }, route)) = webhook.zip(Some(route.clone())) {
            tokio::spawn(async move {
                if let Err(error) = callout.fetch(method, headers, body).await {
                    tracing::warn!(%route, error, "a webhook failed");
                }
            });
        }
    }
}
