//! The health of every route and pool with its causes, for `brolly status`.

use std::collections::{BTreeMap, HashMap};

use http::{HeaderMap, Method};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    cause::{self, Cause, Severity},
    configuration::Configuration,
    endpoint::Scope,
    health_evidence::Evidence,
    losing_routes::conditions,
    pool::Destination,
    unserved_objects::is_fallback,
};
use crate::{
    api::Reason,
    compile::{Idle, origin},
    object_key::Key,
    report::endpoint_status::pool_name,
    routing::{PathMatcher, Placement, RequestView},
    snapshot::{RouteConfig, RouteMode},
    source::{Id, Kind},
};

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Status {
    /// The worst comes first.
    pub items: Vec<Row>,
    /// What could not be found out.
    pub notes: Vec<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "StatusRow")]
pub struct Row {
    pub health: Health,
    /// `route`, `pool` or `listener`.
    #[serde(rename = "type")]
    pub role: String,
    /// The kind of the object that defines it.
    pub kind: String,
    pub namespace: String,
    /// The name of that object.
    pub name: String,
    /// Its name in metrics and analytics.
    pub id: String,
    /// A route's host and path, or a pool's Service port and its number of healthy endpoints.
    pub detail: String,
    /// The worst comes first.
    pub causes: Vec<Cause>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "StatusHealth")]
pub enum Health {
    /// Its requests fail.
    Down,
    /// Some of its requests fail.
    Failing,
    /// Its requests succeed, but something needs attention.
    Degraded,
    /// It depends on objects that the user cannot read.
    Unknown,
    Healthy,
    /// It is disabled, or belongs to another controller.
    Ignored,
}

/// What the configuration says about every route and pool.
pub struct Survey {
    /// Each row with the pools whose faults it shares, and the worst that those mean for it.
    rows: Vec<(Row, Vec<(Key, Severity)>)>,
    pub pools: BTreeMap<Key, Destination>,
}

