//! The traffic of each route and endpoint in the last ten seconds, and the outliers in each pool.

use std::{
    collections::{BTreeMap, HashSet},
    time::Duration,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    admin::{
        auth::request::ApiRequest,
        error::{Error, Result},
        peers::traffic::{self, Traffic, UNROUTED},
    },
    compile::origin,
    fleet::Coverage,
    object_key::Key,
    report::FleetHealth,
    source::{Id, Kind},
    telemetry::{Outcomes, Quantiles},
    upstream::{Pool, outlier, outlier::History},
};

/// An endpoint is compared with at most this many others.
const MAX_COMPARED: usize = 32;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TopQuery {
    /// Only this pool, as `name` or `namespace/name`, with its idle endpoints too.
    pool: Option<String>,
    /// The maximum number of routes, and of endpoints, to return.
    limit: Option<usize>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Top {
    /// The replica that was asked.
    pub replica: String,
    /// Which replicas this includes. Absent if no other replica was asked.
    #[serde(default, skip_serializing_if = "Coverage::is_alone")]
    pub replicas: Coverage,
    /// The routes that had traffic, ordered by failures and then by requests.
    pub routes: Vec<RouteRow>,
    /// The endpoints that had traffic or are down. Those with a verdict come first, then the busiest.
    pub endpoints: Vec<EndpointRow>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RouteRow {
    /// Empty for the requests that matched no route.
    pub route: String,
    pub pool: String,
    #[serde(flatten)]
    pub activity: Activity,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct EndpointRow {
    pub pool: String,
    pub backend: String,
    pub address: String,
    /// The pod that has this address, if known.
    pub pod: Option<String>,
    pub in_flight: u32,
    /// `down`, `failing` or `slow`, then a colon and the evidence.
    pub verdict: Option<String>,
    #[serde(flatten)]
    pub activity: Activity,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Activity {
    /// The number of requests. For an endpoint, the number of attempts.
    pub requests: u64,
    /// Requests per second.
    pub rate: f64,
    /// The number of responses with each status.
    pub statuses: BTreeMap<String, u64>,
    pub network_errors: u64,
    #[serde(flatten)]
    pub latency: Quantiles,
}

impl Activity {
    fn new(traffic: Option<&Traffic>) -> Self {
        let Traffic { outcomes, rate } = traffic.cloned().unwrap_or_default();
        let Outcomes { requests, statuses, network_errors, latencies } = outcomes;
        let statuses = statuses.into_iter().map(|(status, count)| (status.to_string(), count)).collect();
        Self { requests, rate: (rate * 10.0).round() / 10.0, statuses, network_errors, latency: latencies.quantiles() }
    }

    /// The number of responses whose status starts with the digit `class`.
    pub fn in_class(&self, class: char) -> u64 {
        self.statuses.iter().filter(|(status, _)| status.starts_with(class)).map(|(_, count)| count).sum()
    }

    /// The number of requests that got a 5xx or no response.
    fn failures(&self) -> u64 {
        self.in_class('5') + self.requests - self.statuses.values().sum::<u64>()
    }
}

pub(super) async fn top(request: ApiRequest, TopQuery { pool: focus, limit }: TopQuery) -> Result<Top> {
    let (permissions, admin) = (request.permissions().await?, &request.admin);
    let snapshot = admin.snapshot.load_full();
    let ((recent, replicas), health) = tokio::join!(traffic::gather(&request, &snapshot), request.health());
    let activity = |id: u64| Activity::new(recent.get(&id));
    let in_focus = |pool: &str| {
        focus
            .as_deref()
            .is_none_or(|focus| pool == focus || pool.split_once('/').is_some_and(|(_, name)| name == focus))
    };

    let busy = snapshot.routes.iter().filter(|(key, route)| {
        recent.contains_key(&route.series.id) && permissions.can_list(&origin(Kind::Route, key))
    });
    let can_list_all =
        [Kind::Route, Kind::Ingress].iter().all(|kind| permissions.can_list(&Id::new(*kind, &Key::new("", ""))));
    let unrouted = (can_list_all && recent.contains_key(&UNROUTED)).then_some((UNROUTED, "", ""));
    let named = busy.map(|(_, route)| (route.series.id, &*route.series.route, &*route.series.pool)).chain(unrouted);
    let mut routes: Vec<_> = named
        .filter(|(.., pool)| in_focus(pool))
        .map(|(id, route, pool)| RouteRow { route: route.into(), pool: pool.into(), activity: activity(id) })
        .collect();
    routes.sort_by_cached_key(|row| {
        (std::cmp::Reverse((row.activity.in_class('5'), row.activity.requests)), row.route.clone())
    });

    let pools: Vec<_> = snapshot
        .pools
        .iter()
        .filter(|(key, _)| permissions.can_list(&origin(Kind::Pool, key)) && in_focus(&key.to_string()))
        .collect();
    if let Some(focus) = focus.as_ref().filter(|_| pools.is_empty()) {
        return Err(Error::not_found(format_args!("Pool {focus} that you may list")));
    }
    let mut endpoints = Vec::new();
    for (key, pool) in pools {
        let shown = |member: &&_| {
            focus.is_some()
                || !health.is_up(pool, member)
                || health.in_flight(pool, member) > 0
                || recent.contains_key(&member.endpoint_id())
        };
        let mut rows: Vec<_> = pool
            .members
            .iter()
            .filter(shown)
            .map(|member| row(key, pool, member, &health, activity(member.endpoint_id())))
            .collect();
        mark_outliers(pool, &mut rows);
        endpoints.append(&mut rows);
    }
    endpoints.sort_by_cached_key(|row| {
        (row.verdict.is_none(), std::cmp::Reverse(row.activity.requests), row.pool.clone(), row.address.clone())
    });

    routes.truncate(limit.unwrap_or(usize::MAX));
    endpoints.truncate(limit.unwrap_or(usize::MAX));
    Ok(Top { replica: admin.replica.clone(), replicas, routes, endpoints })
}

fn row(
    key: &Key,
    pool: &Pool,
    member: &crate::upstream::Member,
    health: &FleetHealth,
    activity: Activity,
) -> EndpointRow {
    let report = health.observe_member(pool, member);
    EndpointRow {
        pool: key.to_string(),
        backend: pool.backend(member).label.to_string(),
        address: member.address().into(),
        pod: member.pod.as_deref().map(Into::into),
        in_flight: report.in_flight,
        verdict: (!report.healthy)
            .then(|| format!("down: {}", report.status.cause.as_deref().unwrap_or("no health check has passed yet"))),
        activity,
    }
}

/// Applies outlier detection's rules to the endpoints that it may not compare, such as a canary's pods and the stable
/// ones. Siblings that it does compare are not judged again: its verdict on them is `down`.
fn mark_outliers(pool: &Pool, rows: &mut [EndpointRow]) {
    let compared = pool.members.iter().map(|member| pool.backend(member)).filter(|backend| backend.detects_outliers());
    let compared: HashSet<&str> = compared.map(|backend| &*backend.label).collect();
    let is_candidate = |row: &EndpointRow| row.verdict.is_none() && row.activity.requests >= outlier::STREAK.into();
    let candidates: Vec<_> = rows.iter().enumerate().filter(|(_, row)| is_candidate(row)).collect();
    let verdicts = candidates.iter().map(|(at, row)| {
        let is_sibling = |other: &EndpointRow| other.backend == row.backend && compared.contains(&*row.backend);
        let others = candidates.iter().filter(|(other_at, other)| other_at != at && !is_sibling(other));
        let others: Vec<_> = others.take(MAX_COMPARED).map(|(_, other)| &other.activity).collect();
        (*at, verdict(&row.activity, others))
    });
    for (at, verdict) in verdicts.collect::<Vec<_>>() {
        rows[at].verdict = verdict;
    }
}

/// Compares with the upper median, so that most of the others must do better.
fn verdict(own: &Activity, mut others: Vec<&Activity>) -> Option<String> {
    let history = |activity: &Activity| History::with_share(activity.failures(), activity.requests);
    others.sort_by_key(|other| history(other).count());
    let usual = others.get(others.len() / 2)?;
    if own.failures() >= outlier::STREAK.into() && history(own).exceeds_ejection_threshold(history(usual).count()) {
        let [own, usual] = [own, usual].map(|it| it.failures() as f64 * 100.0 / it.requests as f64);
        return Some(format!("failing: {own:.0} % against the pool's {usual:.0} %"));
    }
    let mut latencies: Vec<f64> = others.iter().filter_map(|other| other.latency.p50_ms).collect();
    latencies.sort_by(f64::total_cmp);
    let (own, usual) = (own.latency.p50_ms?, *latencies.get(latencies.len() / 2)?);
    let duration = |millis: f64| Duration::from_secs_f64(millis / 1000.0);
    outlier::is_slow(duration(own), duration(usual))
        .then(|| format!("slow: {own:.0} ms against the pool's {usual:.0} ms"))
}
