//! `--allowed-upstreams`: the operator's limit on the hosts that users may write in their objects.

use std::{net::IpAddr, str::FromStr};

use ipnet::IpNet;

#[derive(Clone, Debug, PartialEq)]
pub enum AllowedUpstream {
    Network(IpNet),
    Name(String),
    /// From `*.example.com`, as `.example.com`. It matches at any depth.
    Suffix(String),
}

/// An empty list allows everything.
#[derive(Clone, Default)]
pub struct AllowedUpstreams(pub Vec<AllowedUpstream>);

impl FromStr for AllowedUpstream {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().to_ascii_lowercase();
        if let Ok(network) = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)) {
            return Ok(Self::Network(network));
        }
        let text = text.strip_suffix('.').unwrap_or(&text);
        let name = text.strip_prefix("*.").unwrap_or(text);
        let is_label = |label: &str| {
            !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        let ends_in_number = name.rsplit('.').next().is_some_and(|last| last.bytes().all(|byte| byte.is_ascii_digit()));
        if ends_in_number || !name.split('.').all(is_label) {
            return Err(
                "expected a network such as 10.0.0.0/8, or a name such as auth.example.com or *.example.com, without a port",
            );
        }
        Ok(text.strip_prefix('*').map_or_else(|| Self::Name(text.into()), |suffix| Self::Suffix(suffix.into())))
    }
}

impl AllowedUpstreams {
    /// Whether every address of this host is allowed.
    pub fn allows_host(&self, host: &str) -> bool {
        let host = host.strip_suffix('.').unwrap_or(host).to_ascii_lowercase();
        let matches = |entry: &AllowedUpstream| match entry {
            AllowedUpstream::Name(name) => host == *name,
            AllowedUpstream::Suffix(suffix) => host.ends_with(suffix),
            AllowedUpstream::Network(_) => false,
        };
        self.0.is_empty() || self.0.iter().any(matches)
    }

    pub fn allows_address(&self, address: IpAddr) -> bool {
        self.networks().any(|network| network.contains(&address.to_canonical()))
    }

    pub fn networks(&self) -> impl Iterator<Item = &IpNet> {
        self.0
            .iter()
            .filter_map(|entry| if let AllowedUpstream::Network(network) = entry { Some(network) } else { None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_match_whole_labels_and_networks_match_mapped_addresses() {
        let entries = ["Auth.Example.com.", "*.corp.test", "10.0.0.0/8", "2001:db8::1"];
        let allowed = AllowedUpstreams(entries.map(|entry| entry.parse().unwrap()).into());
        for host in ["auth.example.com", "AUTH.example.com.", "a.corp.test", "a.b.corp.test"] {
            assert!(allowed.allows_host(host), "{host}");
        }
        for host in ["xauth.example.com", "auth.example.com.evil.test", "corp.test", "evilcorp.test", "10.0.0.1"] {
            assert!(!allowed.allows_host(host), "{host}");
        }
        let addresses = ["10.1.2.3", "::ffff:10.1.2.3", "2001:db8::1", "11.0.0.1", "2001:db8::2"];
        assert_eq!(addresses.map(|ip| allowed.allows_address(ip.parse().unwrap())), [true, true, true, false, false]);
    }

    #[test]
    fn malformed_entries_are_rejected() {
        for entry in ["", "*", "*.", "a.*.test", "a.test:80", "http://a.test", "10.0.0.0/33", "10.0.0", "*.0.0.1"] {
            assert!(entry.parse::<AllowedUpstream>().is_err(), "{entry}");
        }
    }
}
