//! The parts of Gateway API that Brolly reads and writes.
//!
//! Brolly does not own these CRDs, and a cluster may have an older or a newer release of them. So unknown fields are
//! ignored, and each enum has an `Other` variant, which the compiler reports in the object's status. Defaults are
//! repeated here, because no API server fills them in for manifest files.

mod filter;
mod gateway_spec;
mod policy;
mod reference;
mod route;
mod selector;
mod status;

pub use filter::*;
pub use gateway_spec::*;
pub use policy::*;
pub use reference::*;
pub use route::*;
pub use selector::*;
pub use status::*;

pub const GROUP: &str = "gateway.networking.k8s.io";
pub const API_VERSION: &str = "gateway.networking.k8s.io/v1";
/// The default for `spec.controllerName` of Brolly's GatewayClasses.
pub const CONTROLLER: &str = "brolly.dev/gateway-controller";

fn default_group() -> Box<str> {
    GROUP.into()
}
