//! The routes for the `location` blocks of snippets, ranked so that the router chooses as nginx does.
//!
//! nginx takes an exact location first. Then it finds the longest prefix, and takes that at once if it has `^~`. Then it
//! takes the first regex that matches, and only then that longest prefix.

use http::StatusCode;

use super::{
    Builder, Host,
    chain::{ResolvedLocation, Role},
};
use crate::{
    api::{self, ingress::PathType},
    compile::ingress::{
        rules::{self, Rule},
        snippet::{Location, LocationPath},
    },
    expr::Expr,
    filter::rewrite_directives::Statement,
    routing::{Overlay, PathMatcher, Pattern, Placement, Test, path},
    snapshot::Https,
};

/// Paths rank by their length. These are far above any real one.
const REGEX_RANK: usize = 1 << 20;
const PREFERRED_PREFIX_RANK: usize = 2 << 20;

impl Builder<'_, '_> {
    pub(super) fn add_server_locations(&mut self, host: &Host<'_>, own_rules: &[Rule<'_>]) {
        let all = &host.server.block.locations;
        if all.is_empty() {
            return;
        }
        let mut paths =
            Vec::from_iter(own_rules.iter().filter(|rule| rule.host == host.name).filter_map(|rule| rule.path));
        if host.server.is_own {
            paths.extend(self.hosts.paths_of_others(host.name, self.source, self.lookup));
        }
        // On a host with regexes, the Ingresses' paths are regexes too, and come after those of the snippet.
        paths.retain(|_| !host.server.is_regex);
        let prefixes = all
            .iter()
            .filter_map(|it| if let LocationPath::Prefix(prefix) = &it.path { Some(&**prefix) } else { None });
        let prefixes = Vec::from_iter(
            prefixes.chain(paths.iter().filter(|it| it.path_type != PathType::Exact).map(|it| &*it.path)),
        );
        // ingress-nginx writes the Prefix path /a as the two locations `= /a` and `/a/`.
        let exact = Vec::from_iter(
            paths.iter().filter(|it| it.path_type == PathType::Prefix && &*it.path != "/").map(|it| &*it.path),
        );

        let server = ResolvedLocation::new(host, host.server.block.clone());
        for (position, location) in all.iter().enumerate() {
            let is_ours =
                location.is_operators || host.server.is_own || matches!(location.path, LocationPath::Named(_));
            let Some(mut path) = matcher(&location.path).filter(|_| is_ours) else { continue };
            let mut yields_to = Vec::new();
            match (&location.path, &mut path) {
                (LocationPath::Prefix(_), _) if host.server.is_regex_by_choice => continue,
                (LocationPath::Regex(regex), PathMatcher::Pattern { length, .. }) => {
                    *length = REGEX_RANK - position;
                    let taken = exact.iter().filter(|path| regex.is_match(path.as_bytes()) == Ok(true));
                    yields_to.extend(taken.filter_map(|path| matcher(&LocationPath::Exact((*path).into()))));
                }
                (LocationPath::PreferredPrefix(own), path) => {
                    *path = rules::starting_with(&normal(own).unwrap_or_default(), PREFERRED_PREFIX_RANK + own.len());
                    let longer = prefixes.iter().filter(|other| other.len() > own.len() && other.starts_with(own));
                    yields_to.extend(longer.filter_map(|other| matcher(&LocationPath::Prefix((*other).into()))));
                }
                _ => {}
            }
            let mut placement = self.placement(host.name, &name(&location.path), api::DEFAULT_PRIORITY, path);
            // It loses a tie with an Ingress's own path.
            placement.created = i64::MAX;
            placement
                .matcher
                .expressions
                .extend(yields_to.into_iter().map(|path| Expr::Not(Expr::Test(Test::Path(path)).into())));
            self.add_location(&server, location, placement, &name(&location.path));
        }
    }

    /// Each takes a part of its parent's requests, and so has the parent's match and one more condition.
    pub(super) fn add_nested_locations(
        &mut self,
        parent: &ResolvedLocation<'_>,
        placement: &Placement,
        parent_name: &str,
    ) {
        let mut in_order = Vec::from_iter(&parent.block.locations);
        in_order.sort_by_key(|location| match &location.path {
            LocationPath::Exact(_) | LocationPath::Named(_) => (0, 0),
            LocationPath::PreferredPrefix(prefix) => (1, usize::MAX - prefix.len()),
            LocationPath::Regex(_) => (2, 0),
            LocationPath::Prefix(prefix) => (3, usize::MAX - prefix.len()),
        });
        let mut earlier = Vec::new();
        for (location, path) in in_order.into_iter().filter_map(|location| Some((location, matcher(&location.path)?))) {
            let (name, test) = (format!("{parent_name}{}", name(&location.path)), Expr::Test(Test::Path(path)));
            let mut nested = Placement { key: self.key(parent.host.name, &name), ..placement.clone() };
            nested
                .matcher
                .expressions
                .push(Expr::All(vec![test.clone(), Expr::Not(Expr::Any(earlier.clone()).into())]));
            earlier.push(test);
            self.add_location(parent, location, nested, &name);
        }
    }

    fn add_location(
        &mut self,
        parent: &ResolvedLocation<'_>,
        location: &Location,
        mut placement: Placement,
        name: &str,
    ) {
        let (host, mut block) = (parent.host, location.block.clone().within(&parent.block));
        if let LocationPath::Regex(regex) = &location.path {
            block.script.insert(0, Statement::Capture(regex.clone()));
        }
        let prefix = match &location.path {
            LocationPath::Exact(prefix) | LocationPath::PreferredPrefix(prefix) | LocationPath::Prefix(prefix) => {
                prefix.clone()
            }
            _ => String::new(),
        };
        let is_in_path = parent.role != Role::Snippet;
        if !is_in_path && !location.is_operators {
            // Error pages and the like that it inherits do not make a location one that takes over a path.
            placement.matcher.overlay = if location.block.can_serve() { Overlay::Serves } else { Overlay::Refuses };
        }
        if placement.matcher.overlay == Overlay::Serves && location.block.restricts() {
            // Another namespace's path cannot be served from here, and must not lose the protection either.
            let mut refusal = Placement { key: self.key(host.name, &format!("{name}:others")), ..placement.clone() };
            refusal.matcher.overlay = Overlay::Refuses;
            let action = self.fixed_answer(host, Statement::Return(StatusCode::FORBIDDEN, None), Https::Optional);
            self.add(refusal, action);
        }
        let site = ResolvedLocation {
            role: if is_in_path { Role::NestedInPath } else { Role::Snippet },
            rule: parent.rule,
            pool: parent.pool.clone(),
            https: parent.https,
            prefix,
            ..ResolvedLocation::new(host, block)
        };
        self.add_nested_locations(&site, &placement, name);
        let action = if location.is_broken { Err(None) } else { self.action(&site) };
        self.add(placement, action);
        if let (LocationPath::Prefix(prefix) | LocationPath::PreferredPrefix(prefix), Some(_), false) =
            (&location.path, &site.block.proxy_pass, is_in_path)
        {
            self.add_slash_redirect(host, prefix, &location.block);
        }
    }
}

