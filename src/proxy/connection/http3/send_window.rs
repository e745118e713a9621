//! How much of its responses a QUIC connection may hold until the client acknowledges them.
//!
//! For TCP, the kernel grows a send buffer with the congestion window. This does the same within the memory budget, so a
//! fast client far away is not slowed down, and one that acknowledges nothing holds little.

use std::cell::RefCell;

use crate::proxy::state::{
    Worker,
    memory::{Charge, Cost},
};

const LARGEST: u64 = 4 << 20;

pub struct SendWindow {
    connection: quinn::Connection,
    /// The size and its charge, while the window is larger than at first.
    enlarged: RefCell<Option<(u64, Charge)>>,
}

impl SendWindow {
    pub const INITIAL: u64 = 128 * 1024;

    pub fn new(connection: &quinn::Connection) -> Self {
        Self { connection: connection.clone(), enlarged: RefCell::default() }
    }

    /// Call this when a write has to wait.
    pub fn grow(&self, worker: &Worker) {
        let mut enlarged = self.enlarged.borrow_mut();
        let wanted = (2 * self.connection.stats().path.cwnd).next_power_of_two().min(LARGEST);
        if wanted > enlarged.as_ref().map_or(Self::INITIAL, |(size, _)| *size)
            && let Some(charge) = worker.memory.try_charge_spare(Cost { heap: wanted as usize, kernel: 0 })
        {
            self.connection.set_send_window(wanted);
            *enlarged = Some((wanted, charge));
        }
    }

    /// Call this when the connection has no requests left.
    pub fn shrink(&self) {
        if self.enlarged.take().is_some() {
            self.connection.set_send_window(Self::INITIAL);
        }
    }
}
