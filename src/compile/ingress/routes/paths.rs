//! The routes for an Ingress's own paths, for a host's implicit `/`, and for the redirects that annotations add.

use http::{HeaderName, StatusCode};

use super::{
    Broken, Builder, Host,
    chain::{ResolvedLocation, Role},
};
use crate::{
    api::{self, Problem, Reason},
    compile::{
        ingress::{
            ParsedIngress, annotations,
            hosts::www_alias,
            refusal_message,
            rules::{self, Rule},
            server::{SERVER_SNIPPET, Server},
            snippet::{self, Block, Level, Scope, Switch},
            tls,
        },
        shared::conflicts::{RoutePosition, note_foreign_hosts},
    },
    filter::{
        Interpolation,
        response_header_rules::{Edit, Rule as HeaderRule, When},
        rewrite_directives::Statement,
    },
    routing::{HostPattern, PathMatcher, regex::Regex},
    snapshot::{Action, Https},
};

/// After every rule and Route. A default backend that is meant for the host, or is all that its Ingress has, goes first.
const DEFAULT_BACKEND: i32 = i32::MAX - 1;
const LAST: i32 = i32::MAX;

const CONFIGURATION_SNIPPET: &str = "configuration-snippet";

impl Builder<'_, '_> {
    /// What the annotations and the snippets say of each path on this host, in the order of ingress-nginx's template.
    pub(super) fn path_settings(&mut self, host: &str, server: &Server) -> Block {
        let ParsedIngress { options, globals, .. } = self.source;
        let (mut block, constants) = (options.location.clone(), self.source.constants(host));
        let auth_snippet = options.external_auth.as_ref().and_then(|auth| auth.snippet.as_ref());
        let snippets = [
            (CONFIGURATION_SNIPPET, options.configuration_snippet.as_ref()),
            (SERVER_SNIPPET, options.server_snippet.as_ref()),
            ("auth-snippet", auth_snippet),
        ];
        for (name, _) in snippets.iter().filter(|(_, text)| text.is_some() && !globals.allows_snippets) {
            let why =
                "snippets are turned off, by --allow-snippets=false or by allow-snippet-annotations in the ConfigMap";
            self.refuse(annotations::field(name), refusal_message(why));
        }
        if options.host.is_none() && globals.clients.real_ip.as_ref().is_some_and(|it| it.trusts_scheme_and_host) {
            // With `use-forwarded-headers`, the backend's `Host` is the `X-Forwarded-Host` of a trusted proxy.
            let host = Edit::Set(http::header::HOST, Interpolation::known("$best_http_host"));
            block.proxy_headers.push(host.clone());
            block.grpc_headers.push(host);
        }
        if self.external_auth().is_some() {
            block.auth_request = Some(Switch::On(String::new()));
            // ingress-nginx adds the auth service's cookie with add_header, so the server's are not inherited.
            block.added_headers.push(HeaderRule { when: When::Always, edit: Edit::Nothing });
        }
        let scope = Scope {
            namespace: self.source.key().namespace(),
            is_operators: false,
            variables: &server.variables,
            constants: &constants,
        };
        if let Some(text) = options.configuration_snippet.as_ref().filter(|_| globals.allows_snippets) {
            let errors = snippet::translate(text, Level::Location, scope, &mut block).errors;
            self.refuse_snippet(CONFIGURATION_SNIPPET, &errors);
        }
        if let Some(text) = &globals.location_snippet {
            let errors =
                snippet::translate(text, Level::Location, Scope { is_operators: true, ..scope }, &mut block).errors;
            errors
                .first()
                .inspect(|error| self.refuse("metadata", format!("the ConfigMap's location-snippet, {error}")));
        }
        match self.custom_headers() {
            Ok(rules) => block.more_headers.extend(rules),
            Err(problem) => {
                self.is_refused = true;
                self.lookup.problems.push(problem);
            }
        }
        block.script.extend(options.redirect.clone().map(|(status, to)| Statement::Return(status, Some(to))));
        block
    }

    fn custom_headers(&mut self) -> Result<Vec<HeaderRule>, Problem> {
        let Some(name) = &self.source.options.custom_headers else { return Ok(Vec::new()) };
        let (field, allowed) = (annotations::field("custom-headers"), &self.source.globals.allowed_custom_headers);
        let edits = self.headers_in(name, &field, |text| Ok(Interpolation::literal(text)))?;
        let is_allowed = |name: &HeaderName| allowed.as_ref().is_none_or(|allowed| allowed.contains(name));
        let rule = |edit| match edit {
            Edit::Set(name, _) if !is_allowed(&name) => Err(Problem::new(
                Reason::AnnotationRefused,
                &field,
                format_args!("{name} is not in the ConfigMap's global-allowed-response-headers"),
            )),
            edit => Ok(HeaderRule { when: When::Always, edit }),
        };
        edits.into_iter().map(rule).collect()
    }

