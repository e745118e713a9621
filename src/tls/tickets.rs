//! Session tickets, and the rotating keys that encrypt them.
//!
//! Keys are random and are kept only in memory, so a Secret or a disk that leaks later decrypts no past session.
//! Each replica makes its own keys and merges those of its peers. All replicas then choose the same key by the same
//! rule. The key for the next period is made a whole period early, so every replica has it before it is used.

use std::{cmp::Reverse, fmt, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use aws_lc_rs::{
    aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey},
    hmac, rand,
};
use jiff::Timestamp;
use rustls::server::ProducesTickets;
use serde::{Deserialize, Serialize};

/// Replicas that start at the same time each issue tickets with their own key, until they have heard of each other.
const MAX_KEYS_PER_PERIOD: usize = 4;
const MAX_KEYS: usize = 32;
/// A ticket is the key's name, a random salt, and the encrypted session.
const NAME_BYTES: usize = 8;
const SALT_BYTES: usize = 16;

/// The order of the fields is the order of preference within a period: the oldest key wins. Times are in milliseconds.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TicketKey {
    starts: i64,
    created: i64,
    expires: i64,
    name: [u8; NAME_BYTES],
    secret: [u8; 32],
}

pub struct TicketKeys {
    period: Duration,
    /// Sorted.
    keys: ArcSwap<Vec<TicketKey>>,
}

impl TicketKeys {
    /// A key encrypts new tickets for one `period`, and decrypts them for one more.
    pub fn new(period: Duration) -> Arc<Self> {
        let keys = Self { period, keys: ArcSwap::default() };
        keys.rotate(Timestamp::now());
        Arc::new(keys)
    }

    pub fn period(&self) -> Duration {
        self.period
    }

    /// For a peer to merge.
    pub fn export(&self) -> Vec<TicketKey> {
        self.keys.load().to_vec()
    }

    /// Makes a key for this period and for the next, if there is none yet, and discards the keys that have expired.
    pub fn rotate(&self, now: Timestamp) {
        let (created, period) = (now.as_millisecond(), self.period.as_millis() as i64);
        let generate = |starts| {
            Some(TicketKey { starts, created, expires: starts + 2 * period, name: random()?, secret: random()? })
        };
        let current = created - created % period;
        let is_missing = |starts: &i64| self.keys.load().iter().all(|key| key.starts != *starts);
        self.merge(
            &Vec::from_iter([current, current + period].into_iter().filter(is_missing).filter_map(generate)),
            now,
        );
    }

    pub fn merge(&self, others: &[TicketKey], now: Timestamp) {
        self.keys.rcu(|own| {
            let mut all: Vec<_> = own.iter().chain(others).filter(|key| key.expires > now.as_millisecond()).collect();
            all.sort();
            all.dedup();
            let periods = all.chunk_by(|a, b| a.starts == b.starts);
            let kept = periods.flat_map(|keys| keys.iter().take(MAX_KEYS_PER_PERIOD)).take(MAX_KEYS);
            kept.map(|key| TicketKey::clone(key)).collect::<Vec<_>>()
        });
    }

    fn encrypt(&self, scope: &[u8], session: &[u8], now: Timestamp) -> Option<Vec<u8>> {
        let (keys, now) = (self.keys.load(), now.as_millisecond());
        let usable = keys.iter().filter(|key| (key.starts..key.expires).contains(&now));
        let key = usable.min_by_key(|key| Reverse(key.starts))?;
        let (salt, mut encrypted) = (random::<SALT_BYTES>()?, session.to_vec());
        key.cipher(&salt, scope)?.seal_in_place_append_tag(nonce(), Aad::empty(), &mut encrypted).ok()?;
        Some([&key.name[..], &salt[..], &encrypted[..]].concat())
    }

    fn decrypt(&self, scope: &[u8], ticket: &[u8], now: Timestamp) -> Option<Vec<u8>> {
        let (name, rest) = ticket.split_first_chunk::<NAME_BYTES>()?;
        let (salt, encrypted) = rest.split_first_chunk::<SALT_BYTES>()?;
        let keys = self.keys.load();
        // A key that has not started yet is accepted, because the clock of the replica that used it may be ahead.
        let key = keys.iter().find(|key| key.name == *name && key.expires > now.as_millisecond())?;
        let mut session = encrypted.to_vec();
        let length = key.cipher(salt, scope)?.open_in_place(nonce(), Aad::empty(), &mut session).ok()?.len();
        session.truncate(length);
        Some(session)
    }
}

