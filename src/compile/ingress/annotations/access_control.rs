//! The annotations that keep requests out.

use std::time::Duration;

use http::{HeaderName, Method, StatusCode};

use super::{Url, reader::Reader};
use crate::{
    api::ObjectName,
    filter::{
        ClientKey, Entry, Filter, Interpolation, LazyState, LimitScope,
        body::Body,
        concurrency_limit::ConcurrencyLimit,
        ip_filter::IpFilter,
        rate_limit::{Rate, RateLimit},
    },
    snapshot::ClientAuthMode,
    wire::headers,
};

const BURST_MULTIPLIER: u32 = 5;

pub fn limits(reader: &mut Reader<'_>) -> Vec<Entry> {
    let allow = reader.networks(&["allowlist-source-range", "whitelist-source-range"]);
    let deny = reader.networks(&["denylist-source-range"]).unwrap_or_default();
    let addresses = (allow.is_some() || !deny.is_empty()).then(|| Filter::IpFilter(IpFilter { allow, deny }));
    let body = reader.get("proxy-body-size", size).filter(|size| *size > 0);

    let [connections, by_minute, by_second] =
        ["limit-connections", "limit-rpm", "limit-rps"].map(|name| reader.number(name).filter(|limit| *limit > 0));
    let clients = |reader: &mut Reader<'_>| LimitScope {
        key: ClientKey::Address,
        exempt: reader.networks(&["limit-allowlist", "limit-whitelist"]).unwrap_or_default(),
        status: StatusCode::SERVICE_UNAVAILABLE,
    };
    let in_flight =
        connections.map(|max| ConcurrencyLimit { max, clients: clients(reader), counts: LazyState::default() });
    let mut rate = |requests: Option<u32>, seconds| {
        let burst = requests?.saturating_mul(reader.number("limit-burst-multiplier").unwrap_or(BURST_MULTIPLIER));
        // nginx's burst is what may come on top of the first request.
        let rate = Rate::new(requests?, Duration::from_secs(seconds), burst.saturating_add(1));
        Some(Filter::RateLimit(RateLimit {
            rate,
            clients: clients(reader),
            rates_from: None,
            buckets: LazyState::default(),
        }))
    };
    let all = [
        ("source-range", addresses),
        ("proxy-body-size", body.map(|max_size| Filter::Body(Body { max_size, buffer: None }))),
        ("limit-connections", in_flight.map(Filter::ConcurrencyLimit)),
        ("limit-rpm", rate(by_minute, 60)),
        ("limit-rps", rate(by_second, 1)),
    ];
    all.into_iter().filter_map(|(name, filter)| Some(Entry::permanent(name, filter?))).collect()
}

fn size(text: &str) -> Result<u64, String> {
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let power = ["", "k", "m", "g"].iter().position(|known| unit.eq_ignore_ascii_case(known));
    let bytes = digits.parse::<u64>().ok().zip(power).and_then(|(number, power)| number.checked_mul(1 << (10 * power)));
    bytes.ok_or_else(|| format!("{text:?} is not a size such as 512k, 8m or 1g"))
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
            secret: reader.secret("auth-secret")?,
            is_map: reader.choice("auth-secret-type", &[("auth-file", false), ("auth-map", true)]).unwrap_or(false),
            realm: reader.text("auth-realm").unwrap_or_default().into(),
        })
    }
}

pub struct ExternalAuth {
    pub url: Url,
    pub method: Method,
    pub copied: Vec<HeaderName>,
    pub sign_in: Option<Interpolation>,
}

impl ExternalAuth {
    pub(super) fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let copied = |name: &str| {
            let fits =
                |name: &HeaderName| !headers::is_hop_by_hop(name.as_str()) && name != http::header::CONTENT_LENGTH;
            name.parse().ok().filter(fits).ok_or_else(|| format!("{name:?} is no header that can be copied"))
        };
        let url = reader.parsed("auth-url")?;
        let parameter = reader.text("auth-signin-redirect-param").unwrap_or("rd");
        Some(Self {
            url,
            method: reader.parsed("auth-method").unwrap_or(Method::GET),
            copied: reader.list("auth-response-headers", copied).unwrap_or_default(),
            sign_in: reader.get("auth-signin", |url| sign_in(url, parameter)),
        })
    }
}

/// Adds the way back, unless the URL has its own.
fn sign_in(url: &str, parameter: &str) -> Result<Interpolation, String> {
    let query = url.split_once('?').map(|(_, query)| query);
    if query.is_some_and(|query| query.split('&').any(|pair| pair.split('=').next() == Some(parameter))) {
        return url.parse();
    }
    format!("{url}{}{parameter}=", if query.is_some() { '&' } else { '?' }).parse().map(Interpolation::ending_in_url)
}

pub struct ClientAuth {
    pub secret: ObjectName,
    pub mode: ClientAuthMode,
    pub pass_on: bool,
}

impl ClientAuth {
    pub(super) fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let secret = reader.secret("auth-tls-secret")?;
        let choices = [
            ("on", Some(ClientAuthMode::Trusted)),
            ("optional", Some(ClientAuthMode::TrustedOrNone)),
            ("optional_no_ca", Some(ClientAuthMode::Nothing)),
            ("off", None),
        ];
        let mode = reader.choice("auth-tls-verify-client", &choices).unwrap_or(Some(ClientAuthMode::Trusted))?;
        reader.number("auth-tls-verify-depth");
        Some(Self { secret, mode, pass_on: reader.is_on("auth-tls-pass-certificate-to-upstream") })
    }
}
