//! `limit_req` and `limit_conn`, and the zones that the ConfigMap's `http-snippet` defines for them.

use std::{collections::BTreeMap, time::Duration};

use http::StatusCode;

use super::{Block, Handled, Level, Translator, expected, syntax::Error, values};
use crate::filter::{
    ClientKey, Interpolation, LimitScope,
    concurrency_limit::ConcurrencyLimit,
    nginx_limits::{Limit, ZoneLimit},
    rate_limit::{Rate, RateLimit},
};

/// Every limit that names the zone is a copy of `template`, and so shares its counts.
#[derive(Clone, Debug, PartialEq)]
pub struct Zone {
    template: ZoneLimit,
    /// The requests that it allows in a period. `None` for a zone of connections.
    rate: Option<(u32, Duration)>,
}

/// One `limit_req` or `limit_conn`.
#[derive(Clone, Debug, PartialEq)]
pub struct ZoneUse {
    line: usize,
    directive: &'static str,
    zone: String,
    /// The burst, or the number of connections.
    amount: u32,
}

impl Translator<'_> {
    pub(super) fn limit_directive(
        &self,
        name: &str,
        arguments: &[&str],
        line: usize,
        level: Level,
        block: &mut Block,
    ) -> Handled {
        let option = |start: &str| arguments.iter().find_map(|argument| argument.strip_prefix(start));
        let zone = || option("zone=").and_then(|zone| zone.split(':').next()).ok_or_else(|| expected("zone=NAME"));
        let number = |text: &str| text.parse().map_err(|_| format!("{text:?} is not a whole number"));
        match (name, arguments) {
            ("limit_req_zone" | "limit_conn_zone", _) if level != Level::Http => {
                return Err("a zone can be defined only in the ConfigMap's http-snippet".into());
            }
            ("limit_req_zone" | "limit_conn_zone", [key, ..]) => {
                let rate = (name == "limit_req_zone").then(|| rate(option("rate=").unwrap_or("1r/s"))).transpose()?;
                block.zones.insert(zone()?.into(), Zone::new(zone()?, self.text(key)?, rate));
            }
            // A request within the burst is served at once, so `nodelay` and `delay` change nothing.
            ("limit_req", _) => {
                let amount = option("burst=").map_or(Ok(0), number)?;
                block.rate_limits.push(ZoneUse { line, directive: "limit_req", zone: zone()?.into(), amount });
            }
            ("limit_conn", [zone, max]) => {
                let (zone, amount) = ((*zone).into(), number(max)?);
                block.connection_limits.push(ZoneUse { line, directive: "limit_conn", zone, amount });
            }
            ("limit_conn", _) => return Err(expected("a zone and a number")),
            ("limit_req_status", _) => block.rate_limit_status = Some(values::status(values::single(arguments)?)?),
            ("limit_conn_status", _) => {
                block.connection_limit_status = Some(values::status(values::single(arguments)?)?)
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

impl Zone {
    fn new(name: &str, key: Interpolation, rate: Option<(u32, Duration)>) -> Self {
        let clients =
            LimitScope { key: ClientKey::Address, exempt: Vec::new(), status: StatusCode::SERVICE_UNAVAILABLE };
        let limit = match rate {
            Some((requests, period)) => Limit::Rate(RateLimit {
                rate: Rate::new(requests, period, 1),
                clients,
                rates_from: None,
                global: None,
                buckets: Default::default(),
            }),
            None => Limit::Concurrency(ConcurrencyLimit { max: 0, clients, counts: Default::default() }),
        };
        Self { template: ZoneLimit { zone: name.into(), key, limit }, rate }
    }
}

impl ZoneUse {
    pub fn directive(&self) -> &'static str {
        self.directive
    }

    pub fn is_written_in(&self, snippet: &str) -> bool {
        snippet.lines().nth(self.line - 1).is_some_and(|line| line.contains(self.directive))
    }

    pub fn resolve(&self, zones: &BTreeMap<String, Zone>, status: StatusCode) -> Result<ZoneLimit, Error> {
        let Self { line, directive, zone, amount } = self;
        let found = zones.get(zone).filter(|zone| zone.rate.is_some() == (*directive == "limit_req"));
        let Zone { mut template, rate } = found.cloned().ok_or_else(|| Error {
            line: *line,
            directive: (*directive).into(),
            message: format!("the http-snippet of --nginx-configmap has no {directive}_zone named {zone:.64}"),
        })?;
        match &mut template.limit {
            Limit::Rate(limit) => {
                // nginx's burst is what may come on top of the first request.
                limit.rate =
                    rate.map_or(limit.rate, |(count, period)| Rate::new(count, period, amount.saturating_add(1)));
                limit.clients.status = status;
            }
            Limit::Concurrency(limit) => (limit.max, limit.clients.status) = (*amount, status),
        }
        Ok(template)
    }
}

fn rate(text: &str) -> Result<(u32, Duration), String> {
    let (requests, seconds) = text.strip_suffix("r/m").map_or((text.trim_end_matches("r/s"), 1), |count| (count, 60));
    let requests = requests.parse().ok().filter(|requests| *requests > 0);
    Ok((requests.ok_or_else(|| expected("a rate such as 10r/s or 30r/m"))?, Duration::from_secs(seconds)))
}
