//! `requestHeaders` and `responseHeaders`: remove, set and add headers.

use http::{HeaderMap, HeaderName, HeaderValue, header};

use super::{FilterContext, response_header_rules::Edit};
use crate::wire::headers;

/// Applied in this order: `remove`, `set`, `add`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Edits {
    pub remove: Vec<HeaderName>,
    pub set: Vec<(HeaderName, HeaderValue)>,
    pub add: Vec<(HeaderName, HeaderValue)>,
}

impl Edits {
    pub(super) fn edit_request(&self, context: &mut FilterContext) {
        self.remove.iter().for_each(|name| context.set_header(name, None));
        self.set.iter().for_each(|(name, value)| context.set_header(name, Some(value.clone())));
        self.add.iter().for_each(|(name, value)| context.add_header(name, value.clone()));
        if self.set.iter().any(|(name, _)| name == header::HOST) {
            context.request.preserve_host = Some(true);
        }
    }

    pub(super) fn edit_response(&self, headers: &mut HeaderMap) {
        self.remove.iter().for_each(|name| drop(headers.remove(name)));
        self.set.iter().for_each(|(name, value)| drop(headers.insert(name, value.clone())));
        self.add.iter().for_each(|(name, value)| _ = headers.append(name, value.clone()));
    }
}

/// Request headers with variables in their values: nginx's `proxy_set_header` and `more_set_input_headers`.
#[derive(Clone, Debug, PartialEq)]
pub struct SetHeaders {
    pub edits: Vec<Edit>,
    /// Whether variables such as `$http_accept` see the change too.
    pub as_received: bool,
}

impl SetHeaders {
    pub(super) fn apply(&self, context: &mut FilterContext) {
        for edit in &self.edits {
            let (name, value) = match edit {
                Edit::Replace(name, _) if !context.request.headers.contains_key(name) => continue,
                Edit::Set(name, value) | Edit::Replace(name, value) | Edit::Add(name, value) => {
                    (name, value.header(context))
                }
                Edit::RemoveStartingWith(start) => {
                    let is_kept =
                        |name: &str| matches!(name, "host" | "content-length") || headers::is_hop_by_hop(name);
                    headers::remove_where(&mut context.request.headers, |name| {
                        name.starts_with(start) && !is_kept(name)
                    });
                    continue;
                }
                Edit::Expires(_) | Edit::Nothing => continue,
            };
            if name == header::HOST {
                // Without a valid value, the endpoint gets its own address.
                let host = value.filter(|host| crate::routing::normalise_host(host.as_bytes()).is_some());
                context.request.preserve_host = Some(host.is_some());
                context.request.headers.extend(host.map(|host| (Some(header::HOST), host)));
                continue;
            }
            if self.as_received {
                let original = &mut context.original;
                let all =
                    if headers::is_forwarding(name.as_str()) { &mut original.claimed } else { &mut original.headers };
                all.remove(name);
                all.extend(value.clone().map(|value| (name.clone(), value)));
            }
            match edit {
                Edit::Add(..) => value.into_iter().for_each(|value| context.add_header(name, value)),
                _ => context.set_header(name, value),
            }
        }
    }
}

pub(super) fn drop_underscores(all: &mut HeaderMap) {
    for name in Vec::from_iter(all.keys().filter(|name| name.as_str().contains('_')).cloned()) {
        all.remove(name);
    }
}