    pub(super) fn add_path(&mut self, host: &Host<'_>, rule: &Rule<'_>) {
        let is_compatibility_mode = self.source.globals.is_compatibility_mode;
        let invalid = |why| Problem::invalid(format!("{}.path", rule.field), why);
        let matcher =
            self.lookup.tolerate(|_| rule.matcher(host.server.is_regex, is_compatibility_mode).map_err(invalid));
        // A path that cannot be compiled keeps a place, so that its requests do not go to a broader path's backend.
        let (path, is_valid) = matcher.map_or_else(|| (rule.widest_matcher(), false), |matcher| (matcher, true));
        let (priority, path) = match rule.path {
            Some(_) => (api::DEFAULT_PRIORITY, path),
            None if rule.host.is_empty() && !self.source.spec.rules.is_empty() => match is_compatibility_mode {
                // In ingress-nginx, the default backend of an Ingress with rules serves only the hosts of those rules.
                true => return,
                false => (LAST, path),
            },
            None if is_compatibility_mode && !rule.host.is_empty() => {
                (api::DEFAULT_PRIORITY, PathMatcher::Fallback(true))
            }
            None => (DEFAULT_BACKEND, path),
        };
        let placement = self.placement(rule.host, &rule.name(), priority, path);
        note_foreign_hosts(self.source.key(), &placement.matcher.hosts, "spec.rules", self.lookup);
        if self.out.configs.contains_key(&placement.key) {
            let message = "an earlier rule, or app-root, has the same host and path";
            return self.lookup.problems.push(Problem::new(Reason::Shadowed, &rule.field, message));
        }
        self.out.places.extend(
            rule.path.map(|_| (RoutePosition::of(&placement, &self.lookup.settings.owners), rule.field.clone())),
        );
        let site = if is_valid { self.path_site(host, Some(rule), placement.matcher.path.regex()) } else { Err(None) };
        if let Ok(site) = &site {
            self.add_nested_locations(site, &placement, &rule.name());
        }
        let action = site.and_then(|site| self.action(&site));
        self.add(placement, action);
        if is_compatibility_mode && !host.server.is_regex && rule.path.is_some() {
            self.add_slash_redirect(host, rule.text(), &host.location);
        }
    }

