//! Reads ingress-nginx's annotations into [`Options`], and reports how far Brolly supports each.

mod access_control;
pub mod brolly;
pub mod catalog;
mod location;
mod parsed_options;
pub mod reader;
mod upstream;

pub use access_control::{BasicAuth, ClientAuth, ExternalAuth};
pub use location::error_codes;
pub use parsed_options::{Inherited, Options, Url};
pub use upstream::{Balancing, Transport, tls_versions};

pub use crate::{
    api::ingress::annotations::{Annotations, PREFIX, WAIVE, value},
    compile::shared::annotation_support::{Support, SupportNote},
};

/// The note on an annotation that a canary cannot choose for itself.
pub const INHERITED: &str = "a canary takes this setting from its main Ingress";

/// The field path of one of ingress-nginx's annotations.
pub fn field(name: &str) -> String {
    format!("metadata.annotations.{PREFIX}{name}")
}
