//! The annotations that say how a Service's endpoints are picked and spoken to.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::reader::Reader;
use crate::{
    api,
    api::{ObjectName, PoolTls, Protocol, TlsVersion, Token},
    expr,
    filter::Interpolation,
    upstream::config::{Backoff, HashOn, Policy, Retry, RetryOn, Sticky, Strategy},
};

const TRIES: u32 = 3;
const MAX_RETRIES: u32 = 10;

#[derive(Clone, Default)]
pub struct Balancing {
    by_load: bool,
    pub hash_by: Option<Interpolation>,
    pub sticky: Option<Sticky>,
}

impl Balancing {
    pub(super) fn read(reader: &mut Reader<'_>) -> Self {
        Self {
            by_load: reader.choice("load-balance", &[("round_robin", false), ("ewma", true)]).unwrap_or(false),
            hash_by: reader.interpolation("upstream-hash-by"),
            sticky: reader.choice("affinity", &[("cookie", ())]).map(|()| sticky(reader)),
        }
    }

    pub fn is_default(&self) -> bool {
        !self.by_load && self.hash_by.is_none() && self.sticky.is_none()
    }

    pub fn apply(&self, policy: &mut Policy) {
        policy.sticky.clone_from(&self.sticky);
        policy.strategy = match self.hash_by {
            Some(_) => Strategy::Hash(HashOn::Given),
            None if self.by_load => Strategy::LeastConn,
            None => Strategy::RoundRobin,
        };
    }
}

