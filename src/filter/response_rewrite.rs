//! `rewriteResponse`: corrects the addresses that an endpoint puts in its redirects and cookies.

use http::{HeaderMap, HeaderName, HeaderValue, header};

use super::{ClientResponse, FilterContext, Interpolation};
use crate::routing::regex::Regex;

/// In each list, the first rule that matches applies.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ResponseRewrite {
    /// For `Location` and `Refresh`.
    pub locations: Vec<Replace>,
    pub cookie_domains: Vec<Replace>,
    pub cookie_paths: Vec<Replace>,
    /// For the cookies whose names match, attributes such as `Secure` to add, and `no` before one to remove it.
    pub cookie_flags: Vec<(Find, Vec<String>)>,
    /// Whether a rewritten `Location` of `/path` gets the scheme and host put before it.
    pub absolute_redirects: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Replace {
    pub find: Find,
    pub to: Interpolation,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Find {
    /// Only the prefix is replaced.
    Prefix(Interpolation),
    /// In any case, and with or without a leading dot.
    Whole(Interpolation),
    /// The whole value is replaced, and the groups are `$1` to `$9`.
    Regex(Regex),
}

impl ResponseRewrite {
    pub fn is_empty(&self) -> bool {
        self.locations.is_empty()
            && self.cookie_domains.is_empty()
            && self.cookie_paths.is_empty()
            && self.cookie_flags.is_empty()
    }

    pub(super) fn apply(&self, context: &mut FilterContext, reply: &mut ClientResponse) {
        if !reply.is_relayed() {
            return;
        }
        let all = reply.response.headers_mut();
        edit_each(all, header::LOCATION, |value| {
            let location = replace(&self.locations, value, context)?;
            let is_relative = self.absolute_redirects && location.starts_with(b"/");
            Some(if is_relative { [context.original.origin().as_bytes(), &location].concat() } else { location })
        });
        edit_each(all, header::REFRESH, |value| {
            let start = value.windows(4).position(|word| word.eq_ignore_ascii_case(b"url="))? + 4;
            Some([&value[..start], &replace(&self.locations, &value[start..], context)?].concat())
        });
        edit_each(all, header::SET_COOKIE, |value| self.cookie(value, context));
    }

    /// `None` if nothing changes.
    fn cookie(&self, line: &[u8], context: &mut FilterContext) -> Option<Vec<u8>> {
        let before = Vec::from_iter(line.split(|byte| *byte == b';').map(|part| part.trim_ascii().to_vec()));
        let mut parts = before.clone();
        for part in parts.iter_mut().skip(1) {
            let (name, value) = split(part);
            let rules = match &name.to_ascii_lowercase()[..] {
                b"domain" => &self.cookie_domains,
                b"path" => &self.cookie_paths,
                _ => continue,
            };
            if let Some(value) = replace(rules, value, context) {
                *part = [name, b"=", &value].concat();
            }
        }
        let flags = self.cookie_flags.iter().find(|(name, _)| name.remainder(split(&before[0]).0, context).is_some());
        for flag in flags.iter().flat_map(|(_, flags)| flags) {
            let attribute = split(flag.trim_start_matches("no").as_bytes()).0;
            let present = parts.iter().skip(1).position(|part| split(part).0.eq_ignore_ascii_case(attribute));
            match (present, flag.starts_with("no")) {
                (Some(at), true) => drop(parts.remove(at + 1)),
                (Some(at), false) => parts[at + 1] = flag.as_bytes().into(),
                (None, false) => parts.push(flag.as_bytes().into()),
                (None, true) => {}
            }
        }
        (parts != before).then(|| parts.join(&b"; "[..]))
    }
}

impl Find {
    /// If `value` matches, what is left of it after the match.
    fn remainder<'a>(&self, value: &'a [u8], context: &mut FilterContext) -> Option<&'a [u8]> {
        match self {
            Self::Prefix(prefix) => value.strip_prefix(&prefix.text(context)[..]),
            Self::Whole(whole) => {
                without_dot(value).eq_ignore_ascii_case(without_dot(&whole.text(context))).then_some(b"")
            }
            Self::Regex(regex) => context.variables.match_text(regex, value).ok()?.then_some(b""),
        }
    }
}

fn replace(rules: &[Replace], value: &[u8], context: &mut FilterContext) -> Option<Vec<u8>> {
    rules.iter().find_map(|Replace { find, to }| {
        let rest = find.remainder(value, context)?;
        let dot = if matches!(find, Find::Whole(_)) { &value[..value.len() - without_dot(value).len()] } else { b"" };
        let to = to.header(context);
        let to = to.as_ref().map_or(&[][..], HeaderValue::as_bytes);
        Some([dot, if dot.is_empty() { to } else { without_dot(to) }, rest].concat())
    })
}

fn edit_each(all: &mut HeaderMap, name: HeaderName, mut edit: impl FnMut(&[u8]) -> Option<Vec<u8>>) {
    if let header::Entry::Occupied(mut lines) = all.entry(name) {
        for line in lines.iter_mut() {
            if let Some(Ok(edited)) = edit(line.as_bytes()).map(HeaderValue::try_from) {
                *line = edited;
            }
        }
    }
}

/// The name and the value of `name=value`.
fn split(pair: &[u8]) -> (&[u8], &[u8]) {
    let mut halves = pair.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
    (halves.next().unwrap_or_default(), halves.next().unwrap_or_default())
}

fn without_dot(domain: &[u8]) -> &[u8] {
    domain.strip_prefix(b".").unwrap_or(domain)
}
