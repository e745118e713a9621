//! From a request to a route: the normalised view of a request, matchers, precedence and the index.

mod glob;
mod host;
mod index;
mod matcher;
pub mod path;
mod rank;

pub use glob::Glob;
pub use host::{HostPattern, normalise_host};
pub use index::{Routable, Router};
pub use matcher::{Condition, Field, Matcher, PathMatcher, Pattern, View, compile_regex};
pub use rank::Placement;
