//! Route matching: the normalised view of a request, matchers, precedence rules and the route index.

mod expression;
mod glob;
mod host;
pub mod hostname;
mod index;
pub mod listener_name;
mod matcher;
mod owners;
pub mod path;
mod rank;
mod readings;
pub mod regex;
mod view;

pub use expression::Test;
pub use glob::Glob;
pub use host::{HostPattern, normalise_host};
pub use index::{Routable, Router};
pub use matcher::{Condition, Field, MatchFailure, Matcher, Overlay, PathMatcher, Pattern};
pub use owners::{Grant, Owners};
pub use rank::{Placement, RuleOrder};
pub use readings::Readings;
pub use view::{NormalisedRequest, RequestView};
