//! A pool's part of a scrape.

use std::collections::BTreeMap;

use super::{Endpoint, Member, Pool};
use crate::telemetry::Families;

impl Pool {
    pub fn collect(&self, out: &mut Families) {
        let identity = &self.identity;
        let pool = ("pool", &*identity.series.pool);
        identity.series.collect(out);
        identity.attempts.collect(&[pool], out);

        // A Backend may share its name with the Pool, which stands for the Pool's own service.
        let mut backends = BTreeMap::<&str, bool>::new();
        for backend in &self.backends {
            let up = self.members[backend.members.clone()].iter().any(|member| member.endpoint.bars() == 0);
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
        let mut addresses = BTreeMap::<&str, BTreeMap<u64, &Endpoint>>::new();
        for Member { endpoint, .. } in &self.members {
            addresses.entry(&endpoint.label).or_default().insert(endpoint.id, endpoint);
        }
        for (address, endpoints) in addresses {
            let labels = [pool, ("address", address)];
            let up = endpoints.values().all(|endpoint| endpoint.bars() == 0);
            let in_flight: u32 = endpoints.values().map(|endpoint| endpoint.in_flight()).sum();
            out.gauge("brolly_endpoint_up", "Whether the endpoint is usable.", &labels, up);
            out.gauge("brolly_endpoint_in_flight", "Requests and tunnels in flight.", &labels, in_flight);
            if let Some(endpoint) = endpoints.values().next().filter(|_| identity.supervisor.endpoint_metrics) {
                endpoint.series.collect(&labels, out);
            }
        }
    }
}
