//! `rewrite`: changes the path and query that are forwarded.

use http::uri::PathAndQuery;

use super::{FilterContext, FilterResult, regex_replace::Substitution};
use crate::{routing::path, upstream::UpstreamRequest, wire::Failure};

#[derive(Clone, Debug, PartialEq)]
pub struct Rewrite(pub Substitution);

impl Rewrite {
    pub(super) fn apply(&self, request: &mut UpstreamRequest) -> FilterResult {
        // Routing used the normalised path. Try that too, so that a differently encoded path cannot avoid the rewrite.
        let normalised = || self.replace(&path::normal_target(&request.target)?);
        if let Some(target) = self.replace(request.target.as_str()).or_else(normalised) {
            request.target = checked(target)?;
        }
        Ok(())
    }

    fn replace(&self, target: &str) -> Option<Vec<u8>> {
        let (whole, filled) = self.0.apply(target.as_bytes())?;
        let target = target.as_bytes();
        Some([&target[..whole.start], &filled, &target[whole.end..]].concat())
    }
}

/// Replaces the path, or its first segments, and keeps the query.
#[derive(Clone, Debug, PartialEq)]
pub enum PathEdit {
    Whole(Box<str>),
    /// The replacement has no trailing slash.
    Prefix {
        segments: usize,
        replacement: Box<str>,
    },
}

impl PathEdit {
    /// The prefix is the one that the route matched, so it is taken from the client's path and not from a rewritten one.
    pub(super) fn target(&self, context: &FilterContext) -> FilterResult<PathAndQuery> {
        let (start, rest) = match self {
            Self::Whole(path) => (path, ""),
            Self::Prefix { segments, replacement } => {
                (replacement, path::strip_segments(context.original.target.path(), *segments))
            }
        };
        let query = context.request.target.query().map(|query| format!("?{query}")).unwrap_or_default();
        Ok(checked(format!("{start}{rest}{query}").into_bytes())?)
    }
}

/// Validates a request target that was assembled from parts of the request.
pub(super) fn checked(mut target: Vec<u8>) -> Result<PathAndQuery, Failure> {
    if !target.starts_with(b"/") {
        target.insert(0, b'/');
    }
    let target = PathAndQuery::try_from(target).or(Err(Failure::BadRequest("the rewritten path is malformed")))?;
    // The parts may have combined into a `..` segment.
    path::normalise(target.path()).map_err(Failure::BadRequest)?;
    Ok(target)
}
