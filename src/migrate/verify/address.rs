//! The value of `--old` and `--new`.

use std::{fmt, net::Ipv6Addr, str::FromStr};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    Http,
    Https,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ProxyAddress {
    /// An IP address or a DNS name.
    pub(super) host: String,
    /// Each port with its scheme. `None` means that the scheme is found out by connecting.
    pub(super) ports: Vec<(u16, Option<Scheme>)>,
}

impl FromStr for ProxyAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const USAGE: &str = "expected HOST, HOST:PORT or HOST:HTTP_PORT,HTTPS_PORT, such as 192.0.2.7:30080,30443";
        let (scheme, rest) = match text.split_once("://") {
            Some(("http", rest)) => (Some(Scheme::Http), rest.trim_end_matches('/')),
            Some(("https", rest)) => (Some(Scheme::Https), rest.trim_end_matches('/')),
            _ => (None, text),
        };
        let (host, ports) = match rest.rsplit_once(':') {
            Some((host, ports)) if !rest.ends_with(']') && rest.parse::<Ipv6Addr>().is_err() => (host, Some(ports)),
            _ => (rest, None),
        };
        let host = host.trim_matches(['[', ']']);
        let is_name =
            !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
        if !is_name && host.parse::<Ipv6Addr>().is_err() {
            return Err(USAGE);
        }
        let numbers = ports.into_iter().flat_map(|ports| ports.split(',')).map(|port| port.parse().or(Err(USAGE)));
        let ports = match (&numbers.collect::<Result<Vec<u16>, _>>()?[..], scheme) {
            ([], None) => vec![(80, Some(Scheme::Http)), (443, Some(Scheme::Https))],
            ([], Some(scheme)) => vec![(if scheme == Scheme::Http { 80 } else { 443 }, Some(scheme))],
            ([port], _) => vec![(*port, scheme)],
            ([http, https], None) => vec![(*http, Some(Scheme::Http)), (*https, Some(Scheme::Https))],
            _ => return Err(USAGE),
        };
        Ok(Self { host: host.into(), ports })
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Http { "http" } else { "https" })
    }
}

#[cfg(test)]
mod tests {
    use super::{Scheme::*, *};

    #[test]
    fn an_address_has_one_port_or_two() {
        let both = |http, https| vec![(http, Some(Http)), (https, Some(Https))];
        for (text, host, ports) in [
            ("lb.example.com", "lb.example.com", both(80, 443)),
            ("2001:db8::1", "2001:db8::1", both(80, 443)),
            ("[2001:db8::1]:30080,30443", "2001:db8::1", both(30080, 30443)),
            ("192.0.2.7:8443", "192.0.2.7", vec![(8443, None)]),
            ("https://192.0.2.7/", "192.0.2.7", vec![(443, Some(Https))]),
        ] {
            assert_eq!(text.parse(), Ok(ProxyAddress { host: host.into(), ports }));
        }
        for text in ["", ":80", "a:", "a:1,2,3", "a:http", "ftp://a", "http://a/path", "http://a:1,2"] {
            assert!(text.parse::<ProxyAddress>().is_err(), "{text}");
        }
    }
}
