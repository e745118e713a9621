//! Lists the replicas.

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    admin::{
        auth::request::ApiRequest,
        error::Result,
        peers::{About, AboutCall},
    },
    fleet::Coverage,
};

#[derive(Serialize, JsonSchema)]
pub struct Replicas {
    /// Ordered by name.
    items: Vec<Replica>,
    replicas: Coverage,
}

#[derive(Serialize, JsonSchema)]
struct Replica {
    name: String,
    ready: bool,
    terminating: bool,
    /// Why the replica did not answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<String>,
    #[serde(flatten)]
    about: Option<About>,
}

pub async fn replicas(request: ApiRequest) -> Result<Replicas> {
    request.permissions().await?;
    let (admin, all) = (&request.admin, request.ask_peers(&AboutCall {}).await);
    let peers = admin.fleet.peers().borrow().clone();
    let replica = |name: &str, cause, about| {
        let peer = peers.iter().find(|peer| *peer.name == *name);
        let (ready, terminating) = peer.map_or((true, false), |peer| (peer.ready, peer.terminating));
        Replica { name: name.into(), ready, terminating, cause, about }
    };
    let mut items = vec![replica(&admin.replica, None, Some(About::of(admin)))];
    items.extend(all.answers.into_iter().map(|(name, about)| replica(&name, None, Some(about))));
    items.extend(all.coverage.missing.iter().map(|it| replica(&it.replica, Some(it.cause.clone()), None)));
    items.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(Replicas { items, replicas: all.coverage })
}
