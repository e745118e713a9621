//! What the client side and the endpoint side share: streams, bodies, header rules, timers and failures.

mod alarm;
mod batch;
mod body;
mod failure;
pub mod headers;
pub mod http2;
mod stream;

pub use alarm::Alarm;
pub use batch::Batched;
pub use body::{Received, read_whole};
pub use failure::Failure;
pub use stream::{Stream, Tcp};

/// The most that HTTP/1 holds in memory for one direction of one connection.
pub const BUFFER_SIZE: usize = 256 * 1024;
