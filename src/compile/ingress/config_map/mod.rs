//! Compatibility mode: ingress-nginx's defaults and its ConfigMap, read into the [`Globals`] that all Ingresses share.

pub mod catalog;
mod compression;
mod connections;
mod headers;
mod logging;
mod opentelemetry;

use std::collections::{BTreeMap, BTreeSet};

use http::StatusCode;
use serde_json::Value;

use super::{
    annotations::{
        Annotations, ExternalAuth, Options, PREFIX, error_codes,
        reader::{self, Reader},
    },
    global_settings::Globals,
    snippet::{self, Block, ErrorPage, ErrorSource, Level, Scope, VariableUse, values},
};
use crate::{
    compile::shared::annotation_support::{Support, SupportNote},
    filter::{
        Branch, Interpolation, Map,
        access_rules::AddressRule,
        error_pages::PageStatus,
        rewrite_directives::{Condition, Statement, Test},
    },
    proxy::ACME_CHALLENGE,
};

pub type Data = BTreeMap<String, String>;

/// Finds a ConfigMap that a key names as `namespace/name`.
pub type Fetch<'a> = &'a mut dyn FnMut(&str) -> Result<Data, String>;

/// Where ingress-nginx's own defaults differ from Brolly's.
const DEFAULTS: [(&str, &str); 4] = [
    ("proxy-body-size", "1m"),
    ("proxy-request-buffering", "on"),
    ("proxy-next-upstream", "error timeout"),
    ("proxy-next-upstream-tries", "3"),
];

/// Also returns a remark on each key.
pub fn read(data: &Data, fetch: Fetch<'_>) -> (Globals, Vec<SupportNote>) {
    let waived = Vec::from_iter(data.get(catalog::WAIVE).into_iter().flat_map(|list| reader::items(list)));
    let in_force = data.iter().filter(|(key, _)| !waived.contains(&key.as_str()));
    // Under the annotations' prefix, the keys can be read with the same parsers.
    let keys: Annotations = in_force.map(|(key, value)| (format!("{PREFIX}{key}"), value.clone())).collect();
    let variables = BTreeSet::from_iter(keys.values().flat_map(|text| snippet::defined_variables(text)));
    let no_defaults = Annotations::new();
    let mut reader = Reader::new(&keys, &no_defaults, "", &variables);

    let mut globals = Globals {
        is_compatibility_mode: true,
        variables: variables.clone(),
        uses: VariableUse::of(keys.values()),
        ..Globals::default()
    };
    read_annotation_defaults(&mut reader, &mut globals);
    read_access_control(&mut reader, &mut globals);
    read_errors(&mut reader, &mut globals);
    headers::read(&mut reader, &mut globals, fetch);
    connections::read(&mut reader, &mut globals);
    compression::read(&mut reader, &mut globals);
    opentelemetry::read(&mut reader, &mut globals);
    let log_note = logging::read(&mut reader, &mut globals);
    read_snippets(&mut reader, &mut globals);
    globals.auth = read_global_auth(&keys, &mut reader, &globals);

    let support_note = |(key, value): (&String, &String)| {
        let (row, is_waived) = (catalog::row(key).unwrap_or(catalog::UNKNOWN), waived.contains(&key.as_str()));
        let is_off = value.trim().is_empty() || (reader::switch(value) == Some(false) && key != "use-http2");
        let (support, note) = match reader.unusable.remove(key.as_str()) {
            Some(why) => (Support::Unsupported, why.into()),
            None if is_waived => (Support::NotNeeded, "it is turned off".into()),
            None if is_off && [Support::Unsupported, Support::Differs].contains(&row.support) => {
                (Support::NotNeeded, "it is off".into())
            }
            None => match log_note.as_ref().filter(|_| key == logging::FORMAT) {
                Some(note) => (Support::Differs, note.clone().into()),
                None => (row.support, row.note.into()),
            },
        };
        SupportNote {
            name: key.clone(),
            support,
            note,
            exposes: support == Support::Unsupported && row.controls_access,
            waived: is_waived,
        }
    };
    let support_notes: Vec<SupportNote> = data.iter().map(support_note).collect();
    globals.refusal = support_notes.iter().find(|support_note| support_note.refuses_traffic()).map(|support_note| {
        format!(
            "its key {} is {support_note}. Fix or remove the key, or list it in the key {}",
            support_note.name,
            catalog::WAIVE
        )
    });
    (globals, support_notes)
}

/// A remark on each key. `None` unless the object is a ConfigMap that is named, labelled or filled like ingress-nginx's.
pub fn support_notes(object: &Value) -> Option<Vec<SupportNote>> {
    let data = object["data"].as_object().filter(|_| object["kind"] == "ConfigMap")?;
    let names = [&object["metadata"]["name"], &object["metadata"]["labels"]["app.kubernetes.io/name"]];
    let is_named =
        names.iter().filter_map(|name| name.as_str()).any(|name| name.contains("nginx") && name.contains("ingress"));
    if !is_named && !data.keys().any(|key| key.contains('-') && catalog::row(key).is_some()) {
        return None;
    }
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let data = data.iter().filter(|(_, value)| !value.is_null()).map(|(key, value)| (key.clone(), text(value)));
    Some(support_notes_for(&data.collect()))
}

/// Takes the ConfigMaps that its keys name to be there, and empty.
pub fn support_notes_for(data: &Data) -> Vec<SupportNote> {
    read(data, &mut |_| Ok(Data::new())).1
}

