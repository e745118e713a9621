//! Says where a request would go and why it would fail, for `brolly explain`, `brolly status` and the dashboard.
//!
//! There are three steps, whether the objects come from a running controller, from the cluster or from files:
//!
//! 1. The caller examines the compiled [`Configuration`]. The result is a [`trace::Trace`] of one request, or a
//!    [`status::Survey`] of all routes. Every front end compiles to the same model, so this step does not depend on the
//!    kind of a route.
//! 2. The caller gathers [`Evidence`] about the pools and routes that were found: from the live replicas, or from the
//!    status and Events that they have written.
//! 3. The trace or the survey and the evidence together give a list of [`Cause`]s.

mod cause;
mod certificate;
pub mod cluster_evidence;
mod configuration;
mod endpoint;
mod explanation;
mod filters;
mod gateway;
pub mod health_evidence;
mod losing_routes;
pub mod pods;
mod pool;
mod problems;
mod status;
mod test_request;
mod text;
mod trace;
mod unreadable_objects;
mod unserved_objects;

pub use cause::Cause;
pub use configuration::Configuration;
pub use explanation::Explanation;
pub use health_evidence::Evidence;
pub use pool::Destination;
pub use status::{Health, Status};
pub use test_request::{SOME_CLIENT, TestRequest, header_line, url};
pub use text::printable;
pub use unreadable_objects::Gaps;
pub use unserved_objects::{makes_routes, names_host};
