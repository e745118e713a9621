//! The filters of one location, in the order of nginx's phases.

use std::sync::Arc;

use http::{StatusCode, header};

use super::{Broken, Builder, Host};
use crate::{
    api::{
        Problem, Reason,
        ingress::{
            Destination,
            annotations::{GLOBAL_RATE_LIMIT, JWT},
        },
    },
    compile::{
        ingress::{ParsedIngress, annotations, annotations::reader::switch, rules::Rule, snippet::Block},
        shared::jwt,
    },
    filter::{
        Branch, Branches, Chain, Entry, Filter, Interpolation, LazyState, RouteVariables,
        access_log::AccessLogging,
        access_rules::{AddressRules, AnyOf},
        body::{self, Body},
        headers::SetHeaders,
        mirror::Mirror,
        rate_limit::GlobalName,
        response_header_rules::Edit,
        rewrite_directives::{Condition, Level, Script, Statement, Test},
    },
    object_key::Key,
    snapshot::{Action, Https},
};

/// How much of a buffered request body stays in memory. The rest goes to a temporary file.
const BUFFER_IN_MEMORY: u64 = 64 << 10;

/// One location, with all its settings inherited.
pub struct ResolvedLocation<'a> {
    pub host: &'a Host<'a>,
    pub block: Block,
    pub role: Role,
    /// The Ingress path that it is, or is nested in.
    pub rule: Option<&'a Rule<'a>>,
    /// That path's pool.
    pub pool: Option<Key>,
    pub https: Https,
    /// The start of the path, which a path in `proxy_pass` replaces.
    pub prefix: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Path,
    /// A path that a certificate authority must reach, whatever the annotations say.
    Challenge,
    NestedInPath,
    /// A location of a `server-snippet`, or a fixed answer. The Ingress's annotations do not apply to it.
    Snippet,
}

impl<'a> ResolvedLocation<'a> {
    pub fn new(host: &'a Host<'a>, block: Block) -> Self {
        Self { host, block, role: Role::Snippet, rule: None, pool: None, https: Https::Optional, prefix: String::new() }
    }
}

/// A chain under construction.
#[derive(Default)]
pub struct Entries(Vec<Entry>);

impl Entries {
    pub fn add(&mut self, name: &'static str, filter: Option<Filter>) {
        self.add_in(Branches::ALL.without(Branch::SERVER), name, filter);
    }

    /// A filter that several branches have in common is kept once.
    pub fn add_in(&mut self, branches: Branches, name: &'static str, filter: Option<Filter>) {
        let Some(filter) = filter else { return };
        match self.0.iter_mut().rev().take_while(|entry| entry.name == name).find(|entry| entry.filter == filter) {
            Some(same) => same.branches = same.branches.and(branches),
            None => self.0.push(Entry { branches, ..Entry::permanent(name, filter) }),
        }
    }
}

impl Builder<'_, '_> {
    pub(super) fn action(&mut self, site: &ResolvedLocation<'_>) -> Result<Action, Broken> {
        if self.is_refused {
            return Err(None);
        }
        let client_auth = if site.role == Role::Challenge { None } else { site.host.client_auth.clone()? };
        let mut entries = Entries::default();
        // The branches that `if` blocks make, each with its settings.
        let inner = Vec::from_iter(site.block.branches.iter().map(|branch| Block {
            proxy_pass: branch.proxy_pass.clone().or_else(|| site.block.proxy_pass.clone()),
            ..branch.clone().within(&site.block)
        }));
        let branches = Vec::from_iter((0..).map_while(Branch::nth).zip([&site.block].into_iter().chain(&inner)));

        self.add_start(site, client_auth.as_ref().and_then(|auth| auth.subject.clone()), &mut entries);
        // An endpoint's headers are hidden before CORS adds its own.
        self.add_endpoint_response_filters(site, &branches, &mut entries);
        let defers_https = self.add_rewrite_phase(site, client_auth.is_none(), &mut entries);
        self.add_access_phase(site, &mut entries)?;
        let pool = self.add_proxying(site, &branches, &mut entries)?;
        self.add_response_filters(site, &branches, &mut entries)?;
        if !entries.0.is_empty()
            && (site.host.server.uses.route
                || !self.source.globals.maps.is_empty()
                || entries.0.iter().any(|it| it.filter.describes_route()))
        {
            let variables = self.route_variables(site, client_auth.is_some());
            entries.0.insert(0, Entry::permanent("variables", Filter::RouteVariables(variables.into())));
        }
        Ok(Action {
            pool,
            https: site.https,
            defers_https,
            tracing: self.source.options.tracing,
            client_cert: client_auth.map(|auth| auth.policy),
            filters: (!entries.0.is_empty()).then(|| Arc::new(Chain(entries.0))),
            ..Action::default()
        })
    }

