//! The front end for the ConfigMaps that `--tcp-services-configmap` and `--udp-services-configmap` name.
//!
//! Each entry becomes a listener, a route and a pool, all named after the protocol and port, such as `tcp:5432`.

mod entry;

use std::{
    collections::{BTreeMap, HashMap},
    net::SocketAddr,
    time::Duration,
};

use entry::Entry;

use super::shared::{
    Settings,
    conflicts::Conflicts,
    front_end::{Context, FrontEnd, Trigger},
    lookup::{Lookup, Reads},
    parse_backend_url::Upstream,
    pool, resolve_endpoints,
    verdict::Verdict,
};
use crate::{
    api::{DEFAULT_PRIORITY, PoolSpec, Problem, Reason, duration},
    object_key::Key,
    routing::{Matcher, Placement},
    snapshot::{Action, ListenAddress, ListenerConfig, ListenerProtocol, RouteConfig, RouteMode, StreamOptions},
    source::{Content, Id, Kind, Object, Objects},
    upstream::config::{PoolConfig, Protocol, Transport},
};

/// ingress-nginx's default for `proxy-stream-timeout`.
const TCP_IDLE_TIMEOUT: Duration = Duration::from_secs(600);
/// Shorter, because UDP clients do not say when they are done, and each session holds a socket.
const UDP_IDLE_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct StreamServices(HashMap<Key, Summary>);

/// What one ConfigMap compiled to.
#[derive(Default)]
struct Summary {
    ports: BTreeMap<Key, CompiledPort>,
    problems: Vec<Problem>,
}

struct CompiledPort {
    listener: ListenerConfig,
    route: RouteConfig,
    pool: Option<PoolConfig>,
    reads: Reads,
}

impl FrontEnd for StreamServices {
    fn kinds(&self) -> &'static [Kind] {
        &[Kind::ConfigMap]
    }

    fn affected_by(&mut self, id: &Id, _: &Objects, settings: &Settings) -> Vec<Id> {
        let own = settings.streams.config_maps.iter().filter(|_| settings.nginx_config_map.as_ref() == Some(&id.key));
        own.map(|(key, _)| Id::new(Kind::ConfigMap, key)).collect()
    }

    fn compile(&mut self, id: &Id, _: Trigger, Context { objects, settings, dependencies, out, .. }: &mut Context<'_>) {
        if !settings.streams.config_maps.iter().any(|(key, _)| *key == id.key) {
            return;
        }
        let mut old = self.0.remove(&id.key).unwrap_or_default();
        let mut new = objects.get(id).map(|object| compile(object, objects, settings)).unwrap_or_default();
        // Entries may share a Service, so all old dependencies are removed before any new one is added.
        old.ports.values().for_each(|port| _ = dependencies.replace(id, Some(&port.reads), None));
        new.ports.values().for_each(|port| _ = dependencies.replace(id, None, Some(&port.reads)));

        let edits = &mut out.edits;
        for (key, port) in &mut new.ports {
            let (previous, pool) = (old.ports.remove(key), port.pool.take());
            if previous.as_ref().is_none_or(|previous| previous.reads.differ(&port.reads)) {
                edits.pools.push((key.clone(), pool));
            }
            if previous.is_none_or(|previous| (&previous.listener, &previous.route) != (&port.listener, &port.route)) {
                edits.routes.push((key.clone(), Some(port.route.clone())));
                edits.listeners.push((key.clone(), Some(port.listener.clone())));
            }
        }
        for key in old.ports.into_keys() {
            edits.listeners.push((key.clone(), None));
            edits.routes.push((key.clone(), None));
            edits.pools.push((key, None));
        }
        out.changed_verdicts.insert(id.clone());
        self.0.insert(id.key.clone(), new);
    }

    fn verdict(&self, object: &Object, _: &Objects, _: &Conflicts) -> Option<Verdict> {
        Some(Verdict { problems: self.0.get(&object.id.key)?.problems.clone(), ..Verdict::default() })
    }
}

/// A bad entry is reported and left out. The other entries are not affected.
fn compile(object: &Object, objects: &Objects, settings: &Settings) -> Summary {
    let (mut summary, own_key) = (Summary::default(), &object.id.key);
    let Content::ConfigMap(config_map) = &object.content else { return summary };
    for (_, protocol) in settings.streams.config_maps.iter().filter(|(key, _)| key == own_key) {
        for (port, value) in &config_map.data {
            let mut lookup = Lookup::new(object, objects, settings);
            let compiled = lookup.tolerate(|lookup| {
                let invalid = |why: String| Problem::invalid("", why);
                let port = entry::parse_port(port).map_err(invalid)?;
                let key = own_key.sibling(&format!("{protocol:?}:{port}").to_ascii_lowercase());
                if summary.ports.contains_key(&key) {
                    return Err(invalid(format!("another key already names the port {port}")));
                }
                if *protocol == ListenerProtocol::Tcp && settings.streams.reserved_tcp_ports.contains(&port) {
                    return Err(invalid(format!("Brolly itself listens on the port {port}; use another port")));
                }
                let entry = Entry::parse(value, *protocol).map_err(invalid)?;
                Ok((key.clone(), compile_entry(key, (*protocol, port), &entry, lookup)?))
            });
            summary.ports.extend(compiled);
            let field = format!("data.{port}");
            summary.problems.extend(lookup.problems.into_iter().map(|it| Problem::new(it.reason, &field, it.message)));
        }
    }
    summary
}

