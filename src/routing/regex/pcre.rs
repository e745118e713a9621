//! Translates PCRE's syntax, which nginx uses, into that of the regex libraries.
//!
//! The two agree on most things. PCRE also takes `{id}` and `[\w-.]` as literal text, has a few more escapes, and gives
//! no meaning to `&&` or a nested `[` in a class.

use std::fmt::Write;

#[derive(Default)]
pub struct Translated {
    pub pattern: String,
    pub needs_backtracking: bool,
    /// The pattern with each backtracking construct replaced by a plain group.
    pub approximation: String,
}

/// One member of a character class, or one escape.
enum Item {
    Byte(u8),
    /// Text that is valid inside a class, such as `\d` or `[:alpha:]`.
    Set(String),
}

pub fn translate(pattern: &str) -> Result<Translated, &'static str> {
    let (mut out, mut rest, mut after_quantifier) = (Translated::default(), pattern.as_bytes(), false);
    while let [first, tail @ ..] = rest {
        let quantifier = quantifier_length(rest);
        rest = match (first, tail) {
            (b'+', _) if after_quantifier => out.backtracking("+", "", tail),
            _ if quantifier > 0 => out.push(&String::from_utf8_lossy(&rest[..quantifier]), &rest[quantifier..]),
            (b'\\', _) => out.escape(tail)?,
            (b'$', _) => out.push(end_of_text(pattern), tail),
            (b'[', _) => class(tail).map(|(class, tail)| out.push(&class, tail))?,
            (b'(', [b'?', tail @ ..]) => out.group(tail)?,
            (b'(', [b'*', ..]) => return Err("verbs such as (*ACCEPT) are not supported"),
            (b'{' | b'}' | b']' | 0x80.., _) => out.push(&literal(*first), tail),
            _ => out.push(char::from(*first).encode_utf8(&mut [0]), tail),
        };
        after_quantifier = quantifier > 0 && !after_quantifier;
    }
    Ok(out)
}

/// PCRE's `$` also matches before a final line break, so `\.env$` refuses `/.env%0A` too.
fn end_of_text(pattern: &str) -> &'static str {
    // A look-behind must have a fixed length, and in multi-line mode the libraries already agree with PCRE.
    let is_in_look_behind = pattern.contains("$)") && ["(?<=", "(?<!"].iter().any(|start| pattern.contains(start));
    if is_in_look_behind || pattern.contains("(?m") { "$" } else { r"(?:\n?\z)" }
}

/// Each of these takes the input after what it has read, and returns what is left of it.
impl Translated {
    fn push<'a>(&mut self, text: &str, rest: &'a [u8]) -> &'a [u8] {
        self.pattern += text;
        self.approximation += text;
        rest
    }

    fn backtracking<'a>(&mut self, text: &str, approximation: &str, rest: &'a [u8]) -> &'a [u8] {
        self.needs_backtracking = true;
        self.pattern += text;
        self.approximation += approximation;
        rest
    }

    /// After `(?`.
    fn group<'a>(&mut self, input: &'a [u8]) -> Result<&'a [u8], &'static str> {
        Ok(match input {
            [b'#', rest @ ..] => up_to(rest, b')')?.1,
            [kind @ (b'=' | b'!' | b'>'), rest @ ..] => {
                self.backtracking(&format!("(?{}", char::from(*kind)), "(?:", rest)
            }
            [b'<', kind @ (b'=' | b'!'), rest @ ..] => {
                self.backtracking(&format!("(?<{}", char::from(*kind)), "(?:", rest)
            }
            [b'\'', rest @ ..] => up_to(rest, b'\'').map(|(name, rest)| self.push(&format!("(?<{name}>"), rest))?,
            [b'P', b'=', rest @ ..] => {
                up_to(rest, b')').map(|(name, rest)| self.backtracking(&format!(r"\k<{name}>"), "(?:)", rest))?
            }
            [b'R' | b'&' | b'(' | b'|' | b'0'..=b'9', ..] | [b'P', b'>', ..] => {
                return Err("recursion, conditionals and branch resets are not supported");
            }
            _ => self.push("(?", input),
        })
    }

    /// After a backslash outside a class.
    fn escape<'a>(&mut self, input: &'a [u8]) -> Result<&'a [u8], &'static str> {
        Ok(match input {
            [b'Q', rest @ ..] => {
                let end = rest.windows(2).position(|pair| pair == br"\E").unwrap_or(rest.len());
                self.push(&rest[..end].iter().map(|byte| literal(*byte)).collect::<String>(), &rest[end..])
            }
            [b'E', rest @ ..] => rest,
            [anchor @ (b'A' | b'z' | b'b' | b'B'), rest @ ..] => self.push(&format!(r"\{}", char::from(*anchor)), rest),
            [b'Z', rest @ ..] => self.push(r"(?:\n?\z)", rest),
            [b'K', rest @ ..] => self.backtracking(r"\K", "", rest),
            [digit @ b'1'..=b'9', rest @ ..] => {
                self.backtracking(&format!(r"(?:\{})", char::from(*digit)), "(?:)", rest)
            }
            [b'k', b'<', rest @ ..] => {
                up_to(rest, b'>').map(|(name, rest)| self.backtracking(&format!(r"\k<{name}>"), "(?:)", rest))?
            }
            _ => match escaped_item(input)? {
                (Item::Byte(byte), rest) => self.push(&literal(byte), rest),
                (Item::Set(set), rest) => self.push(&format!("[{set}]"), rest),
            },
        })
    }
}

