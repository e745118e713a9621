//! The status that the compiler wants an object to have.
//!
//! It depends only on the objects. The status writer adds times, generations and addresses, and keeps the entries of
//! other controllers. The types serialise to the field names of Gateway API.

use std::fmt;

use serde::{Serialize, Serializer};

use super::{GatewayPort, ParentRef, RouteKind};
use crate::api::Problem;

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub enum Status {
    GatewayClass {
        conditions: Vec<Condition>,
        supported_features: Vec<Feature>,
    },
    Gateway {
        /// Programmed is true here if the configuration is complete. The Gateway may still lack an address.
        conditions: Vec<Condition>,
        listeners: Vec<ListenerStatus>,
        attached_listener_sets: u32,
        /// The ports that need a port of the pods and a Service, in order. It is empty if the Gateway is not accepted,
        /// or shares the built-in listeners.
        #[serde(skip)]
        ports: Vec<GatewayPort>,
    },
    ListenerSet {
        conditions: Vec<Condition>,
        listeners: Vec<ListenerStatus>,
    },
    /// Only the parents that this controller serves.
    Route {
        parents: Vec<ParentStatus>,
    },
    Policy {
        ancestors: Vec<AncestorStatus>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Feature {
    pub name: &'static str,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ListenerStatus {
    pub name: Box<str>,
    pub supported_kinds: Vec<RouteKind>,
    pub attached_routes: u32,
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ParentStatus {
    pub parent_ref: ParentRef,
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AncestorStatus {
    pub ancestor_ref: ParentRef,
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Condition {
    #[serde(rename = "type")]
    pub kind: ConditionType,
    #[serde(serialize_with = "true_or_false")]
    pub status: bool,
    pub reason: String,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum ConditionType {
    Accepted,
    Programmed,
    ResolvedRefs,
    Conflicted,
    PartiallyInvalid,
    #[serde(rename = "OverlappingTLSConfig")]
    OverlappingTlsConfig,
    InsecureFrontendValidationMode,
}

impl ConditionType {
    /// The status writer removes a condition of one of these types when it no longer applies, and keeps all others.
    pub const ALL: [Self; 7] = [
        Self::Accepted,
        Self::Programmed,
        Self::ResolvedRefs,
        Self::Conflicted,
        Self::PartiallyInvalid,
        Self::OverlappingTlsConfig,
        Self::InsecureFrontendValidationMode,
    ];
}

impl Condition {
    pub fn new(kind: ConditionType, status: bool, reason: impl fmt::Display, message: impl fmt::Display) -> Self {
        Self { kind, status, reason: reason.to_string(), message: message.to_string() }
    }

    /// True if there is no problem, with the type as its reason. Otherwise false, with the reason of the first problem
    /// and the messages of the first few.
    pub fn unless<'a>(kind: ConditionType, problems: impl IntoIterator<Item = &'a Problem>) -> Self {
        let problems: Vec<_> = problems.into_iter().take(5).collect();
        let message = problems.iter().map(|problem| format!("{:.2000}", problem.to_string())).collect::<Vec<_>>();
        match problems.first() {
            Some(first) => Self::new(kind, false, first.reason, message.join("; ")),
            None => Self::new(kind, true, kind, ""),
        }
    }
}

impl fmt::Display for ConditionType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

fn true_or_false<S: Serializer>(status: &bool, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(if *status { "True" } else { "False" })
}
