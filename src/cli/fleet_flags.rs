//! The flags that join replicas into a fleet.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use tokio::runtime::Handle;

use super::flags;
use crate::{
    api::ObjectName,
    controller::PeerDiscovery,
    fleet::{Fleet, Peer, SharedSecret},
    object_key::Key,
    snapshot::ListenAddress,
    source::{Id, Kind},
};

const KEY_FILE_INTERVAL: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(next_help_heading = "Replicas")]
#[command(group(clap::ArgGroup::new("fleet_members").args(["fleet_service", "fleet_peers"]).requires("fleet_key")))]
#[command(group(clap::ArgGroup::new("fleet_key").args(["fleet_secret", "fleet_key_file"]).requires("fleet_members")))]
pub struct FleetFlags {
    /// This replica's name, which must be unique in the fleet [default: the host name]
    #[arg(long, env = "BROLLY_REPLICA_NAME", value_name = "NAME")]
    replica_name: Option<ObjectName>,
    /// Brolly's own Service, whose EndpointSlices list the replicas
    #[arg(long, env = "BROLLY_FLEET_SERVICE", value_name = "NAMESPACE/NAME", value_parser = flags::object_key)]
    pub fleet_service: Option<Key>,
    /// A fixed list of the replicas, instead of --fleet-service. It may include this replica
    #[arg(long, env = "BROLLY_FLEET_PEERS", value_name = "NAME=IP:PORT", value_delimiter = ',', value_parser = peer)]
    fleet_peers: Vec<Peer>,
    /// The Secret in Brolly's namespace with the key that the replicas share. If it is empty, Brolly fills it in
    #[arg(long, env = "BROLLY_FLEET_SECRET", value_name = "NAME", conflicts_with = "from")]
    pub fleet_secret: Option<ObjectName>,
    /// A file with the key that the replicas share, instead of --fleet-secret. The key needs at least 32 bytes
    #[arg(long, env = "BROLLY_FLEET_KEY_FILE", value_name = "PATH")]
    fleet_key_file: Option<PathBuf>,
    /// Address for calls from other replicas. It is opened only with --fleet-service or --fleet-peers
    #[arg(long, env = "BROLLY_FLEET_LISTEN", value_name = "ADDR", default_value = ":10290", value_parser = tcp_address)]
    fleet_listen: ListenAddress,
}

impl FleetFlags {
    /// In Kubernetes, the host name is the pod's name.
    pub fn replica(&self) -> String {
        let host_name = || rustix::system::uname().nodename().to_string_lossy().into_owned();
        self.replica_name.as_deref().map_or_else(host_name, str::to_owned)
    }

    /// The peer port, if there is a fleet.
    pub fn address(&self) -> Option<ListenAddress> {
        (self.fleet_service.is_some() || !self.fleet_peers.is_empty()).then(|| self.fleet_listen.clone())
    }

    pub fn start(&self, runtime: &Handle) -> anyhow::Result<Fleet> {
        let fleet = Fleet::new(&self.replica(), runtime.clone());
        fleet.set_replicas(self.fleet_peers.clone());
        if let Some(path) = self.fleet_key_file.clone() {
            fleet.set_secret(Ok(read_key(&path).map_err(anyhow::Error::msg)?));
            let fleet = fleet.clone();
            runtime.spawn(async move {
                loop {
                    tokio::time::sleep(KEY_FILE_INTERVAL).await;
                    fleet.set_secret(read_key(&path));
                }
            });
        }
        Ok(fleet)
    }

    /// `bound` is the address of this replica's peer port.
    pub fn discovery(&self, fleet: &Fleet, bound: Option<SocketAddr>) -> Option<PeerDiscovery> {
        let service = Id::new(Kind::Service, self.fleet_service.as_ref()?);
        Some(PeerDiscovery { fleet: fleet.clone(), service, port: bound?.port() })
    }
}

fn read_key(path: &Path) -> Result<SharedSecret, String> {
    let key = std::fs::read(path).map_err(|error| error.to_string()).and_then(|key| SharedSecret::new(&key));
    key.map_err(|why| format!("--fleet-key-file {}: {why}", path.display()))
}

fn peer(text: &str) -> Result<Peer, &'static str> {
    let parse = || {
        let (name, address) = text.trim().split_once('=')?;
        let name = name.parse::<ObjectName>().ok()?;
        Some(Peer { name: (*name).into(), address: address.parse().ok()?, ready: true, terminating: false })
    };
    parse().ok_or("expected NAME=IP:PORT, such as edge-1=10.0.0.7:10290")
}

fn tcp_address(text: &str) -> Result<ListenAddress, &'static str> {
    let address = text.parse().ok().filter(|address| !matches!(address, ListenAddress::Unix(_)));
    address.ok_or("expected a TCP address, such as :10290 or 10.0.0.7:10290")
}
