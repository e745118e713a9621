//! `rewrite`: changes the path and query that are forwarded.

use http::uri::PathAndQuery;

use super::{Flow, substitution::Substitution};
use crate::{routing::path, upstream::Outbound, wire::Failure};

#[derive(Clone, Debug, PartialEq)]
pub struct Rewrite(pub Substitution);

impl Rewrite {
    pub(super) fn apply(&self, request: &mut Outbound) -> Flow {
        // The route matched the normalised path, so another spelling of it must not slip past unchanged.
        let normalised = || {
            let query = request.target.query().map(|query| format!("?{query}")).unwrap_or_default();
            self.replace(&format!("{}{query}", path::normalise(request.target.path()).ok()?.strict))
        };
        let Some(mut target) = self.replace(request.target.as_str()).or_else(normalised) else { return Ok(()) };
        if !target.starts_with(b"/") {
            target.insert(0, b'/');
        }
        let target = PathAndQuery::try_from(target).or(Err(Failure::BadRequest("the rewritten path is malformed")))?;
        // A group may have put a dot segment together.
        path::normalise(target.path()).map_err(Failure::BadRequest)?;
        request.target = target;
        Ok(())
    }

    fn replace(&self, target: &str) -> Option<Vec<u8>> {
        let (found, filled) = self.0.apply(target.as_bytes())?;
        let (whole, target) = (found.get_match(), target.as_bytes());
        Some([&target[..whole.start()], &filled, &target[whole.end()..]].concat())
    }
}