/// After a backslash, for the escapes that mean the same inside and outside a class.
fn escaped_item(input: &[u8]) -> Result<(Item, &[u8]), &'static str> {
    let number =
        |digits: &str, radix| u8::from_str_radix(digits, radix).map(Item::Byte).or(Err("an escape is not a byte"));
    let digits = |rest: &[u8], radix| rest.iter().take(2).take_while(|byte| char::from(**byte).is_digit(radix)).count();
    let (first, rest) = input.split_first().ok_or("it ends with a backslash")?;
    let set = |text: &str| Item::Set(text.into());
    let item = match (first, rest) {
        (b'x', [b'{', rest @ ..]) => return up_to(rest, b'}').and_then(|(hex, rest)| Ok((number(hex, 16)?, rest))),
        (b'x' | b'0', _) => {
            let radix = if *first == b'x' { 16 } else { 8 };
            let (digits, rest) = rest.split_at(digits(rest, radix));
            return Ok((number(&format!("0{}", String::from_utf8_lossy(digits)), radix)?, rest));
        }
        (b'p', [b'{', rest @ ..]) => {
            let (property, rest) = up_to(rest, b'}')?;
            let known = [("L", "a-zA-Z"), ("Ll", "a-z"), ("Lu", "A-Z"), ("N", "0-9"), ("Nd", "0-9")];
            let (_, members) =
                known.iter().find(|(name, _)| *name == property).ok_or("that \\p property is not supported")?;
            return Ok((set(members), rest));
        }
        (b'd' | b'D' | b'w' | b'W' | b's' | b'S', _) => Item::Set(format!(r"\{}", char::from(*first))),
        (b'h', _) => set("[:blank:]"),
        (b'H', _) => set("[:^blank:]"),
        (b'v', _) => set(r"\n-\r"),
        (b'V', _) => set(r"[^\n-\r]"),
        (b'N', _) => set(r"[^\n]"),
        (b'a', _) => Item::Byte(7),
        (b'b', _) => Item::Byte(8),
        (b'e', _) => Item::Byte(0x1b),
        (b'f', _) => Item::Byte(0x0c),
        (b'n', _) => Item::Byte(b'\n'),
        (b'r', _) => Item::Byte(b'\r'),
        (b't', _) => Item::Byte(b'\t'),
        (b'c' | b'g' | b'k' | b'o' | b'p' | b'C' | b'G' | b'P' | b'R' | b'X', _) => {
            return Err("an escape is not supported");
        }
        _ => Item::Byte(*first),
    };
    Ok((item, rest))
}

/// After `[`. Every literal comes out as a hex escape, so that the libraries find no syntax of their own in it.
fn class(input: &[u8]) -> Result<(String, &[u8]), &'static str> {
    let (start, mut rest) = input.strip_prefix(b"^").map_or(("[", input), |rest| ("[^", rest));
    let mut out = start.to_owned();
    loop {
        if let ([b']', rest @ ..], true) = (rest, out.len() > start.len()) {
            return Ok((out + "]", rest));
        }
        let item;
        (item, rest) = class_item(rest)?;
        match item {
            Item::Set(set) => out += &set,
            Item::Byte(low) => {
                out += &literal(low);
                if let Some(after) = rest.strip_prefix(b"-").filter(|after| !after.starts_with(b"]"))
                    && let (Item::Byte(high), after) = class_item(after)?
                {
                    let _ = write!(out, "-{}", literal(high));
                    rest = after;
                }
            }
        }
    }
}

fn class_item(input: &[u8]) -> Result<(Item, &[u8]), &'static str> {
    match input {
        [] => Err("a [ is never closed"),
        [b'\\', rest @ ..] => escaped_item(rest),
        [b'[', b':', rest @ ..] if let Ok((name, [b']', rest @ ..])) = up_to(rest, b':') => {
            Ok((Item::Set(format!("[:{name}:]")), rest))
        }
        [byte, rest @ ..] => Ok((Item::Byte(*byte), rest)),
    }
}

/// The length of the `*`, `+`, `?` or `{m,n}` at the start of `input`, or 0.
fn quantifier_length(input: &[u8]) -> usize {
    match input {
        [b'*' | b'+' | b'?', ..] => 1,
        [b'{', b'0'..=b'9', ..] => {
            let after_digits = |at: usize| at + input[at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
            let comma = after_digits(1);
            let end = if input.get(comma) == Some(&b',') { after_digits(comma + 1) } else { comma };
            if input.get(end) == Some(&b'}') { end + 1 } else { 0 }
        }
        _ => 0,
    }
}

fn up_to(input: &[u8], end: u8) -> Result<(&str, &[u8]), &'static str> {
    let at = input.iter().position(|byte| *byte == end).ok_or("a group or an escape is never closed")?;
    Ok((std::str::from_utf8(&input[..at]).or(Err("a name is not valid text"))?, &input[at + 1..]))
}

fn literal(byte: u8) -> String {
    if byte.is_ascii_alphanumeric() { char::from(byte).into() } else { format!(r"\x{byte:02X}") }
}
