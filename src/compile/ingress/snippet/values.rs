//! Sizes, switches, statuses and header names, as nginx writes them.

use http::{HeaderName, StatusCode, header};

use crate::wire::headers;

pub fn size(text: &str) -> Result<u64, String> {
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let power = ["", "k", "m", "g"].iter().position(|known| unit.eq_ignore_ascii_case(known));
    let bytes = digits.parse::<u64>().ok().zip(power).and_then(|(number, power)| number.checked_mul(1 << (10 * power)));
    bytes.ok_or_else(|| format!("{text:?} is not a size such as 512k, 8m or 1g"))
}

pub fn on_or_off(arguments: &[&str]) -> Result<bool, String> {
    match arguments {
        [word] if word.eq_ignore_ascii_case("on") => Ok(true),
        [word] if word.eq_ignore_ascii_case("off") => Ok(false),
        _ => Err("expected on or off".into()),
    }
}

pub fn single<'a>(arguments: &[&'a str]) -> Result<&'a str, String> {
    <[_; 1]>::try_from(arguments).map(|[only]| only).or(Err("expected one value".into()))
}

pub fn status(text: &str) -> Result<StatusCode, String> {
    let status = text.parse::<StatusCode>().ok().filter(|status| (200..600).contains(&status.as_u16()));
    status.ok_or_else(|| format!("{text:?} is not a status from 200 to 599"))
}

/// `None` for a header that describes the connection or the framing. Brolly sets those itself.
pub fn writable_header(name: &str) -> Result<Option<HeaderName>, String> {
    let name: HeaderName =
        name.trim().trim_end_matches(':').parse().map_err(|_| format!("{name:?} is not a header name"))?;
    let is_brollys = name == header::CONTENT_LENGTH
        || (headers::is_hop_by_hop(name.as_str()) && name != header::PROXY_AUTHORIZATION);
    Ok((!is_brollys).then_some(name))
}

/// Replaces each line break, and the spaces around it, with one space.
pub fn on_one_line(text: &str) -> String {
    match text.contains(['\r', '\n']) {
        true => Vec::from_iter(text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty())).join(" "),
        false => text.into(),
    }
}
