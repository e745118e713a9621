//! What all front ends share: the interface that they implement, and compiling Services, TLS and pool policy.

pub mod allowed_upstreams;
pub mod annotation_support;
pub mod certificate_check;
pub mod compress;
pub mod conflicts;
pub mod default_pool;
pub mod dependencies;
pub mod filter;
pub mod filter_set;
pub mod front_end;
mod gateway_settings;
pub mod grants;
pub mod jwt;
pub mod locality;
pub mod lookup;
pub mod parse_backend_url;
pub mod pool;
pub mod pool_policy;
pub mod regex_memory;
pub mod resilience;
pub mod resolve_endpoints;
pub mod service;
mod settings;
pub mod tls;
pub mod verdict;

pub use gateway_settings::GatewaySettings;
pub use settings::{Settings, StreamSettings};
