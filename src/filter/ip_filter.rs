//! `ipFilter`: allows or denies requests by client IP address.

use std::net::IpAddr;

use ipnet::IpNet;

use super::FilterResult;
use crate::wire::Failure;

#[derive(Clone, Debug, PartialEq)]
pub struct IpFilter {
    /// `None` allows every address.
    pub allow: Option<Vec<IpNet>>,
    pub deny: Vec<IpNet>,
}

impl IpFilter {
    pub(super) fn admit(&self, client: IpAddr) -> FilterResult {
        let has_client = |networks: &[IpNet]| networks.iter().any(|network| network.contains(&client));
        if self.allow.as_deref().is_none_or(has_client) && !has_client(&self.deny) {
            Ok(())
        } else {
            Err(Failure::Forbidden.into())
        }
    }
}

/// Parses a CIDR range or a single address.
pub fn network(text: &str) -> Result<IpNet, String> {
    let parsed = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    let network = parsed.map_err(|_| format!("{text:?} is not an IP address or CIDR range"))?;
    // Client addresses are never IPv4-mapped (`::ffff:a.b.c.d`), so convert a range in that form to IPv4.
    let unmapped = network.prefix_len().checked_sub(96).filter(|_| network.addr().to_canonical().is_ipv4());
    Ok(unmapped.and_then(|length| IpNet::new(network.addr().to_canonical(), length).ok()).unwrap_or(network))
}
