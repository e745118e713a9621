//! One worker's account of the memory that its traffic holds.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use tokio::{
    sync::{Notify, oneshot},
    time::{Instant, sleep},
};

use super::{Cost, Pressure, budget::Allowance};

/// How long new work waits for memory, which closing stalled transfers usually frees well within this time.
const MAX_WAIT: Duration = Duration::from_secs(2);
const WAIT_INTERVAL: Duration = Duration::from_millis(25);
const LEVELS: [Pressure; 4] = [Pressure::Shrink, Pressure::Shed, Pressure::ShedAll, Pressure::Full];

/// What was closed or refused to stay under the limit.
#[derive(Clone, Copy)]
pub enum Shed {
    IdleConnection,
    StalledTransfer,
    NewConnection,
    NewRequest,
}

impl Shed {
    /// The values of the metric's `kind` label.
    pub const LABELS: [&str; 4] = ["idle_connection", "stalled_transfer", "new_connection", "new_request"];
}

pub struct MemoryAccount {
    charged: Cell<Cost>,
    /// The total of charges at which each of [`LEVELS`] begins. Without a limit, none is ever reached.
    thresholds: Cell<[usize; 4]>,
    /// The total at which to notify `rising`.
    next_threshold: Cell<usize>,
    /// Notified when the pressure rises between two measurements.
    pub rising: Notify,
    /// Since when each stalled HTTP/2 or HTTP/3 stream has waited for its client, and the means to reset it.
    pub stalled_streams: RefCell<Vec<(Instant, oneshot::Sender<()>)>>,
}

impl Default for MemoryAccount {
    fn default() -> Self {
        Self {
            charged: Cell::default(),
            thresholds: Cell::new([usize::MAX; 4]),
            next_threshold: Cell::new(usize::MAX),
            rising: Notify::new(),
            stalled_streams: RefCell::default(),
        }
    }
}

impl MemoryAccount {
    pub fn charged(&self) -> Cost {
        self.charged.get()
    }

    pub fn set_allowance(&self, allowance: Allowance) {
        let thresholds = LEVELS.map(|level| allowance.threshold(level));
        self.thresholds.set(thresholds);
        let total = self.charged().total();
        self.next_threshold.set(thresholds.into_iter().find(|threshold| *threshold >= total).unwrap_or(usize::MAX));
    }

    /// By how many bytes the charges exceed the beginning of `level`.
    pub fn excess_over(&self, level: Pressure) -> usize {
        let threshold = (level as usize).checked_sub(1).map_or(0, |index| self.thresholds.get()[index]);
        self.charged().total().saturating_sub(threshold)
    }

    pub fn pressure(&self) -> Pressure {
        LEVELS.into_iter().take_while(|level| self.excess_over(*level) > 0).last().unwrap_or(Pressure::None)
    }

    /// Charges for memory that is already in use.
    pub fn charge(self: &Rc<Self>, cost: Cost) -> Charge {
        self.charged.update(|sum| Cost { heap: sum.heap + cost.heap, kernel: sum.kernel + cost.kernel });
        if self.charged().total() > self.next_threshold.get() {
            self.next_threshold.set(usize::MAX);
            self.rising.notify_one();
        }
        Charge { ledger: self.clone(), cost }
    }

    /// Charges for new work, unless memory is full.
    pub fn try_charge(self: &Rc<Self>, cost: Cost) -> Option<Charge> {
        let [.., full] = self.thresholds.get();
        (self.charged().total() + cost.total() <= full).then(|| self.charge(cost))
    }

    /// Charges for something that Brolly can do without, unless that would cause any pressure.
    pub fn try_charge_spare(self: &Rc<Self>, cost: Cost) -> Option<Charge> {
        let [shrink, ..] = self.thresholds.get();
        (self.charged().total() + cost.total() <= shrink).then(|| self.charge(cost))
    }

    /// Like [`Self::try_charge`], but waits a little for memory to be freed.
    pub async fn wait_to_charge(self: &Rc<Self>, cost: Cost) -> Option<Charge> {
        let deadline = Instant::now() + MAX_WAIT;
        while Instant::now() < deadline {
            sleep(WAIT_INTERVAL).await;
            if let Some(charge) = self.try_charge(cost) {
                return Some(charge);
            }
        }
        None
    }

    /// Charges for a stalled HTTP/2 or HTTP/3 stream while it is awaited, and returns when the stream must be reset.
    pub async fn stalled_stream(self: &Rc<Self>, since: Instant) {
        let (_charge, (reset, must_reset)) = (self.charge(Cost::STALLED_STREAM), oneshot::channel());
        self.stalled_streams.borrow_mut().push((since, reset));
        let _ = must_reset.await;
    }
}

/// Dropping it removes its cost from the ledger.
pub struct Charge {
    ledger: Rc<MemoryAccount>,
    cost: Cost,
}

impl Drop for Charge {
    fn drop(&mut self) {
        let Self { ledger, cost } = self;
        ledger.charged.update(|sum| Cost { heap: sum.heap - cost.heap, kernel: sum.kernel - cost.kernel });
    }
}
