//! All that an Ingress's annotations ask for.

use std::collections::BTreeSet;

use http::{HeaderValue, StatusCode};

use super::{
    Annotations, Balancing, BasicAuth, ClientAuth, ExternalAuth, SupportNote, Transport, access_control, brolly,
    location, reader::Reader, upstream,
};
use crate::{
    api::{self, ObjectName, WebUrl, ingress::Ingress},
    compile::ingress::snippet::{self, Block, Switch, VariableUse},
    filter::{
        Entry, Interpolation, canary,
        cors::{Cors, Dialect, Origin},
        rewrite_directives::Replacement,
    },
    routing::{HostPattern, Pattern, regex::Regex},
    telemetry::spans::RouteTracing,
};

const CORS_METHODS: &str = "GET, PUT, POST, DELETE, PATCH, OPTIONS";
const CORS_HEADERS: &str =
    "DNT,Keep-Alive,User-Agent,X-Requested-With,If-Modified-Since,Cache-Control,Content-Type,Range,Authorization";
const CORS_MAX_AGE: u32 = 1_728_000;

#[derive(Default)]
pub struct Options {
    /// A canary has this and `balancing`, and takes the rest from its main Ingress.
    pub canary: Option<canary::Rule>,
    pub balancing: Balancing,
    /// Whether an annotation, and not only the ConfigMap, says how to balance.
    pub has_own_balancing: bool,
    pub transport: Transport,
    pub aliases: Vec<HostPattern>,
    /// The settings that are plain nginx directives.
    pub location: Block,
    pub configuration_snippet: Option<String>,
    pub server_snippet: Option<String>,
    /// The names that its snippets and paths define, and those of the ConfigMap.
    pub variables: BTreeSet<String>,
    pub uses: VariableUse,
    /// As it is written, and parsed.
    pub rewrite: Option<(String, Replacement)>,
    pub host: Option<Interpolation>,
    pub prefix: Option<Interpolation>,
    pub app_root: Option<Interpolation>,
    pub redirect: Option<(StatusCode, Interpolation)>,
    pub www_redirect: bool,
    pub ssl_redirect: bool,
    pub force_ssl_redirect: bool,
    pub passthrough: bool,
    pub cors: Option<Cors>,
    /// On rates and connections. The paths of an Ingress share their counts.
    pub limits: Vec<Entry>,
    pub basic_auth: Option<BasicAuth>,
    pub external_auth: Option<ExternalAuth>,
    pub jwt: Option<api::Jwt>,
    pub compress: Option<api::Compress>,
    pub tracing: RouteTracing,
    pub span_name: Option<Interpolation>,
    pub uses_global_auth: bool,
    pub client_auth: Option<ClientAuth>,
    pub mirror: Option<Mirror>,
    /// A ConfigMap of response headers.
    pub custom_headers: Option<ObjectName>,
    pub default_backend: Option<ObjectName>,
    pub support_notes: Vec<SupportNote>,
}

/// What the annotations of every Ingress take from ingress-nginx's ConfigMap.
pub struct Inherited<'a> {
    pub defaults: &'a Annotations,
    pub variables: &'a BTreeSet<String>,
    pub uses: VariableUse,
    pub limit_statuses: [http::StatusCode; 2],
}

impl Options {
    pub fn read(spec: &Ingress, namespace: &str, shared: &Inherited<'_>) -> Self {
        let paths = spec.rules.iter().flat_map(|rule| &rule.http.paths).map(|path| &*path.path);
        let defined = spec.annotations.values().map(String::as_str).chain(paths).flat_map(snippet::defined_variables);
        let mut variables = BTreeSet::from_iter(defined.chain(shared.variables.iter().cloned()));
        let uses = VariableUse::of(spec.annotations.values()).or(shared.uses);
        if uses.auth {
            variables.extend((0..32).map(|number| format!("authheader{number}")).chain(["auth_cookie".into()]));
        }
        let mut reader = Reader::new(&spec.annotations, shared.defaults, namespace, &variables);
        let options = Self::from_reader(&mut reader, shared);
        let has = |name| super::value(&spec.annotations, name).is_some();
        let has_own_balancing =
            ["load-balance", "upstream-hash-by", "affinity"].into_iter().any(has) && !options.balancing.is_default();
        // The ConfigMap of headers for the auth service may use any variable.
        let uses = VariableUse { route: uses.route || has("auth-proxy-set-headers"), ..uses };
        let (jwt, compress) = (brolly::jwt(&spec.annotations), brolly::compress(&spec.annotations));
        let support_notes = reader.support_notes(options.canary.is_some());
        Self { support_notes, has_own_balancing, variables, uses, jwt, compress, ..options }
    }

