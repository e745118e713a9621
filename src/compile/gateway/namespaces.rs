//! Whether a Gateway or a listener allows the objects of a namespace to attach.

use crate::{
    api::gateway::{AllowedNamespaces, FromNamespaces, Labels},
    object_key::Key,
    source::{Content, Id, Objects},
};

/// The API server gives every Namespace this label. In manifest files, the label or the whole Namespace may be missing.
const NAME_LABEL: &str = "kubernetes.io/metadata.name";

/// `default` applies if `allowed.from` is not set.
pub fn allow(
    allowed: &AllowedNamespaces,
    default: &FromNamespaces,
    parent: &Key,
    child: &Key,
    objects: &Objects,
) -> bool {
    match allowed.from.as_ref().unwrap_or(default) {
        FromNamespaces::All => true,
        FromNamespaces::Same => parent.namespace() == child.namespace(),
        FromNamespaces::Selector => {
            allowed.selector.as_ref().is_some_and(|selector| selector.matches(&labels(child.namespace(), objects)))
        }
        FromNamespaces::None | FromNamespaces::Other(_) => false,
    }
}

fn labels(namespace: &str, objects: &Objects) -> Labels {
    let mut labels = match objects.get(&Id::namespace(namespace)).map(|object| &object.content) {
        Some(Content::Namespace(stored)) => stored.labels.clone(),
        _ => Labels::new(),
    };
    labels.insert(NAME_LABEL.into(), namespace.into());
    labels
}
