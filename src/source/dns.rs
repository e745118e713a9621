//! Resolves the host names that objects use, in the background, and again whenever a TTL expires.
//!
//! "No such name" and "no such record" are answers, and remove the previous addresses. After a timeout, SERVFAIL or
//! any other failure of the server, the previous addresses stay.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    sync::Arc,
    time::{Duration, Instant},
};

use hickory_resolver::{
    Hosts, TokioResolver,
    config::{NameServerConfig, ResolverConfig},
    net::runtime::TokioRuntimeProvider,
    proto::{
        op::Query,
        rr::{Name, RecordType},
    },
};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::{Change, Changes};

const MIN_TTL: Duration = Duration::from_secs(1);
const MAX_TTL: Duration = Duration::from_secs(300);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(10);
/// How long IPv4 addresses wait for the IPv6 ones. Some servers never answer an AAAA query.
const IPV6_GRACE: Duration = Duration::from_millis(500);

/// The sorted addresses of a name, IPv4 first, or why it has none.
pub type Answer = Result<Vec<IpAddr>, String>;

pub struct DnsResolver {
    nameserver: Option<SocketAddr>,
    /// Created on first use, because most clusters never need it.
    resolver: Option<Result<Arc<Resolver>, String>>,
    followed: HashMap<Arc<str>, AbortOnDropHandle<()>>,
    changes: Changes,
}

struct Resolver {
    dns: TokioResolver,
    hosts: Hosts,
}

/// A name's records of one type.
struct Records {
    /// The name that had the records, including the search domain.
    full_name: Name,
    addresses: Vec<IpAddr>,
    expiry: Instant,
}

enum LookupError {
    /// The server answered that there are no records.
    Absent(&'static str),
    Failed(String),
}

/// The current records of a name.
#[derive(Default)]
struct Cached {
    ipv4: Option<Records>,
    ipv6: Option<Records>,
}

impl DnsResolver {
    /// Without a `nameserver`, the system's configuration applies.
    pub fn new(nameserver: Option<SocketAddr>, changes: Changes) -> Self {
        Self { nameserver, resolver: None, followed: HashMap::new(), changes }
    }

    /// Follows exactly these names from now on.
    pub fn follow<'a>(&mut self, names: impl Iterator<Item = &'a Arc<str>>) {
        let mut before = std::mem::take(&mut self.followed);
        for name in names {
            let task = before.remove(name).unwrap_or_else(|| {
                let resolver = self.resolver.get_or_insert_with(|| Resolver::new(self.nameserver)).clone();
                AbortOnDropHandle::new(tokio::spawn(keep_resolving(name.clone(), resolver, self.changes.clone())))
            });
            self.followed.insert(name.clone(), task);
        }
    }

    pub fn is_following(&self, name: &str) -> bool {
        self.followed.contains_key(name)
    }
}

async fn keep_resolving(host: Arc<str>, resolver: Result<Arc<Resolver>, String>, changes: Changes) {
    let name = host.parse::<Name>().map_err(|error| error.to_string());
    let (resolver, name) = match resolver.and_then(|resolver| Ok((resolver, name?))) {
        Ok(both) => both,
        Err(error) => return drop(changes.send(Change::Resolved(host, Err(error))).await),
    };
    let (mut cached, mut last_answer, mut last_error, mut failures) = (Cached::default(), None, None, 0);
    loop {
        let result = resolver.refresh(&name, &mut cached).await;
        let addresses = cached.routable_addresses();
        let (answer, delay) = match result {
            Ok(ttl) => {
                (failures, last_error) = (0, None);
                (Ok(addresses), ttl.clamp(MIN_TTL, MAX_TTL))
            }
            Err(error) => {
                failures += 1;
                if last_error.replace(error.clone()).as_ref() != Some(&error) {
                    tracing::warn!(name = &*host, error, "cannot resolve a name");
                }
                (if addresses.is_empty() { Err(error) } else { Ok(addresses) }, MAX_RETRY_DELAY.min(MIN_TTL * failures))
            }
        };
        if last_answer.replace(answer.clone()).as_ref() != Some(&answer) {
            let _ = changes.send(Change::Resolved(host.clone(), answer)).await;
        }
        tokio::time::sleep(delay).await;
    }
}