fn read_annotation_defaults(reader: &mut Reader<'_>, globals: &mut Globals) {
    let names = catalog::ANNOTATION_DEFAULTS.split_whitespace().chain(catalog::ACCESS_DEFAULTS.split(' '));
    let mut given: Annotations =
        names.filter_map(|name| Some((format!("{PREFIX}{name}"), reader.text(name)?.into()))).collect();
    // Reading them as an Ingress's would shows which values are unusable.
    let mut trial = Reader::new(&given, &globals.defaults, "", &globals.variables);
    Options::from_reader(&mut trial, &globals.inherited());
    for (name, why) in trial.unusable {
        given.remove(&format!("{PREFIX}{name}"));
        reader.reject(name, why);
    }
    globals.defaults =
        DEFAULTS.map(|(name, value)| (format!("{PREFIX}{name}"), value.into())).into_iter().chain(given).collect();
    if reader.is_on("retry-non-idempotent") {
        *globals.defaults.entry(format!("{PREFIX}proxy-next-upstream")).or_default() += " non_idempotent";
    }
}

fn read_access_control(reader: &mut Reader<'_>, globals: &mut Globals) {
    let blocked = reader.networks(&["block-cidrs"]).unwrap_or_default();
    globals.http.address_rules =
        blocked.into_iter().map(|network| AddressRule { allows: false, network: Some(network) }).collect();
    for (key, source, variable) in
        [("block-user-agents", "$http_user_agent", "block_ua"), ("block-referers", "$http_referer", "block_ref")]
    {
        let Some(map) = reader.get(key, |list| snippet::map_of_matches(source, reader::items(list))) else { continue };
        add_maps(globals, [(variable.to_owned(), map)]);
        let condition =
            Condition { subject: Interpolation::known(&format!("${variable}")), test: Test::IsSet, negated: false };
        globals.blocking_script.push(Statement::If(
            condition,
            Branch::default(),
            vec![Statement::Return(StatusCode::FORBIDDEN, None)],
        ));
    }
    let mut prefixes = |key| {
        let listed = reader.list(key, |prefix| Ok::<_, String>(prefix.to_owned()));
        listed.unwrap_or_else(|| vec![ACME_CHALLENGE.trim_end_matches('/').into()])
    };
    (globals.paths_without_auth, globals.paths_without_https) =
        (prefixes("no-auth-locations"), prefixes("no-tls-redirect-locations"));
    globals.allows_snippets = reader.switch("allow-snippet-annotations").unwrap_or(true);
}

fn read_errors(reader: &mut Reader<'_>, globals: &mut Globals) {
    if let Some(codes) = reader.get("custom-http-errors", error_codes).filter(|codes| !codes.is_empty()) {
        globals.http.error_pages.push(ErrorPage {
            codes,
            status: PageStatus::OfPage,
            source: ErrorSource::DefaultBackend(None),
        });
        globals.http.intercepts_errors = Some(!reader.is_on("disable-proxy-intercept-errors"));
    }
    for (key, status) in
        ["limit-conn-status-code", "limit-req-status-code"].into_iter().zip(&mut globals.limit_statuses)
    {
        *status = reader.get(key, values::status).unwrap_or(*status);
    }
    let redirects = [("301", 301), ("302", 302), ("307", 307), ("308", 308)];
    let status = reader.choice("http-redirect-code", &redirects).and_then(|code| StatusCode::from_u16(code).ok());
    globals.redirect_status = status.unwrap_or(globals.redirect_status);
    globals.http.default_type = reader.parsed("default-type");
}

fn read_snippets(reader: &mut Reader<'_>, globals: &mut Globals) {
    if let Some(text) = check_snippet(reader, "http-snippet", Level::Http, globals) {
        let (variables, constants) = (globals.variables.clone(), BTreeMap::new());
        let scope = Scope { namespace: "", is_operators: true, variables: &variables, constants: &constants };
        let maps = snippet::translate(&text, Level::Http, scope, &mut globals.http).maps;
        add_maps(globals, maps);
    }
    globals.server_snippet = check_snippet(reader, "server-snippet", Level::Server, globals);
    globals.location_snippet = check_snippet(reader, "location-snippet", Level::Location, globals);
}

/// The snippet's text, if all of it can be translated.
fn check_snippet(reader: &mut Reader<'_>, key: &'static str, level: Level, globals: &Globals) -> Option<String> {
    let constants = BTreeMap::new();
    let scope = Scope { namespace: "", is_operators: true, variables: &globals.variables, constants: &constants };
    reader.get(key, |text| {
        let errors = snippet::translate(text, level, scope, &mut Block::default()).errors;
        errors.into_iter().next().map_or_else(|| Ok(text.to_owned()), Err)
    })
}

/// The keys `global-auth-*` say what the annotations `auth-*` do.
fn read_global_auth(keys: &Annotations, reader: &mut Reader<'_>, globals: &Globals) -> Option<ExternalAuth> {
    let global = format!("{PREFIX}global-");
    let renamed =
        keys.iter().filter_map(|(key, value)| Some((format!("{PREFIX}{}", key.strip_prefix(&global)?), value.clone())));
    let (annotations, no_defaults) = (renamed.collect(), Annotations::new());
    let mut inner = Reader::new(&annotations, &no_defaults, "", &globals.variables);
    let auth = ExternalAuth::read(&mut inner);
    let all_keys = || catalog::ROWS.iter().flat_map(|row| row.names.split_whitespace());
    for (name, why) in inner.unusable {
        all_keys().find(|key| key.strip_prefix("global-") == Some(name)).inspect(|key| reader.reject(key, why));
    }
    auth.inspect(|_| drop(check_snippet(reader, "global-auth-snippet", Level::Auth, globals)))
}

fn add_maps(globals: &mut Globals, maps: impl IntoIterator<Item = (String, Map)>) {
    std::sync::Arc::make_mut(&mut globals.maps).extend(maps);
}