    /// Without a rule, it is for the host's implicit `/`.
    fn path_site<'s>(
        &mut self,
        host: &'s Host<'s>,
        rule: Option<&'s Rule<'s>>,
        regex: Option<&Regex>,
    ) -> Result<ResolvedLocation<'s>, Broken> {
        let ParsedIngress { options, globals, .. } = self.source;
        let (text, is_challenge) = (rule.map_or("/", Rule::text), rule.is_some_and(Rule::is_challenge));
        let mut block = match is_challenge {
            true => Block {
                address_rules: host.location.address_rules.clone(),
                max_body: host.location.max_body,
                ..Block::default()
            },
            false => host.location.clone(),
        };
        if globals.paths_without_auth.iter().any(|prefix| text.starts_with(prefix)) || is_challenge {
            (block.auth_request, block.basic_auth_realm) = (Some(Switch::Off), Some(Switch::Off));
        }
        let captures = regex.filter(|regex| {
            regex.is_backtracking() || host.server.uses.groups || regex.group_names().any(|name| name.is_some())
        });
        // ingress-nginx rewrites nothing where the target is the path itself, as it often is for the path /.
        let rewrite = options
            .rewrite
            .as_ref()
            .filter(|(written, _)| rule.is_some_and(|it| it.path.is_some()) && written != text && !is_challenge);
        if let Some((_, replacement)) = rewrite {
            // Only a snippet can have changed the path since it was matched.
            let regex = (!block.script.is_empty()).then(|| Regex::pcre(text, true)).transpose();
            let regex = regex.map_err(|why| Problem::invalid(annotations::field("rewrite-target"), why))?;
            block.script.push(Statement::Rewrite(regex, replacement.clone()));
            block.proxy_headers.extend(
                options.prefix.clone().map(|prefix| Edit::Set(HeaderName::from_static("x-forwarded-prefix"), prefix)),
            );
        }
        block.script.splice(..0, captures.cloned().map(Statement::Capture));
        let block = block.into_ingress_path_within(&host.server.block);
        let pool = match rule {
            Some(_) if options.only_redirects() && !is_challenge => None,
            Some(rule) => Some(self.pool_of_rule(rule, &block)?),
            None => globals.default_backend.clone(),
        };
        let https = match globals.paths_without_https.iter().any(|prefix| text.starts_with(prefix)) {
            true => Https::Optional,
            false => tls::https(self.source, host.name, self.bindings),
        };
        Ok(ResolvedLocation {
            role: if is_challenge { Role::Challenge } else { Role::Path },
            rule,
            pool,
            https,
            prefix: text.into(),
            ..ResolvedLocation::new(host, block)
        })
    }

    /// ingress-nginx gives every host a `/`, with the annotations of the Ingress and the default backend.
    pub(super) fn add_fallback(&mut self, host: &Host<'_>, rules: &[Rule<'_>]) {
        let ParsedIngress { options, globals, is_catch_all, .. } = self.source;
        let mut own = rules.iter().filter(|rule| rule.host == host.name).peekable();
        let has_no_paths = own.peek().is_none();
        if own.any(|rule| rule.takes_every_path(host.server.is_regex))
            || (host.name.is_empty() && !is_catch_all && !has_no_paths)
        {
            return;
        }
        // In compatibility mode a known host never falls through to a wildcard host. Otherwise this route is needed
        // only where it would do more than answer 404.
        let priority = match globals.is_compatibility_mode && !host.name.is_empty() {
            true => api::DEFAULT_PRIORITY,
            false if *is_catch_all || options.can_answer_by_itself() => LAST,
            false => return,
        };
        let mut placement = self.placement(host.name, ":default", priority, PathMatcher::Fallback(false));
        // cert-manager's solver must not outrank the host's real Ingress, whatever their ages.
        if rules.iter().all(Rule::is_challenge) && !rules.is_empty() {
            placement.created = i64::MAX;
        }
        let action = self.path_site(host, None, None).and_then(|site| self.action(&site));
        self.add(placement, action);
        if *is_catch_all {
            self.plan_default_backend();
        }
        if *is_catch_all && globals.is_compatibility_mode {
            // Cloud load balancers check this path on ingress-nginx's HTTP port.
            let action = self.fixed_answer(host, Statement::Return(StatusCode::OK, None), Https::Optional);
            self.add(self.placement("", "=/healthz", LAST, PathMatcher::Exact("/healthz".into())), action);
        }
    }

    /// nginx redirects `/foo` to a location `/foo/`, unless another location is `/foo` itself.
    pub(super) fn add_slash_redirect(&mut self, host: &Host<'_>, path: &str, location: &Block) {
        let Some((short, matcher)) =
            path.strip_suffix('/').and_then(|short| Some((short, rules::exactly_but_ranked_as_prefix(short)?)))
        else {
            return;
        };
        let mut placement = self.placement(host.name, &format!("{short}:add-slash"), api::DEFAULT_PRIORITY, matcher);
        placement.created = i64::MAX;
        let redirect =
            Statement::Return(StatusCode::MOVED_PERMANENTLY, Some(Interpolation::known("$uri/$is_args$args")));
        // The redirect has the response settings of that location.
        let Block { more_headers, added_headers, expires, absolute_redirects, .. } = location.clone();
        let block = Block { more_headers, added_headers, expires, absolute_redirects, ..Block::default() };
        let action = self.answer_with(host, block, redirect, Https::Optional);
        self.add(placement, action);
    }

    /// Those of `app-root` and `from-to-www-redirect`.
    pub(super) fn add_redirects(&mut self, host: &Host<'_>) {
        let source = self.source;
        if let Some(to) =
            source.options.app_root.clone().filter(|_| source.spec.rules.iter().any(|rule| *rule.host == *host.name))
        {
            // ingress-nginx sends this redirect before the one to HTTPS.
            let https = match source.globals.is_compatibility_mode {
                true => Https::Optional,
                false => tls::https(source, host.name, self.bindings),
            };
            let action = self.fixed_answer(host, Statement::Return(StatusCode::FOUND, Some(to)), https);
            self.add(self.placement(host.name, "=/", api::DEFAULT_PRIORITY, PathMatcher::Exact("/".into())), action);
        }
        // A host that has rules of its own is left to them. cert-manager's last only a moment, and do not count.
        let serves = |other: &ParsedIngress<'_>| rules::of(other.spec).iter().any(|rule| !rule.is_challenge());
        let other = www_alias(host.name).filter(|_| source.options.www_redirect).filter(|other| {
            !rules::hosts(source.spec).contains(other.as_str())
                && self.hosts.find(other, source, self.lookup, serves).is_none()
        });
        if let Some((other, to)) = other.zip(format!("$scheme://{}$request_uri", host.name).parse().ok()) {
            let mut placement = self.placement(&other, "/", api::DEFAULT_PRIORITY, PathMatcher::default());
            placement.matcher.hosts = vec![HostPattern::new(&other)];
            // It is a server of its own, to which the host's snippet and client certificates do not apply.
            let block = Block { script: source.globals.blocking_script.clone(), ..Block::default() }
                .within(&source.globals.http);
            let bare = Host {
                name: &other,
                server: Server { block, ..Server::default() },
                location: Block::default(),
                client_auth: Ok(None),
            };
            let action =
                self.fixed_answer(&bare, Statement::Return(source.globals.redirect_status, Some(to)), Https::Optional);
            self.add(placement, action);
        }
    }

    pub(super) fn fixed_answer(&mut self, host: &Host<'_>, answer: Statement, https: Https) -> Result<Action, Broken> {
        self.answer_with(host, Block::default(), answer, https)
    }

    fn answer_with(
        &mut self,
        host: &Host<'_>,
        settings: Block,
        answer: Statement,
        https: Https,
    ) -> Result<Action, Broken> {
        let block = Block { script: vec![answer], max_body: Some(0), ..settings }.within(&host.server.block);
        let block = Block { auth_request: Some(Switch::Off), ..block };
        self.action(&ResolvedLocation { https, ..ResolvedLocation::new(host, block) })
    }
}
