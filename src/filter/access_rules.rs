//! nginx's `allow`, `deny`, `limit_except` and `satisfy any`.

use std::net::IpAddr;

use http::{Method, StatusCode};
use ipnet::IpNet;

use super::{FilterContext, FilterResult, WorkerContext, basic_auth::BasicAuth, forward_auth::ForwardAuth};
use crate::wire::Failure;

#[derive(Clone, Debug, PartialEq)]
pub struct AddressRule {
    pub allows: bool,
    /// `None` for all addresses.
    pub network: Option<IpNet>,
}

/// The first rule that has the client's address decides.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AddressRules {
    pub rules: Vec<AddressRule>,
    /// For all methods but these, other rules apply instead.
    pub except: Option<(Vec<Method>, Vec<AddressRule>)>,
}

impl AddressRules {
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty() && self.except.is_none()
    }

    /// Whether the client is allowed. `None` if no rule has its address.
    pub(super) fn decide(&self, client: IpAddr, method: &Method) -> Option<bool> {
        let except = self.except.as_ref().filter(|(methods, _)| !methods.contains(method));
        let rules = except.map_or(&self.rules, |(_, rules)| rules);
        rules.iter().find(|rule| rule.network.is_none_or(|network| network.contains(&client))).map(|rule| rule.allows)
    }

    pub(super) fn admit(&self, FilterContext { request, .. }: &FilterContext) -> FilterResult {
        match self.decide(request.client, &request.method) {
            Some(false) => Err(Failure::Forbidden.into()),
            _ => Ok(()),
        }
    }
}

/// Admits a request that passes at least one of these checks.
#[derive(Clone, Debug, PartialEq)]
pub struct AnyOf {
    pub addresses: AddressRules,
    pub basic_auth: Option<BasicAuth>,
    pub forward_auth: Option<ForwardAuth>,
}

impl AnyOf {
    pub(super) async fn admit(&self, context: &mut FilterContext, worker: &impl WorkerContext) -> FilterResult {
        // The backend trusts these headers even when the auth service was not asked, so the client's copies must go.
        self.forward_auth.as_ref().inspect(|auth| auth.copy_headers(context, &Default::default()));
        let mut result = match self.addresses.decide(context.request.client, &context.request.method) {
            Some(true) => {
                self.hide_password(context);
                return Ok(());
            }
            Some(false) => Err(Failure::Forbidden.into()),
            None => Ok(()),
        };
        if let Some(auth) = &self.basic_auth {
            result = auth.admit(context, worker.shared()).await;
            if result.is_ok() {
                return result;
            }
        }
        if let Some(auth) = &self.forward_auth {
            // A request for credentials tells the client more than a 403 does.
            result = match (auth.admit(context, worker).await, result) {
                (Err(refusal), Err(earlier)) if refusal.response.status() == StatusCode::FORBIDDEN => Err(earlier),
                (latest, _) => latest,
            };
        }
        result.map(|()| self.hide_password(context))
    }

    fn hide_password(&self, context: &mut FilterContext) {
        if self.basic_auth.is_some() && !context.touched.contains(&http::header::AUTHORIZATION) {
            context.set_header(&http::header::AUTHORIZATION, None);
        }
    }
}
