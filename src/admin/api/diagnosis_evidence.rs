//! Gathers the live evidence for `explain` and `status`, from the operations that the dashboard and `brolly top` use.

use std::collections::{BTreeSet, HashMap};

use futures_util::future::join_all;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{history, top, top::Activity};
use crate::{
    admin::{
        auth::request::ApiRequest,
        error::{Error, Result},
    },
    analytics::Request,
    explain::{
        Destination, Evidence,
        health_evidence::{Endpoint, HISTORY_MINUTES, Source, Traffic},
    },
    object_key::Key,
    upstream::ProtocolFault,
};

const SAMPLES_PER_ROUTE: u32 = 200;
const MAX_ROUTES_WITH_ERRORS: usize = 20;

/// The routes whose sampled requests are wanted.
pub enum Routes {
    One(Option<String>),
    WithErrors,
}

/// How many endpoints get a test connection.
#[derive(Clone, Copy)]
pub struct Probes {
    pub per_pool: usize,
    pub total: usize,
}

pub async fn gather(
    request: &ApiRequest,
    pools: &[&Destination],
    routes: Routes,
    probes: Option<Probes>,
) -> Result<Evidence> {
    let mut evidence = Evidence { source: Source::Live, ..Evidence::default() };
    if pools.is_empty() {
        return Ok(evidence);
    }
    let (top, health) = tokio::join!(top::top(request.clone(), query(json!({}))?), request.health());
    let top = top?;
    evidence.notes.extend(health.coverage.warning().or(top.replicas.warning()));
    evidence.routes = top.routes.into_iter().map(|row| (row.route, traffic(row.activity, None))).collect();
    let rows = top.endpoints.into_iter().map(|row| ((row.pool, row.address), traffic(row.activity, row.verdict)));
    let activity: HashMap<_, _> = rows.collect();
    for Destination { key, pool, .. } in pools {
        let endpoints = health.observe(pool, None).into_iter().map(|observed| {
            let traffic = activity.get(&(key.to_string(), observed.status.address.clone())).cloned();
            Endpoint { observed, traffic: traffic.unwrap_or_default(), check: None }
        });
        evidence.endpoints.insert(key.clone(), endpoints.collect());
    }

    let (samples, (checks, unchecked)) = tokio::join!(samples(request, routes), probe(pools, &evidence, probes));
    for (pool, address, result) in checks {
        let endpoints = evidence.endpoints.get_mut(&pool).into_iter().flatten();
        endpoints.filter(|it| it.observed.status.address == address).for_each(|it| it.check = Some(result.clone()));
    }
    if unchecked > 0 {
        evidence.notes.push(format!("{unchecked} pools got no test connection. To test them, select fewer with -n"));
    }
    match samples {
        Ok(requests) => evidence.requests = requests,
        Err(_) if request.admin.analytics.is_none() => {
            evidence.notes.push("analytics are off, so only the last 10 s of requests are known".into());
        }
        Err(_) => evidence.notes.push("the analytics store failed, so only the last 10 s of requests are known".into()),
    }
    Ok(evidence)
}

fn query<Q: DeserializeOwned>(parameters: Value) -> Result<Q> {
    serde_json::from_value(parameters).map_err(Error::bad_request)
}

fn traffic(Activity { requests, statuses, latency, .. }: Activity, verdict: Option<String>) -> Traffic {
    let statuses = statuses.into_iter().filter_map(|(status, count)| Some((status.parse().ok()?, count)));
    Traffic { requests, statuses: statuses.collect(), median_ms: latency.p50_ms, verdict }
}

async fn samples(request: &ApiRequest, routes: Routes) -> Result<Vec<Request>> {
    let window = format!("{HISTORY_MINUTES}m");
    let mut names = BTreeSet::new();
    match routes {
        Routes::One(route) => names.extend(route),
        Routes::WithErrors => {
            let errors = history::top_errors(request.clone(), query(json!({"window": window, "limit": 1000}))?).await?;
            // A backend's own 4xx is no fault of the route.
            for group in errors.items.into_iter().filter(|it| it.status >= 500 || !it.error.is_empty()) {
                names.extend((names.len() < MAX_ROUTES_WITH_ERRORS && !group.route.is_empty()).then_some(group.route));
            }
        }
    }
    let mut lists = Vec::new();
    for route in names {
        let parameters = query(json!({"window": window, "route": route, "limit": SAMPLES_PER_ROUTE}))?;
        lists.push(history::requests(request.clone(), parameters));
    }
    let mut all = Vec::new();
    for list in join_all(lists).await {
        all.append(&mut list?.items);
    }
    all.sort_by_key(|request| std::cmp::Reverse(request.time));
    Ok(all)
}

type Checked = (Key, String, std::result::Result<(), ProtocolFault>);

/// Endpoints that are down or failing come first. Also returns how many pools were left out.
async fn probe(pools: &[&Destination], evidence: &Evidence, limits: Option<Probes>) -> (Vec<Checked>, usize) {
    let Some(Probes { per_pool, total }) = limits else { return Default::default() };
    let mut planned = Vec::new();
    for (at, Destination { key, pool, .. }) in pools.iter().enumerate().filter(|(_, it)| it.check.is_some()) {
        let troubled = evidence.endpoints[key].iter().filter(|it| !it.observed.healthy || it.traffic.failed() > 0);
        let troubled = BTreeSet::from_iter(troubled.map(|it| it.observed.status.address.as_str()));
        let members = pool.members.iter().enumerate().filter(|(_, member)| member.weight > 0.0);
        let mut members = Vec::from_iter(members.map(|(index, it)| (!troubled.contains(it.address()), index)));
        members.sort_unstable();
        // One that seems well is always tested too, so that a few bad endpoints do not condemn a large pool.
        let well = members.iter().position(|(is_well, _)| *is_well).filter(|first| *first >= per_pool);
        well.inspect(|first| members.swap(per_pool - 1, *first));
        let ranked = members.into_iter().take(per_pool).enumerate();
        planned.extend(ranked.map(|(rank, (_, member))| (troubled.is_empty(), rank, at, member)));
    }
    planned.sort_unstable();
    let left_out = planned.drain(total.min(planned.len())..).filter(|(_, rank, ..)| *rank == 0).count();
    let mut checks = Vec::new();
    for (.., at, member) in planned {
        let Destination { key, pool, check: Some(check), .. } = pools[at] else { continue };
        let member = &pool.members[member];
        checks
            .push(async move { (key.clone(), member.address().to_owned(), pool.check_protocol(member, *check).await) });
    }
    (join_all(checks).await, left_out)
}
