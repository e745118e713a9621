//! Changes a response's headers by rules that depend on its status or on the request: nginx's `add_header`,
//! `more_set_headers`, `more_clear_headers`, `proxy_hide_header` and `expires`.

use std::time::{Duration, SystemTime};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};

use super::{ClientResponse, FilterContext, Interpolation};
use crate::wire::headers;

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub when: When,
    pub edit: Edit,
}

#[derive(Clone, Debug, PartialEq)]
pub enum When {
    Always,
    /// The statuses for which nginx's `add_header` applies without `always`.
    Successful,
    FromEndpoint,
    OverHttps,
    /// An empty list takes any.
    Matching {
        statuses: Vec<u16>,
        types: Vec<String>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Edit {
    /// Stands for a directive that has no effect, but still stops a block from inheriting its parent's directives.
    Nothing,
    /// Like `Set`, but only if the header is present.
    Replace(HeaderName, Interpolation),
    /// An empty value removes the header.
    Set(HeaderName, Interpolation),
    /// An empty value adds nothing.
    Add(HeaderName, Interpolation),
    /// Every header whose name starts with this text.
    RemoveStartingWith(String),
    /// In the syntax of nginx's `expires`, such as `30d` or `epoch`.
    Expires(Interpolation),
}

pub(super) fn apply(rules: &[Rule], context: &FilterContext, reply: &mut ClientResponse) {
    for Rule { when, edit } in rules {
        if when.holds(context, reply) {
            edit.apply(context, reply.response.headers_mut());
        }
    }
}

pub fn is_successful(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200 | 201 | 204 | 206 | 301..=304 | 307 | 308)
}

impl When {
    fn holds(&self, context: &FilterContext, reply: &ClientResponse) -> bool {
        let (status, headers) = (reply.response.status(), reply.response.headers());
        match self {
            Self::Always => true,
            Self::Successful => is_successful(status),
            Self::FromEndpoint => reply.is_relayed(),
            Self::OverHttps => context.original.tls.is_some(),
            Self::Matching { statuses, types } => {
                (statuses.is_empty() || statuses.contains(&status.as_u16()))
                    && (types.is_empty() || headers::has_media_type(headers, types))
            }
        }
    }
}

impl Edit {
    pub fn remove(name: HeaderName) -> Self {
        Self::Set(name, Interpolation::default())
    }

    pub(super) fn apply(&self, context: &FilterContext, all: &mut HeaderMap) {
        match self {
            Self::Nothing => {}
            Self::Replace(name, _) if !all.contains_key(name) => {}
            Self::Set(name, value) | Self::Replace(name, value) => match value.header(context) {
                Some(value) => _ = all.try_insert(name, value),
                None => _ = all.remove(name),
            },
            Self::Add(name, value) => match value.header(context) {
                // A response can have only one of these.
                Some(value) if [header::CONTENT_TYPE, header::ETAG, header::LAST_MODIFIED].contains(name) => {
                    _ = all.try_insert(name, value)
                }
                Some(value) => _ = all.try_append(name, value),
                None => {}
            },
            Self::RemoveStartingWith(start) => headers::remove_where(all, |name| {
                name.starts_with(start) && !headers::is_hop_by_hop(name) && name != header::CONTENT_LENGTH
            }),
            Self::Expires(time) => {
                let expiry = Expiry::parse(&String::from_utf8_lossy(&time.text(context)));
                expiry.inspect(|expiry| expiry.apply(all));
            }
        }
    }
}

pub enum Expiry {
    Off,
    Epoch,
    Max,
    /// Seconds from now, or from `Last-Modified`.
    After {
        seconds: i64,
        from_modified: bool,
    },
    /// Seconds after midnight, UTC.
    Daily(u64),
}

impl Expiry {
    pub fn parse(text: &str) -> Option<Self> {
        let (time, from_modified) = text.strip_prefix("modified ").map_or((text, false), |time| (time, true));
        let seconds = |text| parse_time(text).map(|time| time.as_secs());
        Some(match (time, time.split_at_checked(1)?) {
            ("off", _) => Self::Off,
            ("epoch", _) => Self::Epoch,
            ("max", _) => Self::Max,
            (_, ("@", time)) => Self::Daily(seconds(time).filter(|seconds| *seconds <= DAY)?),
            (_, ("-", time)) => Self::After { seconds: -(seconds(time)? as i64), from_modified },
            _ => Self::After { seconds: seconds(time.trim_start_matches('+'))? as i64, from_modified },
        })
    }

    fn apply(&self, all: &mut HeaderMap) {
        let since_epoch =
            |time: SystemTime| time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |it| it.as_secs() as i64);
        let now = since_epoch(SystemTime::now());
        let modified =
            || httpdate::parse_http_date(all.get(header::LAST_MODIFIED)?.to_str().ok()?).ok().map(since_epoch);
        let expires = match *self {
            Self::Off => return,
            Self::Epoch => 1,
            Self::Max => END_OF_2037,
            Self::After { seconds, from_modified } => modified().filter(|_| from_modified).unwrap_or(now) + seconds,
            Self::Daily(time) => now + (time as i64 - now).rem_euclid(DAY as i64),
        };
        let cache_control = match (self, expires - now) {
            (Self::Max, _) => "max-age=315360000".into(),
            (_, ..0) => "no-cache".into(),
            (_, left) => format!("max-age={left}"),
        };
        // The last second of the year 9999 is the latest that an HTTP date can say.
        let date = httpdate::fmt_http_date(
            SystemTime::UNIX_EPOCH + Duration::from_secs(expires.clamp(0, 253_402_300_799) as u64),
        );
        for (name, value) in [(header::EXPIRES, date), (header::CACHE_CONTROL, cache_control)] {
            if let Ok(value) = HeaderValue::try_from(value) {
                _ = all.try_insert(name, value);
            }
        }
    }
}

const DAY: u64 = 24 * 60 * 60;
const END_OF_2037: i64 = 2_145_916_555;

/// A time in nginx's syntax, such as `90`, `500ms` or `1h 30m`. At most 100 years.
pub fn parse_time(text: &str) -> Option<Duration> {
    let (mut rest, mut milliseconds) = (Some(text.trim()).filter(|text| !text.is_empty())?, 0_u64);
    while !rest.is_empty() {
        let (digits, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let (unit, after) = after.split_at(after.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(after.len()));
        let scale = match unit {
            "ms" => 1,
            "" | "s" => 1000,
            "m" => 60_000,
            "h" => 3_600_000,
            "d" => DAY * 1000,
            "w" => 7 * DAY * 1000,
            "M" => 30 * DAY * 1000,
            "y" => 365 * DAY * 1000,
            _ => return None,
        };
        milliseconds = milliseconds.checked_add(digits.parse::<u64>().ok()?.checked_mul(scale)?)?;
        rest = after.trim_start();
    }
    Some(Duration::from_millis(milliseconds)).filter(|time| time.as_secs() <= 100 * 365 * DAY)
}
