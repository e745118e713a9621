//! What the admin API asks the other replicas, and what it answers to them.
//!
//! The replica that a user called applies the user's permissions: it sends the user's scope with a history query, and
//! shows live traffic and health only for the objects that the user may list.

pub mod forward;
pub mod history;
pub mod history_start_time;
pub mod traffic;

use std::{ops::Deref, sync::Arc};

use axum::Router;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Admin, auth::request::ApiRequest};
use crate::{
    fleet::{Answers, Call, Coverage},
    report::FleetHealth,
    snapshot::Snapshot,
};

/// Asks a replica what it runs.
#[derive(Serialize, Deserialize)]
pub struct AboutCall {}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct About {
    /// Brolly's version.
    version: String,
    /// The hash of the snapshot. It is equal on replicas that serve the same configuration.
    hash: String,
    /// When the replica started, in milliseconds since the epoch.
    started: i64,
}

impl Call for AboutCall {
    const NAME: &str = "about";
    type Answer = About;
}

impl About {
    pub fn of(admin: &Admin) -> Self {
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            hash: format!("{:016x}", admin.snapshot.load().hash),
            started: jiff::Timestamp::now().as_millisecond() - admin.started.elapsed().as_millis() as i64,
        }
    }
}

/// `router` serves the requests that peers forward.
pub fn answer_calls(admin: &Arc<Admin>, router: Router) {
    let own = admin.clone();
    admin.fleet.answer(move |AboutCall {}| std::future::ready(Ok(About::of(&own))));
    forward::answer_calls(&admin.fleet, router);
    history::answer_calls(admin);
    history_start_time::answer_calls(admin);
    traffic::answer_calls(admin);
}

/// This replica's snapshot, with the health that the replicas observe for it.
pub struct ObservedSnapshot {
    snapshot: Arc<Snapshot>,
    pub health: FleetHealth,
}

impl Deref for ObservedSnapshot {
    type Target = Snapshot;

    fn deref(&self) -> &Snapshot {
        &self.snapshot
    }
}

impl ApiRequest {
    pub async fn observed_snapshot(&self) -> ObservedSnapshot {
        ObservedSnapshot { health: self.health().await, snapshot: self.admin.snapshot.load_full() }
    }

    /// Asks nobody if the caller wants only this replica.
    pub async fn ask_peers<C: Call>(&self, call: &C) -> Answers<C::Answer> {
        match self.only_this_replica {
            true => Answers { answers: Vec::new(), coverage: Coverage::default() },
            false => self.admin.fleet.ask_all(call).await,
        }
    }

    /// The health of endpoints and listeners, on the replicas that the caller wants.
    pub async fn health(&self) -> FleetHealth {
        if self.only_this_replica { FleetHealth::default() } else { FleetHealth::gather(&self.admin.fleet).await }
    }
}
