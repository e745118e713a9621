//! The accounting of one TCP connection or UDP session. However it ends, dropping the session counts and logs it.
//!
//! In a route's metrics, a session counts as one request, with the status that an HTTP request would have got: 200 if
//! an endpoint accepted it, 502 if none could be reached, and so on.

use std::{net::SocketAddr, rc::Rc, sync::Arc};

use tokio::time::Instant;

use crate::{
    proxy::state::{Client, worker::Phase},
    snapshot::StreamRoute,
    telemetry::{AttemptLog, Record, StreamRecord, StreamSeries},
    upstream::{Pool, StreamFailover},
    wire::Failure,
};

pub struct Session {
    pub client: Rc<Client>,
    pub record: StreamRecord,
    /// Brolly's own address in this session, where it is known.
    pub accepted_on: Option<SocketAddr>,
    series: Option<Arc<StreamSeries>>,
}

impl Session {
    pub fn begin(client: Rc<Client>, protocol: &'static str, route: Option<&StreamRoute>) -> Self {
        let (worker, mut common) = (&client.worker, Record::new(200));
        worker.handle().requests.add(1);
        common.series = route.map(|route| route.route.series.clone());
        let series = route.map(|route| route.series.clone()).inspect(|series| series.count_opened(worker.id));
        let (address, attempt_log) = (client.peer.borrow().address, AttemptLog::default());
        let record = StreamRecord { common, client: address, protocol, host: None, bytes_received: 0, attempt_log };
        Self { client, record, accepted_on: None, series }
    }

    /// Chooses one of the route's pools, in the current snapshot.
    pub fn pool(&self, route: Option<&StreamRoute>) -> Result<Arc<Pool>, Failure> {
        if self.client.listener.config.load().broken {
            return Err(Failure::BrokenListener);
        }
        let (key, snapshot) = (route.ok_or(Failure::NoRoute)?.choose_pool(), self.client.worker.proxy.snapshot.load());
        key.and_then(|key| snapshot.pools.get(key)).cloned().ok_or(Failure::BrokenRoute)
    }

    pub fn failover(&self) -> StreamFailover {
        StreamFailover::new(self.record.client, self.accepted_on)
    }

    /// Counts the session as successful. A later failure shows only in the access log.
    pub fn established(&mut self) {
        self.count(200, false);
    }

    pub fn fail(&mut self, failure: Failure) {
        self.record.common.error = Some(failure.label());
        self.count(failure.status().as_u16(), failure.blames_endpoint());
    }

    /// Counts bytes that were received from the client, and bytes that were sent to it.
    pub fn count_bytes(&mut self, received: u64, sent: u64) {
        self.record.bytes_received += received;
        self.record.common.bytes_sent += sent;
        self.series.as_ref().inspect(|series| series.count_bytes(self.client.worker.id, received, sent));
    }

    /// Only the first status counts.
    fn count(&mut self, status: u16, network_error: bool) {
        let (worker, record, now) = (&self.client.worker, &mut self.record.common, Instant::now());
        let first_status = std::mem::replace(&mut record.status, status);
        if record.count(worker.id, &worker.proxy.unrouted, now) {
            let route = record.series.as_ref().map_or(0, |series| series.id);
            worker.upstream.recent.count(route, status, network_error, now - record.started, now);
        } else {
            record.status = first_status;
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if self.client.worker.phase.get() == Phase::Stopped {
            self.fail(Failure::ShuttingDown);
        }
        let worker = &self.client.worker;
        self.series.as_ref().inspect(|series| series.count_closed(worker.id));
        if let Some(log) = &worker.access_log {
            log.write_line(&self.record.log_line(Instant::now()));
        }
    }
}
