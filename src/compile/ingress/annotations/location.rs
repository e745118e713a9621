//! The annotations that ingress-nginx turns into plain directives of a path's `location` block.
//!
//! They go into the same [`Block`] as a snippet's directives do, so that the two combine as they do in nginx.

use super::reader::Reader;
use crate::{
    api::ObjectName,
    compile::ingress::snippet::{self, Block, ErrorPage, ErrorSource, values},
    filter::{Interpolation, access_rules::AddressRule, error_pages::PageStatus, response_rewrite::Replace},
};

pub fn read(reader: &mut Reader<'_>, default_backend: Option<&ObjectName>) -> Block {
    let codes = reader.get("custom-http-errors", error_codes).filter(|codes| !codes.is_empty());
    let source = ErrorSource::DefaultBackend(default_backend.cloned());
    let kibibytes = |number: u32| u64::from(number) << 10;
    Block {
        address_rules: address_rules(reader),
        satisfy_any: reader.choice("satisfy", &[("any", true), ("all", false)]),
        max_body: reader.get("proxy-body-size", values::size).or(Some(0)),
        buffers_request: reader.switch("proxy-request-buffering").or(Some(false)),
        redirects: Some(redirect(reader).into_iter().collect()),
        cookie_domains: Some(cookie_rule(reader, "proxy-cookie-domain", snippet::cookie_domain_rule)),
        cookie_paths: Some(cookie_rule(reader, "proxy-cookie-path", snippet::prefix_rule)),
        intercepts_errors: codes
            .as_ref()
            .and_then(|_| (!reader.is_on("disable-proxy-intercept-errors")).then_some(true)),
        error_pages: Vec::from_iter(codes.map(|codes| ErrorPage { codes, status: PageStatus::OfPage, source })),
        absolute_redirects: reader.switch("relative-redirects").map(|relative| !relative),
        bytes_per_second: reader.number("limit-rate").map(kibibytes).filter(|rate| *rate > 0),
        limit_rate_after: reader.number("limit-rate-after").map(kibibytes),
        logs_access: reader.switch("enable-access-log").filter(|logs| !logs),
        ..Block::default()
    }
}

pub fn error_codes(list: &str) -> Result<Vec<u16>, String> {
    let code = |text: &str| text.parse().ok().filter(|code| (300..600).contains(code));
    super::reader::items(list)
        .map(|text| code(text).ok_or_else(|| format!("{text:?} is not a status from 300 to 599")))
        .collect()
}

fn address_rules(reader: &mut Reader<'_>) -> Vec<AddressRule> {
    let allowed = reader.networks(&["allowlist-source-range", "whitelist-source-range"]);
    let denied = reader.networks(&["denylist-source-range"]);
    let the_rest = allowed.as_ref().map(|_| AddressRule { allows: false, network: None });
    let listed = [(false, denied), (true, allowed)].into_iter().flat_map(|(allows, networks)| {
        networks.into_iter().flatten().map(move |network| AddressRule { allows, network: Some(network) })
    });
    listed.chain(the_rest).collect()
}

/// The value `default` would replace the name of ingress-nginx's own balancer, which no backend sends.
fn redirect(reader: &mut Reader<'_>) -> Option<Replace> {
    let from = reader.text("proxy-redirect-from").filter(|from| !["off", "default"].contains(from))?;
    let (to, text) = (reader.text("proxy-redirect-to").filter(|to| *to != "off")?, reader.interpolator());
    snippet::prefix_rule(from, to, &text).map_err(|why| reader.reject("proxy-redirect-from", why)).ok()
}

type Interpolator<'a> = &'a dyn Fn(&str) -> Result<Interpolation, String>;

fn cookie_rule(
    reader: &mut Reader<'_>,
    name: &'static str,
    rule: fn(&str, &str, Interpolator<'_>) -> Result<Replace, String>,
) -> Vec<Replace> {
    let text = reader.interpolator();
    let parse = |value: &str| match &snippet::syntax::words(value)?[..] {
        [off] if off == "off" => Ok(None),
        [from, to] => rule(from, to, &text).map(Some),
        _ => Err("expected a text and its replacement, or off".to_owned()),
    };
    reader.get(name, parse).flatten().into_iter().collect()
}
