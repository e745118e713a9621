//! Gives each port of each Gateway a port of the pods, and stores the result in a ConfigMap that all replicas read.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
};

use serde_json::json;

use super::api_writes::{Requests, WriteError};
use crate::source::Id;

/// Below Linux's ephemeral ports and Kubernetes' node ports.
pub const POD_PORTS: RangeInclusive<u16> = 20000..=29999;
/// The key of the port to try next. Going round the range reuses a freed port as late as possible, so that a load
/// balancer that is slow to update cannot send one Gateway's clients to another.
const CURSOR: &str = "next";

/// The ConfigMap's data.
pub type Assignments = BTreeMap<String, String>;

#[derive(Default)]
pub struct PortNeeds {
    /// The keys that need a port.
    pub keys: BTreeSet<String>,
    /// The UIDs of the Gateways that are not accepted. They keep their Services, and so also their ports.
    pub suspended: BTreeSet<String>,
    /// The ports that the pods use for something else.
    pub reserved: BTreeSet<u16>,
}

impl PortNeeds {
    /// Keeps every valid assignment that is still needed. A key gets no port if the range is full.
    pub fn assign(&self, old: &Assignments) -> Assignments {
        let parse = |text: &String| text.parse::<u16>().ok().filter(|port| POD_PORTS.contains(port));
        let is_needed = |key: &String| {
            self.keys.contains(key) || key.split_once('.').is_some_and(|(uid, _)| self.suspended.contains(uid))
        };
        let mut used = self.reserved.clone();
        let mut new = old.clone();
        new.retain(|key, port| key == CURSOR || (is_needed(key) && parse(port).is_some_and(|port| used.insert(port))));

        let (first, last) = POD_PORTS.into_inner();
        let cursor = old.get(CURSOR).and_then(parse).unwrap_or(first);
        let free = (cursor..=last).chain(first..cursor).filter(|port| !used.contains(port));
        let missing = Vec::from_iter(self.keys.iter().filter(|key| !new.contains_key(*key)));
        for (key, port) in missing.into_iter().zip(free) {
            new.insert(key.clone(), port.to_string());
            new.insert(CURSOR.into(), if port == last { first } else { port + 1 }.to_string());
        }
        new
    }

    /// Updates the stored ConfigMap. If that was deleted, it is created again from `last_known`, so no port changes.
    pub async fn store(self, requests: Requests, id: Id, last_known: Assignments) -> Result<(), WriteError> {
        let Some(mut stored) = requests.get(&id).await? else {
            let metadata = json!({"name": id.key.name(), "labels": {"app.kubernetes.io/managed-by": "brolly"}});
            let data = self.assign(&last_known);
            let object = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": data});
            return requests.create(&id, &object).await;
        };
        let old: Assignments = serde_json::from_value(stored["data"].take()).unwrap_or_default();
        let new = self.assign(&old);
        if new == old {
            return Ok(());
        }
        // The object still has its resource version, so two replicas that both act as leader cannot both succeed.
        stored["data"] = json!(new);
        requests.replace(&id, &stored).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assign(old: &str, keys: &str) -> String {
        let old = old.split_whitespace().filter_map(|entry| entry.split_once('='));
        let keys = keys.split_whitespace().map(Into::into).collect();
        let needs = PortNeeds { keys, suspended: ["off".into()].into(), reserved: [20001].into() };
        let new = needs.assign(&old.map(|(key, port)| (key.into(), port.into())).collect());
        assert_eq!(needs.assign(&new), new);
        Vec::from_iter(new.iter().map(|(key, port)| format!("{key}={port}"))).join(" ")
    }

    #[test]
    fn a_gateway_keeps_its_port_and_a_freed_port_is_reused_last() {
        assert_eq!(assign("", ""), "");
        assert_eq!(assign("", "a.80 b.80"), "a.80=20000 b.80=20002 next=20003");
        assert_eq!(assign("a.80=20000 b.80=20002 next=20003", "b.80 c.80"), "b.80=20002 c.80=20003 next=20004");
        assert_eq!(assign("off.80=20000 next=29999", "a.80 b.80"), "a.80=29999 b.80=20002 next=20003 off.80=20000");
    }

    #[test]
    fn a_port_that_is_invalid_reserved_or_given_twice_is_replaced() {
        let edited = "a.80=20000 b.80=20000 c.80=8080 d.80=20001 next=x";
        assert_eq!(assign(edited, "a.80 b.80 c.80 d.80"), "a.80=20000 b.80=20002 c.80=20003 d.80=20004 next=20005");
    }
}
