//! The Prometheus metrics of a pool.

use std::{collections::BTreeMap, sync::Arc};

use super::{Member, Pool};
use crate::telemetry::MetricFamilies;

impl Pool {
    pub fn collect(&self, out: &mut MetricFamilies) {
        let state = &self.state;
        let pool = ("pool", &*state.series.pool);
        state.series.collect(out);
        state.attempts.collect(&[pool], out);

        // A Backend can have the same name as the Pool, whose name labels the Pool's own service.
        let mut backends = BTreeMap::<&str, bool>::new();
        for backend in &self.backends {
            let up = self.members[backend.members.clone()].iter().any(|member| self.is_up(member));
            *backends.entry(&backend.label).or_default() |= up;
        }
        for (backend, up) in backends {
            out.gauge(
                "brolly_backend_up",
                "Whether the backend has a usable endpoint.",
                &[pool, ("backend", backend)],
                up,
            );
        }

        // Two backends, or two names, may share an address.
        let mut addresses = BTreeMap::<&str, Vec<&Member>>::new();
        self.members.iter().for_each(|member| addresses.entry(member.address()).or_default().push(member));
        for (address, members) in addresses {
            self.collect_address(&[pool, ("address", address)], &members, out);
        }
    }

    fn collect_address(&self, labels: &[(&str, &str)], members: &[&Member], out: &mut MetricFamilies) {
        let endpoints = || members.iter().map(|member| &member.endpoint);
        out.gauge(
            "brolly_endpoint_up",
            "Whether the endpoint is usable.",
            labels,
            members.iter().all(|member| self.is_up(member)),
        );
        if let Some(pod) = members.iter().find_map(|member| member.pod.as_deref()) {
            out.gauge("brolly_endpoint_info", "Names the endpoint's pod.", &[labels, &[("pod", pod)]].concat(), 1);
        }
        let counts: BTreeMap<_, _> = endpoints().map(|it| (Arc::as_ptr(&it.in_flight), it.in_flight())).collect();
        out.gauge("brolly_endpoint_in_flight", "Requests and tunnels in flight.", labels, counts.values().sum::<u32>());
        if let Some(cap) = members.iter().map(|member| member.max_concurrent).max().filter(|cap| *cap < u32::MAX) {
            out.gauge("brolly_endpoint_max_concurrent", "The cap on requests in flight.", labels, cap);
        }
        if let Some(window) = self.policy.slow_start {
            let help = "The share of its usual traffic that the endpoint gets during a slow start; 1 afterwards.";
            let warmth = endpoints().map(|it| it.warmth(window)).fold(1.0, f32::min);
            out.gauge("brolly_endpoint_slow_start_ratio", help, labels, warmth);
        }
        let is_nearby = |member: &&Member| {
            Some(self.backend(member).nearby.last()?.members.contains(&self.members.element_offset(member)?))
        };
        if let Some(is_nearby) = members.iter().find_map(is_nearby) {
            out.gauge("brolly_endpoint_nearby", "Whether zone-aware routing prefers the endpoint.", labels, is_nearby);
        }
        if self.policy.breaker.is_some() {
            let state = endpoints().filter_map(|it| Some(it.report().circuit? as u8)).max().unwrap_or(0);
            out.gauge("brolly_endpoint_circuit_state", "0 is closed, 1 open and 2 half-open.", labels, state);
        }
        if let Some(endpoint) = endpoints().next().filter(|_| self.state.supervisor.endpoint_metrics) {
            endpoint.series.collect(labels, out);
        }
    }

    pub fn is_up(&self, member: &Member) -> bool {
        member.endpoint.exclusions() == 0 && self.backend(member).silence.is_none()
    }
}
