//! OpenTelemetry tracing: a server span for each request, and a client span for each call that the request causes.
//!
//! Each worker encodes its own spans, and hands them over in batches through a bounded queue. So the request path takes
//! no lock, and never waits for the collector. The module `otlp` sends the batches.

mod batch;
mod client_span;
mod config;
mod context;
mod encoding;
mod request_trace;

pub use batch::{Batch, SpanBuffer, SpanQueue};
pub use client_span::{Call, ClientSpan, Purpose, TraceHandle};
pub use config::{Collector, RouteTracing, Sampler, TracingConfig, Transport};
pub use encoding::export_request;
pub use request_trace::RequestTrace;
