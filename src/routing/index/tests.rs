use std::cell::Cell;

use http::{HeaderMap, HeaderName, Method};
use proptest::{
    prelude::*,
    sample::{select, subsequence},
    test_runner::RngSeed,
};

use super::*;
use crate::{
    object_key::Key,
    routing::{Glob, Matcher, PathMatcher, regex::Regex},
};

thread_local!(static EXAMINED: Cell<usize> = const { Cell::new(0) });

impl Routable for Placement {
    fn placement(&self) -> &Placement {
        EXAMINED.set(EXAMINED.get() + 1);
        self
    }
}

fn path(text: &str) -> PathMatcher {
    let pattern = |pattern| PathMatcher::Pattern { pattern, length: text.len() - 1 };
    match text.split_at(1) {
        ("=", exact) => PathMatcher::Exact(exact.into()),
        ("g", glob) => pattern(Pattern::Glob(Glob::fnmatch(glob).unwrap())),
        ("~", regex) => pattern(Pattern::Regex(Regex::new(regex).unwrap())),
        _ => PathMatcher::Prefix(text.trim_end_matches('/').into()),
    }
}

fn condition(text: &str) -> Condition {
    let (name, value) = text.split_once('=').unwrap();
    let field = match name.strip_prefix('?') {
        Some(name) => Field::Query(name.into()),
        None => Field::Header(name.parse().unwrap()),
    };
    Condition { field, value: Pattern::parse(value).unwrap() }
}

fn route(name: &str, priority: i32, hosts: &[&str], matched: &str, conditions: &[&str]) -> Placement {
    let matcher = Matcher {
        hosts: hosts.iter().map(|host| HostPattern::new(host)).collect(),
        path: path(matched),

        conditions: conditions.iter().map(|text| condition(text)).collect(),
        ..Matcher::default()
    };
    Placement { key: Key::new("default", name), priority, created: 0, matcher }
}

fn tenant(value: &str) -> HeaderMap {
    HeaderMap::from_iter([(HeaderName::from_static("t"), value.parse().unwrap())])
}

fn scan<'a>(routes: &'a [Arc<Placement>], request: &RequestView<'_>) -> Option<&'a Key> {
    routes.iter().filter_map(|route| Some((route.match_and_rank(request).ok()?, &route.key))).min().map(|(_, key)| key)
}

fn view<'a>(
    host: &'a str,
    path: &'a str,
    query: &'a str,
    method: &'a Method,
    headers: &'a HeaderMap,
) -> RequestView<'a> {
    RequestView { host, path, query, method, headers, listener: "http", owners: &[] }
}

fn route_with_expression(name: &str, expression: &str) -> Placement {
    let mut route = route(name, 1, &[], "/", &[]);
    route.matcher.require(crate::expr::parse(expression).unwrap());
    route
}

#[test]
fn each_rule_of_precedence_beats_all_later_ones() {
    let aged = |created, route| Placement { created, ..route };
    let in_order = [
        route("priority", 1, &[], "/", &[]),
        route("exact-host", 2, &["a-b.x.com"], "/", &[]),
        route("wildcard-host", 2, &["*-b.x.com"], "/", &[]),
        route("broader-wildcard", 2, &["*.x.com"], "/", &[]),
        route("exact-path", 2, &[], "=/a/b", &[]),
        route("longer-pattern", 2, &[], "g/a/*b", &[]),
        route("longer-prefix", 2, &[], "/a/b", &[]),
        route("more-conditions", 2, &[], "/a", &["t=1"]),
        aged(-1, route("older", 2, &[], "/a", &[])),
        route("name-a", 2, &[], "/a", &[]),
        route("name-b", 2, &[], "/a", &[]),
    ]
    .map(Arc::new);
    let mut router = Router::default();
    in_order.iter().rev().for_each(|route| router.insert(route));
    let headers = tenant("1");
    let request = view("a-b.x.com", "/a/b", "", &Method::GET, &headers);
    for route in &in_order {
        assert_eq!(router.find(&request).map(|found| &found.key), Some(&route.key));
        router.remove(route);
    }
    assert!(router.exact_hosts.is_empty() && router.wildcard_hosts.is_empty() && router.any_host.is_empty());
}

