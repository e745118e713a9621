//! Host ownership: the hosts that `--host-owner` reserves for particular namespaces.

use std::{cmp::Reverse, str::FromStr};

use foldhash::HashMap;

use super::HostPattern;

/// One `--host-owner HOST=NAMESPACE` flag.
#[derive(Clone, Debug)]
pub struct HostOwner(HostPattern, Box<str>);

impl FromStr for HostOwner {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_valid = |text: &str, punctuation: &[u8]| {
            !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || punctuation.contains(&byte))
        };
        let grant =
            text.split_once('=').filter(|(host, namespace)| is_valid(host, b"-_*.") && is_valid(namespace, b"-"));
        let (host, namespace) = grant.ok_or("expected HOST=NAMESPACE, such as *.example.com=shop")?;
        Ok(Self(HostPattern::new(host), namespace.into()))
    }
}

#[derive(Clone, Debug, Default)]
pub struct HostOwners {
    exact: HashMap<Box<str>, Vec<Box<str>>>,
    /// Most specific first.
    wildcards: Vec<(HostPattern, Vec<Box<str>>)>,
}

impl HostOwners {
    pub fn new(grants: &[HostOwner]) -> Self {
        let mut owners = Self::default();
        for HostOwner(host, namespace) in grants.iter().cloned() {
            if host.is_exact() {
                owners.exact.entry(host.tail().into()).or_default().push(namespace);
            } else if let Some((_, namespaces)) = owners.wildcards.iter_mut().find(|(known, _)| *known == host) {
                namespaces.push(namespace);
            } else {
                owners.wildcards.push((host, vec![namespace]));
            }
        }
        owners.wildcards.sort_by_key(|(host, _)| Reverse(host.literal_length()));
        owners
    }

    /// Whether `namespace` owns any host.
    pub fn has(&self, namespace: &str) -> bool {
        let all = self.exact.values().chain(self.wildcards.iter().map(|(_, owners)| owners));
        all.flatten().any(|owner| **owner == *namespace)
    }

    /// Whether a normalised host is reserved for other namespaces than `namespace`.
    pub fn exclude(&self, namespace: &str, host: &str) -> bool {
        let owners = self.of(host);
        !owners.is_empty() && !owners.iter().any(|owner| **owner == *namespace)
    }

    /// Whether some host that ends with `suffix`, such as `.example.com`, is reserved for other namespaces.
    pub fn exclude_some(&self, namespace: &str, suffix: &str) -> bool {
        let exact = self.exact.iter().filter(|(host, _)| host.ends_with(suffix)).map(|(_, owners)| owners);
        let wildcards = self.wildcards.iter().filter(|(pattern, _)| pattern.matches_some_host_with(suffix));
        exact.chain(wildcards.map(|(_, owners)| owners)).any(|owners| !owners.iter().any(|owner| **owner == *namespace))
    }

    /// The namespaces that own a normalised host. An empty list means that every namespace may use the host.
    pub fn of(&self, host: &str) -> &[Box<str>] {
        let by_wildcard = || self.wildcards.iter().find(|(pattern, _)| pattern.matches(host)).map(|(_, owners)| owners);
        self.exact.get(host).or_else(by_wildcard).map_or(&[], |owners| owners)
    }
}
