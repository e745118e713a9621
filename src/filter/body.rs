//! `body`: limits the size of a request body, and can buffer the body before it is forwarded.

use std::time::Duration;

use http::header;

use super::FilterResult;
use crate::upstream::UpstreamRequest;

/// How long a client may pause while its body is being buffered.
const CLIENT_READ_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq)]
pub struct Body {
    pub max_size: u64,
    /// `Some` turns buffering on, and is the number of bytes kept in memory. The rest goes to a temporary file.
    pub buffer: Option<u64>,
}

impl Body {
    pub(super) async fn admit(&self, request: &mut UpstreamRequest, send_continue: &impl Fn()) -> FilterResult {
        // Checked before `100 Continue` is sent, so that the client does not upload a body that will be rejected.
        request.body.limit(self.max_size)?;
        if let Some(memory) = self.buffer.filter(|_| !request.body.is_empty()) {
            send_continue();
            let length = Box::pin(request.body.buffer(memory, CLIENT_READ_TIMEOUT, request.deadline)).await?;
            request.headers.insert(header::CONTENT_LENGTH, length.into());
        }
        Ok(())
    }
}
