//! Since when the replicas have request history. A pod's history is lost with the pod, unless its store is persistent.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    admin::{
        Admin,
        auth::request::ApiRequest,
        error::{Error, Result},
    },
    fleet::{Call, Coverage},
};

#[derive(Serialize, Deserialize)]
struct StartCall {}

impl Call for StartCall {
    const NAME: &str = "history-start";
    type Answer = i64;
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct HistoryStart {
    /// No replica has history from before this time, in milliseconds since the epoch.
    since: i64,
    /// Every replica has history from this time on. Earlier figures lack the requests of pods that have been replaced.
    all_replicas_since: i64,
    #[serde(skip_serializing_if = "Coverage::is_alone")]
    replicas: Coverage,
}

pub fn answer_calls(admin: &Admin) {
    let store = admin.analytics.clone();
    admin.fleet.answer(move |StartCall {}| {
        let store = store.clone();
        async move { store.ok_or("it runs with --analytics off")?.since().await }
    });
}

pub async fn history_start(request: ApiRequest) -> Result<HistoryStart> {
    request.permissions().await?;
    let store = request.admin.analytics.as_deref();
    let store = store.ok_or_else(|| Error::not_found("history, since Brolly runs with --analytics off"))?;
    let own =
        store.since().await.map_err(|cause| Error::unavailable(format_args!("the analytics store failed: {cause}")))?;
    if store.is_shared() {
        return Ok(HistoryStart { since: own, all_replicas_since: own, replicas: Coverage::default() });
    }
    let peers = request.ask_peers(&StartCall {}).await;
    let starts = || peers.answers.iter().map(|(_, start)| *start);
    let (since, all_replicas_since) = (starts().fold(own, i64::min), starts().fold(own, i64::max));
    Ok(HistoryStart { since, all_replicas_since, replicas: peers.coverage })
}
