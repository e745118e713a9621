//! Resolves the DNS names that Backends use, in the background, again whenever a TTL runs out.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use hickory_resolver::{
    TokioResolver,
    config::{LookupIpStrategy, NameServerConfig, ResolverConfig},
    net::runtime::TokioRuntimeProvider,
};
use tokio_util::task::AbortOnDropHandle;

use super::{Change, Changes};

const SOONEST: Duration = Duration::from_secs(1);
const LATEST: Duration = Duration::from_secs(300);
const LATEST_AFTER_FAILURE: Duration = Duration::from_secs(10);

/// The addresses of a name, in order, or why it has never had any.
pub type Answer = Result<Vec<IpAddr>, String>;

pub struct DnsResolver {
    nameserver: Option<SocketAddr>,
    /// Made on first use: most clusters never need it.
    resolver: Option<Result<TokioResolver, String>>,
    followed: HashMap<Arc<str>, AbortOnDropHandle<()>>,
    changes: Changes,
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
                let resolver = self.resolver.get_or_insert_with(|| resolver(self.nameserver)).clone();
                AbortOnDropHandle::new(tokio::spawn(keep_resolving(name.clone(), resolver, self.changes.clone())))
            });
            self.followed.insert(name.clone(), task);
        }
    }

    pub fn is_following(&self, name: &str) -> bool {
        self.followed.contains_key(name)
    }
}

fn resolver(nameserver: Option<SocketAddr>) -> Result<TokioResolver, String> {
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
    // A name with both families would otherwise list each server twice, once at an address that may have no route.
    options.ip_strategy = LookupIpStrategy::Ipv4thenIpv6;
    options.timeout = Duration::from_secs(2);
    options.positive_max_ttl = Some(LATEST);
    options.negative_max_ttl = Some(SOONEST);
    builder.build().map_err(|error| error.to_string())
}

async fn keep_resolving(name: Arc<str>, resolver: Result<TokioResolver, String>, changes: Changes) {
    let (mut known, mut failures) = (None::<Answer>, 0);
    loop {
        let (answer, wait) = match look_up(&name, &resolver).await {
            Ok((addresses, ttl)) => {
                failures = 0;
                (Ok(addresses), ttl.clamp(SOONEST, LATEST))
            }
            Err(error) => {
                failures += 1;
                if failures == 1 {
                    tracing::warn!(name = &*name, error, "cannot resolve a name");
                }
                // A failed lookup keeps the last answer.
                (known.clone().unwrap_or(Err(error)), LATEST_AFTER_FAILURE.min(SOONEST * failures))
            }
        };
        if known.replace(answer.clone()).as_ref() != Some(&answer) {
            let _ = changes.send(Change::Resolved(name.clone(), answer)).await;
        }
        tokio::time::sleep(wait).await;
    }
}

async fn look_up(name: &str, resolver: &Result<TokioResolver, String>) -> Result<(Vec<IpAddr>, Duration), String> {
    let lookup = resolver.as_ref()?.lookup_ip(name).await.map_err(|error| match error {
        _ if error.is_nx_domain() => "no such name".into(),
        _ if error.is_no_records_found() => "it has no address".into(),
        _ => error.to_string(),
    })?;
    let mut addresses: Vec<IpAddr> = lookup.iter().collect();
    addresses.sort_unstable();
    addresses.dedup();
    Ok((addresses, lookup.valid_until().saturating_duration_since(Instant::now())))
}
