//! Picking an endpoint: which members are candidates, and the five strategies that choose among them.

use std::{
    cell::RefCell,
    sync::{Arc, Weak},
    time::Duration,
};

use foldhash::HashMap;

use super::{Member, Pool, affinity::Affinity, rendezvous, slow_start};
use crate::{
    upstream::{
        config::Strategy,
        endpoint::{exclusion, in_flight::InFlightGuard, pool_state::PoolState},
    },
    wire::Failure,
};

/// One worker's round-robin position in each pool. Positions survive snapshots, so that frequent changes do not favour
/// the first member.
#[derive(Default)]
pub struct Cursors(RefCell<HashMap<u64, Cursor>>);

struct Cursor {
    pool: Weak<PoolState>,
    next: usize,
    /// For Weighted, one for each backend.
    shares: Vec<Share>,
    /// For each member, the sibling that takes its next given-up turn. Empty until a member gives one up.
    substitutes: Vec<usize>,
    /// For each backend, the nearby member that takes the next request of a distant one.
    nearby: Vec<usize>,
}

#[derive(Clone, Default)]
struct Share {
    credit: i64,
    next: usize,
}

/// Which endpoints may be picked.
#[derive(Clone, Copy, PartialEq)]
pub enum Eligibility {
    InRotation,
    LastResort,
}

/// The exclusion bits that each tier ignores. A tier is used only if all earlier tiers are empty.
/// Every tier includes outliers, so that an ejection changes neither a backend's share nor what a pool can serve.
const IN_ROTATION: u8 = exclusion::ON_TRIAL | exclusion::ANY_OUTLIER;
const TIERS: [u8; 4] = [
    IN_ROTATION,
    IN_ROTATION | exclusion::EJECTED,
    IN_ROTATION | exclusion::EJECTED | exclusion::UNREACHABLE,
    FAIL_OPEN,
];
const FAIL_OPEN: u8 = u8::MAX;
const MAX_CLAIMS: usize = 16;

impl Pool {
    /// Whether a request would find an endpoint, ignoring concurrency limits.
    pub fn can_serve(&self) -> bool {
        let ignored = self.tiers(Eligibility::LastResort).last().unwrap_or(&IN_ROTATION);
        self.members.iter().any(|member| member.is_in(*ignored))
    }

    fn tiers(&self, eligibility: Eligibility) -> &'static [u8] {
        match eligibility {
            Eligibility::InRotation => &[IN_ROTATION & !exclusion::ANY_OUTLIER],
            Eligibility::LastResort => &TIERS[..3 + usize::from(self.policy.fail_open)],
        }
    }
}

impl Member {
    fn is_in(&self, tier: u8) -> bool {
        self.weight > 0.0 && self.endpoint.exclusions() & !tier == 0
    }
}

impl Cursors {
    /// Picks a member whose endpoint id is not in `tried`, and counts the request as in flight to it.
    pub fn pick<'a>(
        &self,
        pool: &'a Pool,
        affinity: Affinity,
        tried: &[u64],
        eligibility: Eligibility,
    ) -> Result<Pick<'a>, Failure> {
        let mut cursors = self.0.borrow_mut();
        let cursor = cursors.entry(pool.state.id).or_insert_with(|| Cursor {
            pool: Arc::downgrade(&pool.state),
            // A random start, so that workers and replicas do not all begin with the same member.
            next: fastrand::usize(..pool.members.len().max(1)),
            shares: Vec::new(),
            substitutes: Vec::new(),
            nearby: Vec::new(),
        });
        for &tier in pool.tiers(eligibility) {
            let candidate = |member: &Member| member.is_in(tier) && !tried.contains(&member.endpoint.id);
            // Repeats only if another worker takes the member's last free place or trial after it was chosen.
            for _ in 0..MAX_CLAIMS {
                let Some(member) = cursor.choose(pool, affinity, &|member| candidate(member) && member.has_room())
                else {
                    break;
                };
                if let Some(in_flight) = member.try_begin_request(tier == FAIL_OPEN) {
                    return Ok((member, in_flight));
                }
            }
            if pool.members.iter().any(candidate) {
                return Err(Failure::Saturated);
            }
        }
        Err(if pool.members.iter().any(|member| member.weight > 0.0) { Failure::AllDown } else { Failure::Empty })
    }

    pub fn sweep(&self) {
        self.0.borrow_mut().retain(|_, cursor| cursor.pool.strong_count() > 0);
    }
}