#[test]
fn a_lookup_among_5000_routes_examines_one() {
    let shapes: [fn(&str) -> Placement; 10] = [
        |n| route_with_expression(n, &format!("Method(`GET`) && Host(`<user>.{n}.com`) && !Path(`/x`)")),
        |n| route_with_expression(n, &format!("Host(`a.999.com`) && (Method(`GET`) && Path(`/{n}/<id>`))")),
        |n| route_with_expression(n, &format!("Host(`b.{n}.com`) || Host(`a.{n}.com`)")),
        |n| route(n, 1, &[&format!("a.{n}.com")], "/", &[]),
        |n| route(n, 1, &[&format!("*.{n}.com")], "/", &[]),
        |n| route(n, 1, &[], &format!("/{n}"), &[]),
        |n| route(n, 1, &[], &format!("g/{n}/*"), &[]),
        |n| route(n, 1, &[], &format!("~^/{n}/[a-z]"), &[]),
        |n| route(n, 1, &[], "/", &[&format!("t={n}")]),
        |n| route(n, 1, &[], "/", &[&format!("?t={n}")]),
    ];
    for shape in shapes {
        let mut router = Router::default();
        (0..5000).for_each(|n| router.insert(&Arc::new(shape(&n.to_string()))));
        let headers = &tenant("999");
        let request = view("a.999.com", "/999/x", "t=999", &Method::GET, headers);
        EXAMINED.set(0);
        assert_eq!(router.find(&request).unwrap().key.name(), "999");
        assert_eq!(EXAMINED.get(), 1);
    }
}

fn any_route() -> impl Strategy<Value = Placement> {
    let hosts = subsequence(vec!["a.x", "b.x", "*.x", "a*.x", "*.*.x", "a.*", "*"], 0..3);
    let paths = select(vec![
        "/",
        "/a",
        "/a/b",
        "/b",
        "=/",
        "=/a",
        "=/a/",
        "=/a/b",
        "g/a/*",
        "g/a*",
        "g*b",
        "g/[ab]/b",
        "~b$",
        "~^/a/b",
        "~^/a/|/b/",
        "~^/(a|b)/",
        "~(?i)^/A/",
        "~^/a/?b",
        "~/a/",
    ]);
    let conditions = subsequence(vec!["t=1", "t=*", "t=2", "?q=a b", "?q=regex:^c"], 0..3);
    let methods = subsequence(vec![Method::GET, Method::POST], 0..2);
    (0..2, 0..2i64, hosts, paths, conditions, methods).prop_map(
        |(priority, created, hosts, path, conditions, methods)| {
            let mut route = route("", priority, &hosts, path, &conditions);
            route.matcher.methods = methods;
            Placement { created, ..route }
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn the_index_agrees_with_a_scan_before_and_after_removals(
        routes in prop::collection::vec(any_route(), 1..24),
        removed in 0..12usize,
    ) {
        let named = |(n, route): (usize, _)| Arc::new(Placement { key: Key::new("default", &n.to_string()), ..route });
        let routes: Vec<_> = routes.into_iter().enumerate().map(named).collect();
        let mut before = Router::default();
        routes.iter().for_each(|route| before.insert(route));
        let (gone, kept) = routes.split_at(removed.min(routes.len()));
        let mut after = before.clone();
        gone.iter().for_each(|route| after.remove(route));

        for host in ["a.x", "ab.x", "a.b.x", "a.y", "x", ""] {
            for path in ["/", "/a", "/a/", "/ab", "/a/b", "/a/b/c", "/b/b", "/c/a/b"] {
                for (method, value, query) in [(Method::GET, "1", "q=a+b"), (Method::POST, "2", "q=x&q=%63")] {
                    let headers = tenant(value);
let request = view(host, path, query, &method, &headers);
                    prop_assert_eq!(before.find(&request).map(|route| &route.key), scan(&routes, &request));
                    prop_assert_eq!(after.find(&request).map(|route| &route.key), scan(kept, &request));
                }
            }
        }
    }
}
