//! Host name normalisation, and host patterns with wildcards.

use std::borrow::Cow;

use super::Glob;

/// Returns the host of an authority in lower case, without port or trailing dot. Returns `None` if the authority is
/// malformed.
pub fn normalise_host(authority: &[u8]) -> Option<Cow<'_, str>> {
    let authority = std::str::from_utf8(authority).ok()?;
    let end = match authority.strip_prefix('[') {
        Some(literal) => {
            literal.bytes().position(|byte| !(byte.is_ascii_hexdigit() || matches!(byte, b':' | b'.')))? + 2
        }
        None => authority.bytes().position(|byte| !is_host_byte(byte)).unwrap_or(authority.len()),
    };
    let (host, port) = authority.split_at_checked(end)?;
    let port_is_valid = port.is_empty() || port.strip_prefix(':')?.bytes().all(|byte| byte.is_ascii_digit());
    if !port_is_valid || host.starts_with('[') != host.ends_with(']') {
        return None;
    }
    let host = host.strip_suffix('.').unwrap_or(host);
    if host.ends_with('.') {
        return None;
    }
    Some(if host.bytes().any(|byte| byte.is_ascii_uppercase()) {
        host.to_ascii_lowercase().into()
    } else {
        host.into()
    })
}

fn is_host_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'_' | b'~')
}

/// A host in which `*` may stand for any part of one label.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HostPattern {
    /// The labels up to the last one that has a wildcard. Empty for an exact host.
    head: Box<[Glob]>,
    /// The literal labels that follow `head`.
    tail: Box<str>,
    literal_length: usize,
    /// Whether the leading `*` stands for one or more whole labels.
    spans_labels: bool,
}

impl HostPattern {
    pub fn new(pattern: &str) -> Self {
        let pattern = pattern.strip_suffix('.').unwrap_or(pattern).to_ascii_lowercase();
        let labels: Vec<&str> = pattern.split('.').collect();
        let (head, tail) = labels.split_at(labels.iter().rposition(|label| label.contains('*')).map_or(0, |at| at + 1));
        Self {
            head: head.iter().map(|label| Glob::simple(label)).collect(),
            tail: tail.join(".").into(),
            literal_length: pattern.bytes().filter(|byte| *byte != b'*').count(),
            spans_labels: false,
        }
    }

    /// A host name of Gateway API, in which `*.example.com` also matches `a.b.example.com`.
    pub fn spanning(pattern: &str) -> Self {
        let parsed = Self::new(pattern);
        Self { spans_labels: *parsed.head == [Glob::simple("*")], ..parsed }
    }

    pub fn is_exact(&self) -> bool {
        self.head.is_empty()
    }

    /// The whole labels that every matching host ends with.
    pub fn tail(&self) -> &str {
        &self.tail
    }

    pub fn literal_length(&self) -> usize {
        self.literal_length
    }

    /// Whether this wildcard matches any host that ends with `suffix`. For example, `api.*.test` does for `.eu.test`.
    pub fn matches_some_host_with(&self, suffix: &str) -> bool {
        let tail = format!(".{}", self.tail);
        let Some(rest) = suffix.strip_suffix(tail.trim_end_matches('.')) else { return tail.ends_with(suffix) };
        let labels = Vec::from_iter(rest.split('.').skip(1));
        labels.len() < self.head.len()
            && labels.iter().rev().zip(self.head.iter().rev()).all(|(label, glob)| glob.matches(label.as_bytes()))
    }

    pub fn matches(&self, host: &str) -> bool {
        if self.spans_labels {
            let labels = host.strip_suffix(&*self.tail);
            let labels = if self.tail.is_empty() { labels } else { labels.and_then(|it| it.strip_suffix('.')) };
            return labels.is_some_and(|labels| !labels.is_empty());
        }
        let mut rest = host;
        for glob in &self.head {
            let label;
            (label, rest) = rest.split_once('.').unwrap_or((rest, ""));
            if label.is_empty() || !glob.matches(label.as_bytes()) {
                return false;
            }
        }
        rest == &*self.tail
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_port_and_trailing_dot_are_ignored() {
        for (authority, host) in [("Shop.Example.COM.:8080", "shop.example.com"), ("[::1]:80", "[::1]"), ("", "")] {
            assert_eq!(normalise_host(authority.as_bytes()).as_deref(), Some(host));
        }
    }

    #[test]
    fn what_is_not_an_authority_is_refused() {
        for authority in ["a b", "user@host", "host:x", "host:1:2", "a/b", "[::1", "[::1x", "[é", "a,b", "a%2eb", "a.."]
        {
            assert_eq!(normalise_host(authority.as_bytes()), None, "{authority}");
        }
    }

    #[test]
    fn a_wildcard_in_any_label_is_found_below_a_suffix() {
        for (pattern, suffix, expected) in [
            ("*.shop.test", ".test", true),
            ("*.shop.test", ".shop.test", true),
            ("*.shop.test", ".eu.shop.test", false),
            ("*.shop.test", ".myshop.test", false),
            ("*.shop.test", "", true),
            ("api.*.test", ".eu.test", true),
            ("api.us-*.test", ".eu.test", false),
            ("shop.*", ".com", true),
        ] {
            assert_eq!(HostPattern::new(pattern).matches_some_host_with(suffix), expected, "{pattern} {suffix}");
        }
    }

    #[test]
    fn a_wildcard_stays_within_one_label() {
        for (pattern, host, expected) in [
            ("*.example.com", "a.example.com", true),
            ("*.example.com", "a.b.example.com", false),
            ("*.example.com", "example.com", false),
            ("*.example.com", ".example.com", false),
            ("*-staging.Example.com.", "shop-staging.example.com", true),
            ("*-staging.example.com", "shop.example.com", false),
            ("api.*.example.com", "api.eu.example.com", true),
            ("shop.*", "shop.de", true),
            ("shop.*", "shop.co.uk", false),
        ] {
            assert_eq!(HostPattern::new(pattern).matches(host), expected, "{pattern} on {host}");
        }
    }
}
