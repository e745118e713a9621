//! The bounded set of connections on the metrics port or the admin port.
//!
//! A new connection never waits for a free place, because it may be a probe. It takes the place of the connection that
//! has gone longest without a request.

use std::sync::{Arc, Mutex};

use tokio::{task::AbortHandle, time::Instant};

use crate::mutex::lock;

const MAX_CONNECTIONS: usize = 128;

#[derive(Default)]
pub struct Connections(Vec<(AbortHandle, Activity)>);

/// What one connection is doing.
#[derive(Clone)]
pub struct Activity(Arc<Mutex<State>>);

/// The lowest is closed first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct State {
    /// Whether a response is being computed. A connection that waits for its client to send or read is not busy.
    is_busy: bool,
    since: Instant,
}

impl Connections {
    pub fn add(&mut self, task: AbortHandle, activity: Activity) {
        self.0.retain(|(task, _)| !task.is_finished());
        if self.0.len() >= MAX_CONNECTIONS {
            self.close_one();
        }
        self.0.push((task, activity));
    }

    fn close_one(&mut self) {
        let states: Vec<_> = self.0.iter().map(|(_, activity)| activity.get()).collect();
        // If most were busy and spared, each new connection would close the previous one before it could be read.
        let spare_busy = states.iter().filter(|state| state.is_busy).count() <= MAX_CONNECTIONS / 2;
        let order = |at: &usize| State { is_busy: spare_busy && states[*at].is_busy, ..states[*at] };
        if let Some(at) = (0..states.len()).min_by_key(order) {
            self.0.swap_remove(at).0.abort();
        }
    }
}

impl Activity {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(State { is_busy: false, since: Instant::now() })))
    }

    /// Marks the connection as busy until `response` is ready.
    pub async fn busy_with<T>(self, response: impl Future<Output = T>) -> T {
        self.set(true);
        let response = response.await;
        self.set(false);
        response
    }

    fn get(&self) -> State {
        *lock(&self.0)
    }

    fn set(&self, is_busy: bool) {
        *lock(&self.0) = State { is_busy, since: Instant::now() };
    }
}

#[cfg(test)]
mod tests {
    use std::{future::pending, time::Duration};

    use super::*;

    /// The positions of the connections that are closed when 130 arrive, of which the first `busy` are busy.
    async fn closed(busy: usize) -> Vec<usize> {
        let (mut connections, mut tasks) = (Connections::default(), Vec::new());
        for at in 0..MAX_CONNECTIONS + 2 {
            let (task, activity) = (tokio::spawn(pending::<()>()), Activity::new());
            activity.set(at < busy);
            connections.add(task.abort_handle(), activity);
            tasks.push(task);
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        (0..tasks.len()).filter(|at| tasks[*at].is_finished()).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn the_longest_idle_connection_is_closed_unless_most_are_busy() {
        assert_eq!(closed(0).await, [0, 1]);
        assert_eq!(closed(3).await, [3, 4]);
        assert_eq!(closed(127).await, [0, 1]);
    }
}