impl Resolver {
    fn new(nameserver: Option<SocketAddr>) -> Result<Arc<Self>, String> {
        let mut builder = match nameserver {
            None => {
                TokioResolver::builder_tokio().map_err(|error| format!("cannot read the DNS configuration: {error}"))?
            }
            Some(address) => {
                let mut server = NameServerConfig::udp_and_tcp(address.ip());
                server.connections.iter_mut().for_each(|connection| connection.port = address.port());
                let config = ResolverConfig::from_name_servers(vec![server]);
                TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
            }
        };
        let options = builder.options_mut();
        options.timeout = Duration::from_secs(2);
        options.positive_max_ttl = Some(MAX_TTL);
        options.negative_max_ttl = Some(MIN_TTL);
        let dns = builder.build().map_err(|error| error.to_string())?;
        Ok(Arc::new(Self { dns, hosts: Hosts::from_system().unwrap_or_default() }))
    }

    /// Updates `cached`, and returns the time until the next lookup.
    async fn refresh(&self, name: &Name, cached: &mut Cached) -> Result<Duration, String> {
        let in_hosts = |kind| self.hosts.lookup_static_host(&Query::query(name.clone(), kind)).is_some();
        let ipv4 = match in_hosts(RecordType::AAAA) && !in_hosts(RecordType::A) {
            true => Err(LookupError::Absent("it has no address")),
            false => self.update(name, RecordType::A, &mut cached.ipv4).await,
        };
        match (ipv4, &cached.ipv4) {
            // The IPv6 addresses must belong to the same host: not to one in another search domain, and not to the
            // one that /etc/hosts overrides.
            (Ok(ttl), Some(ipv4)) => {
                if in_hosts(RecordType::AAAA) || !in_hosts(RecordType::A) {
                    let _ = timeout(IPV6_GRACE, self.update(&ipv4.full_name, RecordType::AAAA, &mut cached.ipv6)).await;
                }
                Ok(ttl)
            }
            (Err(LookupError::Failed(error)), Some(_)) => Err(error),
            (ipv4, _) => {
                self.update(name, RecordType::AAAA, &mut cached.ipv6).await.map_err(|ipv6| match (ipv4, ipv6) {
                    (Err(LookupError::Failed(error)), _) | (_, LookupError::Failed(error)) => error,
                    (_, LookupError::Absent(reason)) => reason.into(),
                })
            }
        }
    }

    /// Replaces `records` unless the server fails, and returns their TTL.
    async fn update(
        &self,
        name: &Name,
        kind: RecordType,
        records: &mut Option<Records>,
    ) -> Result<Duration, LookupError> {
        let mut result = self.look_up(name, kind).await;
        // A search reports only the outcome for its last domain, which can hide a failure for the right one.
        if let (Err(LookupError::Absent(_)), Some(previous)) = (&result, &records)
            && let Err(failure @ LookupError::Failed(_)) = self.look_up(&previous.full_name, kind).await
        {
            result = Err(failure);
        }
        match result {
            Ok(found) => Ok(records.insert(found).expiry.saturating_duration_since(Instant::now())),
            Err(error) => {
                records.take_if(|_| matches!(error, LookupError::Absent(_)));
                Err(error)
            }
        }
    }

    async fn look_up(&self, name: &Name, kind: RecordType) -> Result<Records, LookupError> {
        let lookup = self.dns.lookup(name.clone(), kind).await.map_err(|error| match error {
            _ if error.is_nx_domain() => LookupError::Absent("no such name"),
            _ if error.is_no_records_found() => LookupError::Absent("it has no address"),
            _ => LookupError::Failed(error.to_string()),
        })?;
        let mut addresses: Vec<IpAddr> = lookup.answers().iter().filter_map(|record| record.data.ip_addr()).collect();
        addresses.sort_unstable();
        addresses.dedup();
        if addresses.is_empty() {
            return Err(LookupError::Absent("it has no address"));
        }
        Ok(Records { full_name: lookup.query().name().clone(), addresses, expiry: lookup.valid_until() })
    }
}

impl Cached {
    /// Leaves out a family that this machine has no route to, if it has one to the other.
    fn routable_addresses(&self) -> Vec<IpAddr> {
        let [ipv4, ipv6] = [&self.ipv4, &self.ipv6].map(|records| records.as_ref().map_or(&[][..], |it| &it.addresses));
        match [ipv4, ipv6].map(|family| family.iter().any(has_route)) {
            [true, true] => [ipv4, ipv6].concat(),
            [false, true] => ipv6.into(),
            _ => if ipv4.is_empty() { ipv6 } else { ipv4 }.into(),
        }
    }
}

/// Connecting a UDP socket looks up the route and sends nothing.
fn has_route(address: &IpAddr) -> bool {
    let any: IpAddr = if address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    UdpSocket::bind((any, 0)).and_then(|socket| socket.connect((*address, 9))).is_ok()
}
