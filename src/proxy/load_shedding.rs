//! Frees memory when a worker nears its share of `--memory-limit`.

use std::{rc::Rc, time::Duration};

use tokio::{
    sync::oneshot,
    time::{Instant, sleep},
};

use super::state::{
    Client, Worker,
    client::{Expiry, STALLED_AFTER},
    memory::{Cost, Pressure, Shed},
};
use crate::wire::backpressure;

const INTERVAL: Duration = Duration::from_millis(100);
const INTERVAL_UNDER_PRESSURE: Duration = Duration::from_millis(25);
/// A client that was active this recently is probably healthy, and about to send its next request. This is also longer
/// than a new connection waits for memory, during which it looks idle.
const MIN_IDLE: Duration = Duration::from_secs(3);
/// Healthy transfers on slow networks pause for less than this.
const MIN_STALL: Duration = Duration::from_secs(1);
const LOG_INTERVAL: Duration = Duration::from_secs(10);

enum Candidate {
    Idle(Rc<Client>),
    Stalled(Rc<Client>),
    StalledStream(oneshot::Sender<()>),
}

/// Runs for as long as the worker does, if there is a limit.
pub async fn run(worker: Rc<Worker>) {
    let Some(budget) = &worker.proxy.memory else { return };
    let (ledger, mut logged_at) = (&worker.memory, None::<Instant>);
    loop {
        ledger.set_allowance(budget.update(worker.id.0, ledger.charged()));
        ledger.stalled_streams.borrow_mut().retain(|(_, reset)| !reset.is_closed());
        let pressure = ledger.pressure();
        backpressure::use_small_buffers(pressure >= Pressure::Shrink);
        if pressure >= Pressure::Shed {
            close_longest_inactive(&worker, if pressure == Pressure::Shed { MIN_STALL } else { STALLED_AFTER });
            if logged_at.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
                logged_at = Some(Instant::now());
                let (used_bytes, limit_bytes) = (budget.used(), budget.limit.bytes);
                tracing::warn!(used_bytes, limit_bytes, "memory is short; closing idle and stalled connections");
            }
            // The closed connections release their charges when their own tasks run.
            sleep(INTERVAL_UNDER_PRESSURE).await;
        } else {
            tokio::select! { () = sleep(INTERVAL) => {}, () = ledger.rising.notified() => {} }
        }
    }
}

/// Closes connections and streams, longest inactive first, until the worker is below [`Pressure::Shed`].
fn close_longest_inactive(worker: &Worker, min_stall: Duration) {
    let (ledger, now) = (&worker.memory, Instant::now());
    let clients = worker.clients().into_iter().filter_map(|client| {
        let is_old = |since: &Instant| *since + MIN_STALL <= now;
        match client.idle_since() {
            Some(since) => (since + MIN_IDLE <= now).then_some((since, Candidate::Idle(client))),
            None => {
                let download = client.blocked.since().filter(|since| *since + min_stall <= now);
                let since = download.or_else(|| client.uploads_stalled_since().filter(is_old))?;
                Some((since, Candidate::Stalled(client)))
            }
        }
    });
    let mut streams = ledger.stalled_streams.borrow_mut();
    let old_streams = streams.extract_if(.., |(since, _)| *since + min_stall <= now);
    let mut candidates: Vec<_> =
        clients.chain(old_streams.map(|(since, reset)| (since, Candidate::StalledStream(reset)))).collect();
    candidates.sort_unstable_by_key(|(since, _)| *since);

    let mut excess = ledger.excess_over(Pressure::Shed);
    for (since, candidate) in candidates {
        let (kind, freed) = match candidate {
            Candidate::StalledStream(reset) if excess == 0 => {
                streams.push((since, reset));
                continue;
            }
            _ if excess == 0 => continue,
            Candidate::Idle(client) => {
                worker.close(&client, Expiry::Evicted);
                (Shed::IdleConnection, Cost::TLS_CONNECTION.total())
            }
            Candidate::Stalled(client) => {
                worker.close(&client, Expiry::OutOfMemory);
                (Shed::StalledTransfer, Cost::STALLED_CONNECTION.total() + Cost::REQUEST.total())
            }
            Candidate::StalledStream(reset) => {
                let _ = reset.send(());
                (Shed::StalledTransfer, Cost::STALLED_STREAM.total() + Cost::REQUEST.total())
            }
        };
        worker.count_shed(kind);
        excess = excess.saturating_sub(freed);
    }
}