impl Cursor {
    fn choose<'a>(
        &mut self,
        pool: &'a Pool,
        affinity: Affinity,
        usable: &impl Fn(&Member) -> bool,
    ) -> Option<&'a Member> {
        let members = &*pool.members;
        let stuck = affinity.stuck_to.and_then(|hash| pool.member_by_hash(hash)).filter(|member| usable(member));
        if stuck.is_some() {
            return stuck;
        }
        let chosen = match (&pool.policy.strategy, affinity.key) {
            (Strategy::Hash(_), Some(key)) => return warm_rendezvous(pool, key, usable),
            (Strategy::RoundRobin | Strategy::Hash(_), _) => round_robin(members, &mut self.next, usable),
            (Strategy::Weighted, _) => weighted(pool, &mut self.shares, usable),
            (Strategy::LeastConn, _) => least_loaded(members, &mut self.next, usable, load_in(pool)),
            (Strategy::Random, _) => random(members, usable),
        }?;
        // Each of these steps stays within the chosen backend, so none changes the shares of the backends.
        let (chosen, among) = self.nearest(pool, chosen, usable);
        let chosen = pool
            .policy
            .slow_start
            .and_then(|window| self.warmer(pool, window, chosen, among, usable))
            .unwrap_or(chosen);
        let substitute = chosen.endpoint.gives_up_turn().then(|| self.sibling_of(pool, chosen, usable));
        substitute.flatten().or(Some(chosen))
    }

    /// `chosen`, or a member that is nearer. Also returns the members that are as near as the result.
    fn nearest<'a>(
        &mut self,
        pool: &'a Pool,
        chosen: &'a Member,
        usable: &impl Fn(&Member) -> bool,
    ) -> (&'a Member, &'a [Member]) {
        let backend = pool.backend(chosen);
        for group in &backend.nearby {
            let members = &pool.members[group.members.clone()];
            if members.element_offset(chosen).is_some() {
                return (chosen, members);
            }
            let is_healthy = |member: &Member| usable(member) && !member.endpoint.is_outlier();
            // Without its trial request, a distant member could never recover.
            let is_on_trial = chosen.endpoint.exclusions() & (exclusion::ON_TRIAL | exclusion::OUTLIER_ON_TRIAL) != 0;
            if !is_on_trial && group.has_capacity(&pool.members, &is_healthy) {
                self.nearby.resize(pool.backends.len(), 0);
                if let Some(near) = next_among(pool, members, &mut self.nearby[chosen.backend as usize], &is_healthy) {
                    return (near, members);
                }
            }
        }
        (chosen, &pool.members[backend.members.clone()])
    }

    /// The member that takes the request if `chosen` is in its slow start, and passes it on. One of `among` is preferred.
    fn warmer<'a>(
        &mut self,
        pool: &'a Pool,
        window: Duration,
        chosen: &Member,
        among: &[Member],
        usable: &impl Fn(&Member) -> bool,
    ) -> Option<&'a Member> {
        let required = slow_start::required_warmth(pool, window, chosen, usable, fastrand::f32)?;
        let is_warm = |member: &Member| usable(member) && member.endpoint.warmth(window) >= required;
        let near = self.sibling_of(pool, chosen, &|member| among.element_offset(member).is_some() && is_warm(member));
        near.or_else(|| self.sibling_of(pool, chosen, &is_warm))
    }

    /// Another member of the same backend that is not an outlier.
    fn sibling_of<'a>(&mut self, pool: &'a Pool, of: &Member, usable: &impl Fn(&Member) -> bool) -> Option<&'a Member> {
        self.substitutes.resize(pool.members.len(), 0);
        let members = &pool.members[pool.backend(of).members.clone()];
        let next = &mut self.substitutes[pool.members.element_offset(of)?];
        let usable = |it: &Member| usable(it) && it.endpoint.id != of.endpoint.id && !it.endpoint.is_outlier();
        next_among(pool, members, next, &usable)
    }
}

/// Picks among some members of one backend.
fn next_among<'a>(
    pool: &Pool,
    members: &'a [Member],
    next: &mut usize,
    usable: &impl Fn(&Member) -> bool,
) -> Option<&'a Member> {
    match pool.policy.strategy {
        Strategy::LeastConn => least_loaded(members, next, usable, own_load),
        _ => round_robin(members, next, usable),
    }
}

