//! Translates a snippet of nginx configuration into a [`Block`], from which routes and filters are made.
//!
//! Each directive is either understood, listed in `ignored` as having no effect on a response, or an error.

mod access;
mod block;
pub mod compression;
mod ignored;
mod limits;
mod maps;
mod proxy;
mod response;
mod rewrite;
pub mod syntax;
pub mod values;
mod variables;

use std::collections::{BTreeMap, BTreeSet};

pub use block::*;
pub use maps::map_of_matches;
pub use proxy::{cookie_domain_rule, prefix_rule};
use syntax::{Directive, Error};
pub use variables::{VariableUse, defined_variables};

use crate::{
    filter::{Interpolation, Map},
    routing::regex::Regex,
};

/// Each is a route of its own for every host.
const MAX_LOCATIONS: usize = 256;
/// An error can be slow to find, such as a regex that is too large.
const MAX_ERRORS: usize = 16;
/// The most variables that are remembered for use in an address.
const MAX_CONSTANTS: usize = 64;

/// The kind of block that a directive stands in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    Http,
    Server,
    Location,
    /// The location from which ingress-nginx calls the auth service.
    Auth,
    If,
}

/// What a snippet may refer to.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    /// The Ingress's namespace.
    pub namespace: &'a str,
    /// Whether it is from the ConfigMap, and so may send requests to any namespace.
    pub is_operators: bool,
    /// The names that snippets define, as found by [`defined_variables`].
    pub variables: &'a BTreeSet<String>,
    /// Variables whose values are known now, and which may therefore be part of an address.
    pub constants: &'a BTreeMap<String, String>,
}

#[derive(Default)]
pub struct Translated {
    /// The rest of the snippet is translated all the same, unless there are very many.
    pub errors: Vec<Error>,
    pub maps: BTreeMap<String, Map>,
}

struct Translator<'a> {
    scope: Scope<'a>,
    /// Those of the scope, and the variables that have been set to a literal outside any `if`.
    constants: BTreeMap<String, String>,
    locations: usize,
    out: Translated,
}

/// Whether one group of directives has this one, or what is wrong with its arguments.
type Handled = Result<bool, String>;

/// Adds the snippet's directives to `block`.
pub fn translate(text: &str, level: Level, scope: Scope<'_>, block: &mut Block) -> Translated {
    let mut translator =
        Translator { scope, constants: scope.constants.clone(), locations: 0, out: Translated::default() };
    match syntax::parse(text) {
        Ok(directives) => translator.all(&directives, level, block),
        Err(error) => translator.out.errors.push(error),
    }
    translator.out
}

