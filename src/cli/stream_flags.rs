//! The flags that name the TCP and UDP services ConfigMaps.

use super::flags;
use crate::{
    compile::StreamSettings,
    object_key::Key,
    snapshot::{ListenAddress, ListenerProtocol},
};

#[derive(clap::Args)]
#[command(next_help_heading = "TCP and UDP")]
pub struct StreamFlags {
    /// A ConfigMap of TCP ports to proxy, with entries such as 5432: db/postgres:5432
    #[arg(long, env = "BROLLY_TCP_SERVICES_CONFIGMAP", value_name = "NAMESPACE/NAME", value_parser = flags::object_key)]
    tcp_services_configmap: Option<Key>,
    /// A ConfigMap of UDP ports to proxy, with entries such as 53: kube-system/kube-dns:53
    #[arg(long, env = "BROLLY_UDP_SERVICES_CONFIGMAP", value_name = "NAMESPACE/NAME", value_parser = flags::object_key)]
    udp_services_configmap: Option<Key>,
}

impl StreamFlags {
    pub fn config_maps(&self) -> Vec<(Key, ListenerProtocol)> {
        let tcp = self.tcp_services_configmap.clone().map(|key| (key, ListenerProtocol::Tcp));
        tcp.into_iter().chain(self.udp_services_configmap.clone().map(|key| (key, ListenerProtocol::Udp))).collect()
    }
}

/// The services' ports are opened on the same IP address as `--http`, or as `--https` if that is off.
pub fn settings(run: &flags::Run) -> StreamSettings {
    let address = match run.http.0.as_ref().or(run.https.0.as_ref()) {
        Some(ListenAddress::One(address)) => Some(address.ip()),
        _ => None,
    };
    let fleet = run.fleet.address();
    let own =
        [&run.http.0, &run.https.0, &run.metrics.0, &run.admin.0, &fleet].into_iter().filter_map(|flag| {
            match flag.as_ref()? {
                ListenAddress::Port(port) => Some(*port),
                ListenAddress::One(address) => Some(address.port()),
                ListenAddress::Unix(_) => None,
            }
        });
    StreamSettings { config_maps: run.streams.config_maps(), address, reserved_tcp_ports: own.collect() }
}
