//! The names of listeners, and which routes a name selects.
//!
//! A socket is named `http`, `https`, after its Listener object, or `gateway:…` if it belongs to a Gateway. A virtual
//! listener is named `SOCKET#…`. No name of a Kubernetes object contains `:` or `#`.

use std::{fmt::Display, sync::Arc};

const GATEWAY_MARK: &str = "gateway:";
const VIRTUAL_MARK: char = '#';

pub fn of_gateway_socket(identity: impl Display) -> Arc<str> {
    format!("{GATEWAY_MARK}{identity}").into()
}

pub fn of_virtual_listener(socket: &str, identity: impl Display) -> Arc<str> {
    format!("{socket}{VIRTUAL_MARK}{identity}").into()
}

/// Whether the listener serves only the routes and certificates of one Gateway.
pub fn is_exclusive(listener: &str) -> bool {
    listener.starts_with(GATEWAY_MARK)
}

/// Whether a route that lists `names` is served on `listener`. A socket's name includes its virtual listeners, and an
/// empty list includes every listener that is not exclusive.
pub(super) fn is_among(listener: &str, names: &[Box<str>]) -> bool {
    let includes =
        |name: &str| listener.strip_prefix(name).is_some_and(|it| it.is_empty() || it.starts_with(VIRTUAL_MARK));
    if names.is_empty() { !is_exclusive(listener) } else { names.iter().any(|name| includes(name)) }
}
