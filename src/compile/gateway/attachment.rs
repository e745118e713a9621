//! Decides which listeners of a parent accept a route.

use super::{listener::Section, namespaces, parents::Parent};
use crate::{
    api::{
        Problem, Reason,
        gateway::{FromNamespaces, ParentRef},
    },
    routing::hostname,
    source::{Id, Object, Objects},
};

/// Narrows the parent's listeners step by step. The step that leaves none gives the reason. `index` is the position of
/// `reference` in the route's `parentRefs`.
pub fn accepting_listeners<'a>(
    route: &Object,
    (index, reference): (usize, &ParentRef),
    (id, parent): (&Id, &'a Parent),
    objects: &Objects,
) -> Result<Vec<&'a Section>, Problem> {
    let mut sections: Vec<_> = parent.listeners.iter().map(|listener| &listener.section).collect();
    let mut narrow = |reason, why: &str, keep: &dyn Fn(&Section) -> bool| {
        sections.retain(|section| keep(section));
        let problem = || Problem::new(reason, format!("spec.parentRefs[{index}]"), format_args!("{id} {why}"));
        if sections.is_empty() { Err(problem()) } else { Ok(()) }
    };
    let (_, hostnames) = route.parents_and_hostnames();

    narrow(Reason::NoMatchingParent, "has no listeners that routes can attach to; see its status", &|_| true)?;
    narrow(Reason::NoMatchingParent, "has no listener with this sectionName and port", &|section| {
        reference.section_name.as_deref().is_none_or(|name| *name == *section.name)
            && reference.port.is_none_or(|port| port == section.port)
    })?;
    narrow(Reason::NotAllowedByListeners, "has no listener for this kind of route", &|section| {
        section.kinds.contains(&route.id.kind)
    })?;
    narrow(
        Reason::NotAllowedByListeners,
        "does not allow routes from this namespace; see its allowedRoutes",
        &|section| namespaces::allow(&section.namespaces, &FromNamespaces::Same, &id.key, &route.id.key, objects),
    )?;
    narrow(Reason::NoMatchingListenerHostname, "has no listener for any of the route's hostnames", &|section| {
        hostnames.is_empty() || hostnames.iter().any(|own| hostname::intersect(Some(own), section.hostname.as_deref()))
    })?;
    Ok(sections)
}
