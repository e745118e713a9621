//! The result of compiling one object, as shown in its status and by `brolly check`.

use crate::{api::Problem, key::Key};
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Verdict {
    pub problems: Vec<Problem>,
    /// Whether the problems stop the object from serving traffic.
    pub broken: bool,
    /// Why the object gets no traffic although it is valid.
    pub idle: Option<Idle>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Idle {
    Disabled,
    /// This other Route has an identical match and takes precedence.
    Shadowed(Key),
}
