//! What ingress-nginx's annotations and settings mean, and how far Brolly follows them.

mod access_control;
pub mod catalog;
pub mod config_map;
mod options;
mod reader;
mod upstream;

pub use access_control::{BasicAuth, ClientAuth, ExternalAuth};
pub use options::{Options, Url};
pub use upstream::{Balancing, Transport};

pub use crate::{
    api::ingress::annotations::{Annotations, PREFIX, WAIVE, value},
    compile::shared::remark::{Remark, Support},
};

/// The note on what a canary cannot choose for itself.
pub const INHERITED: &str = "a canary goes by its main Ingress";

/// The field path of one of ingress-nginx's annotations.
pub fn field(name: &str) -> String {
    format!("metadata.annotations.{PREFIX}{name}")
}
