//! Looks up other objects and DNS answers during one compilation, and records each lookup as a dependency.

use std::{net::IpAddr, sync::Arc};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Settings;
use crate::{
    api::{Problem, Reason},
    object_key::Key,
    source::{ConfigMap, Content, Id, Kind, Object, Objects, Part, Secret},
    tls::{CaBundle, KeyPair},
    upstream::Address,
};

pub struct Lookup<'a> {
    pub objects: &'a Objects,
    pub settings: &'a Settings,
    pub reads: Reads,
    /// Problems after which compilation continued. Fatal problems are returned as errors.
    pub problems: Vec<Problem>,
    /// True if a DNS name has not been resolved yet.
    pub resolving: bool,
}

/// The dependencies of one compilation, including missing ones. [`Objects`] tracks references to Secrets and Leases.
#[derive(Clone, Default)]
pub struct Reads {
    pub services: Vec<Key>,
    pub names: Vec<Arc<str>>,
    /// The hash of the objects that were read.
    pub hash: u64,
    /// The hash of the DNS answers. It is separate because replicas may get different answers.
    pub answers_hash: u64,
}

impl Reads {
    pub fn differ(&self, other: &Self) -> bool {
        (self.hash, self.answers_hash) != (other.hash, other.answers_hash)
    }
}

impl<'a> Lookup<'a> {
    pub fn new(subject: &Object, objects: &'a Objects, settings: &'a Settings) -> Self {
        let reads = Reads { hash: subject.hash, ..Reads::default() };
        Self { objects, settings, reads, problems: Vec::new(), resolving: false }
    }

    pub fn read(&mut self, object: &Object) {
        self.add_dependency_hash(object.hash);
    }

    /// Records that the result depends on something with this hash.
    pub fn add_dependency_hash(&mut self, hash: u64) {
        self.reads.hash = xxh3_64_with_seed(&hash.to_le_bytes(), self.reads.hash);
    }

    /// Runs `attempt`. If it fails, records the problem and returns `None`, so that compilation can continue.
    pub fn tolerate<T>(&mut self, attempt: impl FnOnce(&mut Self) -> Result<T, Problem>) -> Option<T> {
        attempt(self).map_err(|problem| self.problems.push(problem)).ok()
    }

    /// Looks up an object. `reason` and `field` describe the problem if it is missing or invalid.
    pub fn get(&mut self, id: &Id, reason: Reason, field: &str) -> Result<&'a Content, Problem> {
        let object = self.objects.get(id).inspect(|object| self.read(object));
        let why = match object.map(|object| (object.problem(), &object.content)) {
            Some((None, content)) => return Ok(content),
            Some((Some(problem), _)) => format!("is invalid: {problem}"),
            None => self.objects.unavailable_reason(id).unwrap_or(crate::source::DOES_NOT_EXIST).into(),
        };
        Err(Problem::new(reason, field, format_args!("{id} {why}")))
    }

    pub fn secret(&mut self, key: &Key, field: &str) -> Result<&'a Secret, Problem> {
        match self.get(&Id::new(Kind::Secret, key), Reason::SecretNotFound, field)? {
            Content::Secret(secret) => Ok(secret),
            _ => Err(bad_secret(key, field, "it is not a Secret")),
        }
    }

    pub fn config_map(&mut self, key: &Key, field: &str) -> Result<&'a ConfigMap, Problem> {
        match self.get(&Id::new(Kind::ConfigMap, key), Reason::ConfigMapNotFound, field)? {
            Content::ConfigMap(config_map) => Ok(config_map),
            _ => Err(Problem::new(Reason::ConfigMapNotFound, field, format_args!("ConfigMap {key} is unreadable"))),
        }
    }

    pub fn key_pair(&mut self, key: &Key, field: &str) -> Result<KeyPair, Problem> {
        self.secret(key, field).and_then(|secret| self.usable(&secret.pair, key, field))
    }

    pub fn authorities(&mut self, key: &Key, field: &str) -> Result<CaBundle, Problem> {
        self.secret(key, field).and_then(|secret| self.usable(&secret.authorities, key, field))
    }

    fn usable<T: Clone>(
        &mut self,
        Part { good, decode_error }: &Part<T>,
        key: &Key,
        field: &str,
    ) -> Result<T, Problem> {
        let problem =
            |more| bad_secret(key, field, format_args!("{}{more}", decode_error.as_deref().unwrap_or_default()));
        let good = good.clone().ok_or_else(|| problem(""))?;
        self.problems.extend(decode_error.is_some().then(|| problem("; its last good content stays in use")));
        Ok(good)
    }

    /// Resolves a host that a user wrote, to those of its addresses that `--allowed-upstreams` permits. IPv4 comes first.
    pub fn addresses(&mut self, host: &str, field: &str) -> Result<Vec<IpAddr>, Problem> {
        let allowed = &self.settings.allowed_upstreams;
        if allowed.allows_host(host) {
            return self.resolve(host, field);
        }
        let refusal = |what: &str| {
            Problem::new(Reason::UpstreamNotAllowed, field, format_args!("{what} is not in --allowed-upstreams"))
        };
        if allowed.networks().next().is_none() {
            return Err(refusal(host));
        }
        let (permitted, refused): (Vec<_>, Vec<_>) =
            self.resolve(host, field)?.into_iter().partition(|ip| allowed.allows_address(*ip));
        // A refused IPv6 address is not worth a report if the name has a permitted IPv4 address.
        let has_ipv4 = permitted.first().is_some_and(IpAddr::is_ipv4);
        let problem = refused.iter().find(|ip| ip.is_ipv4() || !has_ipv4).map(|ip| {
            let is_literal = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
            refusal(&if is_literal { ip.to_string() } else { format!("{host} ({ip})") })
        });
        match problem {
            Some(problem) if permitted.is_empty() => return Err(problem),
            problem => self.problems.extend(problem),
        }
        Ok(permitted)
    }

    /// An IP address resolves to itself. A name has no addresses until its first DNS answer.
    fn resolve(&mut self, host: &str, field: &str) -> Result<Vec<IpAddr>, Problem> {
        if let Ok(ip) = host.trim_matches(['[', ']']).parse() {
            return Ok(vec![ip]);
        }
        let name = host.to_ascii_lowercase();
        let answer = self.objects.answer(&name);
        self.reads.answers_hash = xxh3_64_with_seed(format!("{answer:?}").as_bytes(), self.reads.answers_hash);
        self.reads.names.push(name.into());
        self.resolving |= answer.is_none();
        let unresolved =
            |why| Problem::new(Reason::NameNotResolved, field, format_args!("cannot resolve {host}: {why}"));
        answer.cloned().unwrap_or(Ok(Vec::new())).map_err(unresolved)
    }

    /// Rejects an address that is local to the proxy. The check is on the resolved address, so DNS rebinding cannot
    /// bypass it.
    pub fn refuse_local(&self, address: &Address, field: &str) -> Result<(), Problem> {
        if self.settings.allow_local_upstreams
            || !(address.is_local() || self.settings.own_port.is_some_and(|port| address.is_own(port)))
        {
            return Ok(());
        }
        let message = format!("{address} is local to the proxy, and Brolly runs without --allow-local-upstreams");
        Err(Problem::new(Reason::LocalUpstream, field, message))
    }
}

pub fn bad_secret(key: &Key, field: &str, why: impl std::fmt::Display) -> Problem {
    Problem::new(Reason::SecretInvalid, field, format_args!("Secret {key}: {why}"))
}
