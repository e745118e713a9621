//! The last ten seconds of traffic, summed over the replicas.
//!
//! Replicas send whole latency histograms, because quantiles cannot be averaged.

use std::{collections::HashMap, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    admin::{Admin, auth::request::ApiRequest},
    fleet::{Call, Coverage},
    snapshot::Snapshot,
    telemetry::{Outcomes, Recent},
};

/// The ID under which the requests that matched no route are counted.
pub const UNROUTED: u64 = 0;

/// The traffic of one route or endpoint.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Traffic {
    pub outcomes: Outcomes,
    /// Requests per second. It is summed too, because a replica that has just started has a shorter window.
    pub rate: f64,
}

#[derive(Serialize, Deserialize)]
struct TrafficCall {}

impl Call for TrafficCall {
    const NAME: &str = "traffic";
    /// By the name from [`names`]. IDs differ from one process to another.
    type Answer = HashMap<String, Traffic>;
}

/// By this replica's route and endpoint IDs. Idle routes and endpoints are absent.
pub async fn gather(request: &ApiRequest, snapshot: &Snapshot) -> (HashMap<u64, Traffic>, Coverage) {
    let (mut all, peers) = tokio::join!(own(&request.admin), request.ask_peers(&TrafficCall {}));
    if peers.answers.iter().any(|(_, theirs)| !theirs.is_empty()) {
        let ids: HashMap<_, _> = names(snapshot, |_| true).into_iter().map(|(id, name)| (name, id)).collect();
        for (name, theirs) in peers.answers.iter().flat_map(|(_, theirs)| theirs) {
            if let Some(sum) = ids.get(name).map(|id| all.entry(*id).or_default()) {
                sum.outcomes.merge(&theirs.outcomes);
                sum.rate += theirs.rate;
            }
        }
    }
    (all, peers.coverage)
}

pub fn answer_calls(admin: &Arc<Admin>) {
    let shared = admin.clone();
    admin.fleet.answer(move |TrafficCall {}| {
        let admin = shared.clone();
        async move {
            let mut all = own(&admin).await;
            let busy = names(&admin.snapshot.load_full(), |id| all.contains_key(&id));
            Ok(busy.into_iter().filter_map(|(id, name)| Some((name, all.remove(&id)?))).collect())
        }
    });
}

async fn own(admin: &Admin) -> HashMap<u64, Traffic> {
    let recent = admin.proxy.recent().await;
    let seconds = admin.started.elapsed().min(Recent::WINDOW).as_secs_f64().max(1.0);
    recent
        .into_iter()
        .map(|(id, outcomes)| (id, Traffic { rate: outcomes.requests as f64 / seconds, outcomes }))
        .collect()
}

/// The IDs of the routes and endpoints that are `wanted`, with a name that is the same on every replica.
fn names(snapshot: &Snapshot, wanted: impl Fn(u64) -> bool) -> Vec<(u64, String)> {
    let mut names = vec![(UNROUTED, "route".into())];
    let routes = snapshot.routes.iter().filter(|(_, route)| wanted(route.series.id));
    names.extend(routes.map(|(key, route)| (route.series.id, format!("route {key}"))));
    for (key, pool) in snapshot.pools.iter() {
        for member in pool.members.iter().filter(|member| wanted(member.endpoint_id())) {
            let backend = &pool.backend(member).label;
            names.push((member.endpoint_id(), format!("endpoint {key} {backend} {}", member.address())));
        }
    }
    names
}
