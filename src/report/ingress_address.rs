//! The addresses in an Ingress's status. external-dns creates records from them, and Argo CD waits for them.

use std::{collections::BTreeSet, net::IpAddr, str::FromStr};

use serde_json::{Value, json};

use crate::{
    api::ObjectName,
    object_key::Key,
    source::{Content, Id, Kind, Objects},
};

/// An IP address or a DNS name, in the form that the API server accepts in an Ingress's status.
#[derive(Clone, Debug)]
pub struct PublishedAddress(String);

impl FromStr for PublishedAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().to_ascii_lowercase();
        if let Ok(ip) = text.parse::<IpAddr>() {
            return Ok(Self(ip.to_canonical().to_string()));
        }
        let name = text.strip_suffix('.').unwrap_or(&text);
        let is_label = |label: &str| label.len() <= 63 && label.parse::<ObjectName>().is_ok();
        let is_mistyped_ip = name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        if name.len() > 253 || !name.split('.').all(is_label) || is_mistyped_ip {
            return Err("expected an IP address or a DNS name, without a scheme or port, such as lb.example.com");
        }
        Ok(Self(name.into()))
    }
}

impl PublishedAddress {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

enum Addresses {
    OfService(Id),
    Fixed(Vec<PublishedAddress>),
}

pub struct AddressPublisher {
    addresses: Addresses,
    /// The classes to write the status for, even though they belong to another controller.
    taken_over: Vec<String>,
}

impl AddressPublisher {
    /// `fixed` addresses take the place of the Service's. With neither, there is nothing to publish.
    pub fn new(service: Option<Key>, fixed: Vec<PublishedAddress>, taken_over: Vec<String>) -> Option<Self> {
        let addresses = if fixed.is_empty() {
            Addresses::OfService(Id { kind: Kind::Service, key: service? })
        } else {
            Addresses::Fixed(fixed)
        };
        Some(Self { addresses, taken_over })
    }

    /// Whether the addresses come from this object.
    pub fn depends_on(&self, id: &Id) -> bool {
        matches!(&self.addresses, Addresses::OfService(service) if service == id)
    }

    /// The status for an Ingress of this class. `None` leaves the status unchanged: either another controller owns it,
    /// or there is no address yet. Clearing a status would make external-dns delete the DNS records.
    pub fn status(&self, class: &str, objects: &Objects) -> Option<Value> {
        let is_ours = objects.class(class).map_or(class != "nginx", |class| class.is_ours);
        let addresses: BTreeSet<&str> = match &self.addresses {
            Addresses::Fixed(addresses) => addresses.iter().map(|address| &*address.0).collect(),
            Addresses::OfService(id) => {
                let Content::Service(service) = &objects.get(id)?.content else { return None };
                service.addresses.iter().map(AsRef::as_ref).collect()
            }
        };
        let entry = |address: &str| json!({if address.parse::<IpAddr>().is_ok() { "ip" } else { "hostname" }: address});
        let entries: Vec<_> = addresses.into_iter().map(entry).collect();
        let wanted = !entries.is_empty() && (is_ours || self.taken_over.iter().any(|taken| taken == class));
        wanted.then(|| json!({"loadBalancer": {"ingress": entries}}))
    }
}
