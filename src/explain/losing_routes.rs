//! Says why the other routes of a host lose, and finds those that the winner shadows.

use super::{cause::Cause, configuration::Configuration, text::write_truncated};
use crate::{
    compile::origin,
    routing::{Field, MatchFailure, PathMatcher, Placement, RequestView},
    snapshot::RouteMode,
    source::Kind,
};

impl Configuration<'_> {
    /// Lists the other routes that match, then the routes that match the host but not the rest.
    pub(super) fn write_losers(&self, view: &RequestView<'_>, winner: Option<&Placement>, out: &mut String) {
        let best = winner.and_then(|winner| winner.match_and_rank(view).ok());
        let mut losers = Vec::from_iter(self.others(winner).filter_map(|placement| {
            let (distance, why) = match placement.match_and_rank(view) {
                Ok(rank) => (0, format!("matches too, but {}", rank.reason_for_losing_to(best.as_ref()?))),
                Err(failure) => describe(&failure, view)?,
            };
            Some((distance, placement.priority, format!("Route {} {why}", placement.key)))
        }));
        losers.sort();
        write_truncated(losers.into_iter().map(|(.., line)| line).collect(), "  ", out);
    }

    /// The routes that lose this request although they are at least as specific as the winner.
    pub(super) fn shadowed_by(&self, winner: &Placement, view: &RequestView<'_>) -> Vec<Cause> {
        let mut causes = Vec::from_iter(self.others(Some(winner)).filter_map(|it| self.shadowing(winner, it, view)));
        causes.sort_by(|a, b| a.message.cmp(&b.message));
        causes.truncate(3);
        causes
    }

    pub(super) fn shadowing(&self, winner: &Placement, loser: &Placement, view: &RequestView<'_>) -> Option<Cause> {
        let (rank, best) = (loser.match_and_rank(view).ok()?, winner.match_and_rank(view).ok()?);
        let (ours, theirs) = (origin(Kind::Route, &loser.key), origin(Kind::Route, &winner.key));
        // A route with more conditions is meant to take some of another's requests.
        let is_intended = conditions(winner) > conditions(loser);
        if ours == theirs || is_intended || matches!(loser.matcher.path, PathMatcher::Fallback(_)) {
            return None;
        }
        let on_merit = Placement { priority: winner.priority, created: i64::MIN, ..loser.clone() };
        if on_merit.match_and_rank(view).ok()? > best {
            return None;
        }
        let other = if (self.visible)(&theirs) { theirs.to_string() } else { "a route that you may not list".into() };
        let message =
            format!("{ours} is shadowed by {other}: it matches too, but {}", rank.reason_for_losing_to(&best));
        let advice = match loser.priority == winner.priority {
            true => format!("If {ours} should get this request, delete {other}, or give it another host or path."),
            false => format!("If {ours} should get this request, change spec.priority. The lower number wins."),
        };
        Some(Cause::warning("Shadowed", message, advice))
    }

    /// Why no route matches, judged by the route that comes closest.
    pub(super) fn why_no_route(&self, view: &RequestView<'_>) -> Cause {
        let RequestView { host, path, .. } = view;
        let misses = self.others(None).filter(|it| !it.matcher.hosts.is_empty());
        let misses = misses.filter_map(|it| Some((describe(&it.match_and_rank(view).err()?, view)?, &it.key)));
        let Some(((distance, why), key)) = misses.min() else {
            let scope = match self.compiler.settings.namespaces.is_empty() {
                true => "",
                false => " Brolly serves only the namespaces in --namespaces.",
            };
            let advice =
                format!("Check the host name, or create a route for it. brolly status lists all routes.{scope}");
            return Cause::fails("NoRoute", format_args!("no route that you can see has the host {host}"), advice);
        };
        let owner = origin(Kind::Route, key);
        match distance {
            1 => Cause::fails(
                "NoMatch",
                format_args!("{owner} has this host and path. It {why}"),
                format_args!("Change the request (-X, -H and --listener describe it), or correct {owner}."),
            ),
            _ => Cause::fails(
                "NoMatch",
                format_args!("no route of the host {host} has the path {path}"),
                format_args!("Correct the URL, or add the path to {owner}. A prefix matches whole segments only."),
            ),
        }
    }

    /// The visible HTTP routes, except the winner.
    fn others<'a>(&'a self, winner: Option<&'a Placement>) -> impl Iterator<Item = &'a Placement> {
        let http = self.snapshot.routes.values().filter(|route| !matches!(route.config.mode(), RouteMode::Stream(_)));
        let others = http.map(|route| &route.config.placement).filter(move |it| winner.is_none_or(|w| w.key != it.key));
        others.filter(|it| self.is_visible(Kind::Route, &it.key))
    }
}

/// How many things a route tests, other than the host, the path and the listener.
pub fn conditions(Placement { matcher, .. }: &Placement) -> usize {
    matcher.conditions.len() + matcher.expressions.len() + usize::from(!matcher.methods.is_empty())
}

/// How far the route is from matching, and why. `None` for a route of another host.
fn describe(failure: &MatchFailure<'_>, view: &RequestView<'_>) -> Option<(u8, String)> {
    Some(match failure {
        MatchFailure::Owner => {
            (1, format!("matches, but the host belongs to the namespace {}", view.owners.join(" and ")))
        }
        MatchFailure::Listener => (1, "is not on this listener".into()),
        MatchFailure::Expression => (1, "has an expression that is false".into()),
        MatchFailure::Field(Field::Header(name)) => (1, format!("wants another value of the header {name}")),
        MatchFailure::Field(Field::Query(name)) => (1, format!("wants another value of the parameter {name}")),
        MatchFailure::Method => (1, "wants another method".into()),
        MatchFailure::Path => (2, "wants another path".into()),
        MatchFailure::Host => return None,
    })
}
