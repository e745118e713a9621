//! `rewrite`: changes the path and query that are forwarded.

use http::uri::PathAndQuery;

use super::{FilterResult, substitution::Substitution};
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
