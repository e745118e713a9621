//! Where an endpoint listens, and which addresses count as local.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    path::Path,
    sync::Arc,
};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Address {
    Tcp(SocketAddr),
    Unix(Arc<Path>),
}

impl Address {
    /// Whether this is `port` at one of this machine's addresses. Binding succeeds only for such an address.
    pub fn is_own(&self, port: u16) -> bool {
        matches!(self, Self::Tcp(address) if address.port() == port && std::net::UdpSocket::bind((address.ip().to_canonical(), 0)).is_ok())
    }

    /// Whether dialling this would reach the proxy's own pod, its node, or a cloud's metadata service.
    pub fn is_local(&self) -> bool {
        match self {
            Self::Unix(_) => true,
            Self::Tcp(address) => match address.ip() {
                IpAddr::V4(ip) => is_local_v4(ip),
                IpAddr::V6(ip) => is_local_v6(ip),
            },
        }
    }
}

fn is_local_v4(ip: Ipv4Addr) -> bool {
    ip.is_loopback() || ip.is_link_local() || ip.octets()[0] == 0
}

fn is_local_v6(ip: Ipv6Addr) -> bool {
    match ip.segments() {
        // IPv4 embedded in IPv6: IPv4-compatible (which includes :: and ::1), IPv4-mapped, and NAT64.
        [0, 0, 0, 0, 0, 0 | 0xffff, ..] | [0x64, 0xff9b, 0, 0, 0, 0, ..] => is_local_v4((ip.to_bits() as u32).into()),
        // EC2's IPv6 range for the services that are link-local in IPv4.
        [0xfd00, 0xec2, ..] => true,
        _ => ip.is_unicast_link_local(),
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_local(ip: &str) -> bool {
        Address::Tcp(SocketAddr::new(ip.parse().unwrap(), 80)).is_local()
    }

    #[test]
    fn loopback_unspecified_and_link_local_are_local_in_every_spelling() {
        for v4 in ["127.0.0.1", "127.9.9.9", "0.0.0.0", "0.1.2.3", "169.254.0.7"] {
            for prefix in ["", "::ffff:", "::", "64:ff9b::"] {
                assert!(is_local(&format!("{prefix}{v4}")), "{prefix}{v4}");
            }
        }
        for v6 in ["::", "::1", "fe80::1", "febf::1", "fd00:ec2::7"] {
            assert!(is_local(v6), "{v6}");
        }
        assert!(Address::Unix(Path::new("/run/app.sock").into()).is_local());
    }

    #[test]
    fn private_and_public_addresses_are_not() {
        for ip in ["10.0.0.7", "192.0.2.1", "169.253.0.1", "::ffff:10.0.0.7", "fd00::1", "2001:db8::1"] {
            assert!(!is_local(ip), "{ip}");
        }
    }
}
