//! What compilation made of one object.

use crate::{api::Problem, key::Key};
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Verdict {
    pub problems: Vec<Problem>,
    /// Whether the problems keep it from serving.
    pub broken: bool,
    /// Why it gets no traffic although nothing is wrong with it.
    pub idle: Option<Idle>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Idle {
    Disabled,
    /// By a Route that comes first with an identical match.
    Shadowed(Key),
}
