//! One call of gRPC's standard health service, `grpc.health.v1.Health`.

use bytes::Bytes;
use h2::client::SendRequest;
use http::Request;
use prost::Message;

use crate::{
    upstream::health::connect_error::{ConnectError, ConnectErrorKind},
    wire::grpc::{self, CallError},
};

pub const PATH: &str = "/grpc.health.v1.Health/Check";

#[derive(Message)]
struct CheckRequest {
    #[prost(string, tag = "1")]
    service: String,
}

#[derive(Message)]
struct CheckResponse {
    #[prost(int32, tag = "1")]
    status: i32,
}

/// An empty `service` asks about the whole server.
pub async fn check(sender: SendRequest<Bytes>, request: Request<()>, service: &str) -> Result<(), ConnectError> {
    let answer = match grpc::call(sender, request, &CheckRequest { service: service.into() }.encode_to_vec()).await {
        Ok(message) => match CheckResponse::decode(message).map(|response| response.status) {
            Ok(1) => return Ok(()),
            Ok(2) => "the status is NOT_SERVING".to_owned(),
            Ok(_) => "the status is UNKNOWN".to_owned(),
            Err(_) => CallError::Malformed.to_string(),
        },
        Err(CallError::Transport(error)) => return Err(error.into()),
        Err(other) => other.to_string(),
    };
    Err(ConnectError::new(ConnectErrorKind::Status, format_args!("gRPC health check of {service:?}: {answer}")))
}