    /// What nginx does before it chooses a location.
    fn add_start(
        &self,
        site: &ResolvedLocation<'_>,
        subject: Option<crate::routing::regex::Regex>,
        entries: &mut Entries,
    ) {
        let (globals, server) = (self.source.globals, &site.host.server);
        let options = &self.source.options;
        let span_name = options.span_name.clone().filter(|_| options.tracing.is_on != Some(false));
        entries.add("opentelemetry-operation-name", span_name.map(Filter::SpanName));
        entries.add("underscores", globals.drops_underscores.then_some(Filter::DropUnderscores));
        let foreign = server.foreign.script.clone().map(|statements| Script::new(Level::Isolated, statements));
        entries.add("server-snippet", foreign.map(|script| Filter::Script(script.into())));
        let match_subject = subject.map(|regex| {
            let condition = Condition {
                subject: Interpolation::known("$ssl_client_s_dn"),
                test: Test::Matches(regex),
                negated: true,
            };
            Statement::If(condition, Branch::default(), vec![Statement::Return(StatusCode::FORBIDDEN, None)])
        });
        entries.add(
            "auth-tls-match-cn",
            match_subject.map(|it| Filter::Script(Script::new(Level::Isolated, vec![it]).into())),
        );
        entries.add("server-snippet", script(Level::Server, &server.block));
        entries.add("internal", (site.block.is_internal == Some(true)).then_some(Filter::InternalOnly));
        let max_size =
            site.block.max_body.or(globals.is_compatibility_mode.then_some(1 << 20)).filter(|size| *size > 0);
        entries.add("proxy-body-size", max_size.map(|max_size| Filter::Body(Body::new(max_size, None))));
    }

    /// Returns whether the chain, and not the router, redirects to HTTPS.
    fn add_rewrite_phase(&self, site: &ResolvedLocation<'_>, may_defer_https: bool, entries: &mut Entries) -> bool {
        let ParsedIngress { options, globals, .. } = self.source;
        let cors = options.cors.as_ref().filter(|_| site.role == Role::Path);
        entries.add("enable-cors", cors.map(|cors| Filter::Cors(cors.clone().into())));
        let own = script(Level::Location, &site.block);
        // In ingress-nginx the redirect comes after the script, and gets the location's headers.
        let responds = matches!(&own, Some(Filter::Script(script)) if script.may_respond())
            || !site.host.server.block.script.is_empty();
        let defers = may_defer_https
            && site.https != Https::Optional
            && site.role != Role::Snippet
            && (responds || globals.is_compatibility_mode || !site.block.more_headers.is_empty());
        entries.add(
            if options.configuration_snippet.is_some() || site.role == Role::Snippet { "snippet" } else { "rewrite" },
            own,
        );
        entries.add("ssl-redirect", defers.then_some(Filter::HttpsRedirect(globals.redirect_status)));
        let edits = site.block.input_headers.clone();
        entries.add(
            "more_set_input_headers",
            (!edits.is_empty()).then_some(Filter::SetHeaders(SetHeaders { edits, as_received: true })),
        );
        defers
    }

