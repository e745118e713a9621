//! `body`: limits the size of a request body, and can buffer the body before it is forwarded.

use std::time::Duration;

use http::header;

use super::FilterResult;
use crate::{upstream::UpstreamRequest, wire::headers};

/// How long a client may pause while its body is being buffered.
pub const CLIENT_PAUSE: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq)]
pub struct Body {
    pub max_size: u64,
    /// `Some` turns buffering on, and is the number of bytes kept in memory. The rest goes to a temporary file.
    pub buffer: Option<u64>,
    pub pause: Duration,
    /// Whether gRPC calls, which may never end, are exempt from buffering.
    pub streams_grpc: bool,
}

impl Body {
    pub fn new(max_size: u64, buffer: Option<u64>) -> Self {
        Self { max_size, buffer, pause: CLIENT_PAUSE, streams_grpc: false }
    }

    pub(super) async fn admit(&self, request: &mut UpstreamRequest, send_continue: &impl Fn()) -> FilterResult {
        // Checked before `100 Continue` is sent, so that the client does not upload a body that will be rejected.
        request.body.limit(self.max_size)?;
        let streams = self.streams_grpc && headers::is_grpc(&request.headers);
        if let Some(memory) = self.buffer.filter(|_| !request.body.is_empty() && !streams) {
            send_continue();
            let length = Box::pin(request.body.buffer(memory, self.pause, request.deadline)).await?;
            request.headers.insert(header::CONTENT_LENGTH, length.into());
        }
        Ok(())
    }
}
