//! The memory budget, which keeps the process under `--memory-limit`.
//!
//! Each connection, request and stalled transfer holds a [`Charge`], an estimate of its memory, in its worker's
//! [`MemoryAccount`]. Several times a second, the [`MemoryBudget`] measures the process, and tells each worker at which total
//! of charges each level of [`Pressure`] begins. So the request path compares two numbers of its own thread, a burst is
//! noticed between measurements, and memory that the estimates miss still counts.

mod account;
mod budget;

pub use account::{Charge, MemoryAccount, Shed};
pub use budget::{MemoryBudget, MemoryLimit};

/// How close the process is to its limit. Each level includes the actions of those before it.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Pressure {
    None,
    /// Buffers are small, and idle ones are freed sooner.
    Shrink,
    /// The connections and streams that have been idle or stalled longest are closed.
    Shed,
    /// Transfers that have stalled only briefly are closed too.
    ShedAll,
    /// New connections and requests wait for memory, and are refused if none is freed.
    Full,
}

impl Pressure {
    /// The share of the limit, in percent, at which the level begins.
    const fn percent(self) -> usize {
        [0, 65, 75, 80, 85][self as usize]
    }
}

/// Bytes in the process and in the kernel's socket buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cost {
    pub heap: usize,
    pub kernel: usize,
}

impl Cost {
    pub const CONNECTION: Self = Self::kib(4, 4);
    pub const TLS_CONNECTION: Self = Self::kib(16, 4);
    /// hyper's buffers, in addition to the connection. A parked connection does not have them.
    pub const HTTP1: Self = Self::kib(20, 0);
    /// The state of `h2`, in addition to the connection.
    pub const HTTP2: Self = Self::kib(44, 0);
    /// The state of quinn and `h3`, in addition to the connection.
    pub const HTTP3: Self = Self::kib(44, 0);
    /// A request or a tunnel, with its connection to an endpoint.
    pub const REQUEST: Self = Self::kib(24, 4);
    /// A request with a large body, which fills buffers on both sides.
    pub const UPLOAD: Self = Self::kib(128, 4);
    /// A full send queue towards the client, and a full receive queue from the endpoint.
    pub const STALLED_CONNECTION: Self = Self::kib(64, 320);
    /// A full receive queue from the endpoint.
    pub const STALLED_STREAM: Self = Self::kib(32, 160);

    const fn kib(heap: usize, kernel: usize) -> Self {
        Self { heap: heap * 1024, kernel: kernel * 1024 }
    }

    pub const fn total(self) -> usize {
        self.heap + self.kernel
    }
}
