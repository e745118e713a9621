//! One request, from its headers to the end of its response. Dropping the [`Exchange`] records metrics and writes the
//! access log, so every outcome is recorded.

use std::{num::NonZero, rc::Rc, sync::Arc};

use tokio::time::Instant;

use crate::{
    filter::{Chain, FilterContext, access_log::LogLine},
    proxy::state::{
        Client,
        memory::{Charge, Cost, Shed},
        worker::Phase,
    },
    telemetry::Record,
    wire::Failure,
};

/// While memory is full, a connection with more requests than this does not wait. That leaves the memory which becomes
/// free to the other clients.
const MAX_REQUESTS_WHEN_FULL: u32 = 16;

pub struct Exchange {
    pub client: Rc<Client>,
    pub record: Record,
    pub deadline: Option<Instant>,
    /// The port to advertise in `Alt-Svc`.
    pub http3_port: Option<NonZero<u16>>,
    /// `None` if the route has no filters.
    pub filters: Option<(Arc<Chain>, Box<FilterContext>)>,
    charge: Option<Charge>,
    ended: bool,
    /// Whether the request failed because of an endpoint.
    endpoint_failed: bool,
}

impl Exchange {
    pub fn begin(client: &Rc<Client>) -> Self {
        client.begin_request();
        client.worker.handle().requests.add(1);
        let record = Record::new(Failure::ClientAborted.status().as_u16());
        Self {
            client: client.clone(),
            record,
            deadline: None,
            http3_port: None,
            filters: None,
            charge: None,
            ended: false,
            endpoint_failed: false,
        }
    }

    /// Charges the request to the memory budget. Returns false if memory is full.
    pub fn try_charge(&mut self, cost: Cost) -> bool {
        self.charge = self.client.worker.memory.try_charge(cost);
        self.charge.is_some()
    }

    /// Waits a little for memory. Returns false if the request must be refused.
    pub async fn wait_to_charge(&mut self, cost: Cost) -> bool {
        let worker = &self.client.worker;
        if self.client.requests() <= MAX_REQUESTS_WHEN_FULL {
            self.charge = worker.memory.wait_to_charge(cost).await;
        }
        if self.charge.is_none() {
            worker.refuse_for_memory(Shed::NewRequest, self.client.peer.borrow().address);
        }
        self.charge.is_some()
    }

    /// Records the outcome. Only the first call has an effect.
    pub fn end(&mut self, failure: Option<Failure>) {
        if !std::mem::replace(&mut self.ended, true) {
            self.record.error = failure.map(Failure::label);
            self.endpoint_failed = failure.is_some_and(Failure::blames_endpoint);
        }
    }

    pub fn count(&mut self, now: Instant) {
        let (worker, record) = (&self.client.worker, &mut self.record);
        if record.count(worker.id, &worker.proxy.unrouted, now) {
            let route = record.series.as_ref().map_or(0, |series| series.id);
            worker.upstream.recent.count(route, record.status, self.endpoint_failed, now - record.started, now);
            worker.sampler.as_ref().inspect(|sampler| sampler.offer(record, now));
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        let now = Instant::now();
        self.end(Some(match self.client.worker.phase.get() {
            Phase::Stopped => Failure::ShuttingDown,
            _ => self.client.reason_for_closing(),
        }));
        self.count(now);
        self.client.end_request(now);
        if let Some((chain, context)) = &self.filters {
            chain.on_complete(context, &self.record, now, &self.client.worker.proxy.settings.filters);
        }
        if let Record { trace: Some(trace), series, status, error, bytes_sent, .. } = &self.record {
            trace.finish(series.as_ref().map(|series| &*series.route), (*status, *error), *bytes_sent, now);
        }
        if let Some(log) = &self.client.worker.access_log {
            match self.filters.as_mut().map(|(chain, context)| chain.log_line(context, &self.record, now)) {
                None | Some(LogLine::Standard) => log.write(&self.record, now),
                Some(LogLine::Custom(line)) => log.write_line(&line),
                Some(LogLine::Nothing) => {}
            }
        }
    }
}
