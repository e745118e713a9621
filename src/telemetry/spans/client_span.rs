//! The span of one attempt at an endpoint, from its start until the response headers.

use std::rc::Rc;

use http::{HeaderMap, Method, StatusCode};
use tokio::time::Instant;

use super::{
    RequestTrace,
    context::{SpanContext, new_span_id},
    encoding::{SpanFields, SpanKind},
};

/// Why Brolly sends a request.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Backend,
    Auth,
    Mirror,
    ErrorPage,
}

/// What a request to a pool carries of its trace.
#[derive(Clone)]
pub struct TraceHandle {
    pub trace: Rc<RequestTrace>,
    pub purpose: Purpose,
}

/// What an attempt's span says of it.
pub struct Call<'a> {
    pub method: &'a Method,
    pub is_https: bool,
    /// The endpoint's address.
    pub endpoint: &'a str,
    pub path: [&'a str; 2],
    pub pool: &'a str,
    pub pod: Option<&'a str>,
    pub started: Instant,
}

/// The span ends when it is dropped. If it has no outcome by then, the attempt was cancelled.
pub struct ClientSpan {
    handle: TraceHandle,
    context: SpanContext,
    fields: SpanFields,
    name: &'static str,
    started: Instant,
    has_outcome: bool,
}

impl TraceHandle {
    /// `None` if the trace is not sampled.
    pub fn start_span<'a>(&self, describe: impl FnOnce() -> Call<'a>) -> Option<Box<ClientSpan>> {
        let recording = self.trace.recording.as_ref()?;
        let Call { method, is_https, endpoint, path: [prefix, path], pool, pod, started } = describe();
        let context = SpanContext { span_id: new_span_id(), ..self.trace.context };
        let mut fields = SpanFields::new(SpanKind::Client, context, Some(self.trace.context.span_id));
        fields.server(endpoint, is_https);
        fields.text("url.full", &[if is_https { "https://" } else { "http://" }, endpoint, prefix, path].concat());
        fields.text("brolly.pool", pool);
        pod.inspect(|pod| fields.text("brolly.pod", pod));
        fields.text("brolly.purpose", self.purpose.name());
        if self.purpose == Purpose::Backend {
            let (earlier, in_progress) = recording.attempts.get();
            recording.attempts.set((earlier + 1, in_progress + 1));
            if earlier > 0 {
                fields.number("http.request.resend_count", earlier);
            }
            if in_progress > 0 {
                fields.flag("brolly.hedge");
            }
        }
        let name = fields.method(method);
        Some(Box::new(ClientSpan { handle: self.clone(), context, fields, name, started, has_outcome: false }))
    }

    /// Sets `traceparent`, so that the endpoint's spans become children of `span`.
    pub fn propagate(&self, span: Option<&ClientSpan>, headers: &mut HeaderMap) {
        self.trace.propagate(span.map(|span| span.context), headers);
    }
}

impl Purpose {
    fn name(self) -> &'static str {
        match self {
            Self::Backend => "backend",
            Self::Auth => "auth",
            Self::Mirror => "mirror",
            Self::ErrorPage => "error_page",
        }
    }
}

impl ClientSpan {
    /// An error is the label of the failure.
    pub fn set_outcome(&mut self, outcome: Result<StatusCode, &str>) {
        self.has_outcome = true;
        match outcome {
            Ok(status) => {
                self.fields.number("http.response.status_code", status.as_u16().into());
                if status.as_u16() >= 400 {
                    self.fields.error(status.as_str());
                }
            }
            Err(label) => self.fields.error(label),
        }
    }
}

impl Drop for ClientSpan {
    fn drop(&mut self) {
        let Some(recording) = &self.handle.trace.recording else { return };
        if self.handle.purpose == Purpose::Backend {
            recording.attempts.update(|(all, in_progress)| (all, in_progress - 1));
        }
        if !self.has_outcome {
            self.fields.flag("brolly.cancelled");
        }
        recording.export(&mut self.fields, self.name, [self.started, Instant::now()]);
    }
}
