//! The authentication filters of one location: passwords, `auth-url` and a snippet's `auth_request`.

use http::{HeaderName, Method, Uri, header};

use super::{
    Broken, Builder,
    chain::{self, ResolvedLocation, Role},
};
use crate::{
    api::{ObjectName, Problem, Reason, ingress},
    compile::{
        ingress::{
            ParsedIngress,
            annotations::{self, ExternalAuth},
            global_settings::Globals,
            pools,
            rules::{self, Rule},
            snippet::{self, Block, Level, Location, LocationPath, Scope, Switch, values},
        },
        shared::{lookup::bad_secret, pool},
    },
    filter::{
        Filter, Interpolation, LazyState,
        auth_cache::AuthCache,
        basic_auth::{BasicAuth, Users},
        forward_auth::{AuthService, Cookies, ForwardAuth, Subrequest},
        headers::SetHeaders,
        response_header_rules::Edit,
        rewrite_directives,
    },
};

impl<'a> Builder<'a, '_> {
    pub(super) fn basic_auth_filter(&mut self, site: &ResolvedLocation<'_>) -> Result<Option<BasicAuth>, Problem> {
        let spec = self.source.options.basic_auth.as_ref().filter(|_| site.role != Role::Snippet);
        let (Some(spec), Some(Switch::On(realm))) = (spec, &site.block.basic_auth_realm) else { return Ok(None) };
        if !self.basic_auth.contains_key(realm) {
            let (key, field) = (self.source.key().sibling(&spec.secret), annotations::field("auth-secret"));
            let secret = self.lookup.secret(&key, &field)?;
            let file = match spec.is_map {
                true => Ok(secret
                    .entries()
                    .flat_map(|(user, hash)| [user.as_bytes(), b":", hash, b"\n"].concat())
                    .collect()),
                false => secret.get("auth").map(<[u8]>::to_vec).ok_or("it has no key auth".to_owned()),
            };
            let users = file.and_then(|file| Users::parse(&file)).map_err(|why| bad_secret(&key, &field, why))?;
            self.basic_auth.insert(realm.clone(), BasicAuth::new(users, realm));
        }
        Ok(self.basic_auth.get(realm).cloned())
    }

    /// The Ingress's own `auth-url`, or else the ConfigMap's.
    pub(super) fn external_auth(&self) -> Option<&'a ExternalAuth> {
        let ParsedIngress { options, globals, .. } = self.source;
        options.external_auth.as_ref().or(globals.auth.as_ref().filter(|_| options.uses_global_auth))
    }

    pub(super) fn forward_auth_filter(&mut self, site: &ResolvedLocation<'_>) -> Result<Option<ForwardAuth>, Broken> {
        let mut auth = match (&site.block.auth_request, self.external_auth()) {
            (Some(Switch::On(uri)), Some(spec)) if uri.is_empty() => self.by_annotation(site, spec)?,
            (Some(Switch::On(uri)), _) => self.by_snippet(site, uri)?,
            _ => return Ok(None),
        };
        // Paths that call one service share its connections and its health.
        match self.forward_auth.iter().find(|known| known.service == auth.service) {
            Some(known) => auth.pool = known.pool.clone(),
            None => self.forward_auth.push(auth.clone()),
        }
        Ok(Some(auth))
    }

    fn by_annotation(&mut self, site: &ResolvedLocation<'_>, spec: &ExternalAuth) -> Result<ForwardAuth, Broken> {
        let ParsedIngress { options, globals, .. } = self.source;
        let (field, variables) = (annotations::field("auth-url"), &site.host.server.variables);
        let origin = spec.url.origin(site.host.name).map_err(|why| Problem::invalid(&field, why))?;
        self.lookup.resolving = false;
        let mut callout = pool::callout(self.source.key(), &origin, &field, self.lookup)?;

        let mut block = Block { proxy_headers: standard_headers(spec), ..Block::default() };
        if globals.is_compatibility_mode {
            block.proxy_headers.extend(compatible_headers(&origin, globals));
        }
        if let Some(name) = &spec.headers {
            let text = |text: &str| text.parse::<Interpolation>()?.require_defined(|name| variables.contains(name));
            block.proxy_headers.extend(self.headers_in(name, &annotations::field("auth-proxy-set-headers"), text)?);
        }
        let mut own = Block::default();
        if let Some(text) = &spec.snippet {
            let (is_operators, constants) = (options.external_auth.is_none(), self.source.constants(site.host.name));
            let scope =
                Scope { namespace: self.source.key().namespace(), is_operators, variables, constants: &constants };
            let errors = snippet::translate(text, Level::Auth, scope, &mut own).errors;
            self.refuse_snippet("auth-snippet", &errors);
        }
        block.proxy_headers.append(&mut own.proxy_headers);
        let verifies = own.transport.get("proxy-ssl-verify").map_or(!globals.is_compatibility_mode, |on| on == "true");
        if !verifies {
            pool::skip_verification(&mut callout, self.lookup)?;
        }
        let block = Block { proxy_headers: block.proxy_headers, ..own };

        let mut results = site.block.auth_variables.clone();
        if site.host.server.uses.auth {
            // ingress-nginx keeps these in variables, which a snippet may use.
            let headers = spec
                .copied
                .iter()
                .enumerate()
                .map(|(at, name)| (format!("authheader{at}"), name.as_str().replace('-', "_")));
            let all = headers.chain([("auth_cookie".into(), "set_cookie".into())]);
            results.splice(
                ..0,
                all.filter_map(|(name, header)| Some((name.into(), format!("$upstream_http_{header}").parse().ok()?))),
            );
        }
        let cache = spec.cache.clone().map(|(key, durations)| AuthCache {
            key: key.after("$host "),
            durations,
            slots: LazyState::default(),
        });
        Ok(ForwardAuth {
            service: AuthService::Url(callout.into()),
            copied: spec.copied.clone(),
            method: block.proxy_method.clone().or_else(|| spec.method.clone()).unwrap_or(Method::GET),
            target: spec.url.target.clone(),
            sign_in: spec.sign_in.clone(),
            subrequest: Some(Box::new(Subrequest {
                cookies: if spec.always_sets_cookie { Cookies::Always } else { Cookies::OnSuccess },
                cache,
                ..subrequest(&block, results)
            })),
            pool: LazyState::default(),
        })
    }

    /// `auth_request URI` asks whichever location has that URI.
    fn by_snippet(&mut self, site: &ResolvedLocation<'_>, uri: &str) -> Result<ForwardAuth, Broken> {
        let (host, path) = (site.host, uri.split('?').next().unwrap_or_default());
        let mut request = subrequest(&Block::default(), site.block.auth_variables.clone());
        let pool = match best_location(&host.server.block.locations, path) {
            Some((location, prefix)) if !location.is_broken => {
                let block = location.block.clone().within(&host.server.block);
                let inner = ResolvedLocation { prefix: prefix.into(), ..ResolvedLocation::new(host, block) };
                request = Subrequest {
                    pass: self.proxy_pass(&inner, &inner.block)?,
                    ..subrequest(&inner.block, request.results)
                };
                request.pass.as_ref().map(|pass| pass.pool.clone())
            }
            Some(_) => return Err(None),
            None => {
                request.headers.edits.clone_from(&self.source.globals.request_headers);
                self.pool_of_path(host.name, path)
            }
        };
        if pool.is_none() && request.script.is_none() {
            let message = format!(
                "auth_request: {uri} is neither a location with proxy_pass in the host's server-snippet, nor a plain path of an Ingress in this namespace"
            );
            return Err(Some(Problem::new(Reason::AnnotationRefused, self.snippet_field(), message)));
        }
        Ok(ForwardAuth {
            service: AuthService::Pool(pool),
            copied: Vec::new(),
            method: Method::GET,
            target: Some(Interpolation::literal(uri)),
            sign_in: None,
            subrequest: Some(request.into()),
            pool: LazyState::default(),
        })
    }

    /// The pool of the longest Ingress path in this namespace that `path` starts with, unless that path is rewritten.
    fn pool_of_path(&mut self, host: &str, path: &str) -> Option<crate::object_key::Key> {
        let others = self.hosts.all(host, self.source, self.lookup);
        let candidates = others
            .iter()
            .chain([self.source])
            .filter(|it| it.key().namespace() == self.source.key().namespace() && it.options.canary.is_none());
        let rules = candidates.flat_map(|ingress| rules::of(ingress.spec).into_iter().map(move |rule| (ingress, rule)));
        let fits = |rule: &Rule<'_>| {
            rule.host == host && rule.path.is_some() && rule.text() != "/" && path.starts_with(rule.text())
        };
        let (ingress, rule) = rules.filter(|(_, rule)| fits(rule)).max_by_key(|(_, rule)| rule.text().len())?;
        match rule.destination().ok().filter(|_| ingress.options.rewrite.is_none())? {
            ingress::Destination::Service(service) => {
                // The problems of another Ingress are reported for that Ingress.
                let known_problems = self.lookup.problems.len();
                let default = pools::default_pool(ingress, &service, self.lookup);
                self.lookup.problems.truncate(known_problems);
                Some(default.unwrap_or_else(|| pools::key(ingress, &rule, &service)))
            }
            ingress::Destination::Pool(name) => Some(ingress.key().sibling(name)),
        }
    }

    /// The headers that a ConfigMap in the Ingress's namespace lists.
    pub(super) fn headers_in(
        &mut self,
        name: &ObjectName,
        field: &str,
        text: impl Fn(&str) -> Result<Interpolation, String>,
    ) -> Result<Vec<Edit>, Problem> {
        let key = self.source.key().sibling(name);
        let edit = |(name, value): (&String, &String)| -> Result<_, String> {
            let value = text(value.trim())?;
            Ok(values::writable_header(name)?.map_or(Edit::Nothing, |name| Edit::Set(name, value)))
        };
        let edits: Result<_, _> = self.lookup.config_map(&key, field)?.data.iter().map(edit).collect();
        edits.map_err(|why| Problem::invalid(field, format_args!("ConfigMap {key}: {why}")))
    }
}

