//! The directives that say where a request is sent, and how.

use http::{Uri, uri::PathAndQuery};

use super::{Block, Destination, Handled, ProxyTarget, TargetPath, Translator, expected, values};
use crate::{
    api::{Port, WebUrl},
    filter::{
        Interpolation,
        response_header_rules::{Edit, parse_time},
        response_rewrite::{Find, Replace},
    },
    routing::regex::Regex,
};

/// The `upstream` block through which ingress-nginx reaches the Service in `$proxy_upstream_name`.
const BALANCER: &str = "upstream_balancer";
/// Of an address, and of a variable that is part of one.
const MAX_LENGTH: usize = 1024;

impl Translator<'_> {
    pub(super) fn proxy_directive(&mut self, name: &str, arguments: &[&str], block: &mut Block) -> Handled {
        let Some(("proxy" | "grpc", setting)) = name.split_once('_') else { return Ok(false) };
        let text = |text: &str| self.text(text);
        match (setting, arguments) {
            ("pass", _) => self.proxy_pass(values::single(arguments)?, block)?,
            ("set_header", [header, value]) => {
                let all = if name.starts_with("grpc") { &mut block.grpc_headers } else { &mut block.proxy_headers };
                let value = self.header_value(value)?;
                all.push(match values::writable_header(header)? {
                    // Naming a header twice sends it twice.
                    Some(name)
                        if name != "host"
                            && all.iter().any(|edit| matches!(edit, Edit::Set(set, _) if *set == name)) =>
                    {
                        Edit::Add(name, value)
                    }
                    Some(name) => Edit::Set(name, value),
                    None => Edit::Nothing,
                });
            }
            ("set_header", _) => return Err(expected("a name and a value; put quotes around a value with spaces")),
            ("method", [method]) => {
                block.proxy_method = (*method != "$request_method")
                    .then(|| method.parse().ok().filter(|_| !method.contains('$')).ok_or_else(|| expected("a method")))
                    .transpose()?
            }
            // An auth service never gets the body, and that is what these are used for.
            ("pass_request_body", [_]) | ("pass_request_headers", ["on"]) => {}
            ("request_buffering", _) => block.buffers_request = Some(values::on_or_off(arguments)?),
            ("redirect" | "cookie_domain" | "cookie_path", ["off"]) => *rules(setting, block) = Some(Vec::new()),
            ("redirect", ["default"]) => block.redirects = None,
            ("redirect" | "cookie_path", [from, to]) => {
                rules(setting, block).get_or_insert_default().push(prefix_rule(from, to, &text)?)
            }
            ("cookie_domain", [from, to]) => {
                block.cookie_domains.get_or_insert_default().push(cookie_domain_rule(from, to, &text)?)
            }
            ("redirect" | "cookie_domain" | "cookie_path", _) => {
                return Err(expected("a text and its replacement, or off"));
            }
            ("cookie_flags", ["off"]) => block.cookie_flags = Some(Vec::new()),
            ("cookie_flags", [cookie, flags @ ..]) => {
                let cookie = match cookie.strip_prefix('~') {
                    Some(regex) => Find::Regex(Regex::pcre(regex, true)?),
                    None => Find::Whole(text(cookie)?),
                };
                let flags = flags.iter().map(|flag| cookie_flag(flag)).collect::<Result<_, _>>()?;
                block.cookie_flags.get_or_insert_default().push((cookie, flags));
            }
            _ => {
                let Some((annotation, value)) = self.transport_setting(setting, arguments)? else { return Ok(false) };
                block.transport.extend(value.map(|value| (annotation, value)));
            }
        }
        Ok(true)
    }

    /// The annotation that says the same, with its value if that is not the default.
    fn transport_setting(
        &self,
        setting: &str,
        arguments: &[&str],
    ) -> Result<Option<(&'static str, Option<String>)>, String> {
        let seconds = || {
            let time = parse_time(&arguments.join(" ")).ok_or_else(|| expected("a time such as 60s or 1h"))?;
            Ok::<_, String>(Some(time.as_millis().div_ceil(1000).min(u32::MAX.into()).to_string()))
        };
        Ok(Some(match (setting, arguments) {
            ("connect_timeout", _) => ("proxy-connect-timeout", seconds()?),
            ("read_timeout", _) => ("proxy-read-timeout", seconds()?),
            ("send_timeout", _) => ("proxy-send-timeout", seconds()?),
            ("next_upstream_timeout", _) => ("proxy-next-upstream-timeout", seconds()?),
            ("next_upstream", _) => ("proxy-next-upstream", Some(arguments.join(" "))),
            ("next_upstream_tries", _) => ("proxy-next-upstream-tries", Some(arguments.join(" "))),
            ("ssl_protocols", _) => ("proxy-ssl-protocols", Some(arguments.join(" "))),
            ("ssl_verify", _) => ("proxy-ssl-verify", Some(values::on_or_off(arguments)?.to_string())),
            ("ssl_name", ["$proxy_host"]) => ("proxy-ssl-name", None),
            ("ssl_name", [name]) => ("proxy-ssl-name", Some(self.fill_in_constants(name).ok_or(NOT_CONSTANT)?)),
            // The system's roots, which Brolly verifies against by default.
            ("ssl_trusted_certificate", ["/etc/ssl/certs/ca-certificates.crt" | "/etc/ssl/cert.pem"]) => {
                ("proxy-ssl-secret", None)
            }
            _ => return Ok(None),
        }))
    }

    fn proxy_pass(&self, written: &str, block: &mut Block) -> Result<(), String> {
        let (origin, path) = self.split_origin(written).ok_or(NOT_CONSTANT)?;
        let path = match &*path {
            "" => TargetPath::Unchanged,
            _ if written.contains('$') => TargetPath::Whole(self.text(&path)?),
            _ => TargetPath::Prefix(
                path.parse::<PathAndQuery>().map(|_| path.clone()).map_err(|_| expected("a valid path"))?,
            ),
        };
        let (scheme, authority) =
            origin.split_once("://").ok_or_else(|| expected("a URL that starts with http:// or https://"))?;
        let protocol = ["http", "https", "grpc", "grpcs"].into_iter().find(|known| scheme.eq_ignore_ascii_case(known));
        let protocol = protocol.ok_or_else(|| expected("a URL that starts with http:// or https://"))?;
        block.transport.insert("backend-protocol", protocol.into());
        let (destination, origin) = match authority {
            BALANCER => (block.proxy_pass.take().map_or(Destination::Own, |chosen| chosen.destination), String::new()),
            _ => {
                let origin = format!("{}://{authority}", if protocol.ends_with('s') { "https" } else { "http" });
                (self.destination(&origin)?, origin)
            }
        };
        block.proxy_pass = Some(ProxyTarget { destination, origin, path });
        Ok(())
    }

    fn destination(&self, origin: &str) -> Result<Destination, String> {
        let url = origin.parse::<WebUrl>().ok().and_then(|_| origin.parse::<Uri>().ok());
        let url = url.ok_or_else(|| expected("a host with an optional port; unix sockets are not supported"))?;
        let host = url.host().unwrap_or_default().trim_end_matches('.').to_ascii_lowercase();
        let port = Port::Number(url.port_u16().unwrap_or(if origin.starts_with("https") { 443 } else { 80 }));
        let (labels, own) = (Vec::from_iter(host.split('.')), self.scope.namespace);
        let service = |name: &str| name.parse().map(|name| Destination::Service(name, port));
        match labels[..] {
            _ if self.scope.is_operators || host == "localhost" || host.starts_with('[') => Ok(Destination::Url),
            [name] => service(name),
            [name, namespace] | [name, namespace, "svc", ..] if namespace == own => service(name),
            [_, namespace, "svc" | "pod", ..] | [_, _, namespace, "svc", ..] if namespace != own => Err(format!(
                "{host} is in the namespace {namespace}, and an Ingress may use only the Services of its own"
            )),
            _ => Ok(Destination::Url),
        }
    }

    /// For `set $proxy_upstream_name NAMESPACE-SERVICE-PORT`.
    pub(super) fn choose_service(&self, value: &str, block: &mut Block) -> Result<(), String> {
        let (name, own) = (self.fill_in_constants(value).ok_or(NOT_CONSTANT)?, self.scope.namespace);
        let Some((service, port)) = name.strip_prefix(own).and_then(|rest| rest.strip_prefix('-')?.rsplit_once('-'))
        else {
            // People also set it to a word, such as `internal`, only to have that in the log.
            return match name.matches('-').count() {
                0 | 1 => Ok(()),
                _ => Err(format!(
                    "{name} does not start with {own}-, and an Ingress may use only the Services of its own namespace"
                )),
            };
        };
        let destination =
            Destination::Service(service.parse()?, port.parse().map_or_else(|_| Port::Name(port.into()), Port::Number));
        match &mut block.proxy_pass {
            Some(target) if target.origin.is_empty() => target.destination = destination,
            Some(_) => {}
            None => {
                block.proxy_pass = Some(ProxyTarget { destination, origin: String::new(), path: TargetPath::Unchanged })
            }
        }
        Ok(())
    }

    /// Splits a URL before its path. `None` if a request could influence the first part.
    fn split_origin(&self, url: &str) -> Option<(String, String)> {
        let mut url = url.to_owned();
        loop {
            let start = url.find("://").filter(|at| !url[..*at].contains('$')).map_or(0, |at| at + 3);
            let (origin, rest) = url.split_at(url[start..].find(['/', '?', '$']).map_or(url.len(), |at| start + at));
            match leading_variable(rest) {
                // These start with a slash.
                None | Some(("request_uri" | "uri", _)) => return Some((origin.into(), rest.into())),
                Some(_) if origin.len() > MAX_LENGTH => return None,
                Some((name, rest)) => url = format!("{origin}{}{rest}", self.constants.get(name)?),
            }
        }
    }

    /// `None` if the text has a variable that depends on the request.
    pub(super) fn fill_in_constants(&self, mut text: &str) -> Option<String> {
        let mut filled = String::new();
        while let Some(at) = text.find('$').filter(|_| filled.len() <= MAX_LENGTH) {
            let (name, rest) = leading_variable(&text[at..])?;
            filled.extend([&text[..at], self.constants.get(name)?]);
            text = rest;
        }
        Some(filled + text).filter(|filled| filled.len() <= MAX_LENGTH)
    }
}

