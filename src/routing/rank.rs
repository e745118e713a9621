//! Precedence: which of several matching routes wins.

use std::cmp::Reverse;

use super::{HostPattern, MatchFailure, Matcher, PathMatcher, RequestView};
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
pub struct Rank {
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

impl Rank {
    /// The first rule by which this loses to `winner`.
    pub fn loses_by(&self, winner: &Self) -> &'static str {
        let rules = [
            (self.priority != winner.priority, "its priority is a higher number"),
            (self.host != winner.host, "its host is less specific"),
            (self.path != winner.path, "its path is less specific"),
            (self.conditions != winner.conditions, "it has fewer conditions"),
            (self.host_length != winner.host_length, "its wildcard host is shorter"),
            (self.created != winner.created, "it is newer"),
        ];
        rules.into_iter().find(|(differs, _)| *differs).map_or("its name sorts later", |(_, rule)| rule)
    }
}

impl Placement {
    /// The route's rank for requests that match by `host`, one of its own.
    pub(super) fn rank(&self, host: Option<&HostPattern>) -> Rank {
        let Matcher { path, methods, conditions, expressions, listeners, .. } = &self.matcher;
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
            conditions: Reverse(
                conditions.len()
                    + expressions.len()
                    + usize::from(!methods.is_empty())
                    + usize::from(!listeners.is_empty()),
            ),
            host_length: Reverse(host.map_or(0, HostPattern::literal_length)),
            created: self.created,
            key: self.key.clone(),
        }
    }

    /// Checks all but the host.
    pub(super) fn match_failure(&self, request: &RequestView<'_>) -> Option<MatchFailure<'_>> {
        let may = request.owners.is_empty() || request.owners.iter().any(|owner| **owner == *self.key.namespace());
        self.matcher.match_failure(request).or((!may).then_some(MatchFailure::Owner))
    }

    /// The route's rank for a request, or why it does not take it. This is what the index is a faster way to.
    pub fn judge(&self, request: &RequestView<'_>) -> Result<Rank, MatchFailure<'_>> {
        let hosts = self.hosts().filter(|host| host.is_none_or(|host| host.matches(request.host)));
        let rank = hosts.map(|host| self.rank(host)).min().ok_or(MatchFailure::Host)?;
        self.match_failure(request).map_or(Ok(rank), Err)
    }

    /// Each of the route's hosts, or one `None` if it takes any.
    pub fn hosts(&self) -> impl Iterator<Item = Option<&HostPattern>> {
        let hosts = &self.matcher.hosts;
        hosts.iter().map(Some).chain(hosts.is_empty().then_some(None))
    }
}
