//! `requestHeaders` and `responseHeaders`: remove, set and add headers.

use http::{HeaderMap, HeaderName, HeaderValue, header};

use super::{FilterContext, Interpolation};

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

/// Sets a request header to a value with variables. An empty or invalid value removes the header.
pub(super) fn fill(name: &HeaderName, value: &Interpolation, context: &mut FilterContext) {
    let value = HeaderValue::try_from(value.text(context)).ok().filter(|value| !value.is_empty());
    context.set_header(name, value);
}
