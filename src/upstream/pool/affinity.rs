//! Session affinity: a hash key or a sticky cookie that ties a request to one endpoint.

use std::{fmt::Write, net::IpAddr};

use http::{HeaderMap, HeaderValue};
use xxhash_rust::xxh3::xxh3_64;

use super::{Member, Pool};
use crate::{
    upstream::config::{HashOn, Sticky, Strategy},
    wire::headers::cookie,
};

/// Pools on one host share the cookie if they use the same name, so it holds one token per pool, up to this limit.
const MAX_TOKENS: usize = 8;
const POOL_DIGITS: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Affinity {
    /// The hash of the strategy's key.
    pub key: Option<u64>,
    /// The hash of the member that the cookie names.
    pub stuck_to: Option<u64>,
}

impl Affinity {
    /// `given` is the hash key that a filter has computed, if any.
    pub fn of(pool: &Pool, headers: &HeaderMap, client: IpAddr, given: Option<u64>) -> Self {
        let hash = |key: Option<&[u8]>| key.filter(|key| !key.is_empty()).map(xxh3_64);
        let key = match (&pool.policy.strategy, client) {
            (Strategy::Hash(HashOn::Client), IpAddr::V4(ip)) => hash(Some(&ip.octets())),
            (Strategy::Hash(HashOn::Client), IpAddr::V6(ip)) => hash(Some(&ip.octets())),
            (Strategy::Hash(HashOn::Header(name)), _) => hash(headers.get(name).map(HeaderValue::as_bytes)),
            (Strategy::Hash(HashOn::Cookie(name)), _) => hash(cookie(headers, name)),
            (Strategy::Hash(HashOn::Given), _) => given,
            _ => None,
        };
        let stuck_to = session(pool, headers);
        Self { key, stuck_to }
    }

    pub fn is_none(&self) -> bool {
        self.key.is_none() && self.stuck_to.is_none()
    }

    /// The `Set-Cookie` value that ties the client to `member`, unless it is tied already or the pool is not sticky.
    pub fn set_cookie(&self, pool: &Pool, member: &Member, request: &HeaderMap) -> Option<HeaderValue> {
        let sticky = pool.policy.sticky.as_ref().filter(|_| self.stuck_to != Some(member.hash))?;
        let others = tokens(request, sticky).filter(|(owner, _)| *owner != pool_tag(pool));
        let all = [(pool_tag(pool), member.hash)].into_iter().chain(others).take(MAX_TOKENS);
        let value =
            all.map(|(pool, member)| format!("{pool:0POOL_DIGITS$x}{member:016x}")).collect::<Vec<_>>().join(".");
        let mut line = format!("{}={value}; {}", sticky.name, sticky.attributes);
        if let Some(age) = sticky.max_age {
            let _ = write!(line, "; Max-Age={}", age.as_secs().max(1));
        }
        if sticky.secure || request.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https") {
            line.push_str("; Secure");
        }
        line.try_into().ok()
    }
}

impl Pool {
    /// Whether the request's cookie ties it to one of this pool's members.
    pub fn has_session(&self, request: &HeaderMap) -> bool {
        session(self, request).is_some_and(|hash| self.member_by_hash(hash).is_some())
    }
}

fn session(pool: &Pool, request: &HeaderMap) -> Option<u64> {
    tokens(request, pool.policy.sticky.as_ref()?).find(|(owner, _)| *owner == pool_tag(pool)).map(|(_, member)| member)
}

fn pool_tag(pool: &Pool) -> u32 {
    xxh3_64(pool.state.series.pool.as_bytes()) as u32
}

/// The pool and member of each token in the request's cookie. Invalid tokens are ignored.
fn tokens<'a>(headers: &'a HeaderMap, sticky: &Sticky) -> impl Iterator<Item = (u32, u64)> + use<'a> {
    let value = cookie(headers, &sticky.name).and_then(|value| std::str::from_utf8(value).ok()).unwrap_or_default();
    value.split('.').take(MAX_TOKENS).filter_map(|token| {
        let (pool, member) = token.split_at_checked(POOL_DIGITS)?;
        Some((u32::from_str_radix(pool, 16).ok()?, u64::from_str_radix(member, 16).ok()?))
    })
}