/// `None` for a location that no path can match.
fn matcher(path: &LocationPath) -> Option<PathMatcher> {
    Some(match path {
        LocationPath::Exact(path) => PathMatcher::Exact(normal(path)?.into()),
        LocationPath::PreferredPrefix(prefix) | LocationPath::Prefix(prefix) => {
            rules::starting_with(&normal(prefix)?, prefix.len())
        }
        LocationPath::Regex(regex) => PathMatcher::Pattern { pattern: Pattern::Regex(regex.clone()), length: 0 },
        // No request's path starts with an @, so only `error_page` reaches it, by its name.
        LocationPath::Named(name) => PathMatcher::Exact(name.as_str().into()),
    })
}

fn normal(text: &str) -> Option<String> {
    path::normalise(&text.replace('%', "%25")).ok().map(|path| path.strict.into_owned())
}

/// What follows the host in the route's name.
pub(super) fn name(path: &LocationPath) -> String {
    let (modifier, text) = match path {
        LocationPath::Exact(path) => ("=", &**path),
        LocationPath::PreferredPrefix(prefix) => ("^~", &**prefix),
        LocationPath::Regex(regex) => ("~", regex.as_str()),
        LocationPath::Prefix(text) | LocationPath::Named(text) => ("", &**text),
    };
    format!(":location:{modifier}{text:.1024}")
}
