//! The response to the client, which comes from an endpoint, from a filter or from Brolly itself.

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

/// A filter's result: `Ok` continues with the request, and `Err` ends it with this response.
pub type FilterResult<T = ()> = Result<T, Box<ClientResponse>>;

pub struct ClientResponse {
    pub response: Response<ClientBody>,
    /// The reason to record in the access log, if the request failed.
    pub failure: Option<Failure>,
}

pub enum ClientBody {
    Own(Bytes),
    Relayed(Box<ResponseBody>),
    /// The first bytes, which a filter has already read, and the rest of the body.
    Resumed(Bytes, Box<ResponseBody>),
    /// A body that a filter changes or slows down as it streams.
    Wrapped(Pin<Box<dyn Body<Data = Bytes, Error = Failure>>>),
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

    /// Whether it is an endpoint's response to the request.
    pub(super) fn is_relayed(&self) -> bool {
        self.failure.is_none() && !matches!(self.response.body(), ClientBody::Own(_))
    }

    pub(super) fn wrap_body<B: Body<Data = Bytes, Error = Failure> + 'static>(
        &mut self,
        wrap: impl FnOnce(ClientBody) -> B,
    ) {
        if self.response.status() != StatusCode::SWITCHING_PROTOCOLS {
            let inner = std::mem::replace(self.response.body_mut(), ClientBody::Own(Bytes::new()));
            *self.response.body_mut() = ClientBody::Wrapped(Box::pin(wrap(inner)));
        }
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
        // If the client is still connected to read this response, its request body was malformed.
        let status = if failure == Failure::ClientAborted { StatusCode::BAD_REQUEST } else { failure.status() };
        let reply = ClientResponse::own(status, format!("{failure}\n").into()).because(failure);
        let reply = reply.with(header::CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
        match status {
            StatusCode::SERVICE_UNAVAILABLE => reply.with(header::RETRY_AFTER, HeaderValue::from_static("5")),
            _ => reply,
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
            Self::Wrapped(body) => body.as_mut().poll_frame(cx),
            Self::Relayed(upstream_body) | Self::Resumed(_, upstream_body) => Pin::new(upstream_body).poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Own(text) => text.is_empty(),
            Self::Relayed(upstream_body) => upstream_body.is_end_stream(),
            Self::Resumed(..) => false,
            Self::Wrapped(body) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Own(text) => SizeHint::with_exact(text.len() as u64),
            Self::Relayed(upstream_body) => upstream_body.size_hint(),
            Self::Resumed(..) => SizeHint::default(),
            Self::Wrapped(body) => body.size_hint(),
        }
    }
}
