//! The identity of an object within its kind.

use std::{fmt, sync::Arc};

/// The prefix of the names of an Ingress's routes and pools. No Kubernetes object name can contain a colon.
pub const INGRESS_MARK: &str = "ingress:";
/// The prefix of the name of a pool that Gateway API's routes share.
pub const SERVICE_MARK: &str = "service:";
/// The kinds whose routes or pools have names such as `httproute:shop:0`: the kind in lower case, and the object's name.
const OWNER_KINDS: [&str; 7] = ["Ingress", "Service", "HTTPRoute", "GRPCRoute", "TLSRoute", "TCPRoute", "UDPRoute"];

/// The kind and the name of the object that a route or a pool is part of. `None` if it is an object itself.
pub fn owner_of(name: &str) -> Option<(&'static str, &str)> {
    let (mark, rest) = name.split_once(':')?;
    Some((OWNER_KINDS.into_iter().find(|kind| kind.eq_ignore_ascii_case(mark))?, rest.split(':').next()?))
}

/// A namespace and a name. Keys sort by namespace first, and are cheap to clone. A Listener's namespace is empty.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(Arc<(Box<str>, Box<str>)>);

impl Key {
    pub fn new(namespace: &str, name: &str) -> Self {
        Self(Arc::new((namespace.into(), name.into())))
    }

    pub fn namespace(&self) -> &str {
        &self.0.0
    }

    pub fn name(&self) -> &str {
        &self.0.1
    }

    /// The Ingress that a route or a pool is part of, if any.
    pub fn ingress(&self) -> Option<Self> {
        self.name().strip_prefix(INGRESS_MARK)?.split(':').next().map(|name| self.sibling(name))
    }

    /// The rule of a Gateway API route that a route is part of: `httproute:shop:0` for `httproute:shop:0:2@1`.
    pub fn rule(&self) -> Option<Self> {
        owner_of(self.name()).filter(|(kind, _)| kind.ends_with("Route"))?;
        let end = self.name().match_indices([':', '@']).nth(2).map_or(self.name().len(), |(at, _)| at);
        Some(self.sibling(&self.name()[..end]))
    }

    /// The key of the object called `name` in the same namespace.
    pub fn sibling(&self, name: &str) -> Self {
        // A Route, its Pool and their Service often have one name, and can then share its memory.
        if name == self.name() { self.clone() } else { Self::new(self.namespace(), name) }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.namespace() {
            "" => f.write_str(self.name()),
            namespace => write!(f, "{namespace}/{}", self.name()),
        }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
