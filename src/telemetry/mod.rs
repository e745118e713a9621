//! What Brolly says about itself: metrics, logs, and the record of each request.

mod counters;
mod families;
pub mod log;
mod record;
mod series;
pub mod server;

pub use counters::Counter;
pub use families::Families;
pub use record::{AccessLog, Record, Trail};
pub use series::{AttemptSeries, PoolSeries, RouteSeries, Shed, WorkerId};