/// What ingress-nginx tells an auth service. An empty value removes the client's own header of that name.
fn standard_headers(spec: &ExternalAuth) -> Vec<Edit> {
    let with_method = |value| if spec.method.is_some() { value } else { "" };
    let all = [
        ("x-original-url", "$scheme://$http_host$request_uri"),
        ("x-original-method", "$request_method"),
        ("x-original-uri", with_method("$request_uri")),
        ("x-scheme", with_method("$scheme")),
        ("x-sent-from", "nginx-ingress-controller"),
        ("x-request-id", "$req_id"),
        ("x-forwarded-uri", ""),
        ("x-forwarded-method", ""),
    ];
    let redirect = spec.request_redirect.clone().unwrap_or_else(|| Interpolation::known("$request_uri"));
    let all = all
        .map(|(name, value)| (name, Interpolation::known(value)))
        .into_iter()
        .chain([("x-auth-request-redirect", redirect)]);
    all.map(|(name, value)| Edit::Set(HeaderName::from_static(name), value)).collect()
}

/// Unlike Brolly's own defaults, ingress-nginx sends an auth service no port in `Host`, and fewer forwarding headers.
fn compatible_headers(origin: &str, globals: &Globals) -> Vec<Edit> {
    let host = origin.parse::<Uri>().ok().and_then(|url| url.host().map(Interpolation::literal));
    let address =
        globals.request_headers.iter().filter(|it| matches!(it, Edit::Set(name, _) if name == "x-forwarded-for"));
    // With `use-forwarded-headers`, these two are passed on as they came.
    let is_trusted = globals.clients.real_ip.as_ref().is_some_and(|real_ip| real_ip.trusts_scheme_and_host);
    let forwarded = [
        ("x-forwarded-proto", ""),
        ("x-forwarded-host", if is_trusted { "$http_x_forwarded_host" } else { "" }),
        ("x-forwarded-port", if is_trusted { "$http_x_forwarded_port" } else { "" }),
    ];
    let forwarded =
        forwarded.map(|(name, value)| Edit::Set(HeaderName::from_static(name), Interpolation::known(value)));
    host.map(|host| Edit::Set(header::HOST, host)).into_iter().chain(address.cloned()).chain(forwarded).collect()
}

