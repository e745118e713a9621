//! The last ten seconds of each route and endpoint, and which endpoints stand out from their pool.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    admin::{
        auth::request::ApiRequest,
        error::{Error, Result},
    },
    compile::origin,
    key::Key,
    source::{Id, Kind},
    telemetry::{Outcomes, Quantiles, Recent},
    upstream::Pool,
};

/// With fewer attempts, an endpoint is neither judged nor compared with.
const ENOUGH: u64 = 5;
/// To stand out is to be this many times the pool's median, and above it by one of the next two.
const FACTOR: f64 = 3.0;
const MORE_FAILURES: f64 = 0.1;
const MORE_MILLISECONDS: f64 = 20.0;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Focus {
    /// Only this pool, as `name` or `namespace/name`, with its idle endpoints too.
    pool: Option<String>,
    /// The most routes, and the most endpoints, to return.
    limit: Option<usize>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Top {
    pub replica: String,
    /// Those with traffic: the most failures first, then the busiest.
    pub routes: Vec<RouteRow>,
    /// Those that have traffic or are down: first those with a verdict, then the busiest.
    pub endpoints: Vec<EndpointRow>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RouteRow {
    /// Empty for the requests that matched none.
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
    pub in_flight: u32,
    /// `down`, `failing` or `slow`, then a colon and the evidence.
    pub verdict: Option<String>,
    #[serde(flatten)]
    pub activity: Activity,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Activity {
    /// For an endpoint, attempts.
    pub requests: u64,
    /// Per second.
    pub rate: f64,
    /// How many had each status.
    pub statuses: BTreeMap<String, u64>,
    pub network_errors: u64,
    #[serde(flatten)]
    pub latency: Quantiles,
}

impl Activity {
    fn new(outcomes: Option<&Outcomes>, seconds: f64) -> Self {
        let Outcomes { requests, statuses, network_errors, latencies } = outcomes.cloned().unwrap_or_default();
        let statuses = statuses.into_iter().map(|(status, count)| (status.to_string(), count)).collect();
        Self {
            requests,
            rate: (requests as f64 / seconds * 10.0).round() / 10.0,
            statuses,
            network_errors,
            latency: latencies.quantiles(),
        }
    }

    /// `class` is the first digit.
    pub fn in_class(&self, class: char) -> u64 {
        self.statuses.iter().filter(|(status, _)| status.starts_with(class)).map(|(_, count)| count).sum()
    }

    /// The share that got a 5xx or no response.
    fn failing(&self) -> f64 {
        (self.in_class('5') + self.requests - self.statuses.values().sum::<u64>()) as f64 / self.requests.max(1) as f64
    }
}

pub(super) async fn top(call: ApiRequest, Focus { pool: focus, limit }: Focus) -> Result<Top> {
    let (permissions, admin) = (call.permissions().await?, &call.admin);
    let (recent, snapshot) = (admin.proxy.recent().await, admin.snapshot.load_full());
    let seconds = admin.started.elapsed().min(Recent::WINDOW).as_secs_f64().max(1.0);
    let activity = |id: u64| Activity::new(recent.get(&id), seconds);
    let in_focus = |pool: &str| {
        focus
            .as_deref()
            .is_none_or(|focus| pool == focus || pool.split_once('/').is_some_and(|(_, name)| name == focus))
    };

    let busy = snapshot
        .routes
        .iter()
        .filter(|(key, route)| recent.contains_key(&route.series.id) && permissions.sees(&origin(Kind::Route, key)));
    let sees_all = [Kind::Route, Kind::Ingress].iter().all(|kind| permissions.sees(&Id::new(*kind, &Key::new("", ""))));
    let unrouted = (sees_all && recent.contains_key(&0)).then_some((0, "", ""));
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
        .filter(|(key, _)| permissions.sees(&origin(Kind::Pool, key)) && in_focus(&key.to_string()))
        .collect();
    if let Some(focus) = focus.as_ref().filter(|_| pools.is_empty()) {
        return Err(Error::not_found(format_args!("Pool {focus} that you may list")));
    }
    let mut endpoints = Vec::new();
    for (key, pool) in pools {
        let shown = |member: &&_| {
            focus.is_some()
                || !pool.is_up(member)
                || member.in_flight() > 0
                || recent.contains_key(&member.endpoint_id())
        };
        let mut rows: Vec<_> = pool
            .members
            .iter()
            .filter(shown)
            .map(|member| row(key, pool, member, activity(member.endpoint_id())))
            .collect();
        judge(&mut rows);
        endpoints.append(&mut rows);
    }
    endpoints.sort_by_cached_key(|row| {
        (row.verdict.is_none(), std::cmp::Reverse(row.activity.requests), row.pool.clone(), row.address.clone())
    });

    routes.truncate(limit.unwrap_or(usize::MAX));
    endpoints.truncate(limit.unwrap_or(usize::MAX));
    Ok(Top { replica: admin.replica.clone(), routes, endpoints })
}

fn row(key: &Key, pool: &Pool, member: &crate::upstream::Member, activity: Activity) -> EndpointRow {
    let report = pool.report(member);
    EndpointRow {
        pool: key.to_string(),
        backend: pool.backend(member).label.to_string(),
        address: member.address().into(),
        in_flight: member.in_flight(),
        verdict: (!report.usable)
            .then(|| format!("down: {}", report.cause.as_deref().unwrap_or("it has yet to pass a probe"))),
        activity,
    }
}

/// `rows` are those of one pool. A pool that fails or slows as a whole has no endpoint that stands out.
fn judge(rows: &mut [EndpointRow]) {
    let mut judged: Vec<_> = rows.iter_mut().filter(|row| row.activity.requests >= ENOUGH).collect();
    let median = |measure: fn(&Activity) -> Option<f64>| {
        let mut values: Vec<f64> = judged.iter().filter_map(|row| measure(&row.activity)).collect();
        values.sort_by(f64::total_cmp);
        values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or_default()
    };
    let (usual_failing, usual_time) = (median(|it| Some(it.failing())), median(|it| it.latency.p50_ms));
    let stands_out = |own: f64, usual: f64, margin: f64| own > usual * FACTOR && own - usual >= margin;
    for EndpointRow { activity, verdict, .. } in judged.iter_mut().filter(|row| row.verdict.is_none()) {
        let (failing, time) = (activity.failing(), activity.latency.p50_ms.unwrap_or_default());
        if stands_out(failing, usual_failing, MORE_FAILURES) {
            *verdict =
                Some(format!("failing: {:.0} % against the pool's {:.0} %", failing * 100.0, usual_failing * 100.0));
        } else if stands_out(time, usual_time, MORE_MILLISECONDS) {
            *verdict = Some(format!("slow: {time:.0} ms against the pool's {usual_time:.0} ms"));
        }
    }
}
