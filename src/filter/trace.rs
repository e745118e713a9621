//! `trace`: one JSON record for each request, to standard output or to syslog.

use std::{
    io,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use http::{HeaderMap, HeaderName};
use jiff::Timestamp;
use serde_json::{Map, Value, json};
use socket2::{SockAddr, Socket, Type};
use tokio::{sync::mpsc, time::Instant};

use super::{FilterContext, LazyState, Shared};
use crate::{
    telemetry::Record,
    upstream::{Address, Task},
};

const QUEUE: usize = 1024;

#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    pub request_headers: Vec<HeaderName>,
    pub response_headers: Vec<HeaderName>,
    /// `None` for standard output.
    pub syslog: Option<Syslog>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Syslog {
    /// `None` if the address does not resolve or is not allowed. Every record is then dropped.
    pub address: Option<Address>,
    /// Facility and severity.
    pub priority: u8,
    pub queue: LazyState<(mpsc::Sender<String>, Task)>,
}

impl Trace {
    pub(super) fn write(&self, context: &FilterContext, record: &Record, now: Instant, shared: &Arc<Shared>) {
        let (FilterContext { request, original, .. }, time) = (context, Timestamp::now());
        let line = json!({
            "timestamp": format!("{time:.3}"),
            "level": "INFO",
            "message": "trace",
            "route": record.series.as_ref().map(|series| &*series.route),
            "client": request.client,
            "request_id": original.id.as_str(),
            "request": {
                "method": request.method.as_str(),
                "url": original.url(),
                "headers": select_headers(&self.request_headers, &[&request.headers, &original.headers]),
            },
            "response": {
                "status": record.status,
                "bytes_sent": record.bytes_sent,
                "duration_ms": (now - record.started).as_micros() as f64 / 1e3,
                "error": record.error,
                "headers": select_headers(&self.response_headers, &[&context.response_headers]),
            },
            "tls": original.tls.as_deref(),
        });
        let Some(Syslog { address, priority, queue }) = &self.syslog else {
            return shared.log.send(format!("{line}\n").into());
        };
        let (queue, _) = queue.get_or_init(|| {
            let (queue, queued) = mpsc::channel(QUEUE);
            (queue, shared.supervisor.spawn(send_all(queued, address.clone(), shared.clone())))
        });
        // The RFC 3164 format, which local sockets and all receivers accept. `@cee:` marks the message as JSON.
        let message = format!("<{priority}>{} brolly[{}]: @cee:{line}", time.strftime("%b %e %T"), std::process::id());
        if queue.try_send(message).is_err() {
            shared.dropped_traces.fetch_add(1, Relaxed);
        }
    }
}

/// Each header's values, from the first of `sources` that has it.
fn select_headers(names: &[HeaderName], sources: &[&HeaderMap]) -> Map<String, Value> {
    let values = |name: &HeaderName| {
        let all = sources.iter().find(|source| source.contains_key(name))?.get_all(name);
        Some((name.to_string(), all.iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect()))
    };
    names.iter().filter_map(values).collect()
}

async fn send_all(mut queue: mpsc::Receiver<String>, address: Option<Address>, shared: Arc<Shared>) {
    let mut socket = None;
    while let Some(message) = queue.recv().await {
        // Try twice, because the socket must be reconnected after the receiver restarts.
        let sent = (0..2).any(|_| {
            socket = socket.take().or_else(|| connect(address.as_ref()?).ok());
            socket = socket.take().filter(|socket| socket.send(message.as_bytes()).is_ok());
            socket.is_some()
        });
        shared.dropped_traces.fetch_add(u64::from(!sent), Relaxed);
    }
}

/// The socket is non-blocking, so records are dropped when the receiver's buffer is full.
fn connect(address: &Address) -> io::Result<Socket> {
    let address = match address {
        Address::Tcp(address) => SockAddr::from(*address),
        Address::Unix(path) => SockAddr::unix(path)?,
    };
    let socket = Socket::new(address.domain(), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    socket.connect(&address).map(|()| socket)
}
