//! Parses one entry of a TCP or UDP services ConfigMap, such as `5432: db/postgres:5432:PROXY:PROXY`.

use crate::{
    api::{ObjectName, Port, ServiceRef},
    snapshot::ListenerProtocol,
};

#[derive(Debug, PartialEq)]
pub struct Entry {
    pub namespace: ObjectName,
    pub service: ServiceRef,
    /// Clients send a PROXY protocol header.
    pub accept_proxy_protocol: bool,
    /// Endpoints are sent a PROXY protocol header.
    pub send_proxy_protocol: bool,
}

pub fn parse_port(key: &str) -> Result<u16, String> {
    key.parse().ok().filter(|port| *port > 0).ok_or_else(|| "the key must be a port from 1 to 65535".into())
}

impl Entry {
    pub fn parse(value: &str, protocol: ListenerProtocol) -> Result<Self, String> {
        let malformed = || {
            let options = if protocol == ListenerProtocol::Tcp { "[:PROXY[:PROXY]]" } else { "" };
            format!("{value:?} is not NAMESPACE/SERVICE:PORT{options}, such as default/postgres:5432")
        };
        let fields: Vec<&str> = value.trim().split(':').collect();
        let [service, port, ref options @ ..] = fields[..] else { return Err(malformed()) };
        let (namespace, name) = service.split_once('/').filter(|_| options.len() <= 2).ok_or_else(malformed)?;
        let port = match port.parse::<u16>() {
            Ok(number) if number > 0 => Port::Number(number),
            Err(_) if port.contains(|c: char| c.is_ascii_alphabetic()) => Port::Name(port.into()),
            _ => return Err(format!("the Service's port must be a name or a number from 1 to 65535, not {port:?}")),
        };
        // As in ingress-nginx, any other word means no, and UDP ignores these fields.
        let is_on = |position: usize| {
            protocol == ListenerProtocol::Tcp
                && options.get(position).is_some_and(|it| it.eq_ignore_ascii_case("PROXY"))
        };
        Ok(Self {
            namespace: namespace.parse().map_err(|_| malformed())?,
            service: ServiceRef { name: name.parse().map_err(|_| malformed())?, port },
            accept_proxy_protocol: is_on(0),
            send_proxy_protocol: is_on(1),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::{ListenerProtocol::*, *};

    #[test]
    fn the_first_proxy_field_is_for_clients_and_the_second_for_endpoints() {
        for (value, protocol, expected) in [
            ("db/pg:5432", Tcp, (false, false)),
            ("db/pg:sql:PROXY", Tcp, (true, false)),
            ("db/pg:5432::proxy", Tcp, (false, true)),
            ("db/pg:5432:PROXY:PROXY\n", Tcp, (true, true)),
            ("db/pg:5432:PROXY:PROXY", Udp, (false, false)),
        ] {
            let entry = Entry::parse(value, protocol).unwrap();
            assert_eq!((entry.accept_proxy_protocol, entry.send_proxy_protocol), expected, "{value}");
        }
    }

    #[test]
    fn a_malformed_value_is_an_error() {
        for value in ["", "pg:5432", "db/pg", "db/pg:", "db/pg:0", "db/pg:70000", "a/b/c:1", "/pg:1", "db/pg:1:::"] {
            assert!(Entry::parse(value, Tcp).is_err(), "{value}");
        }
    }
}
