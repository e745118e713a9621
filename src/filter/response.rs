//! A response on its way to the client: an endpoint's, a filter's, or one of Brolly's own refusals.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Response, StatusCode, header};
use http_body::{Body, Frame, SizeHint};

use crate::{
    upstream::ResponseBody,
    wire::{Failure, headers},
};

/// What a step makes of a request: it goes on, or it gets this answer.
pub type FilterResult<T = ()> = Result<T, Box<ClientResponse>>;

pub struct ClientResponse {
    pub response: Response<ClientBody>,
    /// For the access log.
    pub failure: Option<Failure>,
}

pub enum ClientBody {
    Own(Bytes),
    Relayed(Box<ResponseBody>),
    /// Its start, which a filter has read already, and the rest.
    Resumed(Bytes, Box<ResponseBody>),
}

impl ClientResponse {
    pub fn own(status: StatusCode, body: Bytes) -> Box<Self> {
        let length = (![StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&status)).then(|| body.len().into());
        let mut response = Response::new(ClientBody::Own(body));
        *response.status_mut() = status;
        response.headers_mut().extend(length.map(|length: HeaderValue| (header::CONTENT_LENGTH, length)));
        headers::set_server_header(response.headers_mut());
        Box::new(Self { response, failure: None })
    }

    pub fn redirect(status: StatusCode, location: &[u8]) -> Box<Self> {
        match HeaderValue::from_bytes(location) {
            Ok(location) => Self::own(status, Bytes::new()).with(header::LOCATION, location),
            Err(_) => Failure::BadRequest("the URL cannot be redirected").into(),
        }
    }

    pub fn with(mut self: Box<Self>, name: HeaderName, value: HeaderValue) -> Box<Self> {
        self.response.headers_mut().insert(name, value);
        self
    }

    pub fn because(mut self: Box<Self>, failure: Failure) -> Box<Self> {
        self.failure = Some(failure);
        self
    }
}

impl From<Response<Box<ResponseBody>>> for ClientResponse {
    fn from(response: Response<Box<ResponseBody>>) -> Self {
        Self { response: response.map(ClientBody::Relayed), failure: None }
    }
}

impl From<Failure> for Box<ClientResponse> {
    fn from(failure: Failure) -> Self {
        // A client that is still there to read this broke its body's framing.
        let status = if failure == Failure::ClientAborted { StatusCode::BAD_REQUEST } else { failure.status() };
        let answer = ClientResponse::own(status, format!("{failure}\n").into()).because(failure);
        let answer = answer.with(header::CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
        match status {
            StatusCode::SERVICE_UNAVAILABLE => answer.with(header::RETRY_AFTER, HeaderValue::from_static("5")),
            _ => answer,
        }
    }
}

impl From<Failure> for ClientResponse {
    fn from(failure: Failure) -> Self {
        *Box::<Self>::from(failure)
    }
}

impl Body for ClientBody {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        match self.get_mut() {
            Self::Own(text) | Self::Resumed(text, _) if !text.is_empty() => {
                Poll::Ready(Some(Ok(Frame::data(std::mem::take(text)))))
            }
            Self::Own(_) => Poll::Ready(None),
            Self::Relayed(download) | Self::Resumed(_, download) => Pin::new(download).poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Own(text) => text.is_empty(),
            Self::Relayed(download) => download.is_end_stream(),
            Self::Resumed(..) => false,
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Own(text) => SizeHint::with_exact(text.len() as u64),
            Self::Relayed(download) => download.size_hint(),
            Self::Resumed(..) => SizeHint::default(),
        }
    }
}