    fn add_access_phase(&mut self, site: &ResolvedLocation<'_>, entries: &mut Entries) -> Result<(), Broken> {
        let limits = self.source.options.limits.iter().filter(|_| site.role != Role::Snippet);
        let Block { rate_limit_status, connection_limit_status, .. } = site.block;
        let is_global = self.source.spec.annotations.get(GLOBAL_RATE_LIMIT).and_then(|text| switch(text)) == Some(true);
        for Entry { name, mut filter, .. } in limits.cloned() {
            match (&mut filter, rate_limit_status, connection_limit_status) {
                (Filter::RateLimit(limit), Some(status), _) => limit.clients.status = status,
                (Filter::ConcurrencyLimit(limit), _, Some(status)) => limit.clients.status = status,
                _ => {}
            }
            if let Filter::RateLimit(limit) = &mut filter {
                limit.global = is_global.then(|| GlobalName::new("Ingress", self.source.key()).into());
            }
            entries.add(name, Some(filter));
        }
        self.add_zone_limits(&site.block, entries)?;

        let server = &site.host.server;
        let has_own_rules = site.role != Role::Snippet && !site.host.location.address_rules.is_empty();
        let foreign = AddressRules { rules: server.foreign.address_rules.clone(), except: None };
        entries.add("server-snippet", (!foreign.is_empty() && !has_own_rules).then_some(Filter::AddressRules(foreign)));

        let addresses =
            AddressRules { rules: site.block.address_rules.clone(), except: site.block.limit_except.clone() };
        let jwt = self.jwt_filter(site)?;
        let (basic_auth, forward_auth) = (self.basic_auth_filter(site)?, self.forward_auth_filter(site)?);
        if site.block.satisfy_any == Some(true) && (basic_auth.is_some() || forward_auth.is_some()) {
            entries.add("satisfy", Some(Filter::AnyOf(AnyOf { addresses, basic_auth, forward_auth }.into())));
            // `satisfy any` is about nginx's own checks, and does not make the token optional.
            entries.add("jwt", jwt);
            return Ok(());
        }
        entries.add("source-range", (!addresses.is_empty()).then_some(Filter::AddressRules(addresses)));
        entries.add("jwt", jwt);
        entries.add("auth-type", basic_auth.map(Filter::BasicAuth));
        entries.add("auth-url", forward_auth.map(|auth| Filter::ForwardAuth(auth.into())));
        Ok(())
    }

    /// Like a password, a token is not required for an ACME challenge or in the locations of a `server-snippet`.
    fn jwt_filter(&mut self, site: &ResolvedLocation<'_>) -> Result<Option<Filter>, Problem> {
        let spec = self.source.options.jwt.as_ref().filter(|_| matches!(site.role, Role::Path | Role::NestedInPath));
        let Some(spec) = spec else { return Ok(None) };
        let compile = || jwt::compile(self.source.key(), spec, &format!("metadata.annotations.{JWT}"), self.lookup);
        Ok(Some(Filter::Jwt(self.jwt.get_or_insert_with(compile).clone()?.into())))
    }

    fn add_zone_limits(&self, block: &Block, entries: &mut Entries) -> Result<(), Problem> {
        let (zones, [for_connections, for_rates]) =
            (&self.source.globals.http.zones, self.source.globals.limit_statuses);
        for (limits, status) in [
            (&block.rate_limits, block.rate_limit_status.unwrap_or(for_rates)),
            (&block.connection_limits, block.connection_limit_status.unwrap_or(for_connections)),
        ] {
            for limit in limits {
                let filter = limit.resolve(zones, status).map_err(|error| {
                    let is_on_path = self
                        .source
                        .options
                        .configuration_snippet
                        .as_ref()
                        .is_some_and(|text| limit.is_written_in(text));
                    let field =
                        if is_on_path { annotations::field("configuration-snippet") } else { self.snippet_field() };
                    Problem::new(Reason::AnnotationRefused, field, error)
                })?;
                entries.add(limit.directive(), Some(Filter::ZoneLimit(filter.into())));
            }
        }
        Ok(())
    }

    /// Returns the route's own pool.
    fn add_proxying(
        &mut self,
        site: &ResolvedLocation<'_>,
        branches: &[(Branch, &Block)],
        entries: &mut Entries,
    ) -> Result<Option<Key>, Broken> {
        let ParsedIngress { options, globals, .. } = self.source;
        let (block, is_path) = (&site.block, site.role == Role::Path);
        let own_pool = site.pool.clone().filter(|_| is_path || site.role == Role::Challenge);
        if own_pool.is_none() && branches.iter().all(|(_, block)| block.proxy_pass.is_none()) {
            return Ok(None);
        }
        let is_grpc =
            block.transport.get("backend-protocol").is_some_and(|it| it.to_ascii_lowercase().starts_with("grpc"));
        let buffers = block.buffers_request.unwrap_or(globals.is_compatibility_mode) && !is_grpc;
        let pause = globals.body_timeout.unwrap_or(body::CLIENT_PAUSE);
        entries.add(
            "proxy-request-buffering",
            buffers.then(|| {
                Filter::Body(Body { pause, streams_grpc: true, ..Body::new(u64::MAX, Some(BUFFER_IN_MEMORY)) })
            }),
        );
        if is_path {
            entries.add("mirror-target", self.mirror().map(Filter::Mirror));
            entries.add("upstream-hash-by", options.balancing.hash_by.clone().map(Filter::HashBy));
        }
        for (branch, block) in branches {
            let pass = self.proxy_pass(site, block)?;
            entries.add_in(Branches::only(*branch), "proxy_pass", pass.map(|pass| Filter::ProxyPass(pass.into())));
        }
        // nginx's default Host is that of proxy_pass, which only an Ingress's path replaces with the client's.
        let host = match site.role {
            Role::Path => options.host.clone().or_else(|| {
                branches.iter().any(|(_, it)| it.proxy_pass.is_some()).then(|| Interpolation::known("$http_host"))
            }),
            _ => block
                .proxy_pass
                .as_ref()
                .and_then(|target| target.origin.split_once("://"))
                .map(|(_, host)| Interpolation::literal(host)),
        };
        let shared = globals.request_headers.iter().filter(|_| site.role != Role::Snippet).cloned();
        let own = if is_grpc { &block.grpc_headers } else { &block.proxy_headers };
        let edits = Vec::from_iter(
            host.map(|host| Edit::Set(header::HOST, host)).into_iter().chain(shared).chain(own.iter().cloned()),
        );
        entries.add(
            "proxy_set_header",
            (!edits.is_empty()).then_some(Filter::SetHeaders(SetHeaders { edits, as_received: false })),
        );
        if let Some((rule, main)) = site.rule.zip(own_pool.as_ref()) {
            entries.add("canary", self.canary(rule, main));
            entries.add("default-backend", self.standby(main).filter(|_| is_path));
        }
        Ok(own_pool)
    }

