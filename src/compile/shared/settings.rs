//! The flags that affect compiling, and which objects they select.

use std::sync::Arc;

use crate::{
    routing::Owners,
    source::{Id, Kind, Object, Objects},
};

#[derive(Clone, Default)]
pub struct Settings {
    /// The classes to serve; `None` for all.
    pub classes: Option<Vec<String>>,
    /// The namespaces to serve; empty for all.
    pub namespaces: Vec<String>,
    pub allow_local_upstreams: bool,
    /// The admin port, if it listens on more than loopback.
    pub own_port: Option<u16>,
    pub owners: Owners,
    /// The ConfigMaps, Secrets and Services that flags name. Brolly follows them even outside `namespaces`.
    pub named_objects: Vec<Id>,
}

impl Settings {
    pub fn has_class(&self, class: &str) -> bool {
        self.classes.as_ref().is_none_or(|classes| classes.iter().any(|ours| ours == class))
    }

    /// Whether this controller serves the object. A Backend has its Pool's class. A Backend without a Pool has no
    /// class, so every controller reports on it.
    pub fn serves(&self, object: &Object, objects: &Objects) -> bool {
        let classed = match object.id.kind {
            Kind::Backend => object.parent.as_ref().and_then(|pool| objects.get(pool)).map_or(object, |pool| pool),
            _ => object,
        };
        let namespaces = &self.namespaces;
        self.class_of(classed, objects)
            .map_or(object.id.kind != Kind::Ingress || self.classes.is_none(), |class| self.has_class(class))
            && (namespaces.is_empty()
                || !object.id.kind.is_namespaced()
                || namespaces.iter().any(|ours| ours == object.id.key.namespace()))
    }

    /// The object's class. An Ingress without one gets the default IngressClass, if Brolly serves that class.
    pub fn class_of<'a>(&'a self, object: &'a Object, objects: &Objects) -> Option<&'a str> {
        let is_default = |name: &&String| objects.class(name).is_some_and(|class| class.is_default);
        let default = || self.classes.iter().flatten().find(is_default).filter(|_| object.id.kind == Kind::Ingress);
        object.class.as_deref().or_else(|| default().map(String::as_str))
    }

    pub fn served<'a>(&self, id: &Id, objects: &'a Objects) -> Option<&'a Arc<Object>> {
        objects.get(id).filter(|object| self.serves(object, objects))
    }
}
