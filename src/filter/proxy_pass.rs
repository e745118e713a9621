//! Chooses where a request goes and with which path: nginx's `proxy_pass`, and ingress-nginx's `default-backend`.

use std::sync::Arc;

use http::{Method, StatusCode};

use super::{FilterContext, FilterResult, Interpolation, WorkerContext, context::DecodedPath, error_pages, rewrite};
use crate::{object_key::Key, upstream::Pool};

#[derive(Clone, Debug, PartialEq)]
pub struct ProxyPass {
    pub pool: Key,
    pub path: ProxyPath,
    pub method: Option<Method>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ProxyPath {
    Unchanged,
    /// This many bytes at the start of the decoded path give way to the text, unless a `rewrite` has set the path.
    ReplacePrefix(usize, String),
    /// The path and the query.
    Replace(Interpolation),
}

impl ProxyPass {
    pub(super) fn apply(&self, context: &mut FilterContext) -> FilterResult {
        context.diverted = Some(self.pool.clone());
        if let Some(method) = &self.method {
            context.request.method = method.clone();
        }
        self.path.target(context).map(|target| context.request.target = target)
    }
}

impl ProxyPath {
    fn target(&self, context: &FilterContext) -> FilterResult<http::uri::PathAndQuery> {
        let current = &context.request.target;
        Ok(match self {
            Self::ReplacePrefix(length, prefix) if !context.rewritten => {
                let path = DecodedPath::new(current.path());
                let rest = path.part((*length).min(path.bytes.len())..path.bytes.len()).url.unwrap_or_default();
                let query = current.query().map(|query| format!("?{query}")).unwrap_or_default();
                rewrite::checked([prefix.as_bytes(), &rest, query.as_bytes()].concat())?
            }
            Self::Replace(target) => rewrite::checked(target.url(context))?,
            _ => current.clone(),
        })
    }
}

/// Takes the requests of a pool that has no endpoints.
#[derive(Clone, Debug, PartialEq)]
pub struct Standby {
    pub main: Key,
    pub pool: Key,
}

impl Standby {
    pub(super) fn apply(&self, context: &mut FilterContext, worker: &impl WorkerContext) {
        self.apply_with(context, &|pool| worker.pool(pool));
    }

    pub(super) fn apply_with(&self, context: &mut FilterContext, pools: &dyn Fn(&Key) -> Option<Arc<Pool>>) {
        let has_endpoints = |pool| pools(pool).is_some_and(|pool| !pool.members.is_empty());
        if context.diverted.is_none() && !has_endpoints(&self.main) && has_endpoints(&self.pool) {
            context.diverted = Some(self.pool.clone());
            let mut headers = std::mem::take(&mut context.request.headers);
            error_pages::describe_error(StatusCode::SERVICE_UNAVAILABLE, context, &mut headers);
            context.request.headers = headers;
        }
    }
}
