//! Route matching: the normalised view of a request, matchers, precedence rules and the route index.

mod expression;
mod glob;
mod host;
mod host_owners;
pub mod hostname;
mod index;
pub mod listener_name;
mod matcher;
pub mod path;
mod path_interpretations;
mod rank;
pub mod regex;
mod request_view;

pub use expression::Test;
pub use glob::Glob;
pub use host::{HostPattern, normalise_host};
pub use host_owners::{HostOwner, HostOwners};
pub use index::{Routable, Router};
pub use matcher::{Condition, Field, MatchFailure, Matcher, Overlay, PathMatcher, Pattern};
pub use path_interpretations::PathInterpretations;
pub use rank::{Placement, RuleOrder};
pub use request_view::{NormalisedRequest, RequestView};
