//! Parses a backend's target: a Service, a URL or a unix socket.

use std::{path::Path, sync::Arc};

use http::uri::Authority;

use super::pool_policy::parse as parse_field;
use crate::{
    api::{Problem, ServiceRef},
    upstream::config::{Protocol, Transport},
};

/// The longest path that fits in `sockaddr_un` on every supported system.
const MAX_SOCKET_PATH: usize = 103;

pub enum Upstream<'a> {
    Service(&'a ServiceRef),
    /// A Service, reached through its cluster IP instead of its endpoints.
    ClusterIp(&'a ServiceRef),
    /// A UDP port of a Service.
    UdpService(&'a ServiceRef),
    Unix(Arc<Path>),
    Url {
        authority: Authority,
        port: u16,
        transport: Transport,
        path_prefix: &'a str,
    },
}

/// Checks only what the field's schema pattern has not already checked.
pub fn parse_url<'a>(url: &'a str, field: &str) -> Result<Upstream<'a>, Problem> {
    let invalid = |why: &str| Problem::invalid(field, why);
    if let Some(path) = url.strip_prefix("unix:").filter(|path| path.starts_with('/')) {
        let path = format!("/{}", path.trim_start_matches('/'));
        if path.len() > MAX_SOCKET_PATH {
            return Err(invalid(&format!("a socket's path is at most {MAX_SOCKET_PATH} bytes long")));
        }
        return Ok(Upstream::Unix(Path::new(&path).into()));
    }
    let (scheme, rest) = url.split_once("://").filter(|(scheme, _)| !scheme.contains('/')).unwrap_or(("http", url));
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let authority: Authority = parse_field(authority, field)?;
    let port = match authority.as_str().strip_prefix(authority.host()).and_then(|rest| rest.strip_prefix(':')) {
        Some(port) => {
            port.parse().ok().filter(|port| *port > 0).ok_or_else(|| invalid("the port must be from 1 to 65535"))?
        }
        None if scheme == "https" => 443,
        None => 80,
    };
    let protocol = if scheme == "h2c" { Protocol::Http2 } else { Protocol::Unspecified };
    let transport = Transport { protocol, secure: scheme == "https" };
    Ok(Upstream::Url { authority, port, transport, path_prefix: path.trim_end_matches('/') })
}
