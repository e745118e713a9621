//! One thing that is wrong, and what to do about it.

use std::fmt::Display;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::text::outln;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Cause {
    pub severity: Severity,
    /// A stable name, such as `PortNotFound`.
    pub reason: String,
    pub message: String,
    /// What to do.
    pub advice: String,
    /// Set if pods that have not been read could tell more. Brolly itself has no permission to read pods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pods: Option<PodLookup>,
}

/// The worst comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    /// The request fails.
    Fails,
    /// Some requests fail, depending on the endpoint or the pool that they are sent to.
    Partial,
    /// The request succeeds.
    Warning,
}

/// The pods of a Service that a cause is about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PodLookup {
    pub namespace: String,
    pub service: String,
    /// Empty for all pods that the Service selects.
    pub names: Vec<String>,
    /// The port to which Brolly connects, if that port may be the wrong one.
    pub port: Option<u16>,
}

impl Cause {
    pub fn new(severity: Severity, reason: impl Display, message: impl Display, advice: impl Display) -> Self {
        let one_line = |text: &dyn Display| text.to_string().replace(char::is_control, " ");
        let (reason, message, advice) = (one_line(&reason), one_line(&message), one_line(&advice));
        Self { severity, reason, message, advice, pods: None }
    }

    pub fn fails(reason: impl Display, message: impl Display, advice: impl Display) -> Self {
        Self::new(Severity::Fails, reason, message, advice)
    }

    pub fn warning(reason: impl Display, message: impl Display, advice: impl Display) -> Self {
        Self::new(Severity::Warning, reason, message, advice)
    }

    /// The same cause, but no worse than `limit`.
    pub fn at_most(self, limit: Severity) -> Self {
        Self { severity: self.severity.max(limit), ..self }
    }

    pub fn breaks_requests(&self) -> bool {
        self.severity != Severity::Warning
    }

    pub(super) fn write(&self, out: &mut String) {
        let label = match self.severity {
            Severity::Fails => "Cause",
            Severity::Partial => "Cause (some requests)",
            Severity::Warning => "Warning",
        };
        outln!(out, "\n{label}: {}\nWhat to do: {}", self.message, self.advice);
    }
}

/// Joins the causes of the pools that share a route's requests. Each comes with the worst that it means for the route,
/// which does not apply if every pool fails.
pub fn of_shares(pools: Vec<(Vec<Cause>, Severity)>) -> impl Iterator<Item = Cause> {
    let all_fail = pools.iter().all(|(causes, _)| causes.iter().any(|cause| cause.severity == Severity::Fails));
    pools.into_iter().flat_map(move |(causes, limit)| {
        causes.into_iter().map(move |cause| if all_fail { cause } else { cause.at_most(limit) })
    })
}

/// Sorts the worst first, and removes repeats.
pub fn sorted(mut causes: Vec<Cause>) -> Vec<Cause> {
    causes.sort_by_key(|cause| cause.severity);
    let mut seen = std::collections::HashSet::new();
    causes.retain(|cause| seen.insert(cause.message.clone()));
    causes
}
