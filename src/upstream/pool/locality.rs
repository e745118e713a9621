//! Zone-aware routing: which members of a backend are near this replica, and when a request spills over to the others.

use std::ops::Range;

use super::Member;
use crate::upstream::config::{EndpointConfig, Proximity};

/// The members of one backend that are on this replica's node, or in its zone.
pub struct Nearby {
    pub members: Range<usize>,
    /// The pods in the same place that are not ready. They count as unhealthy members.
    not_ready: usize,
}

impl Nearby {
    /// Sorts the endpoints with the nearest first, and returns the groups to prefer, in order. `start` is the index in
    /// the pool that the first endpoint will have.
    pub fn groups(start: usize, endpoints: &mut [EndpointConfig], not_ready: &[EndpointConfig]) -> Box<[Self]> {
        endpoints.sort_by_key(|endpoint| endpoint.proximity);
        let group = |limit: Proximity| {
            let count = |all: &[EndpointConfig]| all.iter().filter(|endpoint| endpoint.proximity <= limit).count();
            let is_useful = endpoints.iter().any(|it| it.proximity == limit) && count(endpoints) < endpoints.len();
            is_useful.then(|| Self { members: start..start + count(endpoints), not_ready: count(not_ready) })
        };
        [Proximity::Node, Proximity::Zone].into_iter().filter_map(group).collect()
    }

    /// Whether the group should take a request that was about to go further away.
    ///
    /// It does unless two of its pods, drawn at random, are both unhealthy. So the share that spills over is the square
    /// of the unhealthy share, and the size of the group does not affect the cost.
    pub fn has_capacity(&self, members: &[Member], is_healthy: &impl Fn(&Member) -> bool) -> bool {
        let own = &members[self.members.clone()];
        (0..2).any(|_| own.get(fastrand::usize(..own.len() + self.not_ready)).is_some_and(is_healthy))
    }
}
