//! Decides which endpoints of a Service are near this replica, from EndpointSlice hints and `trafficDistribution`.

use crate::{
    source::{Service, Slice, SliceEndpoint},
    upstream::config::Proximity,
};

/// Where this replica runs. With neither value, every endpoint is equally near.
#[derive(Clone, Debug, Default)]
pub struct Locality {
    pub zone: Option<String>,
    pub node: Option<String>,
}

/// What one Service asks for.
pub struct Preference<'a> {
    zone: Option<(&'a str, Evidence)>,
    node: Option<(&'a str, Evidence)>,
}

#[derive(Clone, Copy)]
enum Evidence {
    /// The hints, which may assign an endpoint to another zone than its own to even out the load.
    Hints,
    /// The endpoint's own `zone` or `nodeName`.
    Location,
}

impl Locality {
    /// As in kube-proxy, hints count only if every ready endpoint has them. Otherwise they are being added or removed.
    pub fn preference(&self, service: &Service, slices: &[&Slice]) -> Preference<'_> {
        let evidence = |hinted: fn(&SliceEndpoint) -> &[Box<str>], is_requested: bool| {
            let mut ready = slices.iter().flat_map(|slice| &slice.endpoints).filter(|it| it.is_ready()).peekable();
            let has_hints = ready.peek().is_some() && ready.all(|endpoint| !hinted(endpoint).is_empty());
            has_hints.then_some(Evidence::Hints).or(is_requested.then_some(Evidence::Location))
        };
        let wants_node = &*service.traffic_distribution == "PreferSameNode";
        let wants_zone = wants_node || matches!(&*service.traffic_distribution, "PreferClose" | "PreferSameZone");
        Preference {
            zone: self.zone.as_deref().and_then(|own| Some((own, evidence(SliceEndpoint::for_zones, wants_zone)?))),
            node: self.node.as_deref().and_then(|own| Some((own, evidence(SliceEndpoint::for_nodes, wants_node)?))),
        }
    }
}

impl Preference<'_> {
    pub fn proximity(&self, endpoint: &SliceEndpoint) -> Proximity {
        let is_in = |wanted: Option<(&str, Evidence)>, hinted: &[Box<str>], actual: Option<&str>| match wanted {
            // A pod that is not ready has no hints.
            Some((own, Evidence::Hints)) if !hinted.is_empty() => hinted.iter().any(|name| **name == *own),
            Some((own, _)) => actual == Some(own),
            None => false,
        };
        if is_in(self.node, endpoint.for_nodes(), endpoint.node_name.as_deref()) {
            Proximity::Node
        } else if is_in(self.zone, endpoint.for_zones(), endpoint.zone.as_deref()) {
            Proximity::Zone
        } else {
            Proximity::Anywhere
        }
    }
}
