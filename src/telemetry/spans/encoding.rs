//! Writes OTLP's protobuf messages directly into a buffer. Building them as structs first would take dozens of
//! allocations for each span.
//!
//! The numbers are the field numbers in `opentelemetry/proto/trace/v1/trace.proto`.

use std::time::{SystemTime, UNIX_EPOCH};

use http::Method;

use super::context::SpanContext;

/// Longer attribute values are cut.
const MAX_TEXT: usize = 1024;
const SPAN_ATTRIBUTES: u8 = 9;
const STATUS_ERROR: u8 = 2;

#[derive(Clone, Copy)]
pub enum SpanKind {
    Server = 2,
    Client = 3,
}

/// The fields of one `Span` message, in any order.
pub struct SpanFields(Vec<u8>);

impl SpanFields {
    pub fn new(kind: SpanKind, context: SpanContext, parent_id: Option<u64>) -> Self {
        let mut out = Vec::with_capacity(640);
        put_bytes(&mut out, 1, &context.trace_id.to_be_bytes());
        put_bytes(&mut out, 2, &context.span_id.to_be_bytes());
        parent_id.inspect(|id| put_bytes(&mut out, 4, &id.to_be_bytes()));
        out.extend([6 << 3, kind as u8]);
        Self(out)
    }

    pub fn trace_state(&mut self, state: &[u8]) {
        put_bytes(&mut self.0, 3, String::from_utf8_lossy(state).as_bytes());
    }

    pub fn text(&mut self, key: &str, value: &str) {
        put_text_attribute(&mut self.0, SPAN_ATTRIBUTES, key, value);
    }

    pub fn number(&mut self, key: &str, value: u64) {
        put_attribute_start(&mut self.0, SPAN_ATTRIBUTES, key, 1 + varint_size(value));
        self.0.push(3 << 3);
        put_varint(&mut self.0, value);
    }

    pub fn flag(&mut self, key: &str) {
        put_attribute_start(&mut self.0, SPAN_ATTRIBUTES, key, 2);
        self.0.extend([2 << 3, 1]);
    }

    /// Adds the method's attributes, and returns the word for it in the span's name. A client cannot create new names.
    pub fn method(&mut self, method: &Method) -> &'static str {
        const KNOWN: [&str; 9] = ["GET", "POST", "HEAD", "PUT", "DELETE", "PATCH", "OPTIONS", "CONNECT", "TRACE"];
        let known = KNOWN.into_iter().find(|known| *known == method.as_str());
        self.text("http.request.method", known.unwrap_or("_OTHER"));
        if known.is_none() {
            self.text("http.request.method_original", method.as_str());
        }
        known.unwrap_or("HTTP")
    }

    /// Adds `server.address` and `server.port`, from a host with an optional port.
    pub fn server(&mut self, authority: &str, is_https: bool) {
        let with_port = authority.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse::<u16>().ok()?)));
        let (host, port) = with_port.unwrap_or((authority, if is_https { 443 } else { 80 }));
        self.text("server.address", host.trim_matches(['[', ']']));
        self.number("server.port", port.into());
    }

    /// Marks the span as failed. `kind` is a failure's label or a status code.
    pub fn error(&mut self, kind: &str) {
        self.text("error.type", kind);
        put_bytes(&mut self.0, 15, &[3 << 3, STATUS_ERROR]);
    }

    /// Appends the span to `spans`, as an element of `ScopeSpans.spans`.
    pub fn finish(&mut self, name: &str, times: [SystemTime; 2], spans: &mut Vec<u8>) {
        put_bytes(&mut self.0, 5, cut(name).as_bytes());
        for (field, time) in [7, 8].into_iter().zip(times) {
            self.0.push(field << 3 | 1);
            self.0.extend((time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64).to_le_bytes());
        }
        put_bytes(spans, 2, &self.0);
    }
}

/// An `ExportTraceServiceRequest`. Each of `spans` is what [`SpanFields::finish`] has written.
pub fn export_request<'a>(resource: &[(String, String)], spans: impl Iterator<Item = &'a [u8]> + Clone) -> Vec<u8> {
    let (mut attributes, mut scope, mut scope_field) = (Vec::new(), Vec::new(), Vec::new());
    resource.iter().for_each(|(key, value)| put_text_attribute(&mut attributes, 1, key, value));
    put_bytes(&mut scope, 1, b"brolly");
    put_bytes(&mut scope, 2, env!("CARGO_PKG_VERSION").as_bytes());
    put_bytes(&mut scope_field, 1, &scope);

    let scope_spans_size = scope_field.len() + spans.clone().map(<[u8]>::len).sum::<usize>();
    let resource_spans_size = field_size(attributes.len()) + field_size(scope_spans_size);
    let mut out = Vec::with_capacity(field_size(resource_spans_size));
    put_length(&mut out, 1, resource_spans_size);
    put_bytes(&mut out, 1, &attributes);
    put_length(&mut out, 2, scope_spans_size);
    out.extend(scope_field);
    spans.for_each(|spans| out.extend_from_slice(spans));
    out
}

fn put_text_attribute(out: &mut Vec<u8>, field: u8, key: &str, value: &str) {
    let value = cut(value);
    put_attribute_start(out, field, key, field_size(value.len()));
    put_bytes(out, 1, value.as_bytes());
}

/// Writes a `KeyValue` up to the contents of its `AnyValue`, which have `value_size` bytes.
fn put_attribute_start(out: &mut Vec<u8>, field: u8, key: &str, value_size: usize) {
    put_length(out, field, field_size(key.len()) + field_size(value_size));
    put_bytes(out, 1, key.as_bytes());
    put_length(out, 2, value_size);
}

fn put_bytes(out: &mut Vec<u8>, field: u8, bytes: &[u8]) {
    put_length(out, field, bytes.len());
    out.extend_from_slice(bytes);
}

/// Starts a string or a nested message. Every field number here is below 16, so its key is one byte.
fn put_length(out: &mut Vec<u8>, field: u8, length: usize) {
    out.push(field << 3 | 2);
    put_varint(out, length as u64);
}

fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn varint_size(number: u64) -> usize {
    (number | 1).ilog2() as usize / 7 + 1
}

/// The size of a whole field whose string or message has `length` bytes.
fn field_size(length: usize) -> usize {
    1 + varint_size(length as u64) + length
}

fn cut(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_TEXT)]
}
