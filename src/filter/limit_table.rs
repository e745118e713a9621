//! What both limiters share: telling clients apart, and a table of them that has no lock and cannot grow.

use std::{
    hash::{BuildHasher, Hash, RandomState},
    sync::{OnceLock, atomic::AtomicU64},
};

use http::{HeaderName, StatusCode};
use ipnet::IpNet;

use super::ClientResponse;
use crate::{upstream::UpstreamRequest, wire::Failure};

/// Whom a limit counts, and what it tells those who are over it.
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
        let mut answer = Box::<ClientResponse>::from(why);
        *answer.response.status_mut() = self.status;
        answer
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum ClientKey {
    Address,
    Header(HeaderName),
}

impl ClientKey {
    /// Leaving the header out must not be a way round the limit, nor put everyone who does under one.
    pub(super) fn of<'a>(&self, request: &'a UpstreamRequest) -> impl Hash + Copy + 'a {
        let value = match self {
            Self::Header(name) => request.headers.get(name).filter(|value| !value.is_empty()),
            Self::Address => None,
        };
        value.ok_or(request.client)
    }
}

const WAYS: usize = 8;
const SETS_PER_PAGE: usize = 64;
const PAGES: usize = 128;

/// One cache line of cells. Each holds a tag of its key beside its value, so that one atomic step changes both.
pub type Set = [AtomicU64; WAYS];

/// 65,536 cells in 512 KiB at most. A key may stand in any cell of one set, and pages are made as they are needed.
pub struct Table {
    /// Seeded at random, so that no client can aim its keys at another's set.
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

    /// Goes by the low bits of the hash, which leaves the high ones for a tag.
    pub fn set(&self, hash: u64) -> &Set {
        let page = self.pages[hash as usize % PAGES].get_or_init(|| Box::new(std::array::from_fn(|_| Set::default())));
        &page[hash as usize / PAGES % SETS_PER_PAGE]
    }
}
