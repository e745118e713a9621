//! Starts what replicas have in common: global rate limits, TLS ticket keys and the audit trail.

use std::{sync::Arc, time::Duration};

use tokio::runtime::Handle;

use super::rate_limit_flags::RateLimitFlags;
use crate::{
    analytics::Analytics, api::duration, filter::rate_limit::GlobalLimits, fleet::Fleet, replication::Replication,
    tls::TicketKeys,
};

/// The longest time for which peers and the rate limit store can keep a new replica from becoming ready.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct ReplicationFlags {
    /// How often the key that encrypts TLS session tickets is replaced, from 1s to 168h. A ticket is valid this long
    #[arg(long, env = "BROLLY_TLS_TICKET_ROTATION", value_name = "TIME", default_value = "6h", value_parser = rotation, help_heading = "Clients")]
    tls_ticket_rotation: Duration,
    #[command(flatten)]
    pub rate_limits: RateLimitFlags,
}

pub struct Replicated {
    pub limits: Arc<GlobalLimits>,
    pub tickets: Arc<TicketKeys>,
}

impl Replicated {
    pub fn new(flags: &ReplicationFlags) -> anyhow::Result<Self> {
        Ok(Self { limits: flags.rate_limits.start()?, tickets: TicketKeys::new(flags.tls_ticket_rotation) })
    }

    /// Follows the fleet from now on, and returns when this replica has caught up with it. A rolling upgrade waits for
    /// the new pod to be ready, so the old pods stay until then.
    pub async fn catch_up(&self, fleet: &Fleet, audit: Option<Arc<Analytics>>, runtime: &Handle) {
        let (limits, mut ready) = (self.limits.clone(), fleet.ready_replicas());
        limits.set_ready_replicas(*ready.borrow_and_update());
        runtime.spawn(async move {
            while ready.changed().await.is_ok() {
                limits.set_ready_replicas(*ready.borrow_and_update());
            }
        });
        let audit = audit.filter(|analytics| !analytics.is_shared());
        let first_round = Replication::new(fleet.clone(), self.tickets.clone(), audit).start(runtime);
        let both = async { tokio::join!(first_round, self.limits.first_attempt()) };
        if tokio::time::timeout(CATCH_UP_TIMEOUT, both).await.is_err() {
            tracing::warn!("still copying from peers; becoming ready meanwhile");
        }
    }
}

/// TLS 1.3 allows a ticket to last seven days.
fn rotation(text: &str) -> Result<Duration, String> {
    let allowed = Duration::from_secs(1)..=Duration::from_secs(7 * 24 * 3600);
    Some(duration::parse(text)?).filter(|time| allowed.contains(time)).ok_or_else(|| "must be from 1s to 168h".into())
}
