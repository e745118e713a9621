//! One request's place in a trace, and its server span if the trace is sampled.

use std::{
    cell::{Cell, RefCell},
    net::IpAddr,
    rc::Rc,
    sync::Arc,
    time::SystemTime,
};

use http::{HeaderMap, StatusCode, Version, header, request::Parts};
use tokio::time::Instant;

use super::{
    Collector, RouteTracing, SpanBuffer, TracingConfig,
    context::{SpanContext, TRACEPARENT, TRACESTATE, new_span_id, write_hex},
    encoding::{SpanFields, SpanKind},
};

/// W3C Trace Context lets a longer `tracestate` be dropped.
const MAX_TRACE_STATE: usize = 512;

pub struct RequestTrace {
    pub(super) context: SpanContext,
    parent: Option<SpanContext>,
    /// `None` if the trace is not sampled.
    pub(super) recording: Option<Box<Recording>>,
}

pub(super) struct Recording {
    buffer: Rc<SpanBuffer>,
    collector: Arc<Collector>,
    /// The start of the request on both clocks. All other times are measured from it, so none runs backwards.
    started: (Instant, SystemTime),
    fields: RefCell<SpanFields>,
    method: &'static str,
    /// `None` to use only the method.
    name: Cell<Option<String>>,
    /// The attempts at the route's backend: how many have begun, and how many of those are in progress.
    pub(super) attempts: Cell<(u64, u64)>,
}

impl RequestTrace {
    /// `None` if tracing is off for the route. `head` already has Brolly's `X-Forwarded-Proto`.
    pub fn begin(
        (config, route): (&TracingConfig, RouteTracing),
        head: &Parts,
        [client, peer]: [IpAddr; 2],
        started: Instant,
        buffer: &Rc<SpanBuffer>,
    ) -> Option<Rc<Self>> {
        if !route.is_on.unwrap_or(config.is_on_by_default) {
            return None;
        }
        let parent = SpanContext::of(&head.headers).filter(|_| !route.ignores_parent);
        let trace_id = parent.map_or_else(|| fastrand::u128(1..), |parent| parent.trace_id);
        let is_sampled = config.sampler.samples(trace_id, parent.map(|parent| parent.is_sampled));
        let context = SpanContext { trace_id, span_id: new_span_id(), is_sampled };
        let recording = is_sampled.then(|| {
            let mut fields = SpanFields::new(SpanKind::Server, context, parent.map(|parent| parent.span_id));
            if let Some(state) = parent.and(head.headers.get(TRACESTATE)).filter(|it| it.len() <= MAX_TRACE_STATE) {
                fields.trace_state(state.as_bytes());
            }
            Box::new(Recording {
                buffer: buffer.clone(),
                collector: config.collector.clone(),
                started: (started, SystemTime::now() - started.elapsed()),
                method: describe_request(&mut fields, head, client, peer),
                fields: fields.into(),
                name: Cell::default(),
                attempts: Cell::default(),
            })
        });
        Some(Rc::new(Self { context, parent, recording }))
    }

    pub fn is_sampled(&self) -> bool {
        self.context.is_sampled
    }

    /// In hex, as logs and tracing backends show it.
    pub fn trace_id(&self) -> [u8; 32] {
        let mut digits = [0; 32];
        write_hex(self.context.trace_id, &mut digits);
        digits
    }

    pub fn span_id(&self) -> [u8; 16] {
        let mut digits = [0; 16];
        write_hex(self.context.span_id.into(), &mut digits);
        digits
    }

    /// `path` is the path or the prefix that the route matches.
    pub fn set_route(&self, path: &str) {
        if let Some(recording) = &self.recording {
            recording.fields.borrow_mut().text("http.route", path);
            recording.name.set(Some([recording.method, " ", path].concat()));
        }
    }

    pub fn set_name(&self, name: String) {
        self.recording.as_ref().inspect(|recording| recording.name.set(Some(name)));
    }

    /// Ends the server span. `error` is the label of the failure, if there was one.
    pub fn finish(&self, route: Option<&str>, (status, error): (u16, Option<&str>), bytes_sent: u64, now: Instant) {
        let Some(recording) = &self.recording else { return };
        let fields = &mut *recording.fields.borrow_mut();
        route.inspect(|route| fields.text("brolly.route", route));
        fields.number("http.response.status_code", status.into());
        fields.number("http.response.body.size", bytes_sent);
        // A 4xx is the client's error, and not the server's. A failure after a 2xx has cut the body short.
        match (error, StatusCode::from_u16(status)) {
            (Some(error), _) if (400..500).contains(&status) || error == "client_aborted" => {
                fields.text("brolly.error", error)
            }
            (Some(error), _) => fields.error(error),
            (None, Ok(status)) if status.is_server_error() => fields.error(status.as_str()),
            _ => {}
        }
        let name = recording.name.take();
        recording.export(fields, name.as_deref().unwrap_or(recording.method), [recording.started.0, now]);
    }

    /// Sets the trace headers of a request to an endpoint, for which `span` is the client span.
    pub(super) fn propagate(&self, span: Option<SpanContext>, headers: &mut HeaderMap) {
        if self.parent.is_none() {
            headers.remove(TRACESTATE);
        }
        headers.insert(TRACEPARENT, span.unwrap_or(self.context).header());
    }
}

impl Recording {
    pub(super) fn export(&self, fields: &mut SpanFields, name: &str, times: [Instant; 2]) {
        let (monotonic, wall) = self.started;
        let times = times.map(|time| wall + time.saturating_duration_since(monotonic));
        self.buffer.add(&self.collector, |spans| fields.finish(name, times, spans));
    }
}

/// Adds the attributes of OpenTelemetry's conventions for HTTP servers. The query is left out, as in the access log.
fn describe_request(fields: &mut SpanFields, head: &Parts, client: IpAddr, peer: IpAddr) -> &'static str {
    let is_https = head.headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
    fields.text("url.scheme", if is_https { "https" } else { "http" });
    fields.text("url.path", head.uri.path());
    if let Some(host) = head.headers.get(header::HOST) {
        fields.server(&String::from_utf8_lossy(host.as_bytes()), is_https);
    }
    if let Some(agent) = head.headers.get(header::USER_AGENT) {
        fields.text("user_agent.original", &String::from_utf8_lossy(agent.as_bytes()));
    }
    fields.text("client.address", &client.to_string());
    if peer != client {
        fields.text("network.peer.address", &peer.to_string());
    }
    let version = match head.version {
        Version::HTTP_10 => "1.0",
        Version::HTTP_2 => "2",
        Version::HTTP_3 => "3",
        _ => "1.1",
    };
    fields.text("network.protocol.version", version);
    fields.method(&head.method)
}
