//! All that an Ingress's annotations ask for.

use http::{HeaderValue, StatusCode};

use super::{
    Annotations, Balancing, BasicAuth, ClientAuth, ExternalAuth, Remark, Transport, access_control, reader::Reader,
};
use crate::{
    api,
    api::WebUrl,
    filter::{
        Entry, Interpolation, canary,
        cors::{Cors, Origin},
    },
    routing::{HostPattern, Pattern, compile_regex},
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
    pub transport: Transport,
    pub aliases: Vec<HostPattern>,
    pub regex: bool,
    /// As it is written, and as it is meant.
    pub rewrite: Option<(String, Interpolation)>,
    pub host: Option<Interpolation>,
    pub prefix: Option<Interpolation>,
    pub app_root: Option<Interpolation>,
    pub redirect: Option<(StatusCode, Interpolation)>,
    pub www_redirect: bool,
    pub ssl_redirect: bool,
    pub force_ssl_redirect: bool,
    pub cors: Option<Cors>,
    /// On addresses, sizes and rates. The paths of an Ingress share their counts.
    pub limits: Vec<Entry>,
    pub basic_auth: Option<BasicAuth>,
    pub external_auth: Option<ExternalAuth>,
    pub client_auth: Option<ClientAuth>,
    pub mirror: Option<Mirror>,
    pub remarks: Vec<Remark>,
}

pub struct Mirror {
    pub url: Url,
    pub host: Option<HeaderValue>,
    pub with_body: bool,
}

/// A URL to call. Whom it calls is fixed when it is compiled, so no client can steer that.
pub struct Url {
    origin: String,
    pub target: Option<Interpolation>,
}

impl Options {
    pub fn read(annotations: &Annotations, namespace: &str) -> Self {
        let mut reader = Reader::new(annotations, namespace);
        let (canary, balancing) = (canary(&mut reader), Balancing::read(&mut reader));
        let rest = if canary.is_some() { Self::default() } else { Self::of_main(&mut reader) };
        Self { remarks: reader.remarks(canary.is_some()), canary, balancing, ..rest }
    }

    fn of_main(reader: &mut Reader<'_>) -> Self {
        let rewrite = reader.get("rewrite-target", |text| text.parse().map(|target| (text.to_owned(), target)));
        let alias = |text: &str| text.parse::<api::HostPattern>().map(|host| HostPattern::new(&host));
        Self {
            transport: Transport::read(reader),
            aliases: reader.list("server-alias", alias).unwrap_or_default(),
            regex: reader.is_on("use-regex") || rewrite.is_some(),
            rewrite,
            host: reader.parsed("upstream-vhost"),
            prefix: reader.parsed("x-forwarded-prefix"),
            app_root: reader.get("app-root", |path| match path.starts_with('/') && path != "/" {
                true => format!("$scheme://$http_host{path}").parse(),
                false => Err(format!("{path:?} is not a path below /")),
            }),
            redirect: redirect(reader),
            www_redirect: reader.is_on("from-to-www-redirect"),
            ssl_redirect: reader.switch("ssl-redirect").unwrap_or(true),
            force_ssl_redirect: reader.is_on("force-ssl-redirect"),
            cors: cors(reader),
            limits: access_control::limits(reader),
            basic_auth: BasicAuth::read(reader),
            external_auth: ExternalAuth::read(reader),
            client_auth: ClientAuth::read(reader),
            mirror: mirror(reader),
            ..Self::default()
        }
    }

    pub fn has_guards(&self) -> bool {
        let asks_who = self.basic_auth.is_some() || self.external_auth.is_some() || self.client_auth.is_some();
        asks_who || !self.limits.is_empty() || self.remarks.iter().any(Remark::refuses_traffic)
    }
}

impl std::str::FromStr for Url {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let start = text.find("://").map_or(0, |at| at + 3);
        let ends = ["/", "?", "$request_uri", "$uri"].into_iter().filter_map(|mark| text[start..].find(mark));
        let (origin, target) = text.split_at(ends.min().map_or(text.len(), |at| start + at));
        // The variable brings its own slash.
        let target = target.strip_prefix('/').filter(|rest| *rest == "$request_uri").unwrap_or(target);
        let origin = origin.replace("$best_http_host", "$host").replace("$http_host", "$host");
        let url = Self { origin, target: (!target.is_empty()).then(|| target.parse()).transpose()? };
        url.origin("host")?.parse::<WebUrl>().map(|_| url)
    }
}

impl Url {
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
        (name, literal.or_else(|| reader.get("canary-by-header-pattern", compile_regex).map(Pattern::Regex)))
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
        let to = reader.parsed(name)?;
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
        every_options: true,
    })
}

fn mirror(reader: &mut Reader<'_>) -> Option<Mirror> {
    let url = reader.get("mirror-target", |text| text.parse::<Url>().and_then(|url| url.origin("").map(|_| url)))?;
    Some(Mirror {
        url,
        host: reader.parsed("mirror-host"),
        with_body: reader.switch("mirror-request-body").unwrap_or(true),
    })
}
