//! `respond`: returns a fixed response.

use bytes::Bytes;
use http::{HeaderValue, StatusCode, header};

use super::ClientResponse;

#[derive(Clone, Debug, PartialEq)]
pub struct Respond {
    pub status: StatusCode,
    pub content_type: HeaderValue,
    pub body: Bytes,
}

impl Respond {
    pub(super) fn response(&self) -> Box<ClientResponse> {
        ClientResponse::own(self.status, self.body.clone()).with(header::CONTENT_TYPE, self.content_type.clone())
    }
}