    fn mirror(&mut self) -> Option<Mirror> {
        let spec = self.source.options.mirror.as_ref()?;
        // ingress-nginx leaves the port out of the default Host.
        let without_port = || {
            let url = spec.url.origin("").ok().filter(|_| self.source.globals.is_compatibility_mode)?;
            url.parse::<http::Uri>().ok()?.host()?.parse().ok()
        };
        let new = || Mirror {
            pool: self.source.part("mirror"),
            copies: 100,
            out_of: 100,
            room: LazyState::default(),
            target: spec.url.target.clone().or_else(|| Some(Interpolation::known("$request_uri"))),
            host: spec.host.clone().or_else(without_port),
            with_body: spec.with_body,
        };
        Some(self.mirror.get_or_insert_with(new).clone())
    }

    pub(super) fn access_logging(&self, block: &Block) -> Option<Filter> {
        let logging = AccessLogging { off: block.logs_access == Some(false), ..self.source.globals.logging.clone() };
        (logging != AccessLogging::default()).then_some(Filter::AccessLog(logging))
    }

    fn route_variables(&self, site: &ResolvedLocation<'_>, checks_client_certificate: bool) -> RouteVariables {
        let mut constants = vec![("server_name", site.host.name.to_owned())];
        if site.role != Role::Snippet && !self.source.is_catch_all {
            let key = self.source.key();
            constants.extend([("namespace", key.namespace().into()), ("ingress_name", key.name().into())]);
            constants.extend(site.rule.map(|rule| ("location_path", rule.text().into())));
        }
        let upstream = match site.rule.map(Rule::destination) {
            Some(Ok(Destination::Service(service))) => {
                constants
                    .extend([("service_name", service.name.to_string()), ("service_port", service.port.to_string())]);
                format!("{}-{}-{}", self.source.key().namespace(), &*service.name, service.port)
            }
            _ if site.role == Role::Path => "upstream-default-backend".into(),
            _ => "-".into(),
        };
        let passed_to = site.block.proxy_pass.as_ref().and_then(|target| target.origin.split_once("://"));
        constants.push(("proxy_host", passed_to.map_or_else(|| upstream.clone(), |(_, authority)| authority.into())));
        let port = passed_to.and_then(|(scheme, authority)| {
            Some(authority.parse::<http::uri::Authority>().ok()?.port_u16().unwrap_or(if scheme == "https" {
                443
            } else {
                80
            }))
        });
        constants.push(("proxy_port", port.unwrap_or(80).to_string()));
        constants.push(("proxy_upstream_name", upstream));
        RouteVariables { constants, maps: self.source.globals.maps.clone(), checks_client_certificate }
    }
}

pub(super) fn script(level: Level, block: &Block) -> Option<Filter> {
    let usual = (!block.script.is_empty()).then(|| Script::new(level, block.script.clone()))?;
    let default_type = block.default_type.clone().unwrap_or(usual.default_type);
    Some(Filter::Script(
        Script { default_type, absolute_redirects: block.absolute_redirects.unwrap_or(true), ..usual }.into(),
    ))
}
