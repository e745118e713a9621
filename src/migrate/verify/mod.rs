//! `brolly migrate verify`: sends the same requests to two proxies, and reports how their responses differ.
//!
//! It connects only to the two addresses. A host name from an Ingress is sent in SNI and in the Host header, but is
//! never resolved, and redirects are not followed.

mod address;
mod client;
mod compare;
mod targets;

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Write,
    time::Duration,
};

pub use address::ProxyAddress;
use address::Scheme;
use anyhow::bail;
use client::{Client, Request};
use compare::Difference;
use http::Method;
pub use targets::{Target, targets};

use super::report::printable;

/// A difference names at most this many of the requests that showed it.
const MAX_EXAMPLES: usize = 3;

pub struct Options {
    pub old: ProxyAddress,
    pub new: ProxyAddress,
    /// Requests per second, to each address.
    pub rate: u32,
    pub timeout: Duration,
    /// In lower case.
    pub ignored_headers: Vec<String>,
}

/// Prints the differences, and returns whether there were none.
pub async fn run(options: &Options, targets: &BTreeSet<Target>, out: &mut impl Write) -> anyhow::Result<bool> {
    let mut old = Client::connect(&options.old, "--old", options.rate, options.timeout).await?;
    let mut new = Client::connect(&options.new, "--new", options.rate, options.timeout).await?;
    let schemes = common_schemes(&old, &new, out)?;
    let requests = targets.iter().flat_map(|target| {
        schemes
            .iter()
            .flat_map(move |&scheme| [Method::GET, Method::HEAD].map(|method| Request { method, scheme, target }))
    });
    let (total, mut differing) = (requests.clone().count(), 0);
    writeln!(out, "Sending {total} requests to each address, at most {} per second.", options.rate)?;

    let mut found: BTreeMap<Difference, Vec<String>> = BTreeMap::new();
    for request in requests {
        let (before, after) = tokio::join!(old.send(&request), new.send(&request));
        let mut differences = compare::differences(&before, &after, &options.ignored_headers);
        if !differences.is_empty() {
            // Whatever also differs between two responses of the old proxy, such as a trace ID, says nothing.
            let unstable = compare::differences(&before, &old.send(&request).await, &[]);
            differences.retain(|difference| !unstable.iter().any(|other| difference.is_explained_by(other)));
        }
        differing += usize::from(!differences.is_empty());
        differences.into_iter().for_each(|difference| found.entry(difference).or_default().push(request.to_string()));
    }

    for (difference, requests) in &found {
        writeln!(out, "\n{}", printable(&difference.to_string()))?;
        requests.iter().take(MAX_EXAMPLES).try_for_each(|request| writeln!(out, "  {}", printable(request)))?;
        if requests.len() > MAX_EXAMPLES {
            writeln!(out, "  and {} more", requests.len() - MAX_EXAMPLES)?;
        }
    }
    writeln!(out, "\n{total} requests compared: {} the same, {differing} different", total - differing)?;
    Ok(differing == 0)
}

fn common_schemes(old: &Client, new: &Client, out: &mut impl Write) -> anyhow::Result<Vec<Scheme>> {
    let mut schemes = Vec::new();
    for scheme in [Scheme::Http, Scheme::Https] {
        match (old.address(scheme), new.address(scheme)) {
            (Some(old), Some(new)) if old == new => bail!("--old and --new are the same address, {old}"),
            (Some(_), Some(_)) => schemes.push(scheme),
            (Some(old), None) => bail!("--old serves {scheme} at {old}, but --new has no open port for {scheme}"),
            (None, _) => writeln!(out, "Not comparing {scheme}, because --old has no open port for it.")?,
        }
    }
    Ok(schemes)
}
