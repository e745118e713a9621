//! The `trace` filter, and the syslog URL that it may name.

use std::{net::SocketAddr, path::Path};

use http::uri::Authority;

use super::FilterScope;
use crate::{
    api,
    api::Problem,
    filter::{
        LazyState,
        trace::{Syslog, Trace},
    },
    upstream::Address,
};

/// In the order of their syslog codes.
const FACILITIES: &str = "KERN USER MAIL DAEMON AUTH SYSLOG LPR NEWS UUCP CRON AUTHPRIV FTP NTP AUDIT ALERT CLOCK \
    LOCAL0 LOCAL1 LOCAL2 LOCAL3 LOCAL4 LOCAL5 LOCAL6 LOCAL7";
const SEVERITIES: &str = "EMERG ALERT CRIT ERR WARNING NOTICE INFO DEBUG";

pub fn compile(spec: &api::Trace, scope: &mut FilterScope<'_, '_>) -> Result<Trace, Problem> {
    Ok(Trace {
        request_headers: scope.header_names(&spec.request_headers, "requestHeaders")?,
        response_headers: scope.header_names(&spec.response_headers, "responseHeaders")?,
        syslog: spec.to.strip_prefix("syslog://").map(|rest| syslog(rest, scope)).transpose()?,
    })
}

fn syslog(url: &str, scope: &mut FilterScope<'_, '_>) -> Result<Syslog, Problem> {
    let (place, query) = url.split_once('?').unwrap_or((url, ""));
    let (mut facility, mut severity) = (1, 6);
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        let number = |known: &str| {
            let position = known.split(' ').position(|choice| choice.eq_ignore_ascii_case(&value));
            position.ok_or_else(|| scope.invalid("to", format_args!("{name} must be one of {known}, not {value:?}")))
        };
        match &*name {
            "f" => facility = number(FACILITIES)?,
            "sev" => severity = number(SEVERITIES)?,
            _ => return Err(scope.invalid("to", format_args!("unknown parameter {name:?}; use f or sev"))),
        }
    }
    let remote: Option<Authority> =
        (!place.is_empty() && !place.starts_with('/')).then(|| scope.parse(place, "to")).transpose()?;
    let field = scope.field("to");
    let address = scope.lookup.tolerate(|lookup| {
        let address = match &remote {
            Some(remote) => {
                let first = lookup.addresses(remote.host(), &field)?.into_iter().next();
                first.map(|ip| Address::Tcp(SocketAddr::new(ip, remote.port_u16().unwrap_or(514))))
            }
            None => Some(Address::Unix(Path::new(if place.is_empty() { "/dev/log" } else { place }).into())),
        };
        address.iter().try_for_each(|address| lookup.refuse_local(address, &field)).map(|()| address.clone())
    });
    Ok(Syslog { address: address.flatten(), priority: (facility * 8 + severity) as u8, queue: LazyState::default() })
}
