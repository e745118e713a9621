//! Text with variables in it, and how their values are escaped in a header and in a URL.

use std::borrow::Cow;

use http::HeaderValue;
use percent_encoding::{AsciiSet, CONTROLS, percent_encode, percent_encode_byte};

use super::{FilterContext, Value, Variable, Variables, built_in::COMPONENT};

/// What is plain in a path, and syntax in a query.
const PATH_IN_QUERY: &AsciiSet = &CONTROLS.add(b'&').add(b'+').add(b';');
/// Longer results are cut here.
const MAX_LENGTH: usize = 128 << 10;
/// How many maps may refer to one another in a row.
const MAX_MAP_DEPTH: usize = 6;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Interpolation(Vec<Part>);

#[derive(Clone, Debug, PartialEq)]
enum Part {
    Literal(String),
    /// `$1` to `$9`.
    Group(usize),
    /// A value that `set` has given this name comes first, then a map, and last the built-in variable.
    Variable(Box<str>, Option<Variable>),
}

impl std::str::FromStr for Interpolation {
    type Err = String;

    /// Takes any name. See [`Self::require_defined`].
    fn from_str(text: &str) -> Result<Self, String> {
        let mut pieces = text.split('$');
        let mut parts = vec![Part::Literal(pieces.next().unwrap_or_default().into())];
        for piece in pieces {
            let (name, rest) = match piece.strip_prefix('{') {
                Some(braced) => braced.split_once('}').ok_or("a ${ is never closed")?,
                None if piece.starts_with(|c: char| c.is_ascii_digit()) => piece.split_at(1),
                None => {
                    piece.split_at(piece.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(piece.len()))
                }
            };
            let name = name.to_ascii_lowercase();
            let variable = match name.parse() {
                Ok(number @ 1..=9) => Part::Group(number),
                _ if name.is_empty() => return Err("a $ is not followed by the name of a variable".into()),
                _ => Part::Variable(name.as_str().into(), Variable::named(&name)),
            };
            parts.extend([variable, Part::Literal(rest.into())]);
        }
        parts.retain(|part| *part != Part::Literal(String::new()));
        Ok(Self(parts))
    }
}

impl Interpolation {
    pub fn literal(text: &str) -> Self {
        Self(Vec::from_iter((!text.is_empty()).then(|| Part::Literal(text.into()))))
    }

    /// For text that is written in Brolly's own source.
    pub fn known(text: &str) -> Self {
        text.parse().expect("it is valid")
    }

    /// `start`, and then the URL that the client wanted, as the value of a parameter.
    pub fn ending_in_url(mut start: Self) -> Self {
        start.0.push(Part::Variable("".into(), Some(Variable::EscapedUrl)));
        start
    }

    pub fn after(mut self, prefix: &str) -> Self {
        self.0.insert(0, Part::Literal(prefix.into()));
        self
    }

    /// Refuses a variable that is neither built in nor defined by the user.
    pub fn require_defined(self, is_defined: impl Fn(&str) -> bool) -> Result<Self, String> {
        let unknown = self.0.iter().find_map(|part| match part {
            Part::Variable(name, None) if !is_defined(name) => Some(format!("Brolly has no variable ${name}")),
            _ => None,
        });
        unknown.map_or(Ok(self), Err)
    }

    /// Whether this is `$uri` alone.
    pub fn is_path(&self) -> bool {
        matches!(self.0[..], [Part::Variable(_, Some(Variable::Path))])
    }

    /// Whether it can start with two slashes only because of something that the client sent.
    pub fn starts_within_site(&self) -> bool {
        !matches!(self.0.first(), Some(Part::Literal(start)) if start.starts_with("//"))
    }

    /// For a body, a key or a comparison.
    pub fn text(&self, context: &FilterContext) -> Vec<u8> {
        if let [only @ Part::Variable(..)] = &self.0[..] {
            let mut text = only.value(context, &context.variables, 0).into_owned().text;
            text.truncate(MAX_LENGTH);
            return text;
        }
        self.render(context, &context.variables, 0, |out, value, _| out.extend(&value.text))
    }

