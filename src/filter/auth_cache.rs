//! Remembers an auth service's answers for a while, by a key that is made from the request.

use std::{sync::Arc, time::Duration};

use arc_swap::ArcSwapOption;
use aws_lc_rs::digest::{SHA256, digest};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use tokio::time::Instant;

use super::{FilterContext, Interpolation, LazyState};
use crate::wire::headers;

/// Each key has one slot, and displaces the answer that is there. So the cache takes no lock and cannot grow.
const SLOTS: usize = 1024;
const MAX_HEADER_BYTES: usize = 8 << 10;

#[derive(Clone, Debug, PartialEq)]
pub struct AuthCache {
    pub key: Interpolation,
    /// How long an answer with each status lasts. `None` stands for any status.
    pub durations: Vec<(Option<StatusCode>, Duration)>,
    pub slots: LazyState<Box<[ArcSwapOption<Cached>]>>,
}

pub struct Cached {
    key: CacheKey,
    expires: Instant,
    pub status: StatusCode,
    pub headers: HeaderMap,
}

/// A digest, since the key is usually a credential.
#[derive(Clone, Copy, PartialEq)]
pub struct CacheKey([u8; 32]);

impl AuthCache {
    pub(super) fn key(&self, context: &FilterContext) -> CacheKey {
        let mut key = [0; 32];
        key.copy_from_slice(digest(&SHA256, &self.key.text(context)).as_ref());
        CacheKey(key)
    }

    pub(super) fn get(&self, key: CacheKey) -> Option<Arc<Cached>> {
        self.slot(key).load_full().filter(|cached| cached.key == key && Instant::now() < cached.expires)
    }

    /// As in nginx, an answer that sets a cookie or forbids caching is not kept.
    pub(super) fn put(&self, key: CacheKey, status: StatusCode, all: &HeaderMap) {
        let Some((_, duration)) = self.durations.iter().find(|(own, _)| own.is_none_or(|own| own == status)) else {
            return;
        };
        let is_private = all.contains_key(header::SET_COOKIE)
            || ["no-store", "no-cache", "private", "max-age=0"]
                .iter()
                .any(|word| headers::has_token(all, &header::CACHE_CONTROL, word));
        if is_private
            || all.iter().map(|(name, value)| name.as_str().len() + value.len()).sum::<usize>() > MAX_HEADER_BYTES
        {
            return;
        }
        // Copied, because each value would otherwise keep the connection's whole read buffer alive.
        let copy = |(name, value): (&header::HeaderName, &HeaderValue)| {
            Some((name.clone(), HeaderValue::from_bytes(value.as_bytes()).ok()?))
        };
        let headers = all.iter().filter_map(copy).collect();
        self.slot(key).store(Some(Cached { key, expires: Instant::now() + *duration, status, headers }.into()));
    }

    fn slot(&self, CacheKey([first, second, ..]): CacheKey) -> &ArcSwapOption<Cached> {
        let slots = self.slots.get_or_init(|| std::iter::repeat_with(ArcSwapOption::empty).take(SLOTS).collect());
        &slots[usize::from(u16::from_le_bytes([first, second])) % SLOTS]
    }
}
