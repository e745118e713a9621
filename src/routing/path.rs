//! Paths: the normalised view that routes match on, and the paths that are refused outright.

use std::{borrow::Cow, fmt::Write};

use percent_encoding::percent_decode;

/// A request's path as routes see it. The original is what gets forwarded.
#[derive(Debug, PartialEq)]
pub struct Normalised<'a> {
    /// Unreserved characters decoded, other escapes in upper case, repeated slashes merged.
    pub strict: Cow<'a, str>,
    /// The same path as a backend would see it that also decodes `%2F` and the like, where that differs.
    pub decoded: Option<String>,
}

pub fn normalise(path: &str) -> Result<Normalised<'_>, &'static str> {
    if !path.starts_with('/') {
        return Err("the path must start with /");
    }
    if is_plain(path) {
        return Ok(Normalised { strict: path.into(), decoded: None });
    }
    if has_dot_segment(path) {
        return Err("dot segments are not allowed in the path");
    }
    let strict = rewrite(path, false)?;
    let decoded = Some(rewrite(path, true)?).filter(|decoded| *decoded != strict);
    Ok(Normalised { strict: strict.into(), decoded })
}

/// What is left of `path` after its first `count` segments, byte for byte. It is empty or starts with a slash.
pub fn strip_segments(path: &str, count: usize) -> &str {
    (0..count).fold(path, |rest, _| rest.trim_start_matches('/').trim_start_matches(|c| c != '/'))
}

/// Whether the path is its own normal form, as nearly all are.
fn is_plain(path: &str) -> bool {
    let mut previous = 0;
    path.bytes().all(|byte| {
        let after_slash = std::mem::replace(&mut previous, byte) == b'/';
        match byte {
            b'/' | b'.' => !after_slash,
            b'%' | b'\\' => false,
            _ => byte.is_ascii_graphic(),
        }
    })
}

/// Looks as the laxest servers do: decoding more than once, taking `\` for `/`, and dropping `;parameters`.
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
        for (path, strict, decoded) in [
            ("/a/b.c", "/a/b.c", None),
            ("//a///b/", "/a/b/", None),
            ("/%61%2d%7E", "/a-~", None),
            ("/.well-known/x", "/.well-known/x", None),
            ("/caf%c3%a9/café a", "/caf%C3%A9/caf%C3%A9%20a", None),
            ("/a%2fb", "/a%2Fb", Some("/a/b")),
            ("/%2F/a%5Cb\\c%3a", "/%2F/a%5Cb\\c%3A", Some("/a/b/c:")),
            ("/100%25", "/100%25", None),
        ] {
            let expected = Normalised { strict: strict.into(), decoded: decoded.map(str::to_owned) };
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
