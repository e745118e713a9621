//! The routes of an Ingress: one for each path, for its default backend, and for the redirects that annotations add.

use std::{collections::BTreeMap, sync::Arc};

use http::StatusCode;
use regex::bytes::Regex;

use super::{
    HostIndex, ParsedIngress, annotations,
    annotations::{Remark, Transport},
    filters,
    filters::Filters,
    hosts::counterpart,
    pools, rules,
    rules::Rule,
    tls,
};
use crate::{
    api,
    api::{Problem, Reason, ingress::Destination},
    compile::shared::{
        conflicts::{Place, note_foreign_hosts},
        lookup::Lookup,
    },
    filter::{Chain, Entry, Filter, canary::Canary},
    key::Key,
    routing::{HostPattern, Matcher, PathMatcher},
    snapshot::{Action, CertificateBinding, Https, RouteConfig},
    source::{Id, Kind},
};

/// After every rule and Route. One that is meant for the host, or is all that its Ingress has, goes first.
const DEFAULT_BACKEND: i32 = i32::MAX - 1;
const OTHERS_DEFAULT_BACKEND: i32 = i32::MAX;

type Routes = Vec<(Key, RouteConfig)>;

struct Builder<'a, 'b> {
    source: &'a ParsedIngress<'a>,
    certificate_bindings: &'a [Arc<CertificateBinding>],
    host_index: &'a HostIndex,
    filters: Filters<'a>,
    lookup: &'a mut Lookup<'b>,
}

/// Also returns the places of its paths.
pub fn compile(
    source: &ParsedIngress<'_>,
    certificate_bindings: &[Arc<CertificateBinding>],
    host_index: &HostIndex,
    lookup: &mut Lookup<'_>,
) -> (Routes, Vec<(Place, String)>) {
    lookup.problems.extend(source.options.remarks.iter().filter_map(super::problem));
    if source.options.canary.is_some() {
        note_strays(source, host_index, lookup);
        return Default::default();
    }
    let mut builder =
        Builder { source, certificate_bindings, host_index, filters: Filters::new(source, lookup), lookup };
    let (mut routes, mut places) = (BTreeMap::new(), Vec::new());
    for host in rules::hosts(source.spec) {
        routes.extend(builder.redirects(host).map(|route| (route.placement.key.clone(), route)));
    }
    for rule in rules::of(source.spec) {
        let Some(route) = builder.route(&rule) else { continue };
        if routes.contains_key(&route.placement.key) {
            builder.lookup.problems.push(Problem::new(
                Reason::Shadowed,
                rule.field,
                "an earlier rule, or app-root, has the same host and path",
            ));
            continue;
        }
        places.extend(rule.path.map(|_| (Place::of(&route.placement, &builder.lookup.settings.owners), rule.field)));
        routes.insert(route.placement.key.clone(), route);
    }
    (routes.into_iter().collect(), places)
}

impl Builder<'_, '_> {
    fn route(&mut self, rule: &Rule<'_>) -> Option<RouteConfig> {
        let (source, invalid) = (self.source, |why| Problem::invalid(format!("{}.path", rule.field), why));
        let (path, action) = match self.lookup.tolerate(|_| rule.matcher(source).map_err(invalid)) {
            Some((path, regex)) => {
                (path, self.action(rule, regex.as_ref()).map_err(|problem| self.lookup.problems.extend(problem)).ok())
            }
            // Without its place, what it guards might be served by a broader path.
            None => (source.options.has_guards().then(|| rule.widest_matcher())?, None),
        };
        let priority = match rule.path {
            Some(_) => api::DEFAULT_PRIORITY,
            None if rule.host.is_empty() && !source.spec.rules.is_empty() => OTHERS_DEFAULT_BACKEND,
            None => DEFAULT_BACKEND,
        };
        let matcher = Matcher { hosts: self.hosts(rule.host), path, ..Matcher::default() };
        note_foreign_hosts(source.key(), &matcher.hosts, "spec.rules", self.lookup);
        let placement = tls::placement(source, source.part(rule.name()), priority, matcher);
        let certificate_binding = action.as_ref().and_then(|action| action.client_cert.as_ref()).map(|_| {
            let matcher = Matcher { hosts: placement.matcher.hosts.clone(), ..Matcher::default() };
            let placement = tls::placement(source, placement.key.clone(), 0, matcher);
            Arc::new(CertificateBinding { placement, pair: None, ocsp: None, asks_for_certificate: true })
        });
        Some(RouteConfig { placement, action, certificate_binding })
    }

    /// The error is `None` where it has been reported for the whole Ingress.
    fn action(&mut self, rule: &Rule<'_>, regex: Option<&Regex>) -> Result<Action, Option<Problem>> {
        let (source, is_challenge) = (self.source, rule.is_challenge());
        if source.options.remarks.iter().any(Remark::refuses_traffic) {
            return Err(None);
        }
        let mut entries = self.filters.of(rule, regex, self.lookup)?;
        let pool = (source.options.redirect.is_none() || is_challenge).then(|| self.pool(rule)).transpose()?;
        entries.extend(pool.as_ref().and_then(|main| self.canary(rule, main)));
        Ok(Action {
            pool,
            https: tls::https(source, rule.host, self.certificate_bindings),
            client_cert: if is_challenge {
                None
            } else {
                tls::client_cert(source, rule.host, self.host_index, self.lookup)?
            },
            filters: (!entries.is_empty()).then(|| Arc::new(Chain(entries))),
            preserve_host: source.options.host.as_ref().map(|_| true),
            ..Action::default()
        })
    }