    pub fn from_reader(reader: &mut Reader<'_>, shared: &Inherited<'_>) -> Self {
        let (canary, balancing) = (canary(reader), Balancing::read(reader));
        let rest = if canary.is_some() { Self::default() } else { Self::of_main(reader, shared) };
        Self { canary, balancing, ..rest }
    }

    fn of_main(reader: &mut Reader<'_>, shared: &Inherited<'_>) -> Self {
        let text = reader.interpolator();
        let rewrite = reader.get("rewrite-target", |target| {
            Replacement::parse(target, &["break"], text).map(|parsed| (target.to_owned(), parsed))
        });
        let alias = |text: &str| text.parse::<api::HostPattern>().map(|host| HostPattern::new(&host));
        let (transport, basic_auth, default_backend) =
            (Transport::read(reader), BasicAuth::read(reader), reader.object_name("default-backend"));
        // The host's index acts on it.
        reader.switch("use-regex");
        Self {
            location: Block {
                transport: upstream::written(reader),
                basic_auth_realm: basic_auth.as_ref().map(|auth| Switch::On(auth.realm.clone())),
                ..location::read(reader, default_backend.as_ref())
            },
            transport,
            aliases: reader.list("server-alias", alias).unwrap_or_default(),
            configuration_snippet: reader.text("configuration-snippet").map(Into::into),
            server_snippet: reader.text("server-snippet").map(Into::into),
            prefix: rewrite.as_ref().and_then(|_| reader.interpolation("x-forwarded-prefix")),
            rewrite,
            host: reader.interpolation("upstream-vhost"),
            app_root: reader.get("app-root", |path| match path.starts_with('/') && path != "/" {
                true => text(&format!("$scheme://$http_host{path}")),
                false => Err(format!("{path:?} is not a path below /")),
            }),
            redirect: redirect(reader),
            www_redirect: reader.is_on("from-to-www-redirect"),
            ssl_redirect: reader.switch("ssl-redirect").unwrap_or(true),
            force_ssl_redirect: reader.is_on("force-ssl-redirect"),
            passthrough: reader.is_on("ssl-passthrough"),
            cors: cors(reader),
            limits: access_control::limits(reader, shared.limit_statuses),
            basic_auth,
            external_auth: ExternalAuth::read(reader),
            uses_global_auth: reader.switch("enable-global-auth").unwrap_or(true),
            tracing: RouteTracing {
                is_on: reader.switch("enable-opentelemetry"),
                ignores_parent: reader.switch("opentelemetry-trust-incoming-span") == Some(false),
            },
            span_name: reader.interpolation("opentelemetry-operation-name"),
            client_auth: ClientAuth::read(reader),
            mirror: mirror(reader),
            custom_headers: reader.object_name("custom-headers"),
            default_backend,
            ..Self::default()
        }
    }

    /// Then its Services are never used.
    pub fn only_redirects(&self) -> bool {
        self.redirect.is_some() && self.configuration_snippet.is_none()
    }

    /// Whether a request that matches none of its paths could get anything from it but an error.
    pub fn can_answer_by_itself(&self) -> bool {
        self.redirect.is_some()
            || self.configuration_snippet.is_some()
            || self.server_snippet.is_some()
            || !self.location.error_pages.is_empty()
    }
}

pub struct Mirror {
    pub url: Url,
    pub host: Option<HeaderValue>,
    pub with_body: bool,
}

/// A URL to call. Whom it calls is fixed when it is compiled, so no client can steer that.
#[derive(Clone)]
pub struct Url {
    origin: String,
    pub target: Option<Interpolation>,
}

