//! Binds the ports that the flags name. This happens first, so that a port in use stops the process immediately.

use std::sync::Arc;

use anyhow::Context;
use socket2::Socket;

use super::{flags, run::Bound};
use crate::{
    compile,
    proxy::listener::{manager, manager::BoundSockets},
    snapshot::{ListenAddress, ListenerConfig, Listeners},
};

pub struct Ports {
    pub flagged: Listeners,
    /// The sockets of the `--http` and `--https` listeners.
    pub early: BoundSockets,
    /// Sockets for Listener objects, inherited in a hot restart.
    pub inherited: BoundSockets,
    /// The metrics and admin sockets, each with the label that identifies it in a hot restart.
    pub metrics: Option<(String, Arc<Socket>)>,
    pub admin: Option<(String, Arc<Socket>)>,
    /// The peer port, if there is a fleet.
    pub fleet: Option<(String, Arc<Socket>)>,
    pub bound: Bound,
}

impl Ports {
    pub fn open(flags: &flags::Run, mut inherited: BoundSockets) -> anyhow::Result<Self> {
        let mut open = |name: &str, address: &Option<ListenAddress>| {
            let opened = address.as_ref().map(|address| {
                let socket = manager::open(name, address, &mut inherited);
                socket
                    .map(|socket| (manager::label(name, address), socket))
                    .with_context(|| format!("cannot listen on {address} (--{name})"))
            });
            opened.transpose()
        };
        let listeners = [("http", &flags.http.0), ("https", &flags.https.0)];
        let [http, https] = listeners.map(|(name, address)| open(name, address));
        let (http, https, metrics, admin) =
            (http?, https?, open("metrics", &flags.metrics.0)?, open("admin", &flags.admin.0)?);
        let fleet = open("fleet-listen", &flags.fleet.address())?;
        let address = |opened: &Option<(String, Socket)>| opened.as_ref()?.1.local_addr().ok()?.as_socket();
        let config = |(name, address): (&str, &Option<ListenAddress>)| {
            Some((
                name.into(),
                Arc::new(ListenerConfig { address: Some(address.clone()?), ..compile::built_in_listener(name) }),
            ))
        };
        Ok(Self {
            bound: Bound { http: address(&http), admin: address(&admin), fleet: address(&fleet) },
            flagged: listeners.into_iter().filter_map(config).collect(),
            early: http.into_iter().chain(https).collect(),
            metrics: metrics.map(|(label, socket)| (label, Arc::new(socket))),
            admin: admin.map(|(label, socket)| (label, Arc::new(socket))),
            fleet: fleet.map(|(label, socket)| (label, Arc::new(socket))),
            inherited,
        })
    }
}
