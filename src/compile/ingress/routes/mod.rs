//! The routes of an Ingress: one for each location that ingress-nginx would have written for it.

mod auth;
mod chain;
mod locations;
mod passthrough;
mod paths;
mod pool_names;
mod response;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use super::{
    HostIndex, ParsedIngress,
    annotations::{self, SupportNote},
    pools::PoolPlan,
    rules::{self, Rule},
    server::{SERVER_SNIPPET, Server},
    snippet::{Block, syntax},
    tls::{self, ClientAuth},
};
use crate::{
    api::{Problem, Reason},
    compile::shared::{conflicts::RoutePosition, lookup::Lookup},
    filter::{basic_auth::BasicAuth, forward_auth::ForwardAuth, jwt::Jwt, mirror::Mirror},
    object_key::Key,
    routing::{HostPattern, Matcher, PathMatcher, Placement},
    snapshot::{Action, CertificateBinding, RouteConfig},
};

/// The most errors that are reported of one snippet.
const MAX_SNIPPET_ERRORS: usize = 10;
/// A snippet is copied for each host and path. This bounds the time and the memory that one Ingress takes with that.
const MAX_EXPANDED_SIZE: usize = 250_000;

#[derive(Default)]
pub struct Routes {
    pub configs: BTreeMap<Key, RouteConfig>,
    /// Of the Ingress's paths, each with its field.
    pub places: Vec<(RoutePosition, String)>,
    pub pools: PoolPlan,
}

struct Builder<'a, 'b> {
    source: &'a ParsedIngress<'a>,
    bindings: &'a [Arc<CertificateBinding>],
    hosts: &'a HostIndex,
    lookup: &'a mut Lookup<'b>,
    /// Whether something that could control access is unusable, so that every route answers 500.
    is_refused: bool,
    /// The sum of [`Block::expanded_size`] over its hosts and paths so far.
    expanded_size: usize,
    // The paths of an Ingress share these filters' state.
    basic_auth: HashMap<String, BasicAuth>,
    forward_auth: Vec<ForwardAuth>,
    jwt: Option<Result<Jwt, Problem>>,
    mirror: Option<Mirror>,
    out: Routes,
}

/// What the routes of one host have in common.
struct Host<'a> {
    /// Empty for every host.
    name: &'a str,
    server: Server,
    /// What the annotations and `configuration-snippet` say, before it inherits from the server.
    location: Block,
    client_auth: Result<Option<ClientAuth>, Problem>,
}

/// Why a route answers 500. `None` if that has been reported for the whole Ingress.
type Broken = Option<Problem>;

pub fn compile(
    source: &ParsedIngress<'_>,
    bindings: &[Arc<CertificateBinding>],
    hosts: &HostIndex,
    lookup: &mut Lookup<'_>,
) -> Routes {
    lookup.problems.extend(source.options.support_notes.iter().filter_map(super::problem));
    if source.options.canary.is_some() {
        check_canary(source, hosts, lookup);
        return Routes::default();
    }
    let mut builder = Builder {
        source,
        bindings,
        hosts,
        lookup,
        is_refused: source.options.support_notes.iter().any(SupportNote::refuses_traffic),
        expanded_size: 0,
        basic_auth: HashMap::new(),
        forward_auth: Vec::new(),
        jwt: None,
        mirror: None,
        out: Routes::default(),
    };
    if let Some(why) = source.globals.refusal.as_ref().filter(|_| !source.is_catch_all) {
        builder.refuse("metadata", format!("every Ingress answers 500 because of {why}"));
    }
    let (names, rules) = (rules::hosts(source.spec), rules::of(source.spec));
    let all: BTreeMap<&str, Host<'_>> = names.into_iter().map(|name| (name, builder.host(name, &rules))).collect();
    all.values().for_each(|host| builder.add_redirects(host));
    rules.iter().for_each(|rule| builder.add_path(&all[rule.host], rule));
    for host in all.values() {
        builder.add_fallback(host, &rules);
        builder.add_server_locations(host, &rules);
        if source.options.passthrough && !host.name.is_empty() {
            builder.pass_through(host.name, &rules);
        }
    }
    if builder.is_refused {
        builder.out.configs.values_mut().for_each(|route| route.action = None);
    }
    builder.out
}

