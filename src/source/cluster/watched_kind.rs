//! The state that all watches on one kind share, whichever namespace they cover.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use kube::{
    Client, Resource,
    api::DynamicObject,
    core::{ApiResource, Request},
};
use tokio::{
    sync::{Semaphore, watch},
    time::{Instant, timeout},
};

use super::watch_health::WatchHealth;
use crate::{mutex::lock, source::Kind};

/// Per kind. It keeps a start with hundreds of namespaces from overflowing the API server's queues.
const MAX_CONCURRENT_LISTS: usize = 8;
const CRD_POLL_INTERVAL: Duration = Duration::from_secs(5);

pub struct WatchedKind {
    pub kind: Kind,
    pub client: Client,
    pub health: WatchHealth,
    pub lists: Semaphore,
    /// Set if the latest list succeeded only with one of [`Self::older_versions`].
    served_version: Mutex<Option<&'static str>>,
    /// Since when lists have been answered with 404.
    not_found_since: Mutex<Option<Instant>>,
    is_missing: watch::Sender<bool>,
    /// Held by the watch that is the next to check whether the CRD has appeared.
    next_poll: tokio::sync::Mutex<()>,
}

impl WatchedKind {
    pub fn new(kind: Kind, client: Client) -> Arc<Self> {
        let (health, served_version, not_found_since, is_missing, next_poll) = Default::default();
        let lists = Semaphore::new(MAX_CONCURRENT_LISTS);
        Arc::new(Self { kind, client, health, lists, served_version, not_found_since, is_missing, next_poll })
    }

    pub fn requests(&self, namespace: Option<&str>) -> Request {
        Request::new(DynamicObject::url_path(&self.resource(), namespace))
    }

    pub fn resource(&self) -> ApiResource {
        self.resource_in(*lock(&self.served_version))
    }

    /// `None` stands for the current version.
    pub fn resource_in(&self, older_version: Option<&str>) -> ApiResource {
        let mut resource = self.kind.resource();
        if let Some(version) = older_version {
            (resource.api_version, resource.version) = (format!("{}/{version}", resource.group), version.into());
        }
        resource
    }

    /// The versions to try, newest first, in a cluster that has an older release of Gateway API. They have the same
    /// fields as `v1`. BackendTLSPolicy's `v1alpha2` does not.
    pub fn older_versions(&self) -> &'static [&'static str] {
        match self.kind {
            Kind::GatewayClass | Kind::Gateway | Kind::HTTPRoute | Kind::ReferenceGrant => &["v1beta1"],
            Kind::GRPCRoute | Kind::TCPRoute | Kind::UDPRoute => &["v1alpha2"],
            Kind::TLSRoute => &["v1alpha3", "v1alpha2"],
            Kind::BackendTLSPolicy => &["v1alpha3"],
            _ => &[],
        }
    }

    pub fn record_found(&self, older_version: Option<&'static str>) {
        *lock(&self.served_version) = older_version;
        *lock(&self.not_found_since) = None;
        if self.is_missing.send_replace(false) {
            tracing::info!(kind = %self.kind, "the CRD is now installed");
        }
    }

    /// Records a 404. Returns true if lists have been answered that way for at least `grace`, so the CRD is missing.
    pub fn record_not_found(&self, grace: Duration) -> bool {
        let mut since = lock(&self.not_found_since);
        let is_missing = since.get_or_insert_with(Instant::now).elapsed() >= grace;
        if is_missing && !self.is_missing.send_replace(true) {
            let hint = match self.kind.is_gateway_api() {
                true => "to use this kind, install a release of Gateway API that has it; Brolly needs no restart",
                false => "install the CRDs: brolly crds | kubectl apply -f -",
            };
            tracing::warn!(kind = %self.kind, hint, "the CRD is not installed; serving the other kinds");
        }
        is_missing
    }

    /// Waits until a missing kind should be listed again. The namespaces take turns to poll, and all of them list at
    /// once when one has found the CRD.
    pub async fn wait_for_crd(&self) {
        let _turn = self.next_poll.lock().await;
        let _ = timeout(CRD_POLL_INTERVAL, self.is_missing.subscribe().wait_for(|is_missing| !is_missing)).await;
    }
}
