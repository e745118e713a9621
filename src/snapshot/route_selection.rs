//! Chooses the route for a request, and refuses a path whose spelling could get round another route's access control.

use std::{fmt::Display, sync::Arc};

use super::{Action, Https, Route, Snapshot};
use crate::{
    expr::Expr,
    filter::{Chain, PathNormalisation},
    routing::{PathInterpretations, RequestView, Test, path},
};

pub struct Selection<'a, 'p> {
    pub route: &'a Arc<Route>,
    /// The reading of the path that matched the route.
    pub matched_path: &'p str,
    /// Whether the route's filters and backend must receive `matched_path` instead of the path as it was sent.
    pub replaces_path: bool,
}

pub struct AmbiguousPath {
    /// For the client, who must not learn about other routes.
    pub message: &'static str,
    /// For the operator.
    pub detail: String,
}

impl AmbiguousPath {
    fn new(reading: &str, problem: impl Display) -> Self {
        Self {
            message: "the path is ambiguous: decoded, without its ;parameters or with its dot segments resolved, it belongs to another route",
            detail: format!("a backend may read the path as {reading:.200}, which {problem}"),
        }
    }
}

impl Snapshot {
    /// `readings` is `None` if `request.path` is the only reading. `scope` is the listener's.
    pub fn select<'a, 'p>(
        &'a self,
        request: &RequestView<'p>,
        readings: Option<&'p PathInterpretations>,
        scope: Option<&Expr<Test>>,
    ) -> Result<Option<Selection<'a, 'p>>, AmbiguousPath> {
        let in_scope = |path: &str| scope.is_none_or(|scope| scope.accepts(&RequestView { path, ..*request }));
        let find = |path: &str| in_scope(path).then(|| self.router.find(&RequestView { path, ..*request })).flatten();
        let Some(PathInterpretations { preferred, all, has_dot_segments }) = readings else {
            return Ok(find(request.path).map(|route| Selection {
                route,
                matched_path: request.path,
                replaces_path: false,
            }));
        };
        let Some((route, matched_path)) = preferred.iter().find_map(|path| Some((find(path)?, &**path))) else {
            return if *has_dot_segments {
                Err(AmbiguousPath::new(request.path, "matches no route"))
            } else {
                Ok(None)
            };
        };
        let (action, mut matches_as_sent) = (route.config.action.as_ref(), false);
        for reading in all {
            match find(reading) {
                Some(other) if Arc::ptr_eq(other, route) => matches_as_sent |= reading == request.path,
                Some(other) => {
                    if let Some(guard) = self.bypassed_guard(other, action, request) {
                        let other = &other.config.placement.key;
                        return Err(AmbiguousPath::new(
                            reading,
                            format_args!("belongs to the route {other} ({guard})"),
                        ));
                    }
                }
                None if !in_scope(reading) => {
                    return Err(AmbiguousPath::new(reading, "is outside the listener's scope"));
                }
                None if *has_dot_segments => return Err(AmbiguousPath::new(reading, "matches no route")),
                None => {}
            }
        }
        let replaces_path = match action.map_or(PathNormalisation::AsSent, Action::spelling) {
            PathNormalisation::AsSent => false,
            PathNormalisation::WithoutDotSegments => *has_dot_segments,
            PathNormalisation::AsRouted => *has_dot_segments || !matches_as_sent,
        };
        if replaces_path && path::has_dot_segment(matched_path) {
            return Err(AmbiguousPath::new(matched_path, "has dot segments that are encoded more than once"));
        }
        Ok(Some(Selection { route, matched_path, replaces_path }))
    }

    /// Names what `other` would have done to stop the request, and the chosen route's action does not do.
    fn bypassed_guard(
        &self,
        other: &Route,
        chosen: Option<&Action>,
        request: &RequestView<'_>,
    ) -> Option<&'static str> {
        let Some(other) = &other.config.action else { return Some("it is invalid") };
        let is_https = request.headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
        let https = chosen.map_or(Https::Optional, |chosen| chosen.https);
        let filters = chosen.and_then(|chosen| chosen.filters.as_deref());
        if let Some(name) = other.filters.as_ref().and_then(|chain| chain.guard_missing_from(filters)) {
            Some(name)
        } else if other.pool.as_ref().is_none_or(|pool| !self.pools.contains_key(pool))
            && !other.filters.as_deref().is_some_and(Chain::has_backends)
        {
            Some("it has no pool")
        } else if other.client_cert.as_ref().is_some_and(|it| chosen.and_then(|it| it.client_cert.as_ref()) != Some(it))
        {
            Some("it checks client certificates")
        } else if !is_https && other.https != Https::Optional && https != other.https && https != Https::Required {
            Some("it requires HTTPS")
        } else {
            None
        }
    }
}

impl Action {
    fn spelling(&self) -> PathNormalisation {
        match self.strip {
            Some(_) => PathNormalisation::AsRouted,
            None => self.filters.as_deref().map_or(PathNormalisation::AsSent, Chain::spelling),
        }
    }
}