fn compile_entry(
    key: Key,
    (protocol, port): (ListenerProtocol, u16),
    entry: &Entry,
    lookup: &mut Lookup<'_>,
) -> Result<CompiledPort, Problem> {
    let (settings, namespace) = (lookup.settings, &*entry.namespace);
    if !settings.namespaces.is_empty() && !settings.namespaces.iter().any(|served| served == namespace) {
        return Err(Problem::new(
            Reason::ServiceNotFound,
            "",
            format!("the namespace {namespace} is not in --namespaces"),
        ));
    }
    let (upstream, idle_timeout) = match protocol {
        ListenerProtocol::Udp => (Upstream::UdpService(&entry.service), UDP_IDLE_TIMEOUT),
        _ => (Upstream::Service(&entry.service), TCP_IDLE_TIMEOUT),
    };
    let idle_timeout = lookup.tolerate(configured_timeout).flatten().unwrap_or(idle_timeout);
    let spec = PoolSpec::default();
    let mut backend = resolve_endpoints::resolve(&Key::new(namespace, key.name()), &spec, upstream, "", lookup);
    // Bytes are relayed as they are, whatever the Service's `appProtocol` says.
    for endpoint in &mut backend.endpoints {
        endpoint.target.transport = Transport { protocol: Protocol::Unspecified, secure: false };
        endpoint.target.server_name = None;
    }
    let address = settings.streams.address.map(|ip| ListenAddress::One(SocketAddr::new(ip, port)));
    let matcher = Matcher { listeners: vec![key.name().into()], ..Matcher::default() };
    let options = StreamOptions { idle_timeout, send_proxy_protocol: entry.send_proxy_protocol };
    Ok(CompiledPort {
        pool: Some(pool::assemble(&key, &spec, vec![backend], lookup)?),
        listener: ListenerConfig {
            address: Some(address.unwrap_or(ListenAddress::Port(port))),
            protocol,
            proxy_protocol: entry.accept_proxy_protocol,
            ..ListenerConfig::default()
        },
        route: RouteConfig {
            placement: Placement { key: key.clone(), priority: DEFAULT_PRIORITY, created: i64::MAX, matcher },
            action: Some(Action { mode: RouteMode::Stream(options), pool: Some(key), ..Action::default() }),
            certificate_binding: None,
        },
        reads: lookup.reads.clone(),
    })
}

/// `proxy-stream-timeout` in ingress-nginx's ConfigMap. A number without a unit is in seconds.
fn configured_timeout(lookup: &mut Lookup<'_>) -> Result<Option<Duration>, Problem> {
    let config_map = lookup.settings.nginx_config_map.as_ref().and_then(|key| lookup.config_map(key, "").ok());
    let Some(text) = config_map.and_then(|it| it.data.get("proxy-stream-timeout")).map(|text| text.trim()) else {
        return Ok(None);
    };
    let timeout = match (text.parse::<u32>(), text.strip_suffix('d').map(str::parse::<u16>)) {
        (Ok(seconds), _) => Some(Duration::from_secs(seconds.into())),
        (_, Some(Ok(days))) => Some(Duration::from_secs(u64::from(days) * 86_400)),
        _ => duration::parse(text).ok(),
    };
    let why = format!("proxy-stream-timeout is ignored, because {text:?} is not a time such as 600s");
    timeout.filter(|timeout| !timeout.is_zero()).map(Some).ok_or_else(|| Problem::invalid("", why))
}

/// The protocol that a ConfigMap is for, if it looks like a services ConfigMap: its name has the word `tcp` or `udp`,
/// as in `tcp-services` and `ingress-nginx-udp`, and a key is a port.
pub fn guess_protocol(object: &Object) -> Option<ListenerProtocol> {
    let Content::ConfigMap(config_map) = &object.content else { return None };
    config_map.data.keys().find(|key| key.parse::<u32>().is_ok())?;
    object.id.key.name().rsplit(['-', '.']).find_map(|word| match word {
        "tcp" => Some(ListenerProtocol::Tcp),
        "udp" => Some(ListenerProtocol::Udp),
        _ => None,
    })
}

/// Whether a key and its value are well-formed.
pub fn is_valid(port: &str, value: &str, protocol: ListenerProtocol) -> bool {
    entry::parse_port(port).is_ok() && Entry::parse(value, protocol).is_ok()
}

#[cfg(test)]
mod tests;
