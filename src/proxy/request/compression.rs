//! The last step of a response: compression, by the route's `compress` filter or else by `--compress`.

use std::rc::Rc;

use http::{HeaderMap, Method, Version};

use crate::{
    filter::{ClientResponse, compress::Compress},
    proxy::state::Worker,
};

/// `method`, `version` and `headers` are those that the client sent.
pub fn apply(
    worker: &Rc<Worker>,
    of_route: Option<&Compress>,
    (method, version, headers): (&Method, Version, &HeaderMap),
    response: &mut ClientResponse,
) {
    if let Some(compress) = of_route.or(worker.proxy.settings.compression.as_deref()) {
        // HTTP/1.0 has no chunks, so such a client could not tell a truncated body from a whole one.
        compress.apply(headers, method != Method::HEAD && version != Version::HTTP_10, response, worker);
    }
}
