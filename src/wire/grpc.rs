//! Makes one unary gRPC call, for health checks and for exporting spans.

use bytes::Bytes;
use h2::client::SendRequest;
use http::{HeaderMap, HeaderValue, Method, Request, StatusCode, header};

const MAX_RESPONSE: usize = 64 * 1024;
/// Each message starts with a flag for compression, and its length.
const PREFIX: usize = 5;

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error(transparent)]
    Transport(#[from] h2::Error),
    #[error("the HTTP status is {0}")]
    Http(StatusCode),
    #[error("the gRPC status is {code}{}", name(*code))]
    Status { code: u32 },
    #[error("the response is not one gRPC message")]
    Malformed,
}

/// `request` has the method's whole URL, and any metadata. Returns the response's message.
pub async fn call(sender: SendRequest<Bytes>, mut request: Request<()>, message: &[u8]) -> Result<Bytes, CallError> {
    *request.method_mut() = Method::POST;
    request.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    request.headers_mut().insert(header::TE, HeaderValue::from_static("trailers"));
    let (response, mut upload) = sender.ready().await?.send_request(request, false)?;
    // A server may answer before it has read the message, and that answer says more than this error.
    let _ = upload.send_data([&[0][..], &(message.len() as u32).to_be_bytes(), message].concat().into(), true);

    let (head, mut body) = response.await?.into_parts();
    if head.status != StatusCode::OK {
        return Err(CallError::Http(head.status));
    }
    // A call that fails at once has its status in the headers.
    check_status(&head.headers).unwrap_or(Ok(()))?;
    let mut received = Vec::new();
    while let Some(data) = body.data().await.transpose()? {
        let _ = body.flow_control().release_capacity(data.len());
        received.extend_from_slice(&data);
        if received.len() > MAX_RESPONSE {
            return Err(CallError::Malformed);
        }
    }
    check_status(&body.trailers().await?.unwrap_or_default()).unwrap_or(Err(CallError::Malformed))?;
    match received.split_first_chunk::<PREFIX>() {
        Some(([0, length @ ..], rest)) if u32::from_be_bytes(*length) as usize == rest.len() => {
            Ok(rest.to_vec().into())
        }
        _ => Err(CallError::Malformed),
    }
}

/// `None` if there is no status.
fn check_status(headers: &HeaderMap) -> Option<Result<(), CallError>> {
    Some(match headers.get("grpc-status")?.to_str().ok().and_then(|code| code.parse().ok()) {
        Some(0) => Ok(()),
        Some(code) => Err(CallError::Status { code }),
        None => Err(CallError::Malformed),
    })
}

fn name(code: u32) -> &'static str {
    match code {
        5 => " (NOT_FOUND)",
        7 => " (PERMISSION_DENIED)",
        8 => " (RESOURCE_EXHAUSTED)",
        12 => " (UNIMPLEMENTED)",
        14 => " (UNAVAILABLE)",
        16 => " (UNAUTHENTICATED)",
        _ => "",
    }
}
