//! Records the case of response header names that did not fit into hyper's parser.
//!
//! hyper keeps the case in an extension of a private type, which only its own parser can make. A larger parser on every
//! connection would allocate for every response, so the rare response with many headers is parsed a second time.

use std::{cell::Cell, convert::Infallible, future::pending};

use futures_util::FutureExt;
use http::{Extensions, Request, Response};
use hyper::{body::Incoming, server::conn::http1::Builder, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::io::{join, sink};

use crate::wire::BUFFER_SIZE;

/// The extensions with which hyper writes the names in this case. No name may be Transfer-Encoding.
pub fn of(names: &[Vec<u8>]) -> Extensions {
    let lines = names.iter().flat_map(|name| [name, &b": 0\r\n"[..]]);
    let request = Vec::from_iter([&b"GET / HTTP/1.0\r\n"[..]].into_iter().chain(lines).chain([&b"\r\n"[..]])).concat();
    let extensions = Cell::new(Extensions::new());
    let service = service_fn(|mut request: Request<Incoming>| {
        extensions.set(std::mem::take(request.extensions_mut()));
        pending::<Result<Response<String>, Infallible>>()
    });
    let mut builder = Builder::new();
    builder.preserve_header_case(true).max_headers(names.len()).max_buf_size(request.len().max(BUFFER_SIZE));
    builder.serve_connection(TokioIo::new(join(&request[..], sink())), service).now_or_never();
    extensions.take()
}
