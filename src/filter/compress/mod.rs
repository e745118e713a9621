//! `compress`: compresses responses as they stream. It runs after every other filter, wherever it is in the list.

mod body;
mod encoder;
mod media_types;
mod metrics;
mod scheduler;

use std::rc::Rc;

use body::Compressing;
pub use encoder::Encoding;
use http::{HeaderMap, HeaderValue, StatusCode, header};
use http_body::Body;
pub use media_types::MediaTypes;
pub use metrics::CompressionMetrics;
pub use scheduler::Scheduler;

use super::{ClientResponse, WorkerContext};
use crate::wire::headers;

#[derive(Debug, PartialEq)]
pub struct Compress {
    /// In order of preference. With none, compression is off.
    pub codecs: Vec<Codec>,
}

#[derive(Debug, PartialEq)]
pub struct Codec {
    pub encoding: Encoding,
    pub level: u32,
    pub min_size: u64,
    pub types: MediaTypes,
}

impl Compress {
    /// `request` has the client's own headers. With `may_encode` false, only `Vary` is set.
    pub fn apply(
        &self,
        request: &HeaderMap,
        may_encode: bool,
        reply: &mut ClientResponse,
        worker: &Rc<impl WorkerContext>,
    ) {
        let response = &mut reply.response;
        if response.status() == StatusCode::NOT_MODIFIED && !self.codecs.is_empty() {
            return confirm_compressed_copy(request, response.headers_mut());
        }
        let (head, length) = (response.headers(), content_length(response.headers()));
        let suitable = self
            .codecs
            .iter()
            .filter(|codec| length.is_none_or(|length| length >= codec.min_size.max(1)) && codec.types.includes(head));
        if !may_be_changed(response.status(), head) || suitable.clone().next().is_none() {
            return;
        }
        let chosen = negotiate(suitable, request).filter(|_| may_encode && !response.body().is_end_stream());
        add_vary(response.headers_mut());
        let Some(codec) = chosen else { return };
        if request.contains_key(header::RANGE) || forbids_changes(request) {
            return;
        }
        let Some(compressor) = body::Compressor::new(codec, length, worker) else {
            return worker.shared().compression.count_skipped();
        };
        describe_encoded(response.headers_mut(), codec.encoding);
        reply.wrap_body(|inner| Compressing::new(inner, compressor));
    }
}

fn content_length(response: &HeaderMap) -> Option<u64> {
    response.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

fn may_be_changed(status: StatusCode, response: &HeaderMap) -> bool {
    !matches!(status.as_u16(), 100..=199 | 204..=206 | 304)
        && !response.contains_key(header::CONTENT_ENCODING)
        && !response.contains_key(header::CONTENT_RANGE)
        && !forbids_changes(response)
}

fn forbids_changes(message: &HeaderMap) -> bool {
    headers::has_token(message, &header::CACHE_CONTROL, "no-transform")
}

/// The codec with the client's highest weight, and the first of equals. `None` if the client prefers no encoding.
fn negotiate<'a>(codecs: impl Iterator<Item = &'a Codec>, request: &HeaderMap) -> Option<&'a Codec> {
    let (mut best, mut highest) = (None, 0.0);
    for codec in codecs {
        let weight = weight(request, codec.encoding.name()).or_else(|| weight(request, "*")).unwrap_or(0.0);
        if weight > highest {
            (best, highest) = (Some(codec), weight);
        }
    }
    best.filter(|_| weight(request, "identity").is_none_or(|identity| identity <= highest))
}

/// The `q` of an encoding in `Accept-Encoding`. A weight that cannot be read counts as 0.
fn weight(request: &HeaderMap, encoding: &str) -> Option<f32> {
    headers::elements(request, &header::ACCEPT_ENCODING).find_map(|element| {
        let element = str::from_utf8(element).ok()?;
        let (name, parameter) = element.split_once(';').unwrap_or((element, "q=1"));
        name.trim().eq_ignore_ascii_case(encoding).then(|| {
            let number = parameter.trim().strip_prefix(['q', 'Q']).and_then(|rest| rest.strip_prefix('='));
            number.and_then(|number| number.parse::<f32>().ok()).filter(|q| (0.0..=1.0).contains(q)).unwrap_or(0.0)
        })
    })
}

fn add_vary(response: &mut HeaderMap) {
    if !["accept-encoding", "*"].iter().any(|token| headers::has_token(response, &header::VARY, token)) {
        response.append(header::VARY, HeaderValue::from_static("Accept-Encoding"));
    }
}

/// Removes or weakens the headers that describe the exact bytes of the backend's body.
fn describe_encoded(response: &mut HeaderMap, encoding: Encoding) {
    let weak_tag = response.get(header::ETAG).and_then(headers::weak_etag);
    headers::remove_where(response, |name| {
        matches!(
            name,
            "content-length" | "accept-ranges" | "etag" | "content-md5" | "digest" | "content-digest" | "repr-digest"
        )
    });
    response.extend(weak_tag.map(|tag| (header::ETAG, tag)));
    response.insert(header::CONTENT_ENCODING, HeaderValue::from_static(encoding.name()));
}

/// A cache copies the headers of a 304 to its stored response. If that has the weak tag of a compressed response, the
/// 304 must not make the tag strong again, nor remove `Accept-Encoding` from `Vary`.
fn confirm_compressed_copy(request: &HeaderMap, response: &mut HeaderMap) {
    let weak_tag = response.get(header::ETAG).and_then(headers::weak_etag);
    let is_stored =
        |tag: &HeaderValue| headers::elements(request, &header::IF_NONE_MATCH).any(|it| it == tag.as_bytes());
    let stored_tag = weak_tag.filter(is_stored);
    if stored_tag.is_some() || response.contains_key(header::VARY) {
        add_vary(response);
    }
    if let Some(tag) = stored_tag {
        response.insert(header::ETAG, tag);
    }
}
