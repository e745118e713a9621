//! Starts a request's trace, and adjusts it once the route is known.

use std::net::IpAddr;

use http::request::Parts;

use crate::{
    proxy::state::Worker,
    routing::PathMatcher,
    snapshot::{ListenerConfig, Route},
    telemetry::{
        Record,
        spans::{RequestTrace, RouteTracing, TracingConfig},
    },
};

pub struct Tracer<'a> {
    worker: &'a Worker,
    config: &'a TracingConfig,
    /// The client's and the peer's.
    addresses: [IpAddr; 2],
}

impl<'a> Tracer<'a> {
    /// `None` if there is no collector. The flags take precedence over ingress-nginx's ConfigMap.
    pub fn new(worker: &'a Worker, listener: &'a ListenerConfig, addresses: [IpAddr; 2]) -> Option<Self> {
        let config = worker.proxy.settings.tracing.as_ref().or_else(|| listener.clients.as_ref()?.tracing.as_ref())?;
        Some(Self { worker, config, addresses })
    }

    /// Called before routing, so that a request which is refused or has no route gets a span too.
    pub fn begin(&self, route: RouteTracing, head: &Parts, record: &mut Record) {
        let spans = &self.worker.spans;
        record.trace = RequestTrace::begin((self.config, route), head, self.addresses, record.started, spans);
    }

    pub fn follow_route(&self, route: &Route, head: &Parts, record: &mut Record) {
        let own = route.config.action.as_ref().map(|action| action.tracing).unwrap_or_default();
        if !own.changes_nothing(self.config) {
            self.begin(own, head, record);
        }
        if let (Some(trace), PathMatcher::Exact(path) | PathMatcher::Prefix(path)) =
            (&record.trace, &route.config.placement.matcher.path)
        {
            trace.set_route(if path.is_empty() { "/" } else { path });
        }
    }
}
