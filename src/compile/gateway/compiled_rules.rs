//! The interface between attaching a route to listeners, and compiling its rules.

use std::sync::Arc;

use crate::{api::Problem, object_key::Key, snapshot::RouteConfig, tls::KeyPair};

/// A listener that has accepted a route.
///
/// A request reaches the listener only if it matches the listener's hostname. So the compiled routes match on the
/// route's own hostnames, which is also what Gateway API ranks them by.
#[derive(Clone, Debug, PartialEq)]
pub struct Attachment {
    /// The name to put in `Matcher::listeners`.
    pub listener: Arc<str>,
    /// The Gateway, also if the listener is in a ListenerSet.
    pub gateway: Key,
    /// The port that clients connect to, which is usually not the port of the socket.
    pub port: u16,
    /// Whether Brolly terminates TLS on this listener.
    pub terminates_tls: bool,
    /// The certificate that the Gateway presents to backends, and its Secret.
    pub client_certificate: Option<(Key, KeyPair)>,
}

/// What the rules of one route compile to.
#[derive(Default)]
pub struct CompiledRules {
    pub routes: Vec<RouteConfig>,
    /// Any of these makes ResolvedRefs false.
    pub unresolved: Vec<Problem>,
    /// The reason for each rule that was dropped. Any of these sets PartiallyInvalid.
    pub dropped: Vec<Problem>,
    /// True if every rule was dropped. Accepted is then false, with the reason of the first.
    pub is_rejected: bool,
}
