//! Shell-style patterns over bytes. A glob needs far less memory than a compiled regex.

use std::ops::RangeInclusive;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Glob(Box<[Token]>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Token {
    Byte(u8),
    AnyByte,
    Star,
    Set { negated: bool, ranges: Box<[RangeInclusive<u8>]> },
}

impl Glob {
    /// A pattern in which only `*` and `?` are special.
    pub fn simple(pattern: &str) -> Self {
        Self(pattern.bytes().map(Token::from).collect())
    }

    /// Matches any text that starts with `text`.
    pub fn prefix(text: &str) -> Self {
        Self(text.bytes().map(Token::Byte).chain([Token::Star]).collect())
    }

    /// Matches any text that starts with `text`, in upper or lower case.
    pub fn caseless_prefix(text: &str) -> Self {
        let either = |byte: u8| [byte.to_ascii_lowercase(), byte.to_ascii_uppercase()].map(|case| case..=case);
        Self(
            text.bytes()
                .map(|byte| Token::Set { negated: false, ranges: either(byte).into() })
                .chain([Token::Star])
                .collect(),
        )
    }

    /// A pattern in `fnmatch` syntax, which adds `[a-z]`, `[!a-z]` and `\` escapes.
    pub fn fnmatch(pattern: &str) -> Result<Self, &'static str> {
        let (mut tokens, mut rest) = (Vec::new(), pattern.as_bytes());
        loop {
            let token;
            (token, rest) = match rest {
                [] => return Ok(Self(tokens.into())),
                [b'\\', byte, tail @ ..] => (Token::Byte(*byte), tail),
                [b'[', tail @ ..] => parse_set(tail)?,
                [byte, tail @ ..] => (Token::from(*byte), tail),
            };
            tokens.push(token);
        }
    }

    /// The text that every match starts with.
    pub fn literal_prefix(&self) -> Vec<u8> {
        self.0.iter().map_while(|token| if let Token::Byte(byte) = token { Some(*byte) } else { None }).collect()
    }

    pub fn matches(&self, text: &[u8]) -> bool {
        let (mut token, mut position) = (0, 0);
        // Only the most recent `*` needs to backtrack, so the time is at most pattern length times text length.
        let mut last_star = None;
        while let Some(&byte) = text.get(position) {
            match self.0.get(token) {
                Some(Token::Star) => {
                    token += 1;
                    last_star = Some((token, position));
                }
                Some(single) if single.accepts(byte) => (token, position) = (token + 1, position + 1),
                _ => {
                    let Some((after_star, start)) = last_star else { return false };
                    (token, position) = (after_star, start + 1);
                    last_star = Some((token, position));
                }
            }
        }
        self.0.iter().skip(token).all(|token| *token == Token::Star)
    }
}

impl From<u8> for Token {
    fn from(byte: u8) -> Self {
        match byte {
            b'*' => Self::Star,
            b'?' => Self::AnyByte,
            _ => Self::Byte(byte),
        }
    }
}

impl Token {
    fn accepts(&self, byte: u8) -> bool {
        match self {
            Self::Byte(expected) => *expected == byte,
            Self::AnyByte | Self::Star => true,
            Self::Set { negated, ranges } => ranges.iter().any(|range| range.contains(&byte)) != *negated,
        }
    }
}

fn parse_set(text: &[u8]) -> Result<(Token, &[u8]), &'static str> {
    let (negated, mut rest) = match text {
        [b'!' | b'^', tail @ ..] => (true, tail),
        _ => (false, text),
    };
    let mut ranges = Vec::new();
    loop {
        let range;
        (range, rest) = match rest {
            [] => return Err("a [ is never closed"),
            [b']', tail @ ..] if !ranges.is_empty() => {
                return Ok((Token::Set { negated, ranges: ranges.into() }, tail));
            }
            [low, b'-', high, tail @ ..] if *high != b']' => (*low..=*high, tail),
            [byte, tail @ ..] => (*byte..=*byte, tail),
        };
        if range.is_empty() {
            return Err("a range in [ ] runs backwards");
        }
        ranges.push(range);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_fnmatch() {
        for (pattern, text, expected) in [
            ("/img/*.png", "/img/a/b.png", true),
            ("/img/*.png", "/img/a.png.bak", false),
            ("/v?/x", "/v1/x", true),
            ("/v?/x", "/v/x", false),
            ("/v[1-3]", "/v2", true),
            ("/v[!1-3]", "/v2", false),
            ("/[]-]", "/-", true),
            (r"/a\*", "/a*", true),
            (r"/a\*", "/ab", false),
            ("*a*b*", "xaybz", true),
            ("**", "", true),
        ] {
            assert_eq!(Glob::fnmatch(pattern).unwrap().matches(text.as_bytes()), expected, "{pattern} on {text}");
        }
    }

    #[test]
    fn brackets_are_plain_text_in_simple_patterns() {
        assert!(Glob::simple("[a]*").matches(b"[a]b"));
    }

    #[test]
    fn broken_sets_are_refused() {
        assert_eq!(Glob::fnmatch("/[a"), Err("a [ is never closed"));
        assert_eq!(Glob::fnmatch("/[z-a]"), Err("a range in [ ] runs backwards"));
    }
}
