//! `redirect`: sends the client elsewhere.

use http::{HeaderValue, StatusCode};

use super::{Answer, Flow, Original, substitution::Substitution};

#[derive(Clone, Debug, PartialEq)]
pub struct Redirect {
    pub status: StatusCode,
    pub to: Location,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Fixed(HeaderValue),
    /// From the whole URL, if that matches.
    Derived(Substitution),
}

impl Redirect {
    pub(super) fn apply(&self, original: &Original) -> Flow {
        let substitution = match &self.to {
            Location::Fixed(location) => return Err(Answer::redirect(self.status, location.as_bytes())),
            Location::Derived(substitution) => substitution,
        };
        let url = original.url();
        let Some((_, location)) = substitution.apply(url.as_bytes()) else {
            return Ok(());
        };
        // To a browser, a path that starts with two slashes is another host, and that is not the client's to choose.
        let slashes = location.iter().take_while(|byte| matches!(byte, b'/' | b'\\')).count();
        Err(match slashes > 1 && !substitution.template().starts_with("//") {
            true => Answer::redirect(self.status, &[b"/", &location[slashes..]].concat()),
            false => Answer::redirect(self.status, &location),
        })
    }
}
