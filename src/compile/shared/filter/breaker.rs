//! The `breaker` filter, with its fallback and its webhooks.

use std::sync::Arc;

use http::HeaderMap;

use super::{FilterScope, transform};
use crate::{
    api,
    api::{Problem, WebUrl},
    compile::shared::{lookup::bad_secret, pool},
    expr,
    filter::{
        LazyState,
        breaker::{Breaker, Fallback, Rule, Webhook, Webhooks},
    },
};

pub fn compile(spec: &api::RouteBreaker, scope: &mut FilterScope<'_, '_>) -> Result<Breaker, Problem> {
    let rule = Rule {
        condition: expr::parse(&spec.condition).map_err(|error| scope.invalid("condition", error))?,
        check_period: spec.check_period.get(),
        tripped_for: spec.tripped_for.get(),
        recover_over: spec.recover_over.get(),
    };
    let fallback = spec.fallback.as_ref().map(|spec| fallback(spec, &mut scope.nested("fallback"))).transpose()?;
    let [tripped, standby] = [(&spec.on_tripped, "onTripped"), (&spec.on_standby, "onStandby")].map(|(spec, name)| {
        match spec.as_ref().map(|spec| webhook(spec, &mut scope.nested(name))).transpose() {
            Err(problem) if problem.reason != api::Reason::Invalid => Ok(scope.lookup.tolerate(|_| Err(problem))),
            other => other,
        }
    });
    let webhooks = Arc::new(Webhooks { tripped: tripped?, standby: standby? });
    Ok(Breaker { route: scope.route.clone(), rule: rule.into(), fallback, webhooks, running: LazyState::default() })
}

fn fallback(spec: &api::Fallback, scope: &mut FilterScope<'_, '_>) -> Result<Fallback, Problem> {
    match (&spec.respond, &spec.redirect, &spec.pool) {
        (Some(respond), None, None) => transform::respond(respond, &scope.nested("respond")).map(Fallback::Respond),
        (None, Some(redirect), None) => {
            transform::redirect(redirect, &scope.nested("redirect")).map(Fallback::Redirect)
        }
        (None, None, Some(pool)) => Ok(Fallback::Pool(scope.pool(pool))),
        _ => Err(Problem::invalid(&scope.path, "set exactly one of respond, redirect and pool")),
    }
}

fn webhook(spec: &api::Webhook, scope: &mut FilterScope<'_, '_>) -> Result<Webhook, Problem> {
    let (mut url, mut method, mut headers) = (spec.url.clone(), scope.parse(&spec.method, "method")?, HeaderMap::new());
    let mut body = spec.body.as_deref().unwrap_or_default().as_bytes();
    for (name, value) in &spec.headers.0 {
        headers.append(scope.writable_header(name, "headers")?, scope.parse(value, "headers")?);
    }
    let field = scope.field(if spec.secret_name.is_some() { "secretName" } else { "url" });
    if let Some(key) = spec.secret_name.as_ref().map(|name| scope.route.sibling(name)) {
        // These errors never quote the Secret, because a webhook's URL is often a credential.
        let (secret, bad) = (scope.lookup.secret(&key, &field)?, |why| bad_secret(&key, &field, why));
        let text = |name| secret.get(name).map(|value| String::from_utf8_lossy(value).trim().to_owned());
        url = text("url")
            .map(|url| url.parse::<WebUrl>())
            .transpose()
            .or(Err(bad("url is not an http or https URL")))?
            .or(url);
        url.as_ref().ok_or_else(|| bad("url is missing"))?;
        method = text("method")
            .map_or(Ok(method), |method| method.parse())
            .or(Err(bad("method is not a valid HTTP method")))?;
        body = secret.get("body").unwrap_or(body);
        for line in text("headers").unwrap_or_default().lines() {
            let header = line
                .split_once(':')
                .and_then(|(name, value)| scope.writable_header(name, "").ok().zip(value.trim().parse().ok()));
            headers.extend([header.ok_or_else(|| bad("headers has a line that is not Name: value"))?]);
        }
    }
    let url = url.ok_or_else(|| Problem::invalid(&scope.path, "set url or secretName"))?;
    Ok(Webhook {
        callout: pool::callout(scope.route, &url, &field, scope.lookup)?,
        method,
        headers,
        body: body.to_vec().into(),
    })
}
