//! The error response of the admin API.

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use http::{HeaderValue, StatusCode, header};
use schemars::JsonSchema;
use serde::Serialize;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Serialize, JsonSchema)]
pub struct Error {
    #[serde(skip)]
    pub status: StatusCode,
    /// A human-readable description of the error.
    error: String,
}

impl Error {
    pub fn new(status: StatusCode, cause: impl ToString) -> Self {
        Self { status, error: cause.to_string() }
    }

    pub fn bad_request(cause: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }

    pub fn invalid(cause: impl ToString) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, cause)
    }

    pub fn forbidden(cause: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, cause)
    }

    pub fn not_found(what: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, format_args!("there is no {what}"))
    }

    pub fn unavailable(cause: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, cause)
    }
}

/// An error from the API server keeps its status and its message.
impl From<kube::Error> for Error {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => {
                Self::new(StatusCode::from_u16(status.code).unwrap_or(StatusCode::BAD_GATEWAY), &status.message)
            }
            other => Self::unavailable(format_args!("cannot reach the API server: {other}")),
        }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let challenge = (self.status == StatusCode::UNAUTHORIZED)
            .then_some([(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))]);
        (self.status, challenge, Json(self)).into_response()
    }
}

pub async fn no_such_path() -> Error {
    Error::not_found("such path; /api/docs lists them")
}

pub async fn no_such_method() -> Error {
    Error::new(StatusCode::METHOD_NOT_ALLOWED, "this path does not support that method; see /api/docs")
}