    fn pool(&mut self, rule: &Rule<'_>) -> Result<Key, Problem> {
        let (source, field) = (self.source, rule.backend_field());
        match rule.backend.destination().map_err(|why| Problem::invalid(&field, why))? {
            Destination::Service(service) => Ok(pools::key(source, rule, &service)),
            Destination::Pool(name) => {
                let id = Id { kind: Kind::Pool, key: source.key().sibling(name) };
                self.lookup.get(&id, Reason::PoolNotFound, &field)?;
                let class = self.lookup.objects.get(&id).and_then(|pool| pool.class.as_deref());
                if let Some(class) = class.filter(|class| !self.lookup.settings.has_class(class)) {
                    return Err(Problem::new(
                        Reason::PoolNotFound,
                        field,
                        format_args!("{id} belongs to the class {class}"),
                    ));
                }
                if source.options.transport != Transport::default() || !source.options.balancing.is_default() {
                    let message = format!(
                        "{id} goes by its own spec, and not by the annotations on timeouts, retries, protocol and balancing"
                    );
                    self.lookup.problems.push(Problem::new(Reason::AnnotationIgnored, field, message));
                }
                Ok(id.key)
            }
        }
    }

    fn canary(&mut self, rule: &Rule<'_>, main: &Key) -> Option<Entry> {
        let (canary, backend) = pools::canary(self.source, rule, self.host_index, self.lookup)?;
        let pool = match backend.destination().ok()? {
            Destination::Service(service) => pools::canary_key(self.source, &canary, &service),
            Destination::Pool(name) => canary.key().sibling(name),
        };
        let filter = Canary {
            main: main.clone(),
            pool,
            rule: canary.options.canary?,
            hash_by: canary.options.balancing.hash_by,
        };
        Some(Entry::permanent("canary", Filter::Canary(filter.into())))
    }

    fn hosts(&self, host: &str) -> Vec<HostPattern> {
        let all = [HostPattern::new(host)].into_iter().chain(self.source.options.aliases.iter().cloned());
        all.filter(|_| !host.is_empty()).collect()
    }

    /// Of `app-root` and `from-to-www-redirect`.
    fn redirects(&mut self, host: &str) -> impl Iterator<Item = RouteConfig> + use<> {
        let (source, options) = (self.source, &self.source.options);
        let route = |name: String, hosts, path, https, entry: Entry| RouteConfig {
            placement: tls::placement(
                source,
                source.part(name),
                api::DEFAULT_PRIORITY,
                Matcher { hosts, path, ..Matcher::default() },
            ),
            action: Some(Action { https, filters: Some(Arc::new(Chain(vec![entry]))), ..Action::default() }),
            certificate_binding: None,
        };
        let has_rule = source.spec.rules.iter().any(|rule| *rule.host == *host);
        let root = options.app_root.clone().filter(|_| has_rule).map(|to| {
            let (name, https) = (
                format!("{}=/", if host.is_empty() { "*" } else { host }),
                tls::https(source, host, self.certificate_bindings),
            );
            let entry = Entry::permanent("app-root", filters::redirect(StatusCode::FOUND, to));
            route(name, self.hosts(host), PathMatcher::Exact("/".into()), https, entry)
        });
        // A host that has rules of its own is left to them. A solver's last only for a moment, and do not count.
        let serves = |other: &ParsedIngress<'_>| rules::of(other.spec).iter().any(|rule| !rule.is_challenge());
        let other = counterpart(host).filter(|_| options.www_redirect).filter(|other| {
            !rules::hosts(source.spec).contains(other.as_str())
                && self.host_index.find(other, source.key(), self.lookup, serves).is_none()
        });
        let www = other.zip(format!("$scheme://{host}$request_uri").parse().ok()).map(|(other, to)| {
            let entry = Entry::permanent("from-to-www-redirect", filters::redirect(StatusCode::PERMANENT_REDIRECT, to));
            route(format!("{other}/"), vec![HostPattern::new(&other)], PathMatcher::default(), Https::Optional, entry)
        });
        root.into_iter().chain(www)
    }
}

/// A canary serves only through a main Ingress, and by that one's annotations.
fn note_strays(canary: &ParsedIngress<'_>, host_index: &HostIndex, lookup: &mut Lookup<'_>) {
    for rule in rules::of(canary.spec) {
        let is_main = |other: &ParsedIngress<'_>| {
            let fits = other.options.canary.is_none() && other.key().namespace() == canary.key().namespace();
            fits && rules::of(other.spec).iter().any(|theirs| theirs.is_like(&rule))
        };
        if let Some(main) = host_index.find(rule.host, canary.key(), lookup, is_main) {
            let inherited = canary.options.remarks.iter().filter(|remark| remark.note == annotations::INHERITED);
            let differing =
                inherited.filter(|it| canary.spec.annotations.get(&it.name) != main.spec.annotations.get(&it.name));
            lookup.problems.extend(differing.map(|remark| {
                let message = format!("a canary goes by its main Ingress, and {} says otherwise", main.key());
                Problem::new(Reason::AnnotationIgnored, format!("metadata.annotations.{}", remark.name), message)
            }));
        } else if rule.path.is_some() || canary.spec.rules.is_empty() {
            let message = "it is a canary, and no other Ingress in its namespace has this host and path";
            lookup.problems.push(Problem::new(Reason::NoMainIngress, &rule.field, message));
        }
        lookup.tolerate(|_| rule.backend.destination().map_err(|why| Problem::invalid(rule.backend_field(), why)));
    }
}