/// Every member with its index, beginning at `start` and wrapping around.
fn rotated(members: &[Member], start: usize) -> impl Iterator<Item = (usize, &Member)> {
    let all = members.iter().enumerate();
    all.clone().skip(start).chain(all.take(start))
}

fn round_robin<'a>(members: &'a [Member], next: &mut usize, usable: &impl Fn(&Member) -> bool) -> Option<&'a Member> {
    let (index, member) = rotated(members, *next).find(|(_, member)| usable(member))?;
    *next = index + 1;
    Some(member)
}

/// Smooth weighted round-robin over the backends, then in turn within the one chosen.
fn weighted<'a>(pool: &'a Pool, shares: &mut Vec<Share>, usable: &impl Fn(&Member) -> bool) -> Option<&'a Member> {
    shares.resize(pool.backends.len(), Share::default());
    // Credit from much larger, earlier weights would otherwise skew the balance for a long time.
    let limit = pool.backends.iter().map(|backend| 2 * i64::from(backend.weight)).sum::<i64>();
    let (mut total, mut best) = (0, None::<(&[Member], &mut Share)>);
    for (backend, share) in pool.backends.iter().zip(shares) {
        let members = &pool.members[backend.members.clone()];
        if members.iter().any(usable) {
            total += i64::from(backend.weight);
            share.credit = share.credit.clamp(-limit, limit) + i64::from(backend.weight);
            if best.as_ref().is_none_or(|(_, best)| share.credit > best.credit) {
                best = Some((members, share));
            }
        }
    }
    let (members, share) = best?;
    share.credit -= total;
    round_robin(members, &mut share.next, usable)
}

fn own_load(member: &Member) -> f32 {
    member.endpoint.in_flight() as f32 / member.weight
}

/// An outlier is idle, so by its own load it would draw every request to its backend. It counts as having the backend's
/// average load instead, which is what it would have if it were in rotation.
fn load_in(pool: &Pool) -> impl FnMut(&Member) -> f32 {
    let mut last_average = None;
    move |member| match last_average {
        _ if !member.endpoint.is_outlier() => own_load(member),
        Some((backend, average)) if backend == member.backend => average,
        _ => {
            let siblings = &pool.members[pool.backend(member).members.clone()];
            last_average.insert((member.backend, siblings.iter().map(own_load).sum::<f32>() / siblings.len() as f32)).1
        }
    }
}

fn least_loaded<'a>(
    members: &'a [Member],
    next: &mut usize,
    usable: &impl Fn(&Member) -> bool,
    mut load_of: impl FnMut(&Member) -> f32,
) -> Option<&'a Member> {
    let mut best = None::<(f32, usize, &Member)>;
    for (index, member) in rotated(members, *next).filter(|(_, member)| usable(member)) {
        let load = load_of(member);
        if best.is_none_or(|(least, ..)| load < least) {
            best = Some((load, index, member));
        }
        if load == 0.0 {
            break;
        }
    }
    let (_, index, member) = best?;
    *next = index + 1;
    Some(member)
}

/// During a slow start the key replaces the random draw, so each key moves to the new member once, and stays there.
fn warm_rendezvous<'a>(pool: &'a Pool, key: u64, usable: &impl Fn(&Member) -> bool) -> Option<&'a Member> {
    let chosen = by_hash(pool, key, usable)?;
    let Some(window) = pool.policy.slow_start else { return Some(chosen) };
    match slow_start::required_warmth(pool, window, chosen, usable, || fastrand::Rng::with_seed(key).f32()) {
        Some(required) => by_hash(pool, key, &|it: &Member| usable(it) && it.endpoint.warmth(window) >= required),
        None => None,
    }
    .or(Some(chosen))
}

fn by_hash<'a>(pool: &'a Pool, key: u64, usable: &impl Fn(&Member) -> bool) -> Option<&'a Member> {
    rendezvous::choose(&pool.hashes, key, |index| usable(&pool.members[index])).map(|index| &pool.members[index])
}

fn random<'a>(members: &'a [Member], usable: &impl Fn(&Member) -> bool) -> Option<&'a Member> {
    let guess = (0..4).filter_map(|_| fastrand::choice(members)).find(|member| usable(member));
    guess.or_else(|| fastrand::choice(members.iter().filter(|member| usable(member)).collect::<Vec<_>>()))
}

/// The chosen member, and the guard that counts the request as in flight to it.
pub type Pick<'a> = (&'a Member, InFlightGuard);
