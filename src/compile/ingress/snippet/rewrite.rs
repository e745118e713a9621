//! `set`, `if`, `rewrite`, `return` and `break`.

use http::StatusCode;

use super::{Block, Handled, Level, MAX_CONSTANTS, Translator, expected, syntax::Directive, values};
use crate::{
    filter::{
        Branch, Interpolation,
        rewrite_directives::{AfterRewrite, Condition, Replacement, Statement, Test},
    },
    routing::regex::Regex,
};

impl Translator<'_> {
    pub(super) fn rewrite_directive(
        &mut self,
        name: &str,
        arguments: &[&str],
        level: Level,
        block: &mut Block,
    ) -> Handled {
        let statement = match (name, arguments) {
            ("set", [variable, value]) => match &*variable_name(variable)? {
                "args" | "query_string" => Statement::SetQuery(self.text(value)?),
                "limit_rate" => return self.response_directive("limit_rate", &[value], block),
                "proxy_upstream_name" if level != Level::Server => {
                    return self.choose_service(value, block).map(|()| true);
                }
                name => {
                    let has_room = self.constants.len() < MAX_CONSTANTS;
                    match self.fill_in_constants(value).filter(|_| level != Level::If && has_room) {
                        Some(constant) => self.constants.insert(name.into(), constant),
                        None => self.constants.remove(name),
                    };
                    Statement::Set(name.into(), self.text(value)?)
                }
            },
            ("set", _) => return Err(expected("a variable and a value")),
            ("rewrite", [regex, target, flag @ ..]) => {
                let replacement = Replacement::parse(target, flag, |text| self.text(text))?;
                Statement::Rewrite(Some(Regex::pcre(regex, false)?), replacement)
            }
            ("rewrite", _) => return Err(expected("a regex, a replacement and an optional flag")),
            ("return", [url]) if is_url(url) => Statement::Return(StatusCode::FOUND, Some(self.text(url)?)),
            ("return", [status]) => Statement::Return(values::status(status)?, None),
            ("return", [status, text]) => {
                Statement::Return(values::status(status)?, (!text.is_empty()).then(|| self.text(text)).transpose()?)
            }
            ("return", _) => return Err(expected("a status, and then an optional text or URL")),
            ("break", []) => Statement::Break,
            _ => return Ok(false),
        };
        block.script.push(statement);
        Ok(true)
    }

    pub(super) fn if_block(
        &mut self,
        arguments: &[&str],
        inner: &[Directive],
        level: Level,
        block: &mut Block,
    ) -> Result<(), String> {
        let (condition, mut settings) = (self.condition(arguments)?, Block::default());
        self.all(inner, Level::If, &mut settings);
        let statements = std::mem::take(&mut settings.script);
        let branch = match level {
            _ if settings == Block::default() => Branch::default(),
            Level::Location => {
                let branch =
                    Branch::nth(block.branches.len() + 1).ok_or("a location has too many if blocks with settings")?;
                block.branches.push(settings);
                branch
            }
            _ => return Err(format!("{}, an if may hold only set, rewrite, return and break", level.place())),
        };
        block.script.push(Statement::If(condition, branch, statements));
        Ok(())
    }

    fn condition(&self, arguments: &[&str]) -> Result<Condition, String> {
        let malformed = || expected("a condition in parentheses, such as ($request_method = POST)");
        let mut words = arguments.to_vec();
        // Each parenthesis may be a word of its own, or part of the word beside it.
        match words.first().and_then(|first| first.strip_prefix('(')).ok_or_else(malformed)? {
            "" => _ = words.remove(0),
            rest => words[0] = rest,
        }
        let last = words.pop().and_then(|last| last.strip_suffix(')')).ok_or_else(malformed)?;
        words.extend(Some(last).filter(|last| !last.is_empty()));
        let (subject, test, negated) = match words[..] {
            [test, _] if test.trim_start_matches('!').starts_with('-') => {
                return Err("a snippet cannot test for files".into());
            }
            [subject] => (subject, Test::IsSet, false),
            [subject, operator, operand] => {
                let test = match operator.trim_start_matches('!') {
                    "=" => Test::Equals(self.text(operand)?),
                    kind @ ("~" | "~*") => Test::Matches(Regex::pcre(operand, kind == "~*")?),
                    _ => return Err(expected("one of the operators =, !=, ~, ~*, !~ and !~*")),
                };
                (subject, test, operator.starts_with('!'))
            }
            _ => return Err(malformed()),
        };
        Ok(Condition { subject: self.text(&format!("${}", variable_name(subject)?))?, test, negated })
    }
}

impl Replacement {
    /// From the arguments of `rewrite` after its regex.
    pub fn parse(
        target: &str,
        flag: &[&str],
        text: impl Fn(&str) -> Result<Interpolation, String>,
    ) -> Result<Self, String> {
        let then = match flag {
            ["permanent"] => AfterRewrite::Redirect(StatusCode::MOVED_PERMANENTLY),
            ["redirect"] => AfterRewrite::Redirect(StatusCode::FOUND),
            [] | ["last" | "break"] if is_url(target) => AfterRewrite::Redirect(StatusCode::FOUND),
            ["last"] => AfterRewrite::Last,
            ["break"] => AfterRewrite::Break,
            [] => AfterRewrite::Continue,
            _ => return Err(expected("the flag last, break, redirect or permanent")),
        };
        Ok(Self {
            target: text(target.strip_suffix('?').unwrap_or(target))?,
            keeps_query: !target.ends_with('?'),
            then,
        })
    }
}

pub(super) fn variable_name(word: &str) -> Result<String, String> {
    let name = word
        .strip_prefix('$')
        .filter(|name| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'));
    name.map(str::to_ascii_lowercase).ok_or_else(|| format!("{word:?} is not a variable"))
}

fn is_url(text: &str) -> bool {
    ["http://", "https://", "$scheme"].iter().any(|start| text.starts_with(start))
}
