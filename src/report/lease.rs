//! Leader election on a Lease.
//!
//! Updates go by `resourceVersion`, so one contender wins. No two clocks are compared: a Lease has expired when this
//! replica has seen it unchanged for its duration, and the leader steps down well before anyone could think so.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::{
    api::coordination::v1::{Lease, LeaseSpec},
    apimachinery::pkg::apis::meta::v1::{MicroTime, ObjectMeta},
};
use kube::{Api, Client, api::PostParams};
use tokio::{
    sync::watch,
    time::{Instant, sleep_until, timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;

const DURATION: Duration = Duration::from_secs(12);
const STEP_DOWN_AFTER: Duration = Duration::from_secs(8);
const INTERVAL: Duration = Duration::from_secs(2);
const ATTEMPT: Duration = Duration::from_secs(4);

/// Whether this replica leads.
pub type Leadership = watch::Receiver<bool>;

pub struct Election {
    api: Api<Lease>,
    name: String,
    identity: String,
    leading: watch::Sender<bool>,
    /// The version last seen, and since when.
    seen: (Option<String>, Instant),
}

impl Election {
    /// The Lease lives in the client's own namespace.
    pub fn new(client: Client, name: String, replica: &str) -> (Self, Leadership) {
        let (leading, leadership) = watch::channel(false);
        let identity = format!("{replica}_{:08x}", fastrand::u32(..));
        (
            Self { api: Api::default_namespaced(client), name, identity, leading, seen: (None, Instant::now()) },
            leadership,
        )
    }

    /// Contends until `stop`, then gives the Lease up, so that the next leader need not wait for it to expire.
    pub async fn run(mut self, stop: CancellationToken) {
        stop.run_until_cancelled(self.contend()).await;
        self.leading.send_replace(false);
        let _ = timeout(INTERVAL, self.release()).await;
    }

    async fn contend(&mut self) {
        let (mut lead_ends, mut failing) = (None::<Instant>, false);
        loop {
            let began = Instant::now();
            let while_leading = |time: Instant, lead_ends: Option<Instant>| lead_ends.map_or(time, |end| end.min(time));
            match timeout_at(while_leading(began + ATTEMPT, lead_ends), self.claim()).await {
                Ok(Ok(held)) => (lead_ends, failing) = (held.then_some(began + STEP_DOWN_AFTER), false),
                Ok(Err(kube::Error::Api(status))) if status.code == 409 => {}
                failure if !std::mem::replace(&mut failing, true) => {
                    let error =
                        failure.ok().and_then(Result::err).map_or("timed out".into(), |error| error.to_string());
                    tracing::warn!(lease = self.name, error, "cannot reach the leader Lease");
                }
                _ => {}
            }
            lead_ends = lead_ends.filter(|end| Instant::now() < *end);
            let leading = lead_ends.is_some();
            if self.leading.send_if_modified(|was| std::mem::replace(was, leading) != leading) {
                tracing::info!(lease = self.name, leading, "leadership changed");
            }
            sleep_until(while_leading(began + INTERVAL, lead_ends)).await;
        }
    }

    /// Takes or renews the Lease, unless another holds it.
    async fn claim(&mut self) -> kube::Result<bool> {
        let Some(mut lease) = self.api.get_opt(&self.name).await? else {
            let metadata = ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() };
            let lease = Lease { metadata, spec: Some(self.held(LeaseSpec::default())) };
            return self.api.create(&PostParams::default(), &lease).await.map(|_| true);
        };
        if self.seen.0 != lease.metadata.resource_version {
            self.seen = (lease.metadata.resource_version.clone(), Instant::now());
        }
        let spec = lease.spec.take().unwrap_or_default();
        let duration =
            spec.lease_duration_seconds.map_or(DURATION, |seconds| Duration::from_secs(seconds.unsigned_abs().into()));
        let held_by_other =
            spec.holder_identity.as_ref().is_some_and(|holder| !holder.is_empty() && *holder != self.identity);
        if held_by_other && self.seen.1.elapsed() < duration {
            return Ok(false);
        }
        lease.spec = Some(self.held(spec));
        self.api.replace(&self.name, &PostParams::default(), &lease).await.map(|_| true)
    }

    fn held(&self, mut spec: LeaseSpec) -> LeaseSpec {
        let now = Some(MicroTime(Timestamp::now()));
        if spec.holder_identity.replace(self.identity.clone()).as_ref() != Some(&self.identity) {
            spec.acquire_time.clone_from(&now);
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
        }
        LeaseSpec { renew_time: now, lease_duration_seconds: Some(DURATION.as_secs() as i32), ..spec }
    }

    async fn release(&self) -> kube::Result<()> {
        let mut lease = self.api.get(&self.name).await?;
        if lease
            .spec
            .as_mut()
            .and_then(|spec| spec.holder_identity.take_if(|holder| *holder == self.identity))
            .is_some()
        {
            self.api.replace(&self.name, &PostParams::default(), &lease).await?;
        }
        Ok(())
    }
}
