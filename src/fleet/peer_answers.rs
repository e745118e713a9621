//! Which replicas a result includes.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A warning names at most this many replicas.
const MAX_NAMED: usize = 3;

/// What the peers answered to one call. This replica's own part is not among the `answers`.
pub struct Answers<A> {
    /// With each peer's name, in the order of the names.
    pub answers: Vec<(Arc<str>, A)>,
    pub coverage: Coverage,
}

/// Which replicas a result includes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Coverage {
    /// The number of replicas that the result should include.
    pub total: usize,
    /// The number of replicas that it does include.
    pub answered: usize,
    /// The replicas that it does not include.
    pub missing: Vec<Missing>,
    /// Why the other replicas cannot be found. If this is set, there may be more replicas than `total`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Missing {
    pub replica: String,
    pub cause: String,
}

/// This replica alone.
impl Default for Coverage {
    fn default() -> Self {
        Self { total: 1, answered: 1, missing: Vec::new(), problem: None }
    }
}

impl Coverage {
    /// Whether no peer was asked, or could have been.
    pub fn is_alone(&self) -> bool {
        *self == Self::default()
    }

    pub fn add_answer(&mut self) {
        self.total += 1;
        self.answered += 1;
    }

    pub fn add_missing(&mut self, replica: &str, cause: String) {
        self.total += 1;
        self.missing.push(Missing { replica: replica.into(), cause });
    }

    /// A sentence for the user if the result is incomplete.
    pub fn warning(&self) -> Option<String> {
        if let Some(problem) = &self.problem {
            return Some(format!("Only one replica is included: {problem}"));
        }
        let named = self.missing.iter().take(MAX_NAMED).map(|it| format!("{} ({})", it.replica, it.cause));
        let more = self.missing.get(MAX_NAMED..).filter(|rest| !rest.is_empty());
        let missing = Vec::from_iter(named.chain(more.map(|rest| format!("{} more", rest.len())))).join(", ");
        (!missing.is_empty())
            .then(|| format!("Only {} of {} replicas are included. Missing: {missing}", self.answered, self.total))
    }
}