fn subrequest(block: &Block, results: Vec<(Box<str>, Interpolation)>) -> Subrequest {
    let script = match chain::script(rewrite_directives::Level::Location, block) {
        Some(Filter::Script(script)) => Some(*script),
        _ => None,
    };
    let edits = block.input_headers.iter().chain(&block.proxy_headers).cloned().collect();
    Subrequest {
        script,
        headers: SetHeaders { edits, as_received: false },
        pass: None,
        results,
        cookies: Cookies::Never,
        cache: None,
    }
}

/// The location that nginx would choose for a path, with the prefix that it matched.
fn best_location<'a>(all: &'a [Location], path: &str) -> Option<(&'a Location, &'a str)> {
    let ranked = all.iter().enumerate().filter_map(|(position, location)| {
        let (rank, prefix) = match &location.path {
            LocationPath::Exact(own) if own == path => ((3, 0), &**own),
            LocationPath::PreferredPrefix(own) if path.starts_with(own) => ((2, own.len()), &**own),
            LocationPath::Regex(regex) if regex.is_match(path.as_bytes()) == Ok(true) => {
                ((1, all.len() - position), "")
            }
            LocationPath::Prefix(own) if path.starts_with(own) => ((0, own.len()), &**own),
            _ => return None,
        };
        Some((rank, (location, prefix)))
    });
    ranked.max_by_key(|(rank, _)| *rank).map(|(_, found)| found)
}