const NOT_CONSTANT: &str =
    "an address cannot depend on the request; write it out, or set it in a variable outside any if";

/// The name of the variable at the start of `text`, and what follows it.
fn leading_variable(text: &str) -> Option<(&str, &str)> {
    let rest = text.strip_prefix('$')?;
    let plain = || rest.split_at(rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len()));
    Some(rest.strip_prefix('{').and_then(|braced| braced.split_once('}')).unwrap_or_else(plain))
}

fn rules<'a>(setting: &str, block: &'a mut Block) -> &'a mut Option<Vec<Replace>> {
    match setting {
        "redirect" => &mut block.redirects,
        "cookie_domain" => &mut block.cookie_domains,
        _ => &mut block.cookie_paths,
    }
}

/// A rule of `proxy_redirect` or `proxy_cookie_path`.
pub fn prefix_rule(
    from: &str,
    to: &str,
    text: &dyn Fn(&str) -> Result<Interpolation, String>,
) -> Result<Replace, String> {
    let find = match from.strip_prefix('~') {
        Some(regex) => Find::Regex(Regex::pcre(regex.strip_prefix('*').unwrap_or(regex), regex.starts_with('*'))?),
        None => Find::Prefix(text(from)?),
    };
    Ok(Replace { find, to: text(to)? })
}

pub fn cookie_domain_rule(
    from: &str,
    to: &str,
    text: &dyn Fn(&str) -> Result<Interpolation, String>,
) -> Result<Replace, String> {
    Ok(match from.strip_prefix('~') {
        Some(regex) => Replace { find: Find::Regex(Regex::pcre(regex, true)?), to: text(to)? },
        None => Replace { find: Find::Whole(text(from)?), to: text(to.strip_prefix('.').unwrap_or(to))? },
    })
}

fn cookie_flag(flag: &str) -> Result<String, String> {
    let known = [
        "Secure",
        "HttpOnly",
        "SameSite=Strict",
        "SameSite=Lax",
        "SameSite=None",
        "noSecure",
        "noHttpOnly",
        "noSameSite",
    ];
    let found = known.into_iter().find(|known| known.eq_ignore_ascii_case(flag));
    found.map(Into::into).ok_or_else(|| format!("{flag:?} is not one of {}", known.join(", ")))
}
