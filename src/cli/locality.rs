//! The flags that say where this replica runs, for zone-aware routing.

use std::time::Duration;

use anyhow::Context;
use k8s_openapi::api::core::v1::Node;
use kube::ResourceExt;

use crate::{compile::Locality, source};

const ZONE_LABEL: &str = "topology.kubernetes.io/zone";
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct LocalityFlags {
    /// The zone of this replica. Services that ask for it then get their requests in this zone [default: the zone of
    /// --node-name]
    #[arg(long, env = "BROLLY_ZONE", value_name = "ZONE", help_heading = "Upstreams")]
    zone: Option<String>,
    /// The Node of this replica, for its zone and for Services with trafficDistribution: PreferSameNode
    #[arg(long, env = "BROLLY_NODE_NAME", value_name = "NAME", help_heading = "Upstreams")]
    node_name: Option<String>,
}

impl LocalityFlags {
    /// A zone that cannot be found costs only the preference, so it does not stop the start.
    pub async fn resolve(&self, is_in_cluster: bool) -> Locality {
        let [mut zone, node] = [&self.zone, &self.node_name].map(|flag| flag.clone().filter(|text| !text.is_empty()));
        if let Some(node) = node.as_deref().filter(|_| zone.is_none() && is_in_cluster) {
            match tokio::time::timeout(TIMEOUT, zone_of(node)).await.context("the API server did not answer").flatten()
            {
                Ok(found) => zone = Some(found),
                Err(error) => {
                    tracing::warn!(
                        node,
                        error = format!("{error:#}"),
                        "cannot find the zone; balancing across all zones"
                    )
                }
            }
        }
        if zone.is_some() || node.is_some() {
            tracing::info!(zone, node, "preferring nearby endpoints");
        }
        Locality { zone, node }
    }
}

async fn zone_of(node: &str) -> anyhow::Result<String> {
    let nodes = kube::Api::<Node>::all(source::cluster::client(&super::cluster::config().await?)?);
    let zone = nodes.get_metadata(node).await?.labels().get(ZONE_LABEL).cloned();
    zone.with_context(|| format!("the Node has no label {ZONE_LABEL}"))
}
