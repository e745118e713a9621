//! What the client side and the endpoint side share: streams, bodies, header rules, timers and failures.

pub mod backpressure;
mod body;
mod byte_stream;
pub mod cdn_loop;
mod deadline_timer;
mod failure;
pub mod grpc;
pub mod headers;
pub mod http2;
pub mod raw_head;
pub mod request_body;
pub mod request_id;
mod rewind;
pub mod splice;
mod spool;
pub mod upgrade;
mod write_batching;

pub use body::{IncomingBody, Interrupted, read_whole};
pub use byte_stream::{Io, Stream, Tcp};
pub use deadline_timer::DeadlineTimer;
pub use failure::Failure;
pub use request_body::RequestBody;
pub use request_id::RequestId;
pub use rewind::Rewind;
pub use write_batching::BatchedWriter;

/// The limit on the size of a response head, and on what hyper buffers for an HTTP/1 connection.
pub const BUFFER_SIZE: usize = 256 * 1024;
