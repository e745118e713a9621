//! The flags that say where this replica runs, for zone-aware routing.

use std::time::Duration;

use anyhow::{Context, anyhow};
use k8s_openapi::api::core::v1::Node;
use kube::ResourceExt;

use crate::compile::Locality;

const ZONE_LABEL: &str = "topology.kubernetes.io/zone";
const TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// Every status is retried, because an API server that has just started may answer 403 or 404 for a moment.
const MAX_ERROR_RESPONSES: u32 = 5;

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
    /// `client` is `None` if the objects come from files.
    pub async fn resolve(&self, client: Option<&kube::Client>) -> Locality {
        let [mut zone, node] = [&self.zone, &self.node_name].map(|flag| flag.clone().filter(|text| !text.is_empty()));
        if let (None, Some(node), Some(client)) = (&zone, &node, client) {
            match zone_of(client, node).await {
                Ok(found) => zone = Some(found),
                // Without a zone, Brolly loses only a preference, so it still starts.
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

/// Waits for as long as the API server cannot be reached, because Brolly cannot list its objects without it either.
async fn zone_of(client: &kube::Client, node: &str) -> anyhow::Result<String> {
    let (nodes, mut error_responses) = (kube::Api::<Node>::all(client.clone()), 0);
    loop {
        let error = match tokio::time::timeout(TIMEOUT, nodes.get_metadata(node)).await {
            Ok(Ok(found)) => {
                let zone = found.labels().get(ZONE_LABEL).cloned();
                return zone.with_context(|| format!("the Node has no label {ZONE_LABEL}"));
            }
            Ok(Err(error)) if is_unreachable(&error) => error.into(),
            Ok(Err(error)) => {
                error_responses += 1;
                if error_responses == MAX_ERROR_RESPONSES {
                    return Err(error.into());
                }
                error.into()
            }
            Err(_) => anyhow!("the API server did not answer"),
        };
        tracing::warn!(node, error = format!("{error:#}"), "cannot read the Node for its zone; trying again");
        tokio::time::sleep(RETRY_INTERVAL).await;
    }
}

fn is_unreachable(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Service(_) | kube::Error::HyperError(_))
}
