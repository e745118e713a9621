//! Precedence: which of several matching routes wins.

use std::cmp::Reverse;

use super::{HostPattern, Matcher, PathMatcher};
use crate::key::Key;

/// All that decides which requests a route gets.
#[derive(Clone, Debug, PartialEq)]
pub struct Placement {
    pub key: Key,
    pub priority: i32,
    /// Seconds since the epoch; `i64::MAX` where the age is unknown, which counts as newest.
    pub created: i64,
    pub matcher: Matcher,
}

/// Lower wins. The order of the fields is the order of the rules.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    priority: i32,
    host: HostRank,
    path: PathRank,
    conditions: Reverse<usize>,
    host_length: Reverse<usize>,
    created: i64,
    key: Key,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum HostRank {
    Exact,
    Wildcard,
    Any,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum PathRank {
    Exact,
    Partial(Reverse<usize>),
}

impl Placement {
    /// The route's rank for requests that match by `host`, one of its own.
    pub(super) fn rank(&self, host: Option<&HostPattern>) -> Rank {
        let Matcher { path, methods, conditions, .. } = &self.matcher;
        Rank {
            priority: self.priority,
            host: match host {
                Some(host) if host.is_exact() => HostRank::Exact,
                Some(_) => HostRank::Wildcard,
                None => HostRank::Any,
            },
            path: match path {
                PathMatcher::Exact(_) => PathRank::Exact,
                PathMatcher::Prefix(prefix) => PathRank::Partial(Reverse(prefix.len())),
                PathMatcher::Pattern { length, .. } => PathRank::Partial(Reverse(*length)),
            },
            conditions: Reverse(conditions.len() + usize::from(!methods.is_empty())),
            host_length: Reverse(host.map_or(0, HostPattern::literal_length)),
            created: self.created,
            key: self.key.clone(),
        }
    }

    /// Each of the route's hosts, or one `None` if it takes any.
    pub(super) fn hosts(&self) -> impl Iterator<Item = Option<&HostPattern>> {
        let hosts = &self.matcher.hosts;
        hosts.iter().map(Some).chain(hosts.is_empty().then_some(None))
    }
}
