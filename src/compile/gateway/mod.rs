//! The front end for Gateway API.

pub mod rules;
