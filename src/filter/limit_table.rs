//! Shared by the rate and concurrency limits: the client key, and a lock-free table of fixed size.

use std::{
    hash::{BuildHasher, Hash, RandomState},
    net::{IpAddr, Ipv6Addr},
    sync::{OnceLock, atomic::AtomicU64},
};

use http::{HeaderName, HeaderValue, StatusCode};
use ipnet::IpNet;

use super::ClientResponse;
use crate::{upstream::UpstreamRequest, wire::Failure};

/// How a limit identifies clients, which clients are exempt, and the status for those over the limit.
#[derive(Clone, Debug, PartialEq)]
pub struct LimitScope {
    pub key: ClientKey,
    pub exempt: Vec<IpNet>,
    pub status: StatusCode,
}

impl LimitScope {
    pub(super) fn exempts(&self, request: &UpstreamRequest) -> bool {
        self.exempt.iter().any(|network| network.contains(&request.client))
    }

    pub(super) fn refuse(&self, why: Failure) -> Box<ClientResponse> {
        let mut reply = Box::<ClientResponse>::from(why);
        *reply.response.status_mut() = self.status;
        reply
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum ClientKey {
    Address,
    Header(HeaderName),
}

impl ClientKey {
    /// A request without the header is keyed by its address, so it neither bypasses the limit nor shares one bucket
    /// with all other such requests.
    pub(super) fn of<'a>(&self, request: &'a UpstreamRequest) -> Result<&'a HeaderValue, IpAddr> {
        let value = match self {
            Self::Header(name) => request.headers.get(name).filter(|value| !value.is_empty()),
            Self::Address => None,
        };
        value.ok_or(subscriber(request.client))
    }
}

/// The address under which a client is counted. One IPv6 subscriber can use any address of a whole /64.
fn subscriber(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        // NAT64 (RFC 6052 and RFC 8215) puts every IPv4 client into one /64.
        IpAddr::V6(address) if address.segments()[..2] != [0x64, 0xff9b] => {
            Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into()
        }
        other => other,
    }
}

const WAYS: usize = 8;
const SETS_PER_PAGE: usize = 64;
const PAGES: usize = 128;

/// One cache line of cells. A cell packs its key's tag with its value, so one atomic operation updates both.
pub type Set = [AtomicU64; WAYS];

/// A set-associative table of 65,536 cells (at most 512 KiB). Pages are allocated on first use.
pub struct Table {
    /// Randomly seeded, so that a client cannot choose keys that collide with another client's.
    hasher: RandomState,
    pages: [OnceLock<Box<[Set; SETS_PER_PAGE]>>; PAGES],
}

impl Table {
    pub fn new() -> Box<Self> {
        Box::new(Self { hasher: RandomState::new(), pages: [const { OnceLock::new() }; PAGES] })
    }

    pub fn hash(&self, key: impl Hash) -> u64 {
        self.hasher.hash_one(key)
    }

    /// Selects the set by the low bits of the hash. The high bits are left for the tag.
    pub fn set(&self, hash: u64) -> &Set {
        let page = self.pages[hash as usize % PAGES].get_or_init(|| Box::new(std::array::from_fn(|_| Set::default())));
        &page[hash as usize / PAGES % SETS_PER_PAGE]
    }
}
