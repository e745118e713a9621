//! The front end for Gateway API.

mod action;
mod backend_tls;
pub mod backends;
mod filters;
pub mod http_route;
mod matches;
pub mod rules;
mod service_pool;
