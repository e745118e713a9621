//! Slow start: decides whether an endpoint that is still warming up passes a request to a warmer one.
//!
//! Warmth counts relative to the warmest usable member of the same backend. So when all endpoints are new, as after a
//! rollout, the oldest of them is not flooded.

use std::time::Duration;

use super::{Member, Pool};
use crate::upstream::config::Strategy;

/// The least warmth of a member that may take the request in place of `chosen`. `None` if `chosen` keeps the request.
///
/// `draw` gives a number from 0 to 1: a random one, or one that is fixed for a hash key.
pub fn required_warmth(
    pool: &Pool,
    window: Duration,
    chosen: &Member,
    usable: &impl Fn(&Member) -> bool,
    draw: impl FnOnce() -> f32,
) -> Option<f32> {
    let own = Some(chosen.endpoint.warmth(window)).filter(|own| *own < 1.0)?;
    let siblings = pool.members[pool.backend(chosen).members.clone()].iter().filter(|member| usable(member));
    let mut warmest = own;
    for sibling in siblings.clone() {
        warmest = warmest.max(sibling.endpoint.warmth(window));
        if warmest >= 1.0 {
            break;
        }
    }
    // A new endpoint is idle, so LeastConn chooses it far more often than its turn would come.
    if pool.policy.strategy == Strategy::LeastConn && own < warmest / 2.0 && chosen.in_flight() > 0 {
        let (count, load) = siblings.fold((0.0, 0.0), |(count, load), it| (count + 1.0, load + it.in_flight() as f32));
        if chosen.in_flight() as f32 >= load / count * own / warmest {
            return Some(warmest);
        }
    }
    Some(draw() * warmest).filter(|required| *required > own)
}
