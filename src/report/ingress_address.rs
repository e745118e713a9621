//! Computes the address in an Ingress's status. external-dns creates records from it, and Argo CD waits for it.

use std::net::IpAddr;

use serde_json::{Value, json};

use crate::{
    key::Key,
    source::{Content, Id, Kind, Objects},
};

pub struct AddressPublisher {
    pub service: Id,
    /// The classes whose status Brolly writes even if their IngressClass names another controller.
    taken_over: Vec<String>,
}

impl AddressPublisher {
    pub fn new(service: Key, taken_over: Vec<String>) -> Self {
        Self { service: Id { kind: Kind::Service, key: service }, taken_over }
    }

    /// The status for an Ingress of this class. `None` means no write: either the class belongs to another controller,
    /// or the Service has no address. Clearing the address would make external-dns delete the records.
    pub fn status(&self, class: &str, objects: &Objects) -> Option<Value> {
        let is_ours = objects.class(class).map_or(class != "nginx", |class| class.is_ours);
        let Content::Service(service) = &objects.get(&self.service)?.content else { return None };
        let mut addresses: Vec<&str> = service.addresses.iter().map(AsRef::as_ref).collect();
        addresses.sort_unstable();
        addresses.dedup();
        let entry = |address: &str| json!({if address.parse::<IpAddr>().is_ok() { "ip" } else { "hostname" }: address});
        let entries: Vec<_> = addresses.into_iter().map(entry).collect();
        let wanted = !entries.is_empty() && (is_ours || self.taken_over.iter().any(|taken| taken == class));
        wanted.then(|| json!({"loadBalancer": {"ingress": entries}}))
    }
}
