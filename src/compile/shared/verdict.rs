//! The result of compiling one object, as shown in its status and by `brolly check`.

use super::certificate_check::{CertificateFault, ServedCertificate};
use crate::{
    api::{Problem, gateway},
    object_key::Key,
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Verdict {
    pub problems: Vec<Problem>,
    /// Whether the problems stop the object from serving traffic.
    pub broken: bool,
    /// Why the object gets no traffic although it is valid.
    pub idle: Option<Idle>,
    pub certificates: Vec<ServedCertificate>,
    /// Set for an object of Gateway API.
    pub gateway_status: Option<gateway::Status>,
}

impl Verdict {
    pub fn certificate_faults(&self, now: jiff::Timestamp) -> impl Iterator<Item = CertificateFault> {
        self.certificates.iter().flat_map(move |certificate| certificate.faults(now))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Idle {
    Disabled,
    /// This other Route has an identical match and takes precedence.
    Shadowed(Key),
}
