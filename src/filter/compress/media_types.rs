//! Decides by a response's Content-Type whether to compress it.

use std::sync::{Arc, LazyLock};

use http::{HeaderMap, header};

const COMPRESSIBLE: &str = "text/* */*+json */*+xml application/json application/x-ndjson application/xml \
    application/javascript application/x-javascript application/yaml application/wasm font/ttf font/otf \
    application/vnd.ms-fontobject image/x-icon image/vnd.microsoft.icon";

/// Never compressed, whatever the settings say: streams of messages, and formats that are compressed already.
const EXCLUDED: [&str; 23] = [
    "text/event-stream",
    "application/grpc*",
    "multipart/x-mixed-replace",
    "multipart/byteranges",
    "audio/*",
    "video/*",
    "image/png",
    "image/jpeg",
    "image/gif",
    "image/webp",
    "image/avif",
    "image/heic",
    "image/jxl",
    "font/woff*",
    "application/zip",
    "application/gzip",
    "application/x-gzip",
    "application/zstd",
    "application/x-bzip2",
    "application/x-xz",
    "application/x-7z-compressed",
    "*+zip",
    "*+gzip",
];

/// Patterns such as `text/html`, `text/*` and `*+json`. Each has at most one `*`.
#[derive(Clone, Debug, PartialEq)]
pub struct MediaTypes(Arc<[Box<str>]>);

impl MediaTypes {
    pub fn new<'a>(patterns: impl IntoIterator<Item = &'a str>) -> Self {
        Self(patterns.into_iter().map(|pattern| pattern.strip_prefix("*/").unwrap_or(pattern).into()).collect())
    }

    /// The default of the `compress` filter.
    pub fn compressible() -> Self {
        static TYPES: LazyLock<MediaTypes> = LazyLock::new(|| MediaTypes::new(COMPRESSIBLE.split_whitespace()));
        TYPES.clone()
    }

    pub(super) fn includes(&self, response: &HeaderMap) -> bool {
        let Some(value) = response.get(header::CONTENT_TYPE) else { return false };
        let own = value.as_bytes().split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
        self.0.iter().any(|pattern| matches(pattern, own)) && !EXCLUDED.iter().any(|pattern| matches(pattern, own))
    }
}

fn matches(pattern: &str, own: &[u8]) -> bool {
    let Some((start, end)) = pattern.split_once('*') else { return own.eq_ignore_ascii_case(pattern.as_bytes()) };
    own.len() >= start.len() + end.len()
        && own[..start.len()].eq_ignore_ascii_case(start.as_bytes())
        && own[own.len() - end.len()..].eq_ignore_ascii_case(end.as_bytes())
}