fn sticky(reader: &mut Reader<'_>) -> Sticky {
    reader.choice("affinity-mode", &[("balanced", ()), ("persistent", ())]);
    let plain = |text| match str::bytes(text).all(|byte| byte.is_ascii_graphic() && byte != b';') {
        true => Ok(text),
        false => Err("it has a character that a cookie's attribute cannot"),
    };
    let same_site = reader.choice("session-cookie-samesite", &["None", "Lax", "Strict"].map(|choice| (choice, choice)));
    let optional = [("Domain", reader.get("session-cookie-domain", plain)), ("SameSite", same_site)];
    let optional: String =
        optional.into_iter().filter_map(|(name, value)| Some(format!("; {name}={}", value?))).collect();
    let [max_age, expires] = ["session-cookie-max-age", "session-cookie-expires"].map(|name| reader.number(name));
    Sticky {
        name: reader.parsed::<Token>("session-cookie-name").as_deref().unwrap_or("INGRESSCOOKIE").into(),
        max_age: max_age.or(expires).map(|seconds| Duration::from_secs(seconds.into())),
        attributes: format!("Path={}; HttpOnly{optional}", reader.get("session-cookie-path", plain).unwrap_or("/"))
            .into(),
        secure: reader.is_on("session-cookie-secure"),
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct Transport {
    /// Whether requests go to the Service's cluster IP, and not to its endpoints.
    pub uses_cluster_ip: bool,
    pub protocol: Option<Protocol>,
    /// It has yet to name `secret`, which may hold an authority, an identity or both.
    pub tls: Option<PoolTls>,
    pub secret: Option<ObjectName>,
    /// To connect, to read and to write.
    timeouts: [Option<Duration>; 3],
    retry: Option<Arc<Retry>>,
}

impl Transport {
    pub fn read(reader: &mut Reader<'_>) -> Self {
        use Protocol::{Http1, Http2};
        let choices =
            [("HTTP", (Http1, false)), ("HTTPS", (Http1, true)), ("GRPC", (Http2, false)), ("GRPCS", (Http2, true))];
        let (protocol, secure) = reader.choice("backend-protocol", &choices).unzip();
        let is_nginxs = |text: &str| ["AUTO_HTTP", "FCGI", "AJP"].iter().any(|known| text.eq_ignore_ascii_case(known));
        if protocol.is_none() && reader.text("backend-protocol").is_some_and(|text| !is_nginxs(text)) {
            reader.tolerate("backend-protocol", "HTTP is used, as in ingress-nginx");
        }
        let tls = (secure == Some(true)).then(|| tls(reader));
        Self {
            uses_cluster_ip: reader.is_on("service-upstream"),
            protocol,
            secret: tls.as_ref().and_then(|_| reader.object_name("proxy-ssl-secret")),
            tls,
            timeouts: ["proxy-connect-timeout", "proxy-read-timeout", "proxy-send-timeout"]
                .map(|name| reader.get(name, seconds)),
            retry: retry(reader),
        }
    }

    pub fn apply(&self, Policy { timeouts, retry, .. }: &mut Policy) {
        for (usual, own) in
            [&mut timeouts.connect, &mut timeouts.read, &mut timeouts.write].into_iter().zip(self.timeouts)
        {
            *usual = own.unwrap_or(*usual);
        }
        retry.clone_from(&self.retry);
    }
}

/// The annotations that [`Transport::read`] has found usable, as they are written.
pub(super) fn written(reader: &Reader<'_>) -> BTreeMap<&'static str, String> {
    let names = "backend-protocol proxy-connect-timeout proxy-read-timeout proxy-send-timeout proxy-next-upstream \
        proxy-next-upstream-tries proxy-next-upstream-timeout proxy-ssl-secret proxy-ssl-verify proxy-ssl-name \
        proxy-ssl-protocols service-upstream";
    names.split(' ').filter_map(|name| Some((name, reader.as_written(name)?.into()))).collect()
}

/// The lowest and the highest of the versions that Brolly has.
pub fn tls_versions(text: &str) -> Result<(TlsVersion, TlsVersion), &'static str> {
    let known = [("TLSv1.2", TlsVersion::V12), ("TLSv1.3", TlsVersion::V13)];
    let mut named = known.into_iter().filter(|(name, _)| text.split([' ', ',']).any(|word| word == *name));
    let (_, lowest) = named.next().ok_or("Brolly has only TLSv1.2 and TLSv1.3")?;
    Ok((lowest.clone(), named.next().map_or(lowest, |(_, highest)| highest)))
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.strip_suffix('s').unwrap_or(text).parse::<u32>().ok().filter(|seconds| *seconds > 0);
    seconds
        .map(|seconds| Duration::from_secs(seconds.into()))
        .ok_or_else(|| format!("{text:?} is not a number of seconds above 0"))
}

fn tls(reader: &mut Reader<'_>) -> PoolTls {
    reader.switch("proxy-ssl-server-name");
    reader.number("proxy-ssl-verify-depth");
    let versions = reader.get("proxy-ssl-protocols", tls_versions);
    let (min_version, max_version) = versions.unwrap_or((TlsVersion::V12, TlsVersion::V13));
    PoolTls {
        server_name: reader.parsed("proxy-ssl-name"),
        insecure_skip_verify: !reader.is_on("proxy-ssl-verify"),
        min_version,
        max_version,
        ..PoolTls::default()
    }
}

fn retry(reader: &mut Reader<'_>) -> Option<Arc<Retry>> {
    let (cases, tries) = (reader.get("proxy-next-upstream", predicate), reader.number("proxy-next-upstream-tries"));
    let when = cases.or_else(|| tries.and(predicate("error timeout").ok()))??;
    Some(Arc::new(Retry {
        on: RetryOn::Predicate(expr::parse(&when).ok()?),
        // To nginx, 0 is no limit.
        max_retries: tries.unwrap_or(TRIES).wrapping_sub(1).min(MAX_RETRIES),
        within: reader
            .number("proxy-next-upstream-timeout")
            .filter(|it| *it > 0)
            .map(|it| Duration::from_secs(it.into())),
        attempt_timeout: None,
        backoff: Backoff::new(Duration::ZERO, Duration::ZERO),
        budget_percent: api::Retry::default().budget_percent.0,
    }))
}

/// Puts nginx's list of cases as `retry.when` would. `None` if it is off.
fn predicate(cases: &str) -> Result<Option<String>, String> {
    let (mut any, mut methods) =
        (Vec::new(), " && RequestMethod() != `POST` && RequestMethod() != `PATCH` && RequestMethod() != `LOCK`");
    for case in cases.split_whitespace() {
        match (case, case.strip_prefix("http_")) {
            ("off", _) => return Ok(None),
            ("non_idempotent", _) => methods = "",
            ("error" | "invalid_header", _) => any.push("IsNetworkError() && ResponseCode() == 502".into()),
            ("timeout", _) => any.push("IsNetworkError() && ResponseCode() == 504".into()),
            (_, Some(code @ ("403" | "404" | "429" | "500" | "502" | "503" | "504"))) => {
                any.push(format!("!IsNetworkError() && ResponseCode() == {code}"));
            }
            _ => return Err(format!("{case:?} is not one of nginx's cases")),
        }
    }
    any.sort();
    any.dedup();
    Ok((!any.is_empty()).then(|| format!("({}){methods}", any.join(" || "))))
}
