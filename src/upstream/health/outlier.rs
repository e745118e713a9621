//! What makes an endpoint an outlier. Outlier detection and `brolly top` both judge by these rules.

use std::{
    sync::{
        OnceLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

/// An outlier exceeds its siblings by this factor. A slow one also exceeds them by the margin.
const FACTOR: u32 = 3;
pub const LATENCY_MARGIN: Duration = Duration::from_millis(50);

/// The bad responses that an ejection needs if they are consecutive, and if they are scattered.
pub const STREAK: u32 = 5;
const SCATTERED: u32 = 20;
/// The additional bad responses that an ejection needs for each one that a typical sibling had. With these numbers, a
/// Service whose pods all fail at random has less than one ejection in 100,000 requests.
const PER_SIBLING_FAULT: u32 = FACTOR + 1;

pub fn is_slow(own: Duration, usual: Duration) -> bool {
    own > usual * FACTOR && own >= usual + LATENCY_MARGIN
}

/// The two ways in which a response can be bad. Each is counted separately.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Symptom {
    Failing,
    Slow,
}

/// Which of an endpoint's last 64 responses were bad. The lowest bit is the newest.
#[derive(Clone, Copy, Debug, Default)]
pub struct History(pub u64);

impl History {
    /// A history with the same share of bad responses, for totals whose order is unknown.
    pub fn with_share(bad: u64, total: u64) -> Self {
        let count = bad.min(total) * u64::from(u64::BITS) / total.max(1);
        // The bad responses are the oldest, so there is a streak only if all are bad.
        Self(!u64::MAX.unbounded_shr(count as u32))
    }

    pub fn then(self, is_bad: bool) -> Self {
        Self(self.0 << 1 | u64::from(is_bad))
    }

    pub fn count(self) -> u32 {
        self.0.count_ones()
    }

    pub fn streak(self) -> u32 {
        self.0.trailing_ones()
    }

    /// Whether this is enough evidence for an ejection, if a typical sibling had `usual` bad responses.
    pub fn exceeds_ejection_threshold(self, usual: u32) -> bool {
        self.count() >= if self.streak() >= STREAK { STREAK } else { SCATTERED } + PER_SIBLING_FAULT * usual
    }
}

/// The hashes of URLs whose latest response, from any endpoint, was bad. A new URL may replace an older one.
///
/// Until some endpoint serves such a URL well, the URL itself may be at fault, so further bad responses to it say
/// nothing about an endpoint. The table is allocated at the first bad response.
#[derive(Default)]
pub struct BadUrls(OnceLock<Box<Slots>>);

type Slots = [AtomicU64; 32];

impl BadUrls {
    /// Returns whether the bad response counts against the endpoint.
    pub fn insert(&self, url: u64, symptom: Symptom) -> bool {
        let (slot, key) = Self::slot(self.0.get_or_init(Box::default), url, symptom);
        slot.swap(key, Relaxed) != key
    }

    pub fn remove(&self, url: u64, symptom: Symptom) {
        if let Some((slot, key)) = self.0.get().map(|slots| Self::slot(slots, url, symptom))
            && slot.load(Relaxed) == key
        {
            slot.store(0, Relaxed);
        }
    }

    fn slot(slots: &Slots, url: u64, symptom: Symptom) -> (&AtomicU64, u64) {
        let key = url ^ symptom as u64;
        (&slots[key as usize % slots.len()], key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn history(responses: &str) -> History {
        responses.chars().fold(History::default(), |history, response| history.then(response == 'x'))
    }

    #[test]
    fn the_worse_the_siblings_do_the_more_evidence_an_ejection_needs() {
        assert!(!history("...xxxx").exceeds_ejection_threshold(0));
        assert!(history("...xxxxx").exceeds_ejection_threshold(0));
        assert!(!history("...xxxxx").exceeds_ejection_threshold(1));
        assert!(history("xxxx.xxxxx").exceeds_ejection_threshold(1));
        assert!(!history(&".x".repeat(19)).exceeds_ejection_threshold(0));
        assert!(history(&".x".repeat(20)).exceeds_ejection_threshold(0));
        assert!(!history(&"x".repeat(64)).exceeds_ejection_threshold(15));
    }

    #[test]
    fn totals_are_judged_like_a_history_with_the_same_share_of_bad_responses() {
        let counts = [(0, 0), (0, 9), (1, 4), (9, 9)].map(|(bad, total)| History::with_share(bad, total).count());
        assert_eq!(counts, [0, 0, 16, 64]);
        assert!(!History::with_share(30, 100).exceeds_ejection_threshold(0));
        assert!(History::with_share(32, 100).exceeds_ejection_threshold(0));
    }

    #[test]
    fn two_pods_that_fail_equally_often_at_random_are_hardly_ever_outliers() {
        let mut random = fastrand::Rng::with_seed(1);
        for percent in [1, 5, 10, 20, 30, 50, 90] {
            let (mut pods, mut ejections) = ([History::default(); 2], 0);
            for request in 0..1_000_000 {
                let (own, other) = (request % 2, 1 - request % 2);
                pods[own] = pods[own].then(random.u32(..100) < percent);
                if pods[own].exceeds_ejection_threshold(pods[other].count()) {
                    (pods[own], ejections) = (History::default(), ejections + 1);
                }
            }
            assert!(ejections < 10, "{ejections} ejections at {percent} %");
        }
    }

    #[test]
    fn a_url_counts_again_only_after_it_was_served() {
        let urls = BadUrls::default();
        assert!(urls.insert(70, Symptom::Failing));
        urls.remove(70, Symptom::Slow);
        urls.remove(70 + 32, Symptom::Failing);
        assert!(!urls.insert(70, Symptom::Failing));
        urls.remove(70, Symptom::Failing);
        assert!(urls.insert(70, Symptom::Failing));
    }
}
