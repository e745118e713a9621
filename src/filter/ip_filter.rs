//! `ipFilter`: admits clients by their address.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Flow;
use crate::wire::Failure;

#[derive(Clone, Debug, PartialEq)]
pub struct IpFilter {
    /// `None` allows all.
    pub allow: Option<Vec<IpNet>>,
    pub deny: Vec<IpNet>,
}

impl IpFilter {
    pub(super) fn admit(&self, client: IpAddr) -> Flow {
        let has_client = |networks: &[IpNet]| networks.iter().any(|network| network.contains(&client));
        if self.allow.as_deref().is_none_or(has_client) && !has_client(&self.deny) {
            Ok(())
        } else {
            Err(Failure::Forbidden.into())
        }
    }
}
