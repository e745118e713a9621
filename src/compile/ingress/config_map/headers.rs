//! The headers that ingress-nginx adds to every request and response, and removes from them.

use http::{HeaderName, header};

use super::Fetch;
use crate::{
    compile::ingress::{
        annotations::reader::Reader,
        global_settings::Globals,
        snippet::{VariableUse, values},
    },
    filter::{
        Interpolation,
        response_header_rules::{Edit, Rule, When},
    },
};

const HSTS_MAX_AGE: u32 = 31_536_000;

pub fn read(reader: &mut Reader<'_>, globals: &mut Globals, fetch: Fetch<'_>) {
    globals.drops_underscores = !reader.is_on("enable-underscores-in-headers");
    globals.request_headers = forwarding_headers(reader);
    let listed = listed_in("proxy-set-headers", reader, globals, fetch);
    globals.request_headers.extend(listed);

    let removes_server = !reader.is_on("allow-backend-server-header") && !reader.is_on("server-tokens");
    let own = [(When::OverHttps, hsts(reader)), (When::Always, removes_server.then(|| Edit::remove(header::SERVER)))];
    let added = listed_in("add-headers", reader, globals, fetch).into_iter().map(|edit| (When::Always, Some(edit)));
    globals.http.more_headers =
        own.into_iter().chain(added).filter_map(|(when, edit)| Some(Rule { when, edit: edit? })).collect();

    let hidden = reader.list("hide-headers", values::writable_header).into_iter().flatten().flatten();
    globals.http.hidden_headers =
        hidden.map(|name| Rule { when: When::FromEndpoint, edit: Edit::remove(name) }).collect();
    globals.allowed_custom_headers = reader.list("global-allowed-response-headers", str::parse);
}

fn forwarding_headers(reader: &mut Reader<'_>) -> Vec<Edit> {
    let keeps_chain = reader.is_on("use-forwarded-headers") && reader.is_on("compute-full-forwarded-for");
    let address_header = reader.parsed::<HeaderName>("forwarded-for-header");
    let original_address =
        format!("$http_{}", address_header.as_ref().map_or("x-forwarded-for", HeaderName::as_str).replace('-', "_"));
    let all = [
        // Every request has an ID already. With `false`, the backend gets only one that the client sent.
        ("x-request-id", (reader.switch("generate-request-id") == Some(false)).then_some("$http_x_request_id")),
        ("x-forwarded-for", Some(if keeps_chain { "$full_x_forwarded_for" } else { "$remote_addr" })),
        ("x-forwarded-scheme", Some("$scheme")),
        ("x-scheme", Some("$scheme")),
        ("x-original-forwarded-for", Some(&original_address)),
        ("x-original-forwarded-host", Some("$http_x_forwarded_host")),
        ("x-original-uri", reader.is_on("proxy-add-original-uri-header").then_some("$request_uri")),
    ];
    all.into_iter()
        .filter_map(|(name, value)| Some(Edit::Set(HeaderName::from_static(name), value?.parse().ok()?)))
        .collect()
}

fn hsts(reader: &mut Reader<'_>) -> Option<Edit> {
    let mut value = format!("max-age={}", reader.get("hsts-max-age", seconds).unwrap_or(HSTS_MAX_AGE.into()));
    value.extend(reader.switch("hsts-include-subdomains").unwrap_or(true).then_some("; includeSubDomains"));
    value.extend(reader.is_on("hsts-preload").then_some("; preload"));
    reader
        .switch("hsts")
        .unwrap_or(true)
        .then(|| Edit::Set(header::STRICT_TRANSPORT_SECURITY, Interpolation::literal(&value)))
}

/// Helm writes a large unquoted number as `3.15576e+07`.
fn seconds(text: &str) -> Result<u64, String> {
    text.parse::<f64>()
        .ok()
        .filter(|seconds| *seconds >= 0.0)
        .map(|seconds| seconds as u64)
        .ok_or_else(|| format!("{text:?} is not a number of seconds"))
}

/// The headers in the ConfigMap that this key names.
fn listed_in(key: &'static str, reader: &mut Reader<'_>, globals: &mut Globals, fetch: Fetch<'_>) -> Vec<Edit> {
    let text = reader.interpolator();
    let edit = |(name, value): (String, String)| {
        let value = text(&values::on_one_line(value.trim())).map_err(|why| format!("{name}: {why}"))?;
        Ok(values::writable_header(&name)?.map_or(Edit::Nothing, |name| Edit::Set(name, value)))
    };
    let edits = reader.text(key).map(|name| {
        let data = fetch(name)?;
        globals.uses = globals.uses.or(VariableUse::of(data.values()));
        data.into_iter().map(edit).collect::<Result<Vec<_>, String>>()
    });
    edits.and_then(|edits| edits.map_err(|why| reader.reject(key, why)).ok()).unwrap_or_default()
}
