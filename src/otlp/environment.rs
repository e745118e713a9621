//! Reads OpenTelemetry's standard environment variables. As its specification says, a bad value is logged and ignored.

use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use percent_encoding::percent_decode_str;

use crate::telemetry::spans::{Collector, Sampler, TracingConfig, Transport};

const TRACES_PATH: &str = "/v1/traces";

/// `None` if tracing is off. `endpoint` and `rate` are from flags, which take precedence.
pub fn config(endpoint: Option<&Uri>, rate: Option<f64>) -> Option<Arc<TracingConfig>> {
    let is_disabled = variable("OTEL_SDK_DISABLED").is_some_and(|text| text.eq_ignore_ascii_case("true"))
        || variable("OTEL_TRACES_EXPORTER").is_some_and(|list| !list.split(',').any(|name| name.trim() == "otlp"));
    let (url, is_base) = match endpoint {
        Some(url) => (url.clone(), !url.path().ends_with(TRACES_PATH)),
        None if is_disabled => return None,
        None => read("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", parse_url)
            .map(|url| (url, false))
            .or_else(|| Some((read("OTEL_EXPORTER_OTLP_ENDPOINT", parse_url)?, true)))?,
    };
    let transport = exporter_setting("PROTOCOL", parse_protocol).unwrap_or(Transport::Http);
    let collector = Collector {
        url: if is_base && transport == Transport::Http { with_traces_path(&url)? } else { url },
        transport,
        headers: exporter_setting("HEADERS", parse_headers).unwrap_or_default(),
        resource: resource(None),
    };
    let sampler = rate.map_or_else(sampler, |rate| Sampler { rate, follows_parent: true });
    Some(Arc::new(TracingConfig { collector: collector.into(), sampler, is_on_by_default: true }))
}

/// The attributes that describe this process. `service_name` replaces the name from the environment.
pub fn resource(service_name: Option<&str>) -> Vec<(String, String)> {
    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
    let defaults =
        [("service.name", "brolly"), ("service.version", env!("CARGO_PKG_VERSION")), ("service.instance.id", &host)];
    let mut all = std::collections::BTreeMap::from(defaults.map(|(key, value)| (key.to_owned(), value.to_owned())));
    all.extend(read("OTEL_RESOURCE_ATTRIBUTES", parse_pairs).unwrap_or_default());
    let name = service_name.map(Into::into).or_else(|| variable("OTEL_SERVICE_NAME"));
    all.extend(name.map(|name| ("service.name".to_owned(), name)));
    all.into_iter().collect()
}

/// The error does not quote the URL, which may contain a password.
pub fn parse_url(text: &str) -> Result<Uri, &'static str> {
    let url = text.parse::<Uri>().ok().filter(|url| matches!(url.scheme_str(), Some("http" | "https")));
    match url.filter(|url| url.host().is_some_and(|host| !host.is_empty())) {
        Some(url) if url.authority().is_some_and(|it| it.as_str().contains('@')) => {
            Err("put credentials in OTEL_EXPORTER_OTLP_HEADERS, and not in the URL")
        }
        url => url.ok_or("expected an http or https URL, such as http://collector.monitoring:4318"),
    }
}

pub fn parse_rate(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate| (0.0..=1.0).contains(rate)).ok_or("expected a number from 0 to 1")
}

fn with_traces_path(base: &Uri) -> Option<Uri> {
    let query = base.query().map(|query| format!("?{query}")).unwrap_or_default();
    let mut parts = base.clone().into_parts();
    parts.path_and_query = Some(format!("{}{TRACES_PATH}{query}", base.path().trim_end_matches('/')).parse().ok()?);
    Uri::from_parts(parts).ok()
}

fn sampler() -> Sampler {
    let chosen = read("OTEL_TRACES_SAMPLER", |text| {
        let name = text.to_ascii_lowercase();
        let root = name.strip_prefix("parentbased_");
        let rate = match root.unwrap_or(&name) {
            "always_on" => 1.0,
            "always_off" => 0.0,
            "traceidratio" => read("OTEL_TRACES_SAMPLER_ARG", parse_rate).unwrap_or(1.0),
            _ => return Err("expected always_on, always_off or traceidratio, with or without parentbased_ before it"),
        };
        Ok(Sampler { rate, follows_parent: root.is_some() })
    });
    chosen.unwrap_or(Sampler { rate: 1.0, follows_parent: true })
}

fn parse_protocol(text: &str) -> Result<Transport, &'static str> {
    match text {
        "http/protobuf" => Ok(Transport::Http),
        "grpc" => Ok(Transport::Grpc),
        _ => Err("expected http/protobuf or grpc"),
    }
}

fn parse_headers(text: &str) -> Result<HeaderMap, &'static str> {
    let header = |(name, value): (String, String)| {
        let mut value = HeaderValue::try_from(value).ok()?;
        value.set_sensitive(true);
        Some((HeaderName::try_from(name).ok()?, value))
    };
    parse_pairs(text)?.into_iter().map(header).collect::<Option<_>>().ok_or("a header's name or value is invalid")
}

fn parse_pairs(text: &str) -> Result<Vec<(String, String)>, &'static str> {
    let decode = |part: &str| percent_decode_str(part.trim()).decode_utf8_lossy().into_owned();
    let pairs = text.split(',').filter(|pair| !pair.trim().is_empty()).map(|pair| pair.split_once('='));
    let decoded = pairs.map(|pair| pair.map(|(key, value)| (decode(key), decode(value))));
    decoded.collect::<Option<_>>().ok_or("expected key=value pairs, separated by commas")
}

/// The variable for traces, or else the one for all signals.
fn exporter_setting<T>(name: &str, parse: fn(&str) -> Result<T, &'static str>) -> Option<T> {
    read(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}"), parse)
        .or_else(|| read(&format!("OTEL_EXPORTER_OTLP_{name}"), parse))
}

fn read<T>(name: &str, parse: impl FnOnce(&str) -> Result<T, &'static str>) -> Option<T> {
    parse(&variable(name)?).inspect_err(|error| tracing::warn!(variable = name, error, "ignoring a variable")).ok()
}

/// An empty variable counts as unset.
fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|text| text.trim().to_owned()).filter(|text| !text.is_empty())
}
