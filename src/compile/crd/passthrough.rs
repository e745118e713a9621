//! Compiles a Route with `tls.passthrough`, and finds the other Routes whose access control it would skip.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderValue, StatusCode};

use crate::{
    api::{Match, Problem, Reason, RouteSpec, RouteTls},
    filter::{Chain, Entry, Filter, respond::Respond},
    multimap::MultiMap,
    object_key::Key,
    snapshot::{Action, Https, RouteConfig, RouteMode},
};

const FIELD: &str = "spec.tls.passthrough";

/// Brolly cannot read the connection, so a setting that needs HTTP or a TLS handshake is an error.
pub fn action(key: &Key, spec: &RouteSpec, tls: &RouteTls) -> Result<Action, Problem> {
    let Match { hosts, path, methods, headers, query, expression } = &spec.matches;
    let skipped = [
        ("filters", !spec.filters.is_empty()),
        ("tls.clientCaSecretName", tls.client_ca_secret_name.is_some()),
        ("tls.secretName", tls.secret_name.is_some()),
        ("tls.ocsp", tls.ocsp.is_some()),
        ("match.path", path.is_some()),
        ("match.methods", !methods.is_empty()),
        ("match.headers", !headers.is_empty()),
        ("match.query", !query.is_empty()),
        ("match.expression", expression.is_some()),
        ("stripPrefix", spec.strip_prefix),
        ("hostHeader", spec.host_header.is_some()),
        ("timeout", spec.timeout.is_some()),
        ("retry", spec.retry.is_some()),
    ];
    if let Some((field, _)) = skipped.into_iter().find(|(_, is_set)| *is_set) {
        let why = format_args!("would skip spec.{field}, because Brolly does not decrypt the connection");
        return Err(Problem::invalid(FIELD, why));
    }
    if hosts.is_empty() {
        return Err(Problem::invalid(FIELD, "needs match.hosts"));
    }
    let pool = spec.pool.as_ref().ok_or_else(|| Problem::invalid("spec.pool", "is required with tls.passthrough"))?;
    // For HTTP requests that name one of the hosts. A browser that gets 421 opens a new connection with the right SNI.
    let misdirected = Respond {
        status: StatusCode::MISDIRECTED_REQUEST,
        content_type: HeaderValue::from_static("text/plain; charset=utf-8"),
        body: Bytes::from_static(b"this host is served only on a TLS connection that names it in SNI\n"),
    };
    Ok(Action {
        mode: RouteMode::TlsPassthrough,
        pool: Some(key.sibling(pool)),
        https: if tls.redirect { Https::Required } else { Https::Optional },
        filters: Some(Arc::new(Chain(vec![Entry::permanent("passthrough", Filter::Respond(misdirected))]))),
        ..Action::default()
    })
}

/// The exact hosts of a Route that is passed through, or that controls access. Other Routes need no record.
#[derive(Clone)]
pub struct HostUse {
    is_passthrough: bool,
    hosts: Vec<Box<str>>,
    listeners: Vec<Box<str>>,
}

impl HostUse {
    /// `is_allowed` says whether `--host-owner` lets the Route serve a host.
    pub fn of(config: &RouteConfig, is_allowed: impl Fn(&str) -> bool) -> Option<Box<Self>> {
        let (is_passthrough, matcher) = (config.mode() == RouteMode::TlsPassthrough, &config.placement.matcher);
        (is_passthrough || config.controls_access()).then(|| {
            let hosts = matcher.hosts.iter().filter(|host| host.is_exact() && is_allowed(host.tail()));
            let hosts = hosts.map(|host| host.tail().into()).collect();
            Box::new(Self { is_passthrough, hosts, listeners: matcher.listeners.clone() })
        })
    }
}

/// The data plane closes such connections by itself. This index exists so that the Route's status can say why.
#[derive(Default)]
pub struct HostIndex {
    passed_through: MultiMap<Box<str>, Key>,
    /// Each Route with its listeners.
    controlled: MultiMap<Box<str>, (Key, Vec<Box<str>>)>,
}

impl HostIndex {
    /// Returns the passthrough Routes whose status may have changed.
    pub fn replace(&mut self, key: &Key, old: Option<&HostUse>, new: Option<&HostUse>) -> Vec<Key> {
        let mut affected = Vec::new();
        for (route, is_new) in old.map(|old| (old, false)).into_iter().chain(new.map(|new| (new, true))) {
            for host in &route.hosts {
                match (route.is_passthrough, is_new) {
                    (true, false) => self.passed_through.remove(host, key),
                    (true, true) => self.passed_through.insert(host.clone(), key.clone()),
                    (false, false) => self.controlled.remove(host, &(key.clone(), route.listeners.clone())),
                    (false, true) => self.controlled.insert(host.clone(), (key.clone(), route.listeners.clone())),
                }
                affected.extend(self.passed_through.get(host).cloned());
            }
        }
        affected
    }

    pub fn problem(&self, route: &HostUse) -> Option<Problem> {
        let shares_listener = |others: &[Box<str>]| match &route.listeners[..] {
            _ if others.is_empty() => true,
            [] => others.iter().any(|name| &**name != "http"),
            own => others.iter().any(|name| own.contains(name)),
        };
        route.hosts.iter().filter(|_| route.is_passthrough).find_map(|host| {
            let (other, _) = self.controlled.get(host).find(|(_, listeners)| shares_listener(listeners))?;
            let why = format_args!(
                "would skip the access control of Route {other}, so TLS connections for {host} are closed"
            );
            Some(Problem::new(Reason::Invalid, FIELD, why))
        })
    }
}
