//! Runs the directives of nginx's rewrite module in order: `set`, `if`, `rewrite`, `return` and `break`.
//!
//! A script has no loops. A rewrite may send the request back to the router, which limits how often that happens.

use bytes::Bytes;
use http::{HeaderValue, StatusCode, header};

use super::{
    ClientResponse, FilterContext, FilterResult, Interpolation,
    context::{Branch, DecodedPath, InternalRedirect},
    redirect, rewrite,
};
use crate::{routing::regex::Regex, wire::Failure};

/// nginx's status for closing the connection without a response.
const CLOSE: u16 = 444;

#[derive(Clone, Debug, PartialEq)]
pub struct Script {
    pub statements: Vec<Statement>,
    pub level: Level,
    /// The type of a returned text, unless the path's extension tells it.
    pub default_type: HeaderValue,
    /// Whether a redirect to `/path` gets the scheme and host put before it.
    pub absolute_redirects: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    /// Runs once, however often the request goes back to the router.
    Server,
    Location,
    /// Runs on variables of its own, so that it can refuse a request and have no other effect.
    Isolated,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Statement {
    /// Takes `$1` to `$9` and the named groups from the regex of the route's path.
    Capture(Regex),
    Set(Box<str>, Interpolation),
    SetQuery(Interpolation),
    /// If the condition holds, the request also moves to this branch of the chain.
    If(Condition, Branch, Vec<Statement>),
    /// Without a regex it always applies.
    Rewrite(Option<Regex>, Replacement),
    /// With a location for a redirect, or with a body.
    Return(StatusCode, Option<Interpolation>),
    Break,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    pub subject: Interpolation,
    pub test: Test,
    pub negated: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    /// Neither empty nor `0`.
    IsSet,
    Equals(Interpolation),
    Matches(Regex),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Replacement {
    pub target: Interpolation,
    /// Whether the request's query follows that of `target`.
    pub keeps_query: bool,
    pub then: AfterRewrite,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AfterRewrite {
    /// Go on with the script, and then route the new path.
    Continue,
    /// Route the new path at once.
    Last,
    /// Stay on this route.
    Break,
    Redirect(StatusCode),
}

/// One run of a script.
struct Run<'a> {
    script: &'a Script,
    context: &'a mut FilterContext,
    must_route_again: bool,
}

impl Script {
    /// Whether it may refuse a request, answer it, or send it to another route.
    pub fn may_respond(&self) -> bool {
        any(&self.statements, &|statement| match statement {
            Statement::Rewrite(_, replacement) => replacement.then != AfterRewrite::Break,
            other => matches!(other, Statement::Return(..)),
        })
    }

    pub(super) fn may_refuse(&self) -> bool {
        any(&self.statements, &|statement| matches!(statement, Statement::Return(status, _) if status.as_u16() >= 400))
    }

    pub(super) fn matches_path(&self) -> bool {
        any(&self.statements, &|statement| matches!(statement, Statement::Capture(_) | Statement::Rewrite(..)))
    }

    pub fn new(level: Level, statements: Vec<Statement>) -> Self {
        Self { statements, level, default_type: HeaderValue::from_static("text/html"), absolute_redirects: true }
    }

    pub(super) fn run(&self, context: &mut FilterContext) -> FilterResult {
        if self.level == Level::Server && std::mem::replace(&mut context.server_script_done, true) {
            return Ok(());
        }
        let saved = (self.level == Level::Isolated).then(|| context.variables.clone());
        let mut run = Run { script: self, context, must_route_again: false };
        let (result, must_route_again) = (run.all(&self.statements), run.must_route_again);
        if let Some(saved) = saved {
            context.variables = saved;
        }
        result.inspect_err(|_| {
            if self.level != Level::Location {
                context.branch = Branch::SERVER;
            }
        })?;
        if must_route_again {
            context.internal_redirect = Some(InternalRedirect::ByPath);
        }
        Ok(())
    }
}

impl Run<'_> {
    /// Returns false if the script has ended early.
    fn all(&mut self, statements: &[Statement]) -> FilterResult<bool> {
        for statement in statements {
            if !self.one(statement)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn one(&mut self, statement: &Statement) -> FilterResult<bool> {
        match statement {
            Statement::Capture(regex) => _ = self.match_path(regex)?,
            Statement::Set(name, value) => {
                let value = value.value(self.context);
                self.context.variables.set(name, value)?;
            }
            Statement::SetQuery(query) => {
                let (path, query) = (self.context.request.target.path().into(), query.url(self.context));
                self.context.request.target = rewrite::checked(with_query(path, &query))?;
            }
            Statement::If(condition, branch, inner) if self.holds(condition)? => {
                self.context.branch = *branch;
                return self.all(inner);
            }
            Statement::If(..) => {}
            Statement::Rewrite(Some(regex), _) if !self.match_path(regex)? => {}
            Statement::Rewrite(_, replacement) => return self.rewrite(replacement),
            Statement::Return(status, text) => return Err(self.response(*status, text.as_ref())),
            Statement::Break => {
                self.must_route_again &= self.script.level == Level::Server;
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn match_path(&mut self, regex: &Regex) -> Result<bool, Failure> {
        self.context.variables.match_path(regex, &DecodedPath::new(self.context.request.target.path()))
    }

    fn holds(&mut self, Condition { subject, test, negated }: &Condition) -> Result<bool, Failure> {
        let passes = match test {
            Test::IsSet => !matches!(&subject.text(self.context)[..], b"" | b"0"),
            Test::Equals(other) => subject.text(self.context) == other.text(self.context),
            Test::Matches(regex) if subject.is_path() => self.match_path(regex)?,
            Test::Matches(regex) => {
                let text = subject.text(self.context);
                self.context.variables.match_text(regex, &text)?
            }
        };
        Ok(passes != *negated)
    }

    fn rewrite(&mut self, Replacement { target, keeps_query, then }: &Replacement) -> FilterResult<bool> {
        let query = self.context.request.target.query().filter(|_| *keeps_query).unwrap_or_default();
        let url = with_query(target.url(self.context), query.as_bytes());
        if let AfterRewrite::Redirect(status) = then {
            return Err(self.redirect(*status, url, target));
        }
        self.context.request.target = rewrite::checked(url)?;
        self.context.rewritten = *then == AfterRewrite::Break && self.script.level == Level::Location;
        self.must_route_again = !self.context.rewritten;
        Ok(*then == AfterRewrite::Continue)
    }

    fn response(&self, status: StatusCode, text: Option<&Interpolation>) -> Box<ClientResponse> {
        match (status.as_u16(), text) {
            (301..=303 | 307 | 308, Some(location)) => self.redirect(status, location.url(self.context), location),
            (CLOSE, None) => Failure::Dropped.into(),
            (400.., None) => Failure::Returned(status).into(),
            (204 | 304, _) => ClientResponse::own(status, Bytes::new()),
            _ => {
                let body = text.map(|text| text.text(self.context)).unwrap_or_default();
                let by_extension = type_by_extension(self.context.request.target.path()).map(HeaderValue::from_static);
                let content_type = by_extension.unwrap_or_else(|| self.script.default_type.clone());
                ClientResponse::own(status, body.into()).with(header::CONTENT_TYPE, content_type)
            }
        }
    }

    fn redirect(&self, status: StatusCode, location: Vec<u8>, written: &Interpolation) -> Box<ClientResponse> {
        match self.script.absolute_redirects && location.starts_with(b"/") && written.starts_within_site() {
            true => ClientResponse::redirect(status, &[self.context.original.origin().as_bytes(), &location].concat()),
            false => redirect::to(status, &location, written.starts_within_site()),
        }
    }
}

fn any(statements: &[Statement], test: &impl Fn(&Statement) -> bool) -> bool {
    statements.iter().any(|statement| match statement {
        Statement::If(_, _, inner) => any(inner, test),
        other => test(other),
    })
}

fn with_query(mut url: Vec<u8>, query: &[u8]) -> Vec<u8> {
    if !query.is_empty() {
        url.push(if url.contains(&b'?') { b'&' } else { b'?' });
        url.extend(query);
    }
    url
}

/// The types of nginx's `mime.types` for which people return a text, as in `location = /robots.txt`.
fn type_by_extension(path: &str) -> Option<&'static str> {
    Some(match &*path.rsplit_once('.')?.1.to_ascii_lowercase() {
        "txt" => "text/plain",
        "html" | "htm" => "text/html",
        "css" => "text/css",
        "xml" => "text/xml",
        "js" => "application/javascript",
        "json" => "application/json",
        "svg" => "image/svg+xml",
        "ico" => "image/x-icon",
        "png" => "image/png",
        "gif" => "image/gif",
        "jpg" | "jpeg" => "image/jpeg",
        "webp" => "image/webp",
        "rss" => "application/rss+xml",
        "atom" => "application/atom+xml",
        "pdf" => "application/pdf",
        _ => return None,
    })
}