impl Translator<'_> {
    fn all(&mut self, directives: &[Directive], level: Level, block: &mut Block) {
        for directive in directives {
            if self.out.errors.len() >= MAX_ERRORS {
                return;
            }
            if let Err(message) = self.one(directive, level, block) {
                self.out.errors.push(Error { line: directive.line, directive: directive.name.clone(), message });
            }
        }
    }

    fn one(&mut self, directive: &Directive, level: Level, block: &mut Block) -> Result<(), String> {
        let (name, arguments) = (&*directive.name, &Vec::from_iter(directive.arguments.iter().map(String::as_str))[..]);
        if block.compression.read_directive(name, arguments)?
            || ignored::has_no_effect(name, arguments)
            || self.is_listener_setting(directive, level)
        {
            return Ok(());
        }
        let Some(inner) = &directive.block else {
            if !is_allowed(name, level) {
                return Err(format!("it cannot be used {}", level.place()));
            }
            let handled = self.rewrite_directive(name, arguments, level, block)?
                || self.access_directive(name, arguments, block)?
                || self.limit_directive(name, arguments, directive.line, level, block)?
                || self.proxy_directive(name, arguments, block)?
                || self.response_directive(name, arguments, block)?;
            return if handled { Ok(()) } else { Err(ignored::why_unsupported(name).into()) };
        };
        match (name, level) {
            ("if", Level::Server | Level::Location | Level::Auth) => self.if_block(arguments, inner, level, block),
            ("location", Level::Server | Level::Location) => self.location(arguments, inner, block),
            ("limit_except", Level::Location) => self.limit_except(arguments, inner, block),
            ("map" | "geo", Level::Http) => self.map(name, arguments, inner),
            ("if" | "location" | "limit_except" | "map" | "geo", _) => {
                Err(format!("it cannot be used {}", level.place()))
            }
            _ => Err(ignored::why_unsupported(name).into()),
        }
    }

    /// Whether it is one of the ConfigMap's directives that apply to no route. `config_map::connections` reads those for
    /// the client's address.
    fn is_listener_setting(&self, directive: &Directive, level: Level) -> bool {
        let is_real_ip = matches!(&*directive.name, "set_real_ip_from" | "real_ip_header" | "real_ip_recursive");
        self.scope.is_operators
            && match level {
                Level::Http => is_real_ip || is_server_on_other_port(directive),
                Level::Server => is_real_ip,
                _ => false,
            }
    }

    fn location(&mut self, arguments: &[&str], inner: &[Directive], parent: &mut Block) -> Result<(), String> {
        let (modifier, text) = match arguments {
            [modifier, text] => (*modifier, *text),
            [joined] => {
                joined.split_at(["=", "~*", "~"].iter().find(|it| joined.starts_with(**it)).map_or(0, |it| it.len()))
            }
            _ => return Err(expected("a path, with =, ^~, ~ or ~* before it")),
        };
        let path = match modifier {
            "=" => LocationPath::Exact(text.into()),
            "^~" => LocationPath::PreferredPrefix(text.into()),
            "~" | "~*" => LocationPath::Regex(Regex::pcre(text, modifier == "~*")?),
            "" if text.starts_with('@') => LocationPath::Named(text.into()),
            "" => LocationPath::Prefix(text.into()),
            _ => return Err(expected("=, ^~, ~ or ~* before the path")),
        };
        self.locations += 1;
        if self.locations > MAX_LOCATIONS {
            return Err(format!("a snippet may have at most {MAX_LOCATIONS} locations"));
        }
        let (mut block, constants, errors) = (Block::default(), self.constants.clone(), self.out.errors.len());
        // Brolly has no files, so a location that only tries some answers 404, as does one with no directive at all.
        let only_tries_files = matches!(inner, [only] if only.name == "try_files" && only.arguments.last().is_some_and(|last| last == "=404"));
        self.all(if only_tries_files { &[] } else { inner }, Level::Location, &mut block);
        self.constants = constants;
        let is_broken = self.out.errors.len() > errors;
        parent.locations.push(Location { path, block, is_operators: self.scope.is_operators, is_broken });
        Ok(())
    }

    fn text(&self, text: &str) -> Result<Interpolation, String> {
        text.parse::<Interpolation>()?.require_defined(|name| self.scope.variables.contains(name))
    }

    /// A long value, such as a content security policy, is often written on several lines. It is sent on one.
    fn header_value(&self, text: &str) -> Result<Interpolation, String> {
        self.text(&values::on_one_line(text))
    }
}

/// Whether it is a `server` block that gets none of the Ingresses' requests, such as one for nginx's status page.
fn is_server_on_other_port(directive: &Directive) -> bool {
    let is_other = |listen: &Directive| {
        let port = listen.arguments.first().and_then(|address| address.rsplit(':').next()?.parse::<u16>().ok());
        port.is_some_and(|port| port != 80 && port != 443)
    };
    let mut listens = directive.block.iter().flatten().filter(|inner| inner.name == "listen").peekable();
    directive.name == "server" && listens.peek().is_some() && listens.all(is_other)
}

fn is_allowed(name: &str, level: Level) -> bool {
    let is_script = matches!(name, "set" | "rewrite" | "return" | "break");
    match level {
        Level::Http => !is_script && !matches!(name, "proxy_pass" | "grpc_pass" | "internal"),
        Level::Server => !matches!(name, "proxy_pass" | "grpc_pass" | "internal"),
        Level::Location => true,
        // Of the auth service's response, only the status and the headers that are asked for matter.
        Level::Auth => !matches!(
            name,
            "proxy_pass" | "grpc_pass" | "error_page" | "auth_request" | "rewrite" | "limit_req" | "limit_conn"
        ),
        Level::If => {
            !["auth_", "limit_req", "limit_conn"].iter().any(|start| name.starts_with(start))
                && !matches!(name, "allow" | "deny" | "satisfy" | "internal" | "client_max_body_size")
        }
    }
}

impl Level {
    fn place(self) -> &'static str {
        match self {
            Self::Http => "in http-snippet",
            Self::Server => "outside a location",
            Self::Location => "in a location",
            Self::Auth => "in auth-snippet",
            Self::If => "inside an if",
        }
    }
}

fn expected(what: &str) -> String {
    format!("expected {what}")
}
