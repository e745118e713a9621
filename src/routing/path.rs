//! Path normalisation: the form that routes match on, and the paths that are rejected.

use std::{borrow::Cow, fmt::Write};

use http::uri::PathAndQuery;
use percent_encoding::percent_decode;

/// A request path as routes see it. The backend receives the original path.
#[derive(Debug, PartialEq)]
pub struct Normalised<'a> {
    /// Unreserved characters decoded, other escapes in upper case, repeated slashes merged.
    pub strict: Cow<'a, str>,
    /// Other ways in which a backend may read the path: by also decoding `%2F` and similar escapes, or by dropping
    /// `;parameters`.
    pub lax: Vec<String>,
}

pub fn normalise(path: &str) -> Result<Normalised<'_>, &'static str> {
    if !path.starts_with('/') {
        return Err("the path must start with /");
    }
    if is_plain(path) {
        return Ok(Normalised { strict: path.into(), lax: Vec::new() });
    }
    if has_dot_segment(path) {
        return Err("dot segments are not allowed in the path");
    }
    let strict = rewrite(path, false)?;
    let mut lax = vec![rewrite(path, true)?];
    if lax[0].contains(';') {
        // Servlet containers drop the parameters before they decode, and other servers after.
        let (before, after) = (without_parameters(path), without_parameters(&lax[0]));
        lax.extend([rewrite(&before, false)?, rewrite(&before, true)?, rewrite(&after, true)?]);
    }
    lax.retain(|reading| *reading != strict);
    lax.dedup();
    Ok(Normalised { strict: strict.into(), lax })
}

/// The normalised path, followed by the unchanged query.
pub fn normal_target(target: &PathAndQuery) -> Option<String> {
    let path = normalise(target.path()).ok()?.strict;
    Some(target.query().map_or_else(|| path.to_string(), |query| format!("{path}?{query}")))
}

fn without_parameters(path: &str) -> String {
    path.split('/').filter_map(|segment| segment.split(';').next()).collect::<Vec<_>>().join("/")
}

/// What is left of `path` after its first `count` segments, byte for byte. It is empty or starts with a slash.
pub fn strip_segments(path: &str, count: usize) -> &str {
    (0..count).fold(path, |rest, _| rest.trim_start_matches('/').trim_start_matches(|c| c != '/'))
}

/// Whether the path is already in normal form. Nearly all paths are.
fn is_plain(path: &str) -> bool {
    let mut previous = 0;
    path.bytes().all(|byte| {
        let after_slash = std::mem::replace(&mut previous, byte) == b'/';
        match byte {
            b'/' | b'.' => !after_slash,
            b'%' | b'\\' | b';' => false,
            _ => byte.is_ascii_graphic(),
        }
    })
}

/// Finds `.` and `..` as the most lenient servers would: after decoding repeatedly, treating `\` as `/`, and dropping
/// `;parameters`.
fn has_dot_segment(path: &str) -> bool {
    const DECODINGS: usize = 3;
    let decoded = (0..DECODINGS).fold(path.as_bytes().to_vec(), |bytes, _| percent_decode(&bytes).collect());
    decoded.split(|byte| matches!(byte, b'/' | b'\\')).any(|segment| {
        let name = segment.split(|byte| *byte == b';').next();
        matches!(name, Some(b"." | b".."))
    })
}

fn rewrite(path: &str, decode_reserved: bool) -> Result<String, &'static str> {
    let mut out = String::with_capacity(path.len());
    let mut bytes = path.bytes();
    while let Some(first) = bytes.next() {
        let escaped = first == b'%';
        let mut digit =
            || bytes.next().and_then(|digit| char::from(digit).to_digit(16)).ok_or("a % in the path is malformed");
        let byte = match if escaped { (digit()? * 16 + digit()?) as u8 } else { first } {
            0 => return Err("the path contains a null byte"),
            b'\\' if decode_reserved => b'/',
            byte => byte,
        };
        let unreserved = byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~');
        let literal = byte.is_ascii_graphic() && (!escaped || unreserved || (decode_reserved && byte != b'%'));
        if !literal {
            let _ = write!(out, "%{byte:02X}");
        } else if byte != b'/' || !out.ends_with('/') {
            out.push(byte.into());
        }
    }
    Ok(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equivalent_spellings_share_one_form() {
        for (path, strict, lax) in [
            ("/a/b.c", "/a/b.c", &[][..]),
            ("//a///b/", "/a/b/", &[]),
            ("/%61%2d%7E", "/a-~", &[]),
            ("/.well-known/x", "/.well-known/x", &[]),
            ("/caf%c3%a9/café a", "/caf%C3%A9/caf%C3%A9%20a", &[]),
            ("/a%2fb", "/a%2Fb", &["/a/b"]),
            ("/%2F/a%5Cb\\c%3a", "/%2F/a%5Cb\\c%3A", &["/a/b/c:"]),
            ("/100%25", "/100%25", &[]),
            ("/;x/a;y=1/b", "/;x/a;y=1/b", &["/a/b"]),
            ("/a;x%2Fb", "/a;x%2Fb", &["/a;x/b", "/a", "/a/b"]),
        ] {
            let expected = Normalised { strict: strict.into(), lax: lax.iter().copied().map(str::to_owned).collect() };
            assert_eq!(normalise(path), Ok(expected), "{path}");
        }
    }

    #[test]
    fn dot_segments_are_refused_however_they_are_written() {
        for path in ["/..", "/a/./b", "/a/%2e%2E/b", "/a%2f..%2fb", "/a\\..\\b", "/a/..;x/b", "/%252e%252e/", "/a/.%2e"]
        {
            assert_eq!(normalise(path), Err("dot segments are not allowed in the path"), "{path}");
        }
        assert!(normalise("/a/.../..b/c..").is_ok());
    }

    #[test]
    fn malformed_escapes_are_refused() {
        for path in ["/%", "/%2", "/%zz", "/%u002e", "/a%00", "*"] {
            assert!(normalise(path).is_err(), "{path}");
        }
    }

    #[test]
    fn stripping_keeps_the_rest_as_it_was() {
        for (path, count, rest) in
            [("/api/a%2Fb", 1, "/a%2Fb"), ("//%61pi//v1//x", 2, "//x"), ("/api", 1, ""), ("/a", 0, "/a")]
        {
            assert_eq!(strip_segments(path, count), rest);
        }
    }
}
