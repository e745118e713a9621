//! The configuration that `explain` and `status` examine.

use super::unreadable_objects::Gaps;
use crate::{
    compile::{Compiler, origin},
    object_key::Key,
    snapshot::{Listeners, RouteConfig, Snapshot},
    source::{Id, Kind, Objects},
};

pub struct Configuration<'a> {
    pub snapshot: &'a Snapshot,
    pub listeners: &'a Listeners,
    pub compiler: &'a Compiler,
    pub objects: &'a Objects,
    /// Whether the user is allowed to see an object.
    pub visible: &'a dyn Fn(&Id) -> bool,
    /// Why the listener with this name could not open its port.
    pub bind_error: &'a dyn Fn(&str) -> Option<String>,
    pub gaps: &'a Gaps,
}

impl Configuration<'_> {
    /// Whether the user may see the object from which a route or a pool was compiled.
    pub(super) fn is_visible(&self, kind: Kind, key: &Key) -> bool {
        (self.visible)(&origin(kind, key))
    }

    /// Whoever may see a route of Gateway API also sees the pools of the Services in its namespace.
    pub(super) fn shows_pool(&self, pool: &Key, route: &RouteConfig) -> bool {
        let is_neighbour = pool.namespace() == route.placement.key.namespace();
        self.is_visible(Kind::Pool, pool) || (is_neighbour && origin(Kind::Pool, pool).kind == Kind::Service)
    }
}