impl Url {
    pub fn parse(text: &str, interpolate: impl Fn(&str) -> Result<Interpolation, String>) -> Result<Self, String> {
        let start = text.find("://").map_or(0, |at| at + 3);
        let ends = ["/", "?", "$request_uri", "$uri"].into_iter().filter_map(|mark| text[start..].find(mark));
        let (origin, target) = text.split_at(ends.min().map_or(text.len(), |at| start + at));
        // The variable brings its own slash.
        let target = target.strip_prefix('/').filter(|rest| *rest == "$request_uri").unwrap_or(target);
        let origin =
            origin.replace("$best_http_host", "$host").replace("$http_host", "$host").replace("$server_name", "$host");
        let url = Self { origin, target: (!target.is_empty()).then(|| interpolate(target)).transpose()? };
        url.origin("host")?.parse::<WebUrl>().map(|_| url)
    }

    /// The scheme and authority, for a rule that has this host.
    pub fn origin(&self, host: &str) -> Result<String, String> {
        match self.origin.contains("$host") && (host.is_empty() || host.contains('*')) {
            true => Err("$host needs a rule whose host is written in full".into()),
            false => Ok(self.origin.replace("$host", host)),
        }
    }
}

fn canary(reader: &mut Reader<'_>) -> Option<canary::Rule> {
    reader.switch("canary").filter(|on| *on)?;
    let header = reader.parsed("canary-by-header").map(|name| {
        let literal = reader.text("canary-by-header-value").map(|value| Pattern::Literal(value.as_bytes().into()));
        (
            name,
            literal.or_else(|| {
                reader.get("canary-by-header-pattern", |pattern| Regex::pcre(pattern, false)).map(Pattern::Regex)
            }),
        )
    });
    Some(canary::Rule {
        header,
        cookie: reader.text("canary-by-cookie").map(Into::into),
        weight: reader.number("canary-weight").unwrap_or(0),
        // As in ingress-nginx, a total below 100 counts as 100.
        total: reader.number("canary-weight-total").unwrap_or(0).max(100),
        sticky: reader.choice("affinity-canary-behavior", &[("sticky", true), ("legacy", false)]).unwrap_or(true),
    })
}

fn redirect(reader: &mut Reader<'_>) -> Option<(StatusCode, Interpolation)> {
    let kinds = [
        ("temporal-redirect", "temporal-redirect-code", StatusCode::FOUND),
        ("permanent-redirect", "permanent-redirect-code", StatusCode::MOVED_PERMANENTLY),
    ];
    kinds.into_iter().find_map(|(name, code, usual)| {
        let to = reader.interpolation(name)?;
        let valid = |status: &StatusCode| (300..=308).contains(&status.as_u16());
        let status = reader.get(code, |text| text.parse().ok().filter(valid).ok_or("it must be from 300 to 308"));
        Some((status.unwrap_or(usual), to))
    })
}

fn cors(reader: &mut Reader<'_>) -> Option<Cors> {
    reader.switch("enable-cors").filter(|on| *on)?;
    let origins = reader.list("cors-allow-origin", str::parse::<api::Origin>);
    // One that cannot be read must not turn into the default, which lets every page in.
    let origins = origins.or_else(|| reader.text("cors-allow-origin").map(|_| Vec::new()));
    let origins = origins.filter(|origins| origins.iter().all(|origin| &**origin != "*"));
    let mut listed = |name, usual| reader.parsed(name).unwrap_or(HeaderValue::from_static(usual));
    Some(Cors {
        origins: origins.map(|origins| origins.iter().filter_map(|origin| Origin::parse(origin)).collect()),
        methods: Some(listed("cors-allow-methods", CORS_METHODS)),
        headers: Some(listed("cors-allow-headers", CORS_HEADERS)),
        expose: listed("cors-expose-headers", ""),
        credentials: reader.switch("cors-allow-credentials").unwrap_or(true),
        max_age: Some(reader.number("cors-max-age").unwrap_or(CORS_MAX_AGE).into()),
        dialect: Dialect::Nginx,
    })
}

fn mirror(reader: &mut Reader<'_>) -> Option<Mirror> {
    let interpolate = reader.interpolator();
    let url = reader
        .get("mirror-target", |text| Url::parse(text, interpolate).and_then(|url| url.origin("").map(|_| url)))?;
    Some(Mirror {
        url,
        host: reader.parsed("mirror-host"),
        with_body: reader.switch("mirror-request-body").unwrap_or(true),
    })
}
