//! Replaces text in a response's body as it streams, like nginx's `sub_filter`.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{StatusCode, header};
use http_body::{Body, Frame};

use super::{ClientBody, ClientResponse, FilterContext, Interpolation};
use crate::wire::{Failure, headers};

/// The output is handed on when it reaches this size, however much the replacements add.
const CHUNK: usize = 32 << 10;
/// A longer text to find, which a variable could make, is not looked for.
pub const MAX_FIND: usize = 1024;

#[derive(Clone, Debug, PartialEq)]
pub struct BodyReplace {
    /// What to find, in any case, and what to put in its place.
    pub pairs: Vec<(Interpolation, Interpolation)>,
    /// Whether each is replaced only where it first occurs.
    pub once: bool,
    /// Media types, or `*`.
    pub types: Vec<String>,
    pub keeps_last_modified: bool,
}

impl BodyReplace {
    pub(super) fn apply(&self, context: &FilterContext, reply: &mut ClientResponse) {
        let (status, all) = (reply.response.status(), reply.response.headers());
        let has_whole_body =
            ![StatusCode::SWITCHING_PROTOCOLS, StatusCode::NO_CONTENT, StatusCode::PARTIAL_CONTENT].contains(&status);
        if !has_whole_body || all.contains_key(header::CONTENT_ENCODING) || !headers::has_media_type(all, &self.types) {
            return;
        }
        let weak_tag = all.get(header::ETAG).filter(|_| self.keeps_last_modified).and_then(headers::weak_etag);
        let all = reply.response.headers_mut();
        headers::remove_where(all, |name| {
            matches!(name, "content-length" | "etag") || (name == "last-modified" && !self.keeps_last_modified)
        });
        all.extend(weak_tag.map(|tag| (header::ETAG, tag)));
        if !reply.response.body().is_end_stream() {
            let pairs = self.pairs.iter().map(|(find, replacement)| (find.text(context), replacement.text(context)));
            let pairs = pairs.filter(|(find, _)| (1..=MAX_FIND).contains(&find.len())).collect();
            reply.wrap_body(|inner| Replacing::new(inner, pairs, self.once));
        }
    }
}

struct Replacing {
    inner: ClientBody,
    pairs: Vec<(Vec<u8>, Vec<u8>)>,
    once: bool,
    /// Whether a text to find starts with each byte, in lower case.
    starts: Box<[bool; 256]>,
    /// Read, and not yet searched to its end.
    input: Bytes,
    needs_input: bool,
    /// Once the body has ended, its trailers, until they have been handed on.
    end: Option<Option<Frame<Bytes>>>,
}

impl Replacing {
    fn new(inner: ClientBody, pairs: Vec<(Vec<u8>, Vec<u8>)>, once: bool) -> Self {
        let mut starts = Box::new([false; 256]);
        pairs.iter().for_each(|(find, _)| starts[usize::from(find[0].to_ascii_lowercase())] = true);
        Self { inner, pairs, once, starts, input: Bytes::new(), needs_input: true, end: None }
    }

    /// Stops at a tail of the input that may be the start of a match.
    fn search(&mut self) -> Vec<u8> {
        let (mut out, mut rest) = (Vec::with_capacity(self.input.len().min(CHUNK)), &self.input[..]);
        while !rest.is_empty() && out.len() < CHUNK {
            let plain =
                rest.iter().take(CHUNK).take_while(|byte| !self.starts[usize::from(byte.to_ascii_lowercase())]).count();
            let agrees = |find: &[u8]| find.iter().zip(rest).all(|(ours, theirs)| ours.eq_ignore_ascii_case(theirs));
            let may_match = |(find, _): &(Vec<u8>, _)| agrees(find) && (find.len() <= rest.len() || self.end.is_none());
            let taken = match self.pairs.iter().position(may_match) {
                Some(at) if self.pairs[at].0.len() > rest.len() => break,
                Some(at) => {
                    out.extend(&self.pairs[at].1);
                    if self.once { self.pairs.remove(at).0.len() } else { self.pairs[at].0.len() }
                }
                None => {
                    out.extend(&rest[..plain.max(1)]);
                    plain.max(1)
                }
            };
            rest = &rest[taken..];
        }
        self.needs_input = rest.is_empty() || out.len() < CHUNK;
        self.input = self.input.slice_ref(rest);
        out
    }
}

impl Body for Replacing {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let this = self.get_mut();
        loop {
            match &mut this.end {
                Some(trailers) if this.input.is_empty() => return Poll::Ready(trailers.take().map(Ok)),
                None if this.needs_input => {
                    match ready!(Pin::new(&mut this.inner).poll_frame(cx)).transpose()?.map(Frame::into_data) {
                        Some(Ok(data)) if this.input.is_empty() => this.input = data,
                        Some(Ok(data)) => this.input = [&this.input[..], &data].concat().into(),
                        end => this.end = Some(end.and_then(Result::err)),
                    }
                }
                _ => {}
            }
            let out = this.search();
            if !out.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(out.into()))));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use http_body_util::{BodyExt, StreamBody};

    use super::*;

    #[test]
    fn the_result_is_the_same_however_the_body_is_cut() {
        let text = "<HEAD></head> aab </head></hea";
        for (once, expected) in [(true, "<HEAD>X aY </head></hea"), (false, "<HEAD>X aY X</hea")] {
            for size in 1..text.len() {
                let frames = text.as_bytes().chunks(size).map(|chunk| Ok(Frame::data(Bytes::from_static(chunk))));
                let inner = ClientBody::Wrapped(Box::pin(StreamBody::new(futures_util::stream::iter(frames))));
                let pairs = vec![("</Head>".into(), "X".into()), ("ab".into(), "Y".into())];
                let body = Replacing::new(inner, pairs, once).collect().now_or_never().unwrap().unwrap();
                assert_eq!(body.to_bytes(), expected, "in parts of {size}");
            }
        }
    }
}
