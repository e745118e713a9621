//! Rendezvous hashing. It needs no ring, and removing a member moves only that member's keys.
//!
//! Old and new replicas run side by side in an upgrade, so the member that a key reaches must never change.

/// Both are hashes already, so their product needs no more mixing.
fn score(hash: u64, key: u64) -> u64 {
    (hash | 1).wrapping_mul(key)
}

/// The index of the usable member that has the highest score for `key`. Of equal scores, the last wins.
pub fn choose(hashes: &[u64], key: u64, is_usable: impl Fn(usize) -> bool) -> Option<usize> {
    // Asking about a member means a cache miss, so at first only the overall winner is asked about.
    highest(hashes, key).filter(|index| is_usable(*index)).or_else(|| {
        let usable = hashes.iter().enumerate().filter(|(index, _)| is_usable(*index));
        usable.max_by_key(|(_, hash)| score(**hash, key)).map(|(index, _)| index)
    })
}

fn highest(hashes: &[u64], key: u64) -> Option<usize> {
    let (mut highest, mut best) = (0, None);
    for (index, hash) in hashes.iter().enumerate() {
        if score(*hash, key) >= highest {
            // About 7 of 1,000 members get here. Without the hint, the compiler makes a loop that is twice as slow.
            std::hint::cold_path();
            (highest, best) = (score(*hash, key), Some(index));
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    /// The choice of every release so far.
    fn plainly(members: &[(u64, bool)], key: u64) -> Option<usize> {
        let (mut highest, mut best) = (0, None);
        for (index, (hash, is_usable)) in members.iter().enumerate() {
            let score = (hash | 1).wrapping_mul(key);
            if score >= highest && *is_usable {
                (highest, best) = (score, Some(index));
            }
        }
        best
    }

    proptest! {
        #[test]
        fn a_key_reaches_the_same_member_as_in_earlier_releases(
            members in prop::collection::vec((prop_oneof![any::<u64>(), 0..4_u64], any::<bool>()), 0..100),
            key in prop_oneof![any::<u64>(), Just(0), Just(u64::MAX)],
        ) {
            let hashes = Vec::from_iter(members.iter().map(|(hash, _)| *hash));
            prop_assert_eq!(super::choose(&hashes, key, |index| members[index].1), plainly(&members, key));
        }
    }
}
