//! The custom resources: their Rust types, and the schemas and defaults generated from them.

// Clippy takes the `type_` of two printer columns for one attribute given twice.
#![allow(clippy::duplicated_attributes)]

mod backend;
mod compress;
mod crds;
pub mod duration;
mod filter;
mod filter_set;
pub mod gateway;
pub mod ingress;
mod jwt;
mod listener;
mod pool;
mod problem;
pub mod quantity;
mod resilience;
mod route;
mod schema_defaults;
mod status;
mod tls;
mod validated_strings;
mod validated_values;

pub use backend::*;
pub use compress::*;
pub use crds::*;
pub use filter::*;
pub use filter_set::*;
pub use jwt::*;
pub use listener::*;
pub use pool::*;
pub use problem::*;
pub use resilience::*;
pub use route::*;
pub use status::*;
pub use tls::*;
pub use validated_strings::*;
pub use validated_values::*;

pub const GROUP: &str = "brolly.dev";
pub const API_VERSION: &str = "brolly.dev/v1alpha1";
/// The value of `spec.controller` in Brolly's IngressClasses.
pub const CONTROLLER: &str = "brolly.dev/ingress-controller";
pub const DEFAULT_CLASS: &str = "brolly";

fn default_class() -> ObjectName {
    ObjectName::known(DEFAULT_CLASS)
}

fn yes() -> bool {
    true
}
