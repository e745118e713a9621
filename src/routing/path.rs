//! Path normalisation: the form that routes match on, and the paths that are rejected.

use std::{borrow::Cow, fmt::Write};

use http::{Uri, uri::PathAndQuery};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};

/// A path without dot segments, as routes see it.
#[derive(Debug, PartialEq)]
pub struct Normalised<'a> {
    /// See [`normal_form`].
    pub strict: Cow<'a, str>,
}

/// For a path that an object configures or that a filter builds. These must not have dot segments.
pub fn normalise(path: &str) -> Result<Normalised<'_>, &'static str> {
    match normal_form(path)? {
        Cow::Owned(_) if has_dot_segment(path) => Err("dot segments are not allowed in the path"),
        strict => Ok(Normalised { strict }),
    }
}

/// Decodes unreserved characters, writes other escapes in upper case, and merges repeated slashes.
///
/// The result is borrowed only if the path has no escapes, backslashes, parameters or dot segments.
pub(super) fn normal_form(path: &str) -> Result<Cow<'_, str>, &'static str> {
    match path.starts_with('/') {
        true if is_plain(path) => Ok(path.into()),
        true => rewrite(path).map(Cow::Owned),
        false => Err("the path must start with /"),
    }
}

/// Replaces the path of `uri` with one of its readings, and keeps the query.
pub fn with_path(uri: &Uri, reading: &str) -> Result<Uri, &'static str> {
    const NOT_IN_PATH: &AsciiSet =
        &CONTROLS.add(b'?').add(b'#').add(b'"').add(b'<').add(b'>').add(b'^').add(b'`').add(b'{').add(b'|').add(b'}');
    let path = utf8_percent_encode(reading, NOT_IN_PATH);
    let target = uri.query().map_or_else(|| path.to_string(), |query| format!("{path}?{query}"));
    target.parse().or(Err("the path is malformed"))
}

/// The normalised path, followed by the unchanged query.
pub fn normal_target(target: &PathAndQuery) -> Option<String> {
    let path = normalise(target.path()).ok()?.strict;
    Some(target.query().map_or_else(|| path.to_string(), |query| format!("{path}?{query}")))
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
pub fn has_dot_segment(path: &str) -> bool {
    const DECODINGS: usize = 3;
    let decoded = (0..DECODINGS).fold(path.as_bytes().to_vec(), |bytes, _| percent_decode(&bytes).collect());
    decoded.split(|byte| matches!(byte, b'/' | b'\\')).any(|segment| {
        let name = segment.split(|byte| *byte == b';').next();
        matches!(name, Some(b"." | b".."))
    })
}

pub(super) fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~')
}

fn rewrite(path: &str) -> Result<String, &'static str> {
    let mut out = String::with_capacity(path.len());
    let mut bytes = path.bytes();
    while let Some(first) = bytes.next() {
        let escaped = first == b'%';
        let mut digit =
            || bytes.next().and_then(|digit| char::from(digit).to_digit(16)).ok_or("a % in the path is malformed");
        let byte = match if escaped { (digit()? * 16 + digit()?) as u8 } else { first } {
            0 => return Err("the path contains a null byte"),
            byte => byte,
        };
        let literal = byte.is_ascii_graphic() && (!escaped || is_unreserved(byte));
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
        for (path, strict) in [
            ("/a/b.c", "/a/b.c"),
            ("//a///b/", "/a/b/"),
            ("/%61%2d%7E", "/a-~"),
            ("/.well-known/x", "/.well-known/x"),
            ("/caf%c3%a9/café a", "/caf%C3%A9/caf%C3%A9%20a"),
            ("/%2f/a%5Cb\\c%3a", "/%2F/a%5Cb\\c%3A"),
            ("/100%25", "/100%25"),
            ("/;x/a;y=1/b", "/;x/a;y=1/b"),
        ] {
            assert_eq!(normalise(path), Ok(Normalised { strict: strict.into() }), "{path}");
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
