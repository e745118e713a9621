//! The settings of one nginx block (`http`, `server`, `location` or `if`), and how a block inherits from its parent.

use std::collections::BTreeMap;

use http::{HeaderValue, Method, StatusCode};

use super::{
    compression::Compression,
    limits::{Zone, ZoneUse},
};
use crate::{
    api::{ObjectName, Port},
    filter::{
        Interpolation,
        access_rules::AddressRule,
        error_pages::PageStatus,
        response_header_rules::{Edit, Rule},
        response_rewrite::{Find, Replace},
        rewrite_directives::Statement,
    },
    object_key::Key,
    routing::regex::Regex,
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Block {
    // These are never inherited.
    pub script: Vec<Statement>,
    /// The `if` blocks that have settings of their own. The first is branch 1.
    pub branches: Vec<Block>,
    pub locations: Vec<Location>,
    pub proxy_pass: Option<ProxyTarget>,
    /// Only the `http` block has any.
    pub zones: BTreeMap<String, Zone>,
    pub limit_except: Option<(Vec<Method>, Vec<AddressRule>)>,

    // These are added to the parent's.
    pub more_headers: Vec<Rule>,
    pub input_headers: Vec<Edit>,
    /// What the directives for timeouts, retries and TLS say, as the annotations that say the same.
    pub transport: BTreeMap<&'static str, String>,

    // A block that has any entry in one of these lists inherits none of the parent's.
    pub address_rules: Vec<AddressRule>,
    pub rate_limits: Vec<ZoneUse>,
    pub connection_limits: Vec<ZoneUse>,
    pub auth_variables: Vec<(Box<str>, Interpolation)>,
    pub proxy_headers: Vec<Edit>,
    pub grpc_headers: Vec<Edit>,
    pub hidden_headers: Vec<Rule>,
    pub added_headers: Vec<Rule>,
    pub error_pages: Vec<ErrorPage>,
    pub body_replacements: Vec<(Interpolation, Interpolation)>,

    // `None` inherits the parent's value.
    pub is_internal: Option<bool>,
    pub rate_limit_status: Option<StatusCode>,
    pub connection_limit_status: Option<StatusCode>,
    pub satisfy_any: Option<bool>,
    pub basic_auth_realm: Option<Switch<String>>,
    pub auth_request: Option<Switch<String>>,
    /// 0 for no limit.
    pub max_body: Option<u64>,
    pub buffers_request: Option<bool>,
    pub proxy_method: Option<Method>,
    pub redirects: Option<Vec<Replace>>,
    pub cookie_domains: Option<Vec<Replace>>,
    pub cookie_paths: Option<Vec<Replace>>,
    pub cookie_flags: Option<Vec<(Find, Vec<String>)>>,
    pub expires: Option<Interpolation>,
    pub intercepts_errors: Option<bool>,
    pub replaces_once: Option<bool>,
    pub replaced_types: Option<Vec<String>>,
    pub keeps_last_modified: Option<bool>,
    pub default_type: Option<HeaderValue>,
    pub absolute_redirects: Option<bool>,
    pub bytes_per_second: Option<u64>,
    pub limit_rate_after: Option<u64>,
    pub logs_access: Option<bool>,
    pub compression: Compression,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Switch<T> {
    Off,
    On(T),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Location {
    pub path: LocationPath,
    pub block: Block,
    /// From the ConfigMap, and so allowed to take any namespace's paths.
    pub is_operators: bool,
    /// One of its directives could not be translated.
    pub is_broken: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum LocationPath {
    Exact(String),
    /// `^~`, which keeps the regex locations from being tried.
    PreferredPrefix(String),
    Regex(Regex),
    Prefix(String),
    /// `@name`, with its `@`.
    Named(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct ProxyTarget {
    pub destination: Destination,
    /// The URL's scheme and authority as they are written, and empty for ingress-nginx's own balancer.
    pub origin: String,
    pub path: TargetPath,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Destination {
    /// The backend of the Ingress path that the block is in.
    Own,
    Service(ObjectName, Port),
    /// The first port of a Service, as `default-backend` names it.
    FirstPort(Key),
    /// The address in [`ProxyTarget::origin`].
    Url,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TargetPath {
    Unchanged,
    /// It replaces the prefix of the location.
    Prefix(String),
    /// A URL with variables gives the whole path and query.
    Whole(Interpolation),
}

#[derive(Clone, Debug, PartialEq)]
pub struct ErrorPage {
    pub codes: Vec<u16>,
    pub status: PageStatus,
    pub source: ErrorSource,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ErrorSource {
    Url(Interpolation),
    Named(String),
    /// The Service of `default-backend`, or else the one that `--default-backend` names.
    DefaultBackend(Option<ObjectName>),
}

impl Block {
    /// This block's effective settings inside `parent`.
    pub fn within(mut self, parent: &Self) -> Self {
        macro_rules! inherit {
            (lists: $($list:ident)*; values: $($value:ident)*) => {
                $(if self.$list.is_empty() { self.$list.clone_from(&parent.$list); })*
                $(if self.$value.is_none() { self.$value.clone_from(&parent.$value); })*
            };
        }
        inherit! {
            lists: address_rules auth_variables proxy_headers grpc_headers hidden_headers added_headers error_pages
                body_replacements rate_limits connection_limits;
            values: is_internal satisfy_any basic_auth_realm auth_request max_body buffers_request proxy_method
                redirects cookie_domains cookie_paths cookie_flags expires intercepts_errors replaces_once
                replaced_types keeps_last_modified default_type absolute_redirects bytes_per_second limit_rate_after
                logs_access rate_limit_status connection_limit_status
        }
        self.compression.inherit(&parent.compression);
        self.more_headers.splice(..0, parent.more_headers.iter().cloned());
        self.input_headers.splice(..0, parent.input_headers.iter().cloned());
        self.transport = parent.transport.clone().into_iter().chain(self.transport).collect();
        self
    }

    /// For the location of an Ingress's path. ingress-nginx sets the proxy's headers, timeouts and retries in each of
    /// those, so what the server block says about them has no effect there.
    pub fn into_ingress_path_within(self, server: &Self) -> Self {
        let (proxy_headers, grpc_headers, own) =
            (self.proxy_headers.clone(), self.grpc_headers.clone(), self.transport.clone());
        let mut block = Self { proxy_headers, grpc_headers, ..self.within(server) };
        block.transport.retain(|name, _| own.contains_key(name) || name.starts_with("proxy-ssl"));
        block
    }

    /// The number of its own settings that are copied into each route that is made from it, or from a block inside it.
    pub fn entries(&self) -> usize {
        fn statements(all: &[Statement]) -> usize {
            all.iter().map(|it| if let Statement::If(_, _, inner) = it { 1 + statements(inner) } else { 1 }).sum()
        }
        let lengths = [
            statements(&self.script),
            self.more_headers.len(),
            self.input_headers.len(),
            // These are small, and a real allowlist can be long.
            self.address_rules.len() / 64,
            self.rate_limits.len(),
            self.connection_limits.len(),
            self.auth_variables.len(),
            self.proxy_headers.len(),
            self.grpc_headers.len(),
            self.hidden_headers.len(),
            self.added_headers.len(),
            self.error_pages.len(),
            self.body_replacements.len(),
        ];
        let rewrites = [&self.redirects, &self.cookie_domains, &self.cookie_paths].into_iter().flatten().map(Vec::len);
        let others = [self.cookie_flags.as_ref().map(Vec::len), self.replaced_types.as_ref().map(Vec::len)];
        lengths.into_iter().chain(rewrites).chain(others.into_iter().flatten()).sum()
    }

    /// The size of the routes that are made from it and from the blocks inside it, counted in settings.
    pub fn expanded_size(&self, inherited_entries: usize) -> usize {
        const SIZE_OF_ROUTE: usize = 32;
        let entries = inherited_entries + self.entries();
        let inner = self.branches.iter().chain(self.locations.iter().map(|location| &location.block));
        SIZE_OF_ROUTE + entries + inner.map(|block| block.expanded_size(entries)).sum::<usize>()
    }

    /// Whether a request can get anything from it but an error.
    pub fn can_serve(&self) -> bool {
        fn can(statements: &[Statement]) -> bool {
            statements.iter().any(|statement| match statement {
                Statement::If(_, _, inner) => can(inner),
                Statement::Return(status, text) => status.as_u16() < 400 || text.is_some(),
                Statement::Rewrite(..) => true,
                _ => false,
            })
        }
        self.proxy_pass.is_some()
            || !self.error_pages.is_empty()
            || can(&self.script)
            || self.branches.iter().chain(self.locations.iter().map(|location| &location.block)).any(Self::can_serve)
    }

    /// Whether it keeps some requests out.
    pub fn restricts(&self) -> bool {
        self.address_rules.iter().any(|rule| !rule.allows)
            || self.limit_except.is_some()
            || self.is_internal == Some(true)
            || matches!(self.auth_request, Some(Switch::On(_)))
            || refusals(&self.script).is_some()
    }
}

/// The part of a script that refuses requests, if there is one. Where the script would have done anything else with a
/// request, this part stops.
pub fn refusals(script: &[Statement]) -> Option<Vec<Statement>> {
    fn keep(statements: &[Statement], refuses: &mut bool) -> Vec<Statement> {
        let kept = statements.iter().filter_map(|statement| match statement {
            Statement::Return(status, _) if status.as_u16() >= 400 => {
                *refuses = true;
                Some(Statement::Return(*status, None))
            }
            Statement::If(condition, _, inner) => {
                Some(Statement::If(condition.clone(), Default::default(), keep(inner, refuses)))
            }
            Statement::Return(..) | Statement::Break => Some(Statement::Break),
            Statement::Set(..) | Statement::Capture(_) => Some(statement.clone()),
            Statement::Rewrite(..) | Statement::SetQuery(_) => None,
        });
        kept.collect()
    }
    let mut refuses = false;
    Some(keep(script, &mut refuses)).filter(|_| refuses)
}
