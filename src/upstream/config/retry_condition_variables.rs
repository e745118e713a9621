//! What the expression in `retry.when` can ask about a failed attempt.

use crate::expr::{Function, Literal, Signature, Type};

/// The functions of `retry.when`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RetryVariable {
    IsNetworkError,
    Attempts,
    RequestMethod,
    ResponseCode,
}

impl Function for RetryVariable {
    const SIGNATURES: &[Signature] = &[
        ("IsNetworkError", &[], Type::Bool),
        ("Attempts", &[], Type::Number),
        ("RequestMethod", &[], Type::Text),
        ("ResponseCode", &[], Type::Number),
    ];

    fn call(name: &str, _: &[Literal]) -> Result<Self, String> {
        Ok(match name {
            "IsNetworkError" => Self::IsNetworkError,
            "Attempts" => Self::Attempts,
            "RequestMethod" => Self::RequestMethod,
            _ => Self::ResponseCode,
        })
    }
}