    /// A line break, which could start another header, is percent-encoded. `None` if the value is empty.
    pub fn header(&self, context: &FilterContext) -> Option<HeaderValue> {
        match &self.0[..] {
            [] => return None,
            [Part::Variable(name, Some(built_in))] if !context.variables.is_overridden(name) => {
                let is_trimmed = |line: &&HeaderValue| line.as_bytes().trim_ascii().len() == line.len();
                if let Some(line) = built_in.header_line(context).filter(is_trimmed) {
                    return (!line.is_empty()).then(|| line.clone());
                }
            }
            _ => {}
        }
        let text = escape(self.text(context), |byte| byte.is_ascii_control() && byte != b'\t');
        HeaderValue::from_bytes(text.trim_ascii()).ok().filter(|value| !value.is_empty())
    }

    /// A header or a cookie stays data here: it adds no segment to a path and no parameter to a query.
    pub fn url(&self, context: &FilterContext) -> Vec<u8> {
        escape(self.render(context, &context.variables, 0, append_to_url), |byte| !byte.is_ascii_graphic())
    }

    /// `write` appends one variable's value, with the escaping of the log's format.
    pub fn log_line(&self, context: &FilterContext, write: impl Fn(&mut Vec<u8>, &[u8])) -> Vec<u8> {
        self.render(context, &context.variables, 0, |out, value, _| write(out, &value.text))
    }

    /// Both forms, for a value that is kept in a variable.
    pub fn value(&self, context: &FilterContext) -> Value {
        self.evaluate(context, &context.variables, 0)
    }

    pub(super) fn evaluate(&self, context: &FilterContext, variables: &Variables, depth: usize) -> Value {
        if let [only] = &self.0[..] {
            return only.value(context, variables, depth).into_owned();
        }
        let text = self.render(context, variables, depth, |out, value, _| out.extend(&value.text));
        let url = self.render(context, variables, depth, append_to_url);
        Value { url: (url != text).then_some(url), text, is_path: false }
    }

    fn render(
        &self,
        context: &FilterContext,
        variables: &Variables,
        depth: usize,
        append: impl Fn(&mut Vec<u8>, &Value, &Part),
    ) -> Vec<u8> {
        let mut out = Vec::with_capacity(64);
        for part in &self.0 {
            match part {
                _ if out.len() >= MAX_LENGTH => break,
                Part::Literal(text) => out.extend(text.bytes()),
                _ => append(&mut out, &part.value(context, variables, depth), part),
            }
        }
        out.truncate(MAX_LENGTH);
        out
    }
}

impl Part {
    fn value<'a>(&self, context: &FilterContext, variables: &'a Variables, depth: usize) -> Cow<'a, Value> {
        let (name, built_in) = match self {
            Self::Literal(text) => return Cow::Owned(text.as_str().into()),
            Self::Group(number) => return variables.group(*number).map(Cow::Borrowed).unwrap_or_default(),
            Self::Variable(name, built_in) => (&**name, built_in),
        };
        let route = variables.route.as_deref();
        let constant = || route?.constants.iter().find(|(own, _)| *own == name).map(|(_, text)| text.as_str().into());
        let mapped = || Some(route?.maps.get(name).filter(|_| depth < MAX_MAP_DEPTH)?.look_up(context, depth + 1));
        variables.get(name).map(Cow::Borrowed).unwrap_or_else(|| {
            let built_in = || Some(built_in.as_ref()?.value(context));
            Cow::Owned(constant().or_else(mapped).or_else(built_in).unwrap_or_default())
        })
    }
}

fn append_to_url(out: &mut Vec<u8>, value: &Value, part: &Part) {
    let (in_query, bytes) = (out.contains(&b'?'), value.url.as_ref().unwrap_or(&value.text));
    // Before the path, as in `$http_x_forwarded_proto://$http_x_forwarded_host/`, the header is meant to be syntax.
    let past_host = || in_query || out.starts_with(b"/") || out.iter().filter(|byte| **byte == b'/').count() > 2;
    let escaped = match part {
        _ if value.is_path => in_query.then_some(PATH_IN_QUERY),
        Part::Variable(_, Some(variable)) if variable.is_free_text() && past_host() => Some(COMPONENT),
        _ => None,
    };
    match escaped {
        Some(set) => out.extend(percent_encode(bytes, set).flat_map(str::bytes)),
        None => out.extend(bytes),
    }
}

fn escape(bytes: Vec<u8>, must: impl Fn(u8) -> bool) -> Vec<u8> {
    if !bytes.iter().any(|byte| must(*byte)) {
        return bytes;
    }
    let escaped = bytes
        .iter()
        .map(|byte| if must(*byte) { percent_encode_byte(*byte).as_bytes() } else { std::slice::from_ref(byte) });
    escaped.flatten().copied().collect()
}
