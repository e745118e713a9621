//! `breaker`: a circuit breaker that stops sending a route's requests to its pool while a condition is true.
//!
//! A request only reads one atomic and increments a few counters. A background task evaluates the condition and calls
//! the webhooks. The task sleeps while there is no traffic.

mod state_machine;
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
use state_machine::StateMachine;
pub use state_machine::{Rule, State};
use statistics::{Counters, Window};
use tokio::{sync::Notify, time::Instant};

use super::{ClientResponse, FilterContext, FilterResult, LazyState, Shared, redirect::Redirect, respond::Respond};
use crate::{
    object_key::Key,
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
    /// [`StateMachine::recovery`] in microseconds since `origin`, or 0 in standby.
    recovery: AtomicU64,
    counters: Counters,
    /// Replaceable, so that a change (such as a new DNS answer for a webhook) does not reset the breaker.
    webhooks: ArcSwap<Webhooks>,
    asleep: AtomicBool,
    wake: Notify,
}

impl Breaker {
    /// `position` is the breaker's index in the chain.
    pub(super) fn admit(&self, context: &mut FilterContext, position: usize, shared: &Shared) -> FilterResult {
        let now = Instant::now();
        let (running, _) = self.running.get_or_init(|| self.start(now, shared));
        if fastrand::f64() < running.machine().share(&self.rule, now) {
            context.admitted.push((position, now));
            return Ok(());
        }
        self.fall_back(context)
    }

    /// What happens to a request that the breaker does not admit.
    pub(super) fn fall_back(&self, context: &mut FilterContext) -> FilterResult {
        let reply = match &self.fallback {
            Some(Fallback::Pool(pool)) => {
                context.diverted = Some(pool.clone());
                return Ok(());
            }
            Some(Fallback::Respond(respond)) => Some(respond.response()),
            Some(Fallback::Redirect(redirect)) => redirect.apply(context).err(),
            None => None,
        };
        Err(reply.unwrap_or_else(|| Failure::Tripped.into()).because(Failure::Tripped))
    }

    pub(super) fn observe(&self, reply: &ClientResponse, latency: Duration) {
        // Failures caused by the client do not count against the pool.
        let counts_for_pool = reply.failure.is_none_or(|failure| failure.status().is_server_error());
        if let Some((running, _)) = self.running.get().filter(|_| counts_for_pool) {
            running.counters.count(
                reply.response.status().as_u16(),
                reply.failure.is_some_and(Failure::blames_endpoint),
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

    pub(super) fn inherit_state(&mut self, old: &Self) {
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
        (running.clone(), shared.supervisor.spawn(running.run_checks(self.rule.clone(), self.route.clone())))
    }
}

impl Running {
    fn machine(&self) -> StateMachine {
        let micros = self.recovery.load(SeqCst);
        StateMachine { recovery: (micros > 0).then(|| self.origin + Duration::from_micros(micros)) }
    }

    async fn run_checks(self: Arc<Self>, rule: Arc<Rule>, route: Key) {
        let (mut window, mut reported) = (Window::default(), State::Standby);
        loop {
            tokio::time::sleep(rule.check_period).await;
            let (now, mut machine) = (Instant::now(), self.machine());
            self.asleep.store(true, SeqCst);
            window.drain_counters(&self.counters, now);
            if reported == State::Tripped {
                window.clear();
            }
            let state =
                machine.step(&rule, !window.is_empty() && window.satisfies(&rule.condition, &self.counters), now);
            self.recovery.store(machine.recovery.map_or(0, |start| (start - self.origin).as_micros() as u64), SeqCst);
            if state != reported {
                self.report_transition(&route, std::mem::replace(&mut reported, state), state);
            }
            if state == State::Standby && window.is_empty() {
                self.wake.notified().await;
            }
            self.asleep.store(false, SeqCst);
        }
    }

    fn report_transition(&self, route: &Key, from: State, to: State) {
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