impl TicketKey {
    /// Each ticket has a cipher key of its own, so the nonce can be fixed, however many tickets a fleet issues.
    fn cipher(&self, salt: &[u8; SALT_BYTES], scope: &[u8]) -> Option<LessSafeKey> {
        let mut derivation = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, &self.secret));
        derivation.update(salt);
        derivation.update(scope);
        UnboundKey::new(&AES_256_GCM, derivation.sign().as_ref()).ok().map(LessSafeKey::new)
    }
}

fn nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; 12])
}

fn random<const BYTES: usize>() -> Option<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    rand::fill(&mut bytes).ok().map(|()| bytes)
}

/// Issues and opens the tickets of one scope. A ticket of another scope does not decrypt.
pub(super) struct Ticketer {
    pub keys: Arc<TicketKeys>,
    pub scope: String,
}

impl ProducesTickets for Ticketer {
    fn enabled(&self) -> bool {
        true
    }

    fn lifetime(&self) -> u32 {
        self.keys.period.as_secs() as u32
    }

    fn encrypt(&self, session: &[u8]) -> Option<Vec<u8>> {
        self.keys.encrypt(self.scope.as_bytes(), session, Timestamp::now())
    }

    fn decrypt(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        self.keys.decrypt(self.scope.as_bytes(), ticket, Timestamp::now())
    }
}

impl fmt::Debug for Ticketer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Ticketer({})", self.scope)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn minute(minutes: i64) -> Timestamp {
        Timestamp::from_second(minutes * 60).unwrap()
    }

    /// A replica that starts at this minute, and rotates every hour.
    fn replica(started: i64) -> TicketKeys {
        let keys = TicketKeys { period: Duration::from_secs(3600), keys: ArcSwap::default() };
        keys.rotate(minute(started));
        keys
    }

    #[test]
    fn a_ticket_opens_only_unchanged_and_in_its_own_scope() {
        let (keys, now) = (replica(0), minute(1));
        let ticket = keys.encrypt(b"https", b"session", now).unwrap();
        assert_eq!(keys.decrypt(b"https", &ticket, now).unwrap(), b"session");
        assert_eq!(keys.decrypt(b"other", &ticket, now), None);
        assert_eq!(replica(0).decrypt(b"https", &ticket, now), None);
        for at in 0..ticket.len() {
            let mut damaged = ticket.clone();
            damaged[at] ^= 1;
            assert_eq!(
                (keys.decrypt(b"https", &damaged, now), keys.decrypt(b"https", &ticket[..at], now)),
                (None, None)
            );
        }
    }

    #[test]
    fn a_ticket_outlasts_one_rotation_and_its_key_is_discarded_at_the_second() {
        let keys = replica(0);
        let (first, ticket) = (keys.export().remove(0), keys.encrypt(b"", b"session", minute(59)).unwrap());
        keys.rotate(minute(119));
        assert_ne!(keys.encrypt(b"", b"session", minute(119)).unwrap()[..NAME_BYTES], first.name);
        assert!(keys.decrypt(b"", &ticket, minute(119)).is_some());
        assert!(keys.decrypt(b"", &ticket, minute(120)).is_none());
        keys.rotate(minute(120));
        keys.merge(std::slice::from_ref(&first), minute(120));
        assert!(!keys.export().contains(&first));
    }

    #[test]
    fn new_replicas_adopt_the_oldest_keys_even_across_a_rotation() {
        let old = replica(0);
        let before = old.encrypt(b"", b"session", minute(1)).unwrap();
        let unaware = replica(59);
        unaware.merge(&old.export(), minute(59));
        for started in 1..20 {
            let new = replica(started);
            new.merge(&old.export(), minute(started));
            old.merge(&new.export(), minute(started));
            assert!(new.decrypt(b"", &before, minute(20)).is_some());
            for issued in [20, 60] {
                let ticket = new.encrypt(b"", b"session", minute(issued)).unwrap();
                assert!(unaware.decrypt(b"", &ticket, minute(59)).is_some());
            }
        }
        assert_eq!(old.export().len(), 2 * MAX_KEYS_PER_PERIOD);
    }
}
