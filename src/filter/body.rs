//! `body`: limits a request's body, and may read it whole.

use std::time::Duration;

use http::header;

use super::FilterResult;
use crate::upstream::UpstreamRequest;

/// How long a client may pause while its body is being buffered.
const CLIENT_PAUSE: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq)]
pub struct Body {
    pub max_size: u64,
    /// If it is to be buffered, the most that is kept in memory.
    pub buffer: Option<u64>,
}

impl Body {
    pub(super) async fn admit(&self, request: &mut UpstreamRequest, go_ahead: &impl Fn()) -> FilterResult {
        // Before the go-ahead, so that a client that asks first need not send what would be refused.
        request.body.limit(self.max_size)?;
        if let Some(memory) = self.buffer.filter(|_| !request.body.is_empty()) {
            go_ahead();
            let length = Box::pin(request.body.buffer(memory, CLIENT_PAUSE, request.deadline)).await?;
            request.headers.insert(header::CONTENT_LENGTH, length.into());
        }
        Ok(())
    }
}
