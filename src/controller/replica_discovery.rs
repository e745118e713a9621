//! Finds the other replicas in the EndpointSlices of Brolly's own Service.

use std::net::SocketAddr;

use crate::{
    fleet::{Fleet, Peer},
    source::{ChangeSet, Content, Id, Objects, Slice},
};

/// If an EndpointSlice has a port of this name, its replicas listen there and not on this replica's port number.
const PORT_NAME: &str = "peers";

pub struct PeerDiscovery {
    pub fleet: Fleet,
    pub service: Id,
    /// This replica's peer port.
    pub port: u16,
}

impl PeerDiscovery {
    /// Without `touched`, the EndpointSlices are read even if they have not changed.
    pub fn update(&self, objects: &Objects, change_set: Option<&ChangeSet>) {
        if change_set.is_some_and(|change_set| !change_set.objects.contains(&self.service)) {
            return;
        }
        let slices = Vec::from_iter(objects.children(&self.service).filter_map(|child| match &child.content {
            Content::Slice(slice) => Some(slice),
            _ => None,
        }));
        self.fleet.set_discovery_problem(
            slices.is_empty().then(|| format!("{} has no EndpointSlices that Brolly can read", self.service)),
        );
        let mut replicas = Vec::from_iter(slices.into_iter().flat_map(|slice| self.replicas(slice)));
        // A pod is listed twice on a dual-stack Service, and a StatefulSet's new pod has the name of the old one.
        replicas.sort_by_key(|replica| (replica.terminating, replica.address.is_ipv6()));
        self.fleet.set_replicas(replicas);
    }

    fn replicas<'a>(&self, slice: &'a Slice) -> impl Iterator<Item = Peer> + use<'a> {
        let port = slice.ports.iter().find(|port| &*port.name == PORT_NAME).and_then(|it| it.port).unwrap_or(self.port);
        slice.endpoints.iter().filter_map(move |endpoint| {
            let address = SocketAddr::new(endpoint.addresses.first()?.parse().ok()?, port);
            Some(Peer {
                name: endpoint.pod().cloned().unwrap_or_else(|| address.to_string().into()),
                address,
                ready: endpoint.is_ready() && !endpoint.is_terminating(),
                terminating: endpoint.is_terminating(),
            })
        })
    }
}
