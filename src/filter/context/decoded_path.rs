//! A path as nginx matches it, which is its `$uri`: decoded, with slashes merged and dot segments resolved.

use std::ops::Range;

use super::Value;

/// It remembers which bytes were escaped, so that a part of it can be sent on as the client spelt it. For example,
/// `/app/a%2Fb` matches `^/app/(.*)`, and `/$1` then becomes `/a%2Fb`.
pub struct DecodedPath {
    pub bytes: Vec<u8>,
    escaped: Vec<bool>,
}

impl DecodedPath {
    pub fn new(path: &str) -> Self {
        let mut decoded = Self { bytes: Vec::with_capacity(path.len()), escaped: Vec::with_capacity(path.len()) };
        let digit = |digit: &u8| char::from(*digit).to_digit(16);
        let mut rest = path.as_bytes();
        loop {
            let (byte, escaped);
            (byte, escaped, rest) = match rest {
                [] => break,
                [b'%', high, low, rest @ ..] if let Some((high, low)) = digit(high).zip(digit(low)) => {
                    ((high * 16 + low) as u8, true, rest)
                }
                [byte, rest @ ..] => (*byte, false, rest),
            };
            if byte == b'/' {
                decoded.resolve_dots();
            }
            if byte != b'/' || !decoded.bytes.ends_with(b"/") {
                decoded.bytes.push(byte);
                decoded.escaped.push(escaped);
            }
        }
        decoded.resolve_dots();
        decoded
    }

    /// Removes the last segment if it is `.`, and the one before it too if it is `..`.
    fn resolve_dots(&mut self) {
        let length = match &self.bytes[..] {
            [before @ .., b'/', b'.'] => before.len() + 1,
            [before @ .., b'/', b'.', b'.'] => before.iter().rposition(|byte| *byte == b'/').unwrap_or(0) + 1,
            _ => return,
        };
        self.bytes.truncate(length);
        self.escaped.truncate(length);
    }

    pub fn part(&self, range: Range<usize>) -> Value {
        let mut url = Vec::with_capacity(range.len());
        for (byte, escaped) in self.bytes[range.clone()].iter().zip(&self.escaped[range.clone()]) {
            match *escaped && !byte.is_ascii_alphanumeric() && !b"-._~".contains(byte) {
                true => url.extend(percent_encoding::percent_encode_byte(*byte).bytes()),
                false => url.push(*byte),
            }
        }
        Value { text: self.bytes[range].into(), url: Some(url), is_path: true }
    }

    pub fn whole(&self) -> Value {
        self.part(0..self.bytes.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_decoded_for_matching_and_keeps_its_escapes_for_forwarding() {
        for (path, text, url) in [
            ("/%61//b%2fc%20d", "/a/b/c d", "/a/b%2Fc%20d"),
            ("/a/./b/../c/%2e%2e", "/a/", "/a/"),
            ("/../../a..", "/a..", "/a.."),
            ("/100%", "/100%", "/100%"),
        ] {
            let value = DecodedPath::new(path).whole();
            assert_eq!((value.text, value.url.unwrap()), (text.into(), url.into()));
        }
    }
}