impl Configuration<'_> {
    /// `namespace` limits the survey to one namespace.
    pub fn survey(&self, namespace: Option<&str>) -> Survey {
        let is_shown = |id: &Id| (self.visible)(id) && namespace.is_none_or(|only| only == id.key.namespace());
        let mut survey = Survey { rows: Vec::new(), pools: BTreeMap::new() };
        let mut of_owners = HashMap::new();
        let routes = BTreeMap::from_iter(self.snapshot.routes.iter().map(|(key, route)| (key, &route.config)));
        for (key, route) in routes {
            let (owner, pools) = (origin(Kind::Route, key), self.pools_of(route));
            // Nobody has written the routes that answer 404 for a host, or ingress-nginx's /healthz.
            let is_built_in = is_fallback(&route.placement) || self.objects.get(&owner).is_none();
            let is_plumbing = is_built_in && route.action.is_some() && pools.is_empty();
            if !is_shown(&owner) || is_plumbing {
                continue;
            }
            let mut row = Row::new("route", &owner, key, self.describe_route(route));
            row.causes = of_owners.entry(owner.clone()).or_insert_with(|| self.causes_of_owner(&owner)).clone();
            row.causes.extend(self.shadow_of(route));
            let own = route.action.as_ref().map(|action| action.pool.as_ref());
            if own.is_none_or(|pool| pool.is_some_and(|pool| !self.snapshot.pools.contains_key(pool))) {
                let causes = self.why_broken(&owner);
                if causes.is_empty() && self.gaps_of(&owner).is_empty() {
                    let advice = "Run brolly explain with one of its URLs.";
                    row.causes.push(Cause::fails("Invalid", format_args!("{owner} answers 500"), advice));
                }
                row.causes.extend(causes);
                row.health = Health::Unknown;
            }
            if route.filters().is_some_and(|chain| chain.has_invalid_share()) {
                let limit = if pools.is_empty() { Severity::Fails } else { Severity::Partial };
                row.causes.extend(self.why_broken(&owner).into_iter().map(|cause| cause.at_most(limit)));
            }
            for (pool, _) in pools.iter().filter(|(pool, _)| self.shows_pool(pool, route)) {
                if !survey.pools.contains_key(pool) {
                    survey.pools.extend(self.destination(pool, Some(route)).map(|found| (pool.clone(), found)));
                }
            }
            survey.rows.push((row, pools));
        }
        for key in self.snapshot.pools.keys().filter(|key| is_shown(&origin(Kind::Pool, key))) {
            if !survey.pools.contains_key(key) {
                survey.pools.extend(self.destination(key, None).map(|found| (key.clone(), found)));
            }
        }
        for (key, Destination { owner, .. }) in &survey.pools {
            let service = Some(pool_name(key)).filter(|_| owner.kind != Kind::Pool).unwrap_or_default();
            survey.rows.push((Row::new("pool", owner, key, service), vec![(key.clone(), Severity::Fails)]));
        }
        survey.rows.extend(self.rows_without_traffic(&is_shown).into_iter().map(|row| (row, Vec::new())));
        survey
    }

    /// The objects that are not in the snapshot, and the Listeners and Gateways.
    fn rows_without_traffic(&self, is_shown: &dyn Fn(&Id) -> bool) -> Vec<Row> {
        let (mut rows, has_default_class) = (Vec::new(), self.has_default_class());
        for object in self.objects_without_routes().into_iter().filter(|object| is_shown(&object.id)) {
            let Some(cause) = self.why_unserved(object) else { continue };
            let is_intended = cause.reason == "Disabled" || self.is_served_elsewhere(object, has_default_class);
            let health = if is_intended { Health::Ignored } else { Health::Down };
            rows.push(Row {
                health,
                causes: vec![cause],
                ..Row::new("route", &object.id, &object.id.key, String::new())
            });
        }
        let served = self.objects.ids().filter(|id| self.compiler.settings.served(id, self.objects).is_some());
        for id in served.filter(|id| is_shown(id) && !self.gaps.hides(id)) {
            if id.kind == Kind::Pool && !self.snapshot.pools.contains_key(&id.key) {
                let row = Row::new("pool", id, &id.key, String::new());
                rows.push(Row { health: Health::Unknown, causes: self.causes_of(id), ..row });
            } else if matches!(id.kind, Kind::Listener | Kind::Gateway | Kind::ListenerSet) {
                let is_broken = self.compiler.verdict(id, self.objects).is_some_and(|verdict| verdict.broken);
                let limit = if is_broken { Severity::Fails } else { Severity::Partial };
                let mut causes = Vec::from_iter(self.causes_of(id).into_iter().map(|cause| cause.at_most(limit)));
                causes.extend(self.expired_certificates(id));
                causes.extend(
                    self.certificate_faults(id)
                        .into_iter()
                        .filter(|it| it.reason.starts_with("Certificate"))
                        .map(|it| it.at_most(Severity::Partial)),
                );
                let bind_error = (self.bind_error)(id.key.name()).filter(|_| id.kind == Kind::Listener);
                causes.extend(bind_error.map(|why| {
                    let message = format!("{id} could not open its port: {why}");
                    Cause::fails("BindFailed", message, "Give the listener a free port, from 1024 up.")
                }));
                rows.push(Row { causes, ..Row::new("listener", id, &id.key, String::new()) });
            }
        }
        rows
    }

    /// The causes that all routes of an object share.
    fn causes_of_owner(&self, owner: &Id) -> Vec<Cause> {
        let routes = self.compiler.routes_of(owner).into_iter().filter_map(|key| self.snapshot.routes.get(&key));
        let hosts = routes.flat_map(|route| route.config.placement.matcher.hosts.first());
        // A certificate is for some of the hosts, so with several hosts it does not break every route.
        let limit = if std::collections::HashSet::<_>::from_iter(hosts).len() > 1 {
            Severity::Partial
        } else {
            Severity::Fails
        };
        let certificates = self.certificate_faults(owner).into_iter().map(|cause| cause.at_most(limit));
        let findings = self.findings(owner).into_iter().filter(|it| it.is_tolerated() && !it.is(&[Reason::Shadowed]));
        let is_broken = self.compiler.verdict(owner, self.objects).is_some_and(|verdict| verdict.broken);
        let tolerated = findings.map(|finding| match is_broken && finding.is(&[Reason::HostNotOwned]) {
            true => self.cause_of(owner, &finding),
            false => self.cause_of(owner, &finding).at_most(Severity::Warning),
        });
        certificates.chain(tolerated).collect()
    }

    /// Routes a request for the route's own host and path, to see whether another route takes it.
    fn shadow_of(&self, route: &RouteConfig) -> Option<Cause> {
        let (placement, owner) = (&route.placement, origin(Kind::Route, &route.placement.key));
        let by_request = || {
            let Placement { matcher, .. } = placement;
            let (PathMatcher::Exact(path) | PathMatcher::Prefix(path)) = &matcher.path else { return None };
            let host = matcher.hosts.iter().find(|host| host.is_exact())?.tail();
            let view = RequestView {
                host,
                path: if path.is_empty() { "/" } else { path },
                query: "",
                method: &Method::GET,
                headers: &HeaderMap::new(),
                listener: matcher.listeners.first().map_or("http", |name| name),
                owners: self.compiler.settings.owners.of(host),
            };
            let winner = self.snapshot.router.find(&view).filter(|_| conditions(placement) == 0)?;
            self.shadowing(&winner.config.placement, placement, &view)
        };
        let by_verdict = || {
            let verdict = (owner.kind == Kind::Route).then(|| self.compiler.verdict(&owner, self.objects))??;
            let Idle::Shadowed(by) = verdict.idle? else { return None };
            let other = Some(origin(Kind::Route, &by)).filter(|other| (self.visible)(other));
            let other = other.map_or("a route that you may not list".into(), |other| other.to_string());
            let message = format!("{owner} is shadowed by {other}, which has the same match and comes first");
            Some(Cause::warning("Shadowed", message, "Delete one of the two, or give it another match."))
        };
        by_request().or_else(by_verdict)
    }

    fn describe_route(&self, route: &RouteConfig) -> String {
        let (key, matcher) = (&route.placement.key, &route.placement.matcher);
        if matches!(route.mode(), RouteMode::Stream(_)) {
            return format!("listener {}", matcher.listeners.first().map_or("", |name| name));
        } else if key.ingress().is_some() {
            return key.name().splitn(3, ':').last().unwrap_or_default().into();
        }
        let host = match &matcher.hosts[..] {
            [] => "*".into(),
            [first, ..] if first.is_exact() => first.tail().to_owned(),
            [first, ..] => format!("*.{}", first.tail()),
        };
        let path = match &matcher.path {
            PathMatcher::Exact(path) | PathMatcher::Prefix(path) if !path.is_empty() => path,
            PathMatcher::Pattern { .. } => "/(pattern)",
            _ => "/",
        };
        let more = matcher.hosts.len().saturating_sub(1);
        if more > 0 { format!("{host}{path} (+{more})") } else { format!("{host}{path}") }
    }

    /// Each with the worst that a fault of the pool means for the route.
    fn pools_of(&self, route: &RouteConfig) -> Vec<(Key, Severity)> {
        let own = route.action.iter().flat_map(|action| &action.pool).map(|key| (key.clone(), Severity::Fails));
        let others = route.filters().into_iter().flat_map(|chain| chain.serving_pools()).map(|(filter, key)| {
            // A canary without endpoints gets no requests.
            let is_idle = filter == "canary" && self.snapshot.pools.get(key).is_none_or(|pool| pool.members.is_empty());
            (key.clone(), if is_idle { Severity::Warning } else { Severity::Partial })
        });
        own.chain(others).collect()
    }
}

