//! An error in an object. Status conditions, logs and `brolly check` all report errors in this form.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub reason: Reason,
    /// A path from the object's root, such as `spec.match.hosts[0]`.
    pub field: String,
    pub message: String,
}

/// The `reason` of a condition that is false because of a [`Problem`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Invalid,
    PoolNotFound,
    PoolInvalid,
    ServiceNotFound,
    PortNotFound,
    NameNotResolved,
    LocalUpstream,
    UpstreamNotAllowed,
    SecretNotFound,
    SecretInvalid,
    ConfigMapNotFound,
    LeaseNotFound,
    ListenerNotFound,
    HostNotOwned,
    /// The Ingress is served without the annotation. This reason and the next three apply only to Ingresses.
    AnnotationIgnored,
    /// The Ingress's paths return 500, because serving them without the annotation could bypass access control.
    AnnotationRefused,
    Shadowed,
    NoMainIngress,
    FilterSetNotFound,
    FilterSetInvalid,
    BackendTLSPolicyInvalid,
    /// This reason and all that follow are Gateway API's, and are spelt as it spells them.
    RefNotPermitted,
    InvalidParameters,
    UnsupportedAddress,
    UnsupportedProtocol,
    UnsupportedValue,
    ListenersNotValid,
    ListenersNotResolved,
    PortUnavailable,
    HostnameConflict,
    ProtocolConflict,
    InvalidRouteKinds,
    InvalidCertificateRef,
    InvalidClientCertificateRef,
    InvalidCACertificateRef,
    InvalidCACertificateKind,
    NoValidCACertificate,
    NotAllowed,
    ParentNotAccepted,
    NoMatchingParent,
    NotAllowedByListeners,
    NoMatchingListenerHostname,
    IncompatibleFilters,
    InvalidKind,
    BackendNotFound,
    TargetNotFound,
    Conflicted,
}

impl Problem {
    pub fn new(reason: Reason, field: impl Into<String>, message: impl fmt::Display) -> Self {
        Self { reason, field: field.into(), message: message.to_string() }
    }

    pub fn invalid(field: impl Into<String>, message: impl fmt::Display) -> Self {
        Self::new(Reason::Invalid, field, message)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.field, self.message)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}