impl<'a> Builder<'a, '_> {
    fn host(&mut self, name: &'a str, rules: &[Rule<'_>]) -> Host<'a> {
        let (mut server, location) = self.blocks(name, rules).unwrap_or_default();
        let client_auth = tls::client_auth(self.source, name, self.hosts, self.lookup);
        // `auth-tls-match-cn` reads `$ssl_client_s_dn`.
        server.uses.route |= matches!(client_auth, Ok(Some(ClientAuth { subject: Some(_), .. })));
        Host { name, client_auth, server, location }
    }

    /// The settings of a host and of its paths. `None` once the Ingress's snippets have become too large.
    fn blocks(&mut self, host: &'a str, rules: &[Rule<'_>]) -> Option<(Server, Block)> {
        if self.expanded_size > MAX_EXPANDED_SIZE {
            return None;
        }
        let server = Server::of(host, self.source, self.hosts, self.lookup);
        self.refuse_snippet(SERVER_SNIPPET, &server.errors);
        let (location, options) = (self.path_settings(host, &server), &self.source.options);
        let auth_snippet = options.external_auth.as_ref().and_then(|auth| auth.snippet.as_ref());
        let [on_server, on_path, on_auth] =
            [options.server_snippet.as_ref(), options.configuration_snippet.as_ref(), auth_snippet]
                .map(|text| text.map_or(0, String::len));
        if on_server + on_path + on_auth > 0 {
            // Parsing this much text takes about as long as copying one setting.
            const BYTES: usize = 8;
            let paths = rules.iter().filter(|rule| rule.host == host).count();
            self.expanded_size += (on_server + on_path) / BYTES
                + server.block.expanded_size(0)
                + paths * (location.expanded_size(server.block.entries()) + on_auth / BYTES);
        }
        if self.expanded_size > MAX_EXPANDED_SIZE {
            let why = "the snippets are too large to copy for each of this Ingress's hosts, paths and locations; split the Ingress";
            self.refuse(self.snippet_field(), super::refusal_message(why));
            return None;
        }
        Some((server, location))
    }

    /// Keeps the first route of each name.
    fn add(&mut self, placement: Placement, action: Result<Action, Broken>) {
        let action = action.map_err(|problem| self.lookup.problems.extend(problem)).ok();
        let certificate_binding = action.as_ref().and_then(|action| action.client_cert.as_ref()).map(|_| {
            let matcher = Matcher { hosts: placement.matcher.hosts.clone(), ..Matcher::default() };
            let placement = self.source.placement(placement.key.clone(), 0, matcher);
            Arc::new(CertificateBinding { placement, pair: None, ocsp: None, asks_for_certificate: true })
        });
        self.out.configs.entry(placement.key.clone()).or_insert(RouteConfig { placement, action, certificate_binding });
    }

    /// For a path of this host and its aliases. `name` follows the host in the route's name.
    fn placement(&self, host: &str, name: &str, priority: i32, path: PathMatcher) -> Placement {
        let all = [HostPattern::new(host)].into_iter().chain(self.source.options.aliases.iter().cloned());
        let matcher = Matcher { hosts: all.filter(|_| !host.is_empty()).collect(), path, ..Matcher::default() };
        self.source.placement(self.key(host, name), priority, matcher)
    }

    fn key(&self, host: &str, name: &str) -> Key {
        self.source.part(format_args!("{}{name}", if host.is_empty() { "*" } else { host }))
    }

    fn refuse(&mut self, field: impl Into<String>, message: String) {
        self.is_refused = true;
        self.lookup.problems.push(Problem::new(Reason::AnnotationRefused, field.into(), message));
    }

    fn refuse_snippet(&mut self, annotation: &str, errors: &[syntax::Error]) {
        for error in errors.iter().take(MAX_SNIPPET_ERRORS) {
            self.refuse(annotations::field(annotation), super::refusal_message(error));
        }
    }
}

/// A canary serves only through a main Ingress, and with that Ingress's annotations.
fn check_canary(canary: &ParsedIngress<'_>, hosts: &HostIndex, lookup: &mut Lookup<'_>) {
    for rule in rules::of(canary.spec) {
        let is_main = |other: &ParsedIngress<'_>| {
            let fits = other.options.canary.is_none() && other.key().namespace() == canary.key().namespace();
            fits && rules::of(other.spec).iter().any(|theirs| theirs.has_same_host_and_path(&rule))
        };
        if let Some(main) = hosts.find(rule.host, canary, lookup, is_main) {
            let inherited =
                canary.options.support_notes.iter().filter(|support_note| support_note.note == annotations::INHERITED);
            let differing =
                inherited.filter(|it| canary.spec.annotations.get(&it.name) != main.spec.annotations.get(&it.name));
            lookup.problems.extend(differing.map(|support_note| {
                let message = format!("{}, {}, which has another value", annotations::INHERITED, main.key());
                Problem::new(Reason::AnnotationIgnored, format!("metadata.annotations.{}", support_note.name), message)
            }));
        } else if rule.path.is_some() || canary.spec.rules.is_empty() {
            let message = "it is a canary, and no other Ingress in its namespace has this host and path";
            lookup.problems.push(Problem::new(Reason::NoMainIngress, &rule.field, message));
        }
        lookup.tolerate(|_| Rule::destination(&rule));
    }
}
