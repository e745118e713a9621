//! Parses nginx's configuration syntax into directives, without knowing what any of them means.

use std::{fmt, iter::Peekable, str::Chars};

const MAX_BYTES: usize = 128 << 10;
const MAX_DIRECTIVES: usize = 4096;
const MAX_DEPTH: usize = 8;
/// Twice nginx's own limit.
const MAX_WORD_BYTES: usize = 8 << 10;

#[derive(Debug, PartialEq)]
pub struct Directive {
    pub line: usize,
    pub name: String,
    /// Without their quotes and escapes.
    pub arguments: Vec<String>,
    /// What stands between its braces, if it has any.
    pub block: Option<Vec<Directive>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Error {
    /// Counted from the snippet's first line.
    pub line: usize,
    pub directive: String,
    pub message: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.directive {
            "" => write!(f, "line {}: {}", self.line, self.message),
            directive => write!(f, "line {}: {directive:.64}: {}", self.line, self.message),
        }
    }
}

pub fn parse(text: &str) -> Result<Vec<Directive>, Error> {
    if text.len() > MAX_BYTES {
        let message = format!("a snippet may have at most {} KiB", MAX_BYTES >> 10);
        return Err(Error { line: 1, directive: String::new(), message });
    }
    Parser { chars: text.chars().peekable(), line: 1, directives: 0 }.block(0)
}

/// Splits text as the arguments of one directive.
pub fn words(text: &str) -> Result<Vec<String>, String> {
    match &mut parse(&format!("value {text}\n;")).map_err(|error| error.message)?[..] {
        [Directive { arguments, block: None, .. }] => Ok(std::mem::take(arguments)),
        _ => Err("a ; or a { must be inside quotes".into()),
    }
}

struct Parser<'a> {
    chars: Peekable<Chars<'a>>,
    line: usize,
    directives: usize,
}

impl Parser<'_> {
    fn block(&mut self, depth: usize) -> Result<Vec<Directive>, Error> {
        let mut all = Vec::new();
        loop {
            let message = match self.next_symbol() {
                None if depth == 0 => return Ok(all),
                Some('}') if depth > 0 => return Ok(all).inspect(|_| _ = self.take()),
                None => "a { is never closed",
                Some('}') => "this } closes nothing; a snippet cannot end the block that it is in",
                Some(';' | '{') => "a directive's name is missing",
                Some(_) => {
                    all.push(self.directive(depth)?);
                    continue;
                }
            };
            return Err(Error { line: self.line, directive: String::new(), message: message.into() });
        }
    }

    fn directive(&mut self, depth: usize) -> Result<Directive, Error> {
        let line = self.line;
        let error = |name: &str, message: &str| Error { line, directive: name.into(), message: message.into() };
        let (name, mut arguments) = (self.word().map_err(|why| error("", why))?, Vec::new());
        self.directives += 1;
        if self.directives > MAX_DIRECTIVES {
            return Err(error(&name, &format!("a snippet may have at most {MAX_DIRECTIVES} directives")));
        }
        let has_block = loop {
            match self.next_symbol() {
                Some(';' | '{') => break self.take() == Some('{'),
                Some('}') | None => return Err(error(&name, "it does not end with a ;")),
                Some(_) => arguments.push(self.word().map_err(|why| error(&name, why))?),
            }
        };
        let block = match has_block {
            // What follows is not in nginx's syntax, and would only give a confusing error.
            true if name.ends_with("_lua_block") => return Err(error(&name, "Brolly cannot run Lua")),
            true if depth >= MAX_DEPTH => return Err(error(&name, &format!("blocks may be nested {MAX_DEPTH} deep"))),
            true => Some(self.block(depth + 1)?),
            false => None,
        };
        Ok(Directive { line, name, arguments, block })
    }

    /// Skips spaces and comments, and shows what comes after them.
    fn next_symbol(&mut self) -> Option<char> {
        loop {
            match *self.chars.peek()? {
                '#' => while self.take()? != '\n' {},
                ' ' | '\t' | '\r' | '\n' => _ = self.take(),
                other => return Some(other),
            }
        }
    }

    fn word(&mut self) -> Result<String, &'static str> {
        let (quote, mut word) = (self.chars.next_if(|c| matches!(c, '"' | '\'')), String::new());
        loop {
            match (self.chars.peek().copied(), quote) {
                _ if word.len() > MAX_WORD_BYTES => return Err("a value may have at most 8 KiB"),
                (None, Some(_)) => return Err("a quote is never closed"),
                (Some('{'), None) if word.ends_with('$') => word.extend(self.take()),
                (None | Some(' ' | '\t' | '\r' | '\n' | ';' | '{'), None) => return Ok(word),
                (Some(c), Some(quote)) if c == quote => {
                    self.take();
                    return match self.chars.peek() {
                        None | Some(' ' | '\t' | '\r' | '\n' | ';' | '{' | ')') => Ok(word),
                        Some(_) => Err("a space or a ; must follow a closing quote"),
                    };
                }
                (Some('\\'), _) => match self.take().and(self.take()) {
                    Some(c @ ('"' | '\'' | '\\')) => word.push(c),
                    Some('t') => word.push('\t'),
                    Some('r') => word.push('\r'),
                    Some('n') => word.push('\n'),
                    other => word.extend(['\\'].into_iter().chain(other)),
                },
                (Some(_), _) => word.extend(self.take()),
            }
        }
    }

    fn take(&mut self) -> Option<char> {
        self.chars.next().inspect(|c| self.line += usize::from(*c == '\n'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_split_and_unescaped_as_nginx_does() {
        let parsed = parse("# why\n if ($a ~ \"x;{2}\") { set $b ${a}#1\\.'; } # too\r\nc 'it\\'s\\n' \"\";").unwrap();
        assert_eq!((parsed[0].line, &parsed[0].arguments[..]), (2, &["($a", "~", "x;{2}", ")"].map(String::from)[..]));
        assert_eq!(parsed[0].block.as_ref().unwrap()[0].arguments, ["$b", "${a}#1\\.'"]);
        assert_eq!((parsed[1].line, &parsed[1].arguments[..]), (3, &["it's\n", ""].map(String::from)[..]));
    }

    #[test]
    fn an_error_names_the_line_and_the_directive() {
        for (text, error) in [
            ("a;\nreturn 403", "line 2: return: it does not end with a ;"),
            ("a 'b;", "line 1: a: a quote is never closed"),
            ("a {\nb;", "line 2: a { is never closed"),
            ("a;\n} location / {", "line 2: this } closes nothing; a snippet cannot end the block that it is in"),
            ("\naccess_by_lua_block { x = '}' }", "line 2: access_by_lua_block: Brolly cannot run Lua"),
            (&"a {".repeat(1000), "line 1: a: blocks may be nested 8 deep"),
            (&"a;".repeat(5000), "line 1: a: a snippet may have at most 4096 directives"),
        ] {
            assert_eq!(parse(text).unwrap_err().to_string(), error);
        }
    }
}
