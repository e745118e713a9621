//! Leader election on a Lease.
//!
//! Each update has a `resourceVersion` precondition, so only one candidate wins. Clocks are never compared: a replica
//! treats the Lease as expired after seeing it unchanged for its duration, and the leader steps down well before that.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::{
    api::coordination::v1::{Lease, LeaseSpec},
    apimachinery::pkg::apis::meta::v1::{MicroTime, ObjectMeta},
};
use kube::{
    Client, Resource,
    api::{GetParams, PostParams},
    core::Request,
};
use serde_json::Value;
use tokio::{
    sync::watch,
    time::{Instant, sleep_until, timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;

const LEASE_DURATION: Duration = Duration::from_secs(12);
const STEP_DOWN_AFTER: Duration = Duration::from_secs(8);
const RENEW_INTERVAL: Duration = Duration::from_secs(2);
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(4);

/// Whether this replica is the leader.
pub type Leadership = watch::Receiver<bool>;

pub struct Election {
    client: Client,
    requests: Request,
    name: String,
    identity: String,
    leading: watch::Sender<bool>,
    /// The Lease's latest resource version, and when this replica first saw it.
    seen: (Option<String>, Instant),
}

impl Election {
    /// The Lease lives in the client's own namespace.
    pub fn new(client: Client, name: String, replica: &str) -> (Self, Leadership) {
        let (leading, leadership) = watch::channel(false);
        let identity = format!("{replica}_{:08x}", fastrand::u32(..));
        (
            Self {
                requests: Request::new(Lease::url_path(&(), Some(client.default_namespace()))),
                client,
                name,
                identity,
                leading,
                seen: (None, Instant::now()),
            },
            leadership,
        )
    }

    /// Takes part in the election until `stop`. Then releases the Lease, so that the next leader need not wait for it
    /// to expire.
    pub async fn run(mut self, stop: CancellationToken) {
        stop.run_until_cancelled(self.campaign()).await;
        self.leading.send_replace(false);
        let _ = timeout(RENEW_INTERVAL, self.release()).await;
    }

    async fn campaign(&mut self) {
        let (mut lead_deadline, mut failing) = (None::<Instant>, false);
        loop {
            let started_at = Instant::now();
            let while_leading =
                |time: Instant, lead_deadline: Option<Instant>| lead_deadline.map_or(time, |end| end.min(time));
            match timeout_at(while_leading(started_at + ATTEMPT_TIMEOUT, lead_deadline), self.acquire_or_renew()).await
            {
                Ok(Ok(held)) => (lead_deadline, failing) = (held.then_some(started_at + STEP_DOWN_AFTER), false),
                Ok(Err(kube::Error::Api(status))) if status.code == 409 => {}
                failure if !std::mem::replace(&mut failing, true) => {
                    let error =
                        failure.ok().and_then(Result::err).map_or("timed out".into(), |error| error.to_string());
                    tracing::warn!(lease = self.name, error, "cannot reach the leader Lease");
                }
                _ => {}
            }
            lead_deadline = lead_deadline.filter(|end| Instant::now() < *end);
            let leading = lead_deadline.is_some();
            if self.leading.send_if_modified(|was| std::mem::replace(was, leading) != leading) {
                tracing::info!(lease = self.name, leading, "leadership changed");
            }
            sleep_until(while_leading(started_at + RENEW_INTERVAL, lead_deadline)).await;
        }
    }

    /// Acquires or renews the Lease. Returns false if another replica holds it.
    async fn acquire_or_renew(&mut self) -> kube::Result<bool> {
        let Some(mut lease) = self.get().await? else {
            let metadata = ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() };
            let lease = Lease { metadata, spec: Some(self.held(LeaseSpec::default())) };
            return self.store(&lease).await.map(|()| true);
        };
        if self.seen.0 != lease.metadata.resource_version {
            self.seen = (lease.metadata.resource_version.clone(), Instant::now());
        }
        let spec = lease.spec.take().unwrap_or_default();
        let duration = spec
            .lease_duration_seconds
            .map_or(LEASE_DURATION, |seconds| Duration::from_secs(seconds.unsigned_abs().into()));
        let held_by_other =
            spec.holder_identity.as_ref().is_some_and(|holder| !holder.is_empty() && *holder != self.identity);
        if held_by_other && self.seen.1.elapsed() < duration {
            return Ok(false);
        }
        lease.spec = Some(self.held(spec));
        self.store(&lease).await.map(|()| true)
    }

    /// Drops the `managedFields`, which may hold a time that does not decode. An update without them keeps them.
    async fn get(&self) -> kube::Result<Option<Lease>> {
        let request = self.requests.get(&self.name, &GetParams::default());
        let mut lease: Value = match self.client.request(request.map_err(kube::Error::BuildRequest)?).await {
            Err(kube::Error::Api(status)) if status.code == 404 => return Ok(None),
            other => other?,
        };
        lease.pointer_mut("/metadata/managedFields").map(Value::take);
        serde_json::from_value(lease).map_err(kube::Error::SerdeError)
    }

    /// Creates the Lease, or replaces the version that it was read at.
    async fn store(&self, lease: &Lease) -> kube::Result<()> {
        let params = PostParams::default();
        let body = serde_json::to_vec(lease).map_err(kube::Error::SerdeError)?;
        let request = match lease.metadata.resource_version {
            Some(_) => self.requests.replace(&self.name, &params, body),
            None => self.requests.create(&params, body),
        };
        self.client.request_text(request.map_err(kube::Error::BuildRequest)?).await.map(drop)
    }

    fn held(&self, mut spec: LeaseSpec) -> LeaseSpec {
        let now = Some(MicroTime(Timestamp::now()));
        if spec.holder_identity.replace(self.identity.clone()).as_ref() != Some(&self.identity) {
            spec.acquire_time.clone_from(&now);
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
        }
        LeaseSpec { renew_time: now, lease_duration_seconds: Some(LEASE_DURATION.as_secs() as i32), ..spec }
    }

    async fn release(&self) -> kube::Result<()> {
        let Some(mut lease) = self.get().await? else { return Ok(()) };
        if lease
            .spec
            .as_mut()
            .and_then(|spec| spec.holder_identity.take_if(|holder| *holder == self.identity))
            .is_some()
        {
            self.store(&lease).await?;
        }
        Ok(())
    }
}
