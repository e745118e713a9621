//! The annotations for rate limits and for authentication.

use std::time::Duration;

use http::{HeaderName, HeaderValue, Method, StatusCode};

use super::{Url, reader::Reader};
use crate::{
    api::ObjectName,
    compile::ingress::snippet::values,
    filter::{
        ClientKey, Entry, Filter, Interpolation, LazyState, LimitScope,
        concurrency_limit::ConcurrencyLimit,
        rate_limit::{Rate, RateLimit},
        response_header_rules::parse_time,
    },
    routing::regex::Regex,
    snapshot::ClientAuthMode,
};

const BURST_MULTIPLIER: u32 = 5;
const CACHE_DURATION: &str = "200 202 401 5m";

/// `statuses` are for a client that is over a limit on its connections, and over one on its rate.
pub fn limits(reader: &mut Reader<'_>, statuses: [StatusCode; 2]) -> Vec<Entry> {
    let [connections, by_minute, by_second] =
        ["limit-connections", "limit-rpm", "limit-rps"].map(|name| reader.number(name).filter(|limit| *limit > 0));
    let clients = |reader: &mut Reader<'_>, status| LimitScope {
        key: ClientKey::Address,
        exempt: reader.networks(&["limit-allowlist", "limit-whitelist"]).unwrap_or_default(),
        status,
    };
    let in_flight = connections.map(|max| ConcurrencyLimit {
        max,
        clients: clients(reader, statuses[0]),
        counts: LazyState::default(),
    });
    let mut rate = |requests: Option<u32>, seconds| {
        let burst = requests?.saturating_mul(reader.number("limit-burst-multiplier").unwrap_or(BURST_MULTIPLIER));
        // nginx's burst is what may come on top of the first request.
        let rate = Rate::new(requests?, Duration::from_secs(seconds), burst.saturating_add(1));
        let clients = clients(reader, statuses[1]);
        Some(Filter::RateLimit(RateLimit {
            rate,
            clients,
            rates_from: None,
            global: None,
            buckets: LazyState::default(),
        }))
    };
    let all = [
        ("limit-connections", in_flight.map(Filter::ConcurrencyLimit)),
        ("limit-rpm", rate(by_minute, 60)),
        ("limit-rps", rate(by_second, 1)),
    ];
    all.into_iter().filter_map(|(name, filter)| Some(Entry::permanent(name, filter?))).collect()
}

pub struct BasicAuth {
    pub secret: ObjectName,
    /// Whether the Secret has a key for each user, and not one htpasswd file.
    pub is_map: bool,
    pub realm: String,
}

impl BasicAuth {
    pub(super) fn read(reader: &mut Reader<'_>) -> Option<Self> {
        reader.choice("auth-type", &[("basic", ())])?;
        if reader.text("auth-secret").is_none() {
            reader.reject("auth-type", "it needs auth-secret");
        }
        Some(Self {
            secret: reader.object_name("auth-secret")?,
            is_map: reader.choice("auth-secret-type", &[("auth-file", false), ("auth-map", true)]).unwrap_or(false),
            realm: reader.text("auth-realm").unwrap_or_default().into(),
        })
    }
}

#[derive(Clone)]
pub struct ExternalAuth {
    pub url: Url,
    pub method: Option<Method>,
    /// From the auth service's response to the request.
    pub copied: Vec<HeaderName>,
    pub sign_in: Option<Interpolation>,
    pub request_redirect: Option<Interpolation>,
    /// A ConfigMap of headers for the auth service.
    pub headers: Option<ObjectName>,
    pub always_sets_cookie: bool,
    /// The key, and how long an answer with each status lasts.
    pub cache: Option<(Interpolation, CacheDurations)>,
    pub snippet: Option<String>,
}

type CacheDurations = Vec<(Option<StatusCode>, Duration)>;

impl ExternalAuth {
    pub fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let copied = |name: &str| {
            values::writable_header(name)?.ok_or_else(|| format!("{name:?} is not a header that can be copied"))
        };
        let text = reader.interpolator();
        let url = reader.get("auth-url", |url| Url::parse(url, text))?;
        let parameter = reader.text("auth-signin-redirect-param").unwrap_or("rd");
        let cache = reader.interpolation("auth-cache-key").and_then(|key| {
            Some((
                key,
                reader.get("auth-cache-duration", cache_durations).or_else(|| cache_durations(CACHE_DURATION).ok())?,
            ))
        });
        Some(Self {
            url,
            method: reader.parsed("auth-method"),
            copied: reader.list("auth-response-headers", copied).unwrap_or_default(),
            sign_in: reader.get("auth-signin", |url| sign_in(url, parameter, text)),
            request_redirect: reader.interpolation("auth-request-redirect"),
            headers: reader.object_name("auth-proxy-set-headers"),
            always_sets_cookie: reader.is_on("auth-always-set-cookie"),
            cache,
            snippet: reader.text("auth-snippet").map(Into::into),
        })
    }
}

/// Adds the URL to come back to, unless the sign-in URL already has that parameter.
fn sign_in(
    url: &str,
    parameter: &str,
    text: impl Fn(&str) -> Result<Interpolation, String>,
) -> Result<Interpolation, String> {
    let query = url.split_once('?').map(|(_, query)| query);
    if query.is_some_and(|query| query.split('&').any(|pair| pair.split('=').next() == Some(parameter))) {
        return text(url);
    }
    text(&format!("{url}{}{parameter}=", if query.is_some() { '&' } else { '?' })).map(Interpolation::ending_in_url)
}

/// A list such as `200 202 10m, 401 5m`. Each entry is as in nginx's `proxy_cache_valid`.
fn cache_durations(list: &str) -> Result<CacheDurations, String> {
    let mut all = Vec::new();
    for entry in super::reader::items(list) {
        let words = Vec::from_iter(entry.split_whitespace());
        let (codes, time) = words
            .split_at(words.iter().position(|word| word.parse::<StatusCode>().is_err() && *word != "any").unwrap_or(0));
        let duration = parse_time(&time.join(" "))
            .ok_or_else(|| format!("{entry:?} is not statuses and a time, such as 200 401 5m"))?;
        let codes = if codes.is_empty() { &["200", "301", "302"] } else { codes };
        all.extend(codes.iter().map(|code| (code.parse().ok(), duration)));
    }
    Ok(all)
}

pub struct ClientAuth {
    pub secret: ObjectName,
    pub mode: ClientAuthMode,
    pub forwards_certificate: bool,
    /// What the certificate's subject must match.
    pub subject: Option<Regex>,
    pub error_page: Option<HeaderValue>,
}

impl ClientAuth {
    pub(super) fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let secret = reader.object_name("auth-tls-secret")?;
        let choices = [
            ("on", Some(ClientAuthMode::Trusted)),
            ("optional", Some(ClientAuthMode::TrustedOrNone)),
            ("optional_no_ca", Some(ClientAuthMode::Any)),
            ("off", None),
        ];
        let mode = reader.choice("auth-tls-verify-client", &choices).unwrap_or(Some(ClientAuthMode::Trusted))?;
        reader.tolerate("auth-tls-verify-client", "on is used, as in ingress-nginx");
        reader.number("auth-tls-verify-depth");
        Some(Self {
            secret,
            mode,
            forwards_certificate: reader.is_on("auth-tls-pass-certificate-to-upstream"),
            subject: reader.get("auth-tls-match-cn", |regex| Regex::pcre(regex, false)),
            error_page: reader.parsed("auth-tls-error-page"),
        })
    }
}
