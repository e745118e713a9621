//! The lexer: splits an expression into tokens.

use super::{Comparison, Error, Literal};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Name(&'a str),
    Literal(Literal),
    Compare(Comparison),
    Symbol(&'static str),
    End,
}

const COMPARISONS: [(&str, Comparison); 6] = [
    ("<=", Comparison::AtMost),
    (">=", Comparison::AtLeast),
    ("==", Comparison::Equal),
    ("!=", Comparison::Unequal),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];
const SYMBOLS: [&str; 6] = ["&&", "||", "!", "(", ")", ","];

/// Returns each token with its column. The last token is [`Token::End`].
pub fn tokens(text: &str) -> Result<Vec<(Token<'_>, usize)>, Error> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    loop {
        let column = text[..text.len() - rest.len()].chars().count() + 1;
        let (token, length) = next(rest).map_err(|message| Error { column, message })?;
        tokens.push((token, column));
        if rest.is_empty() {
            return Ok(tokens);
        }
        rest = rest[length..].trim_start();
    }
}

fn next(text: &str) -> Result<(Token<'_>, usize), String> {
    if let Some((symbol, comparison)) = COMPARISONS.into_iter().find(|(symbol, _)| text.starts_with(symbol)) {
        return Ok((Token::Compare(comparison), symbol.len()));
    }
    if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol)) {
        return Ok((Token::Symbol(symbol), symbol.len()));
    }
    let word = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '.' && c != '_').next().unwrap_or_default();
    match text.chars().next() {
        None => Ok((Token::End, 0)),
        Some(quote @ ('"' | '`')) => string(text, quote),
        Some('0'..='9' | '.') => match word.parse() {
            Ok(number) => Ok((Token::Literal(Literal::Number(number)), word.len())),
            Err(_) => Err(format!("{word} is not a number")),
        },
        Some(first) if first.is_ascii_alphabetic() => Ok((Token::Name(word), word.len())),
        Some(single @ ('&' | '|' | '=')) => Err(format!("write {single}{single}, not {single}")),
        Some('\'') => Err("strings go in double quotes or backticks".into()),
        Some(other) => Err(format!("unexpected {other:?}")),
    }
}

/// In double quotes, a backslash escapes only a quote or a backslash. Any other backslash is kept, so regular
/// expressions need no extra escaping.
fn string(text: &str, quote: char) -> Result<(Token<'_>, usize), String> {
    let (mut value, mut chars) = (String::new(), text.char_indices().skip(1).peekable());
    while let Some((at, c)) = chars.next() {
        if c == quote {
            return Ok((Token::Literal(Literal::Text(value)), at + 1));
        }
        let escaped = chars.next_if(|(_, next)| (quote, c) == ('"', '\\') && matches!(next, '"' | '\\'));
        value.push(escaped.map_or(c, |(_, next)| next));
    }
    Err("this string is never closed".into())
}
