//! `concurrencyLimit`: limits the number of requests in flight per client.

use std::{
    hash::Hash,
    sync::atomic::{AtomicU64, Ordering::SeqCst},
};

use super::{FilterResult, LazyState, LimitScope, limit_table::Table};
use crate::{upstream::UpstreamRequest, wire::Failure};

/// The mask of a cell's count. The high bits are the key's tag. A cell with a count of 0 is free.
const COUNT_MASK: u64 = (1 << 24) - 1;

#[derive(Clone, Debug, PartialEq)]
pub struct ConcurrencyLimit {
    pub max: u32,
    pub clients: LimitScope,
    pub counts: LazyState<Box<Table>>,
}

/// Counts one request as in flight until it is dropped.
pub struct Permit {
    counts: LazyState<Box<Table>>,
    hash: u64,
    way: usize,
}

impl ConcurrencyLimit {
    pub(super) fn admit(&self, request: &UpstreamRequest) -> FilterResult<Permit> {
        self.admit_key(self.clients.key.of(request))
    }

    pub(super) fn admit_key(&self, key: impl Hash) -> FilterResult<Permit> {
        self.acquire(key).ok_or_else(|| self.clients.refuse(Failure::TooManyInFlight))
    }

    fn acquire(&self, key: impl Hash) -> Option<Permit> {
        let table = self.counts.get_or_init(Table::new);
        let hash = table.hash(key);
        let (set, tag, max) = (table.set(hash), hash & !COUNT_MASK, u64::from(self.max));
        let is_ours = |seen: u64| seen & !COUNT_MASK == tag;
        loop {
            // If the set is full, two clients share a count. That takes tens of thousands of concurrent clients.
            let cells = set.iter().map(|cell| cell.load(SeqCst)).enumerate();
            let (way, seen) =
                cells.min_by_key(|(_, seen)| (!(is_ours(*seen) && seen & COUNT_MASK > 0), seen & COUNT_MASK))?;
            let next = if seen & COUNT_MASK == 0 { tag | 1 } else { seen + 1 };
            if next & COUNT_MASK > max {
                return None;
            }
            if set[way].compare_exchange(seen, next, SeqCst, SeqCst).is_ok() {
                let permit = Permit { counts: self.counts.clone(), hash, way };
                // Two workers may have taken different free cells for this client at the same time, so add them up.
                let others =
                    set.iter().enumerate().filter(|(other, _)| *other != way).map(|(_, cell)| cell.load(SeqCst));
                let elsewhere: u64 = others.filter(|seen| is_ours(*seen)).map(|seen| seen & COUNT_MASK).sum();
                return ((next & COUNT_MASK) + elsewhere <= max).then_some(permit);
            }
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let cell: Option<&AtomicU64> = self.counts.get().and_then(|table| table.set(self.hash).get(self.way));
        cell.inspect(|cell| _ = cell.fetch_sub(1, SeqCst));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_never_exceed_the_limit_and_any_number_of_keys_leaves_nothing_behind() {
        let (limit, inside) = (
            ConcurrencyLimit {
                max: 2,
                clients: LimitScope {
                    key: crate::filter::ClientKey::Address,
                    exempt: Vec::new(),
                    status: Default::default(),
                },
                counts: LazyState::default(),
            },
            AtomicU64::new(0),
        );
        let work = || {
            for other in 1..50_000 {
                let _other = limit.acquire(other);
                if let Some(_permit) = limit.acquire(0) {
                    assert!(inside.fetch_add(1, SeqCst) < 2);
                    inside.fetch_sub(1, SeqCst);
                }
            }
        };
        std::thread::scope(|scope| drop([(); 4].map(|()| scope.spawn(work))));
        let held = [0, 0, 0, 1].map(|key| limit.acquire(key));
        assert_eq!(held.each_ref().map(Option::is_some), [true, true, false, true]);
    }
}