impl Row {
    fn new(role: &str, owner: &Id, key: &Key, detail: String) -> Self {
        Self {
            health: Health::Healthy,
            role: role.into(),
            kind: owner.kind.to_string(),
            namespace: owner.key.namespace().into(),
            name: owner.key.name().into(),
            id: key.to_string(),
            detail,
            causes: Vec::new(),
        }
    }
}

impl Survey {
    pub fn conclude(self, evidence: &Evidence) -> Status {
        let of_pools: HashMap<_, _> =
            self.pools.iter().map(|(key, pool)| (key, pool.match_and_rank(evidence, None, Scope::default()))).collect();
        let rows = self.rows.into_iter().map(|(mut row, pools)| {
            let traffic = evidence.routes.get(&row.id).filter(|_| row.role == "route");
            let (is_fine, mut shares) = (traffic.is_some_and(|traffic| traffic.failed() == 0), Vec::new());
            for (key, limit) in &pools {
                let Some((pool, causes)) = self.pools.get(key).zip(of_pools.get(key)) else { continue };
                // Routes that share a pool use other paths of it.
                let own = causes.iter().cloned().map(|cause| match is_fine && cause.reason == "EndpointFailing" {
                    true => cause.at_most(Severity::Warning),
                    false => cause,
                });
                shares.push((own.collect(), *limit));
                let endpoints = pool.endpoints(evidence);
                if pool.is_incomplete && endpoints.is_empty() {
                    row.health = Health::Unknown;
                } else if row.role == "pool" {
                    let healthy =
                        endpoints.iter().filter(|it| it.observed.healthy && !matches!(it.check, Some(Err(_))));
                    let count = format!("{}/{} up", healthy.count(), endpoints.len());
                    row.detail = if row.detail.is_empty() { count } else { format!("{}, {count}", row.detail) };
                }
            }
            row.causes.extend(cause::of_shares(shares));
            if row.role == "route" && !row.causes.iter().any(Cause::breaks_requests) {
                let subject = format!("{} {}/{}", row.kind, row.namespace, row.name);
                row.causes.extend(evidence.recent_refusal(&row.id, &subject, None));
            }
            row
        });
        let mut status = Status { items: rows.collect(), notes: evidence.notes.clone() };
        status.update();
        status
    }
}

impl Status {
    /// Brings each row's health, and the order of the rows, in line with the causes.
    pub fn update(&mut self) {
        for row in self.items.iter_mut().filter(|row| row.health != Health::Ignored) {
            row.causes = cause::sorted(std::mem::take(&mut row.causes));
            row.health = match row.causes.first().map(|cause| cause.severity) {
                Some(Severity::Fails) => Health::Down,
                Some(Severity::Partial) => Health::Failing,
                Some(Severity::Warning) => Health::Degraded,
                None => row.health,
            };
        }
        self.items.sort_by_cached_key(|row| {
            (row.health, row.namespace.clone(), row.name.clone(), row.role != "route", row.id.clone())
        });
    }

    pub fn causes_mut(&mut self) -> impl Iterator<Item = &mut Cause> {
        self.items.iter_mut().flat_map(|row| &mut row.causes)
    }
}
