//! The hostnames of Gateway API, in which a leading `*.` stands for one or more labels.

/// The message for a hostname that is not valid.
pub const EXPECTED: &str = "must be a DNS name in lower case, and may start with *.";

/// The form in which a hostname is looked up: `a.example.com`, `.example.com` for `*.example.com`, or empty for any.
pub fn key(hostname: Option<&str>) -> &str {
    hostname.map_or("", |hostname| hostname.strip_prefix('*').unwrap_or(hostname))
}

/// The keys of all hostnames that cover `host`, the most specific first. `host` may itself be a [`key`].
pub fn covering_keys(host: &str) -> impl Iterator<Item = &str> {
    let wildcards = host.match_indices('.').filter(|(dot, _)| *dot > 0).map(|(dot, _)| &host[dot..]);
    [host].into_iter().chain(wildcards).chain((!host.is_empty()).then_some(""))
}

/// Whether some host matches both hostnames.
pub fn intersect(one: Option<&str>, other: Option<&str>) -> bool {
    let covers = |wide, narrow| covering_keys(key(narrow)).any(|covering| covering == key(wide));
    covers(one, other) || covers(other, one)
}

/// The API server checks this, but a manifest file may have any text.
pub fn is_valid(hostname: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    let mut labels = hostname.strip_prefix("*.").unwrap_or(hostname).split('.');
    labels.all(|label| !label.is_empty() && label.bytes().all(is_allowed))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_covers_one_or_more_labels() {
        for (one, other, expected) in [
            ("a.example.com", "a.example.com", true),
            ("a.example.com", "b.example.com", false),
            ("*.example.com", "a.b.example.com", true),
            ("*.example.com", "*.b.example.com", true),
            ("*.example.com", "example.com", false),
            ("*.example.com", "anexample.com", false),
            ("*.a.example.com", "*.b.example.com", false),
        ] {
            assert_eq!(intersect(Some(one), Some(other)), expected, "{one} and {other}");
            assert_eq!(intersect(Some(other), Some(one)), expected, "{other} and {one}");
            assert!(intersect(None, Some(one)));
        }
    }
}
