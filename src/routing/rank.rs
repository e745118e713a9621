//! Precedence: which of several matching routes wins.

use std::{cmp::Reverse, sync::Arc};

use super::{Field, HostPattern, MatchFailure, Matcher, PathMatcher, RequestView, regex::Regex};
use crate::object_key::Key;

/// Everything that decides which requests a route receives.
#[derive(Clone, Debug, PartialEq)]
pub struct Placement {
    pub key: Key,
    pub priority: i32,
    /// The creation time in seconds since the epoch. `i64::MAX` means unknown, which counts as newest.
    pub created: i64,
    pub matcher: Matcher,
}

/// Breaks the last ties between rules of Gateway API: by `namespace/name` as text, then by position in the route.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RuleOrder {
    route: Box<str>,
    position: usize,
}

impl RuleOrder {
    pub fn new(route: &Key, position: usize) -> Arc<Self> {
        Arc::new(Self { route: route.to_string().into(), position })
    }
}

/// The lowest rank wins. Fields are compared in order, so their order is the order of the precedence rules.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    priority: i32,
    host: HostRank,
    /// Gateway API compares the lengths of wildcard hosts before it compares paths. 0 for other routes.
    rule_host_length: Reverse<u16>,
    path: PathRank,
    conditions: Reverse<usize>,
    /// Gateway API compares whether there is a method, then the number of headers, then that of query parameters.
    rule_conditions: Reverse<[u16; 3]>,
    host_length: Reverse<usize>,
    created: i64,
    rule: Option<Arc<RuleOrder>>,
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
    /// ingress-nginx orders regexes of one length by their text, in reverse.
    Partial(Reverse<usize>, Reverse<Option<Regex>>),
    Fallback(Reverse<bool>),
}

impl Rank {
    /// Whether this is a path of the same host as `other`, and not a fallback or a route of a wildcard host.
    pub(super) fn is_path_beside(&self, other: &Self) -> bool {
        (self.priority, &self.host) == (other.priority, &other.host) && !matches!(self.path, PathRank::Fallback(_))
    }

    /// Describes the first precedence rule by which this route loses to `winner`.
    pub fn reason_for_losing_to(&self, winner: &Self) -> &'static str {
        let rules = [
            (self.priority != winner.priority, "its priority is a higher number"),
            (self.host != winner.host, "its host is less specific"),
            (self.rule_host_length != winner.rule_host_length, "its wildcard host is shorter"),
            (self.path != winner.path, "its path is less specific"),
            (self.conditions != winner.conditions, "it has fewer conditions"),
            (self.rule_conditions != winner.rule_conditions, "it matches no method, or fewer headers or parameters"),
            (self.host_length != winner.host_length, "its wildcard host is shorter"),
            (self.created != winner.created, "it is newer"),
            (
                self.rule.as_ref().zip(winner.rule.as_ref()).is_some_and(|(own, other)| own.route == other.route),
                "it comes later in the list of rules",
            ),
        ];
        rules.into_iter().find(|(differs, _)| *differs).map_or("its name sorts later", |(_, rule)| rule)
    }
}

impl Placement {
    /// The route's rank for requests that matched `host`, which is one of the route's hosts.
    pub(super) fn rank(&self, host: Option<&HostPattern>) -> Rank {
        let Matcher { path, methods, conditions, expressions, listeners, rule, .. } = &self.matcher;
        let (has_method, host_length) = (usize::from(!methods.is_empty()), host.map_or(0, HostPattern::literal_length));
        let headers = conditions.iter().filter(|condition| matches!(condition.field, Field::Header(_))).count();
        let (count, rule_conditions) = match rule {
            Some(_) => (0, [has_method, headers, conditions.len() - headers].map(|count| count as u16)),
            None => (conditions.len() + expressions.len() + has_method + usize::from(!listeners.is_empty()), [0; 3]),
        };
        let is_rule_with_wildcard = rule.is_some() && host.is_some_and(|host| !host.is_exact());
        Rank {
            priority: self.priority,
            host: match host {
                Some(host) if host.is_exact() => HostRank::Exact,
                Some(_) => HostRank::Wildcard,
                None => HostRank::Any,
            },
            rule_host_length: Reverse(if is_rule_with_wildcard { host_length as u16 } else { 0 }),
            path: match path {
                PathMatcher::Exact(_) => PathRank::Exact,
                PathMatcher::Prefix(prefix) => PathRank::Partial(Reverse(prefix.len()), Reverse(None)),
                PathMatcher::Pattern { length, .. } => {
                    PathRank::Partial(Reverse(*length), Reverse(path.regex().filter(|regex| regex.is_pcre()).cloned()))
                }
                PathMatcher::Fallback(has_backend) => PathRank::Fallback(Reverse(*has_backend)),
            },
            conditions: Reverse(count),
            rule_conditions: Reverse(rule_conditions),
            host_length: Reverse(host_length),
            created: self.created,
            rule: rule.clone(),
            key: self.key.clone(),
        }
    }

    /// Checks everything except the host.
    pub(super) fn match_failure(&self, request: &RequestView<'_>) -> Option<MatchFailure<'_>> {
        let is_allowed =
            request.owners.is_empty() || request.owners.iter().any(|owner| **owner == *self.key.namespace());
        self.matcher.match_failure(request).or((!is_allowed).then_some(MatchFailure::Owner))
    }

    /// Returns the route's rank for a request, or why the route does not match. The index gives the same result as
    /// calling this on every route.
    pub fn match_and_rank(&self, request: &RequestView<'_>) -> Result<Rank, MatchFailure<'_>> {
        let hosts = self.hosts().filter(|host| host.is_none_or(|host| host.matches(request.host)));
        let rank = hosts.map(|host| self.rank(host)).min().ok_or(MatchFailure::Host)?;
        self.match_failure(request).map_or(Ok(rank), Err)
    }

    /// The route's hosts, or a single `None` if the route matches every host.
    pub fn hosts(&self) -> impl Iterator<Item = Option<&HostPattern>> {
        let hosts = &self.matcher.hosts;
        hosts.iter().map(Some).chain(hosts.is_empty().then_some(None))
    }
}
