//! Completes the status that the compiler wants for an object of Gateway API, and writes it if it has changed.

use std::net::IpAddr;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{
    api_writes::{Requests, WriteError},
    services::Progress,
    status_merge::Merge,
    work_queue::Job,
};
use crate::{
    api::gateway::{Condition, ConditionType, Status},
    report::truncate,
    source::{Kind, Object},
};

const MAX_ADDRESSES: usize = 16;
const MAX_MESSAGE_BYTES: usize = 2048;

/// The status in the API's form. `None` leaves the stored status alone.
pub fn wanted(kind: Kind, status: Option<Status>, progress: Option<Progress>) -> Option<Value> {
    let mut status = match status {
        Some(status) => status,
        // The object is not this controller's, but it may have been, so any entries of this controller are removed.
        None if kind.is_gateway_route() => Status::Route { parents: Vec::new() },
        None if kind == Kind::BackendTLSPolicy => Status::Policy { ancestors: Vec::new() },
        None => return None,
    };
    let Some(Progress { addresses, obstacle }) = progress else { return Some(json!(status)) };
    if let Status::Gateway { conditions, .. } = &mut status
        && let Some(programmed) = conditions.iter_mut().find(|it| it.kind == ConditionType::Programmed && it.status)
        && let Some((reason, message)) = obstacle
    {
        *programmed = Condition::new(ConditionType::Programmed, false, reason, truncate(&message, MAX_MESSAGE_BYTES));
    }
    let mut status = json!(status);
    let kind_of = |address: &str| if address.parse::<IpAddr>().is_ok() { "IPAddress" } else { "Hostname" };
    status["addresses"] =
        addresses.iter().take(MAX_ADDRESSES).map(|it| json!({"type": kind_of(it), "value": it})).collect();
    Some(status)
}

/// `None` if the stored status is current.
pub fn job(object: &Object, wanted: &Value, controller: &str, requests: &Requests) -> Option<Job> {
    let stored = object.stored.as_ref()?;
    let now = Timestamp::now().strftime("%Y-%m-%dT%H:%M:%SZ").to_string();
    let changes = Merge { controller, generation: stored.generation, now: &now }.changes(&stored.status(), wanted);
    if changes.is_empty() {
        return None;
    }
    // The patch replaces whole lists. The resource version makes it fail if another controller has changed one.
    let mut patch = json!({"metadata": {"resourceVersion": stored.resource_version}, "status": changes});
    let (id, requests) = (object.id.clone(), requests.clone());
    Some(Box::pin(async move {
        let result = requests.merge(&id, "/status", &patch).await;
        // In the experimental CRDs before v1.2, this field has another form.
        if matches!(result, Err(WriteError::Refused(422, _))) && id.kind == Kind::GatewayClass {
            patch["status"]["supportedFeatures"] = Value::Null;
            return requests.merge(&id, "/status", &patch).await;
        }
        result
    }))
}
