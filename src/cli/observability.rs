//! The analytics and statsd flags, and the background thread that runs analytics, statsd and the admin port.

use std::{io, time::Duration};

use clap::value_parser;
use tokio::runtime::{Builder, Handle};

use super::flags::positive;
use crate::{
    analytics,
    analytics::Location,
    api::quantity,
    telemetry::{sample::Rate, statsd::Statsd},
};

#[derive(clap::Args)]
#[group(id = "insight")]
#[command(next_help_heading = "Analytics")]
pub struct Flags {
    /// Storage for sampled requests and the audit log: sqlite (a temporary file), sqlite:PATH, a ClickHouse URL, or off
    // Parsed later, because clap prints invalid values and this one may contain a password.
    #[arg(long, env = "BROLLY_ANALYTICS", hide_env_values = true, value_name = "STORE", default_value = "sqlite")]
    analytics: String,
    /// Fraction of requests to store, from 0 to 1, or adaptive (about 100 successes and 400 errors per second)
    #[arg(long, env = "BROLLY_ANALYTICS_SAMPLE_RATE", value_name = "RATE", default_value = "adaptive", value_parser = rate)]
    analytics_sample_rate: Rate,
    /// How long to keep stored requests and audit entries
    #[arg(long, env = "BROLLY_ANALYTICS_RETENTION", value_name = "TIME", default_value = "720h", value_parser = positive)]
    analytics_retention: Duration,
    /// Maximum size of the SQLite file, at least 1Mi
    #[arg(long, env = "BROLLY_ANALYTICS_MAX_SIZE", value_name = "SIZE", default_value = "256Mi", value_parser = size)]
    analytics_max_size: u64,
    /// Longest time to collect rows before writing them
    #[arg(long, env = "BROLLY_ANALYTICS_BATCH_INTERVAL", value_name = "TIME", default_value = "2s", value_parser = positive)]
    analytics_batch_interval: Duration,
    /// Write a batch as soon as it has this many rows
    #[arg(long, env = "BROLLY_ANALYTICS_BATCH_ROWS", value_name = "N", default_value = "1000", value_parser = value_parser!(u32).range(1..=100_000))]
    analytics_batch_rows: u32,
    /// Also send the metrics to this statsd server, over UDP
    #[arg(long, env = "BROLLY_STATSD", value_name = "HOST:PORT", value_parser = host_and_port)]
    statsd: Option<String>,
    /// Prefix for statsd metric names
    #[arg(long, env = "BROLLY_STATSD_PREFIX", value_name = "NAME", default_value = "brolly", value_parser = prefix)]
    statsd_prefix: String,
    /// How often to send metrics to statsd
    #[arg(long, env = "BROLLY_STATSD_INTERVAL", value_name = "TIME", default_value = "10s", value_parser = positive)]
    statsd_interval: Duration,
}

impl Flags {
    pub fn location(&self) -> Result<Option<Location>, String> {
        (self.analytics != "off").then(|| self.analytics.trim().parse()).transpose()
    }

    pub fn analytics(&self, replica: &str) -> Option<analytics::Settings> {
        Some(analytics::Settings {
            location: self.location().ok()??,
            replica: replica.into(),
            rate: self.analytics_sample_rate,
            retention: self.analytics_retention,
            max_size: self.analytics_max_size,
            batch_interval: self.analytics_batch_interval,
            batch_rows: self.analytics_batch_rows as usize,
        })
    }

    pub fn statsd(&self, replica: &str) -> Option<Statsd> {
        let address = self.statsd.clone().filter(|address| address != "off")?;
        Some(Statsd {
            address,
            replica: replica.into(),
            prefix: self.statsd_prefix.clone(),
            interval: self.statsd_interval,
        })
    }
}

/// Starts the background thread, so that a large admin response delays neither traffic nor reconciliation.
pub fn start_thread() -> io::Result<Handle> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    std::thread::Builder::new().name("admin".into()).spawn(move || runtime.block_on(std::future::pending::<()>()))?;
    Ok(handle)
}

fn rate(text: &str) -> Result<Rate, &'static str> {
    match text.parse() {
        Ok(share @ 0.0..=1.0) => Ok(Rate::Fixed(share)),
        _ if text == "adaptive" => Ok(Rate::Adaptive),
        _ => Err("expected adaptive, or a share from 0 to 1"),
    }
}

fn size(text: &str) -> Result<u64, String> {
    Some(quantity::parse(text)?).filter(|size| *size >= 1 << 20).ok_or_else(|| "must be at least 1Mi".into())
}

fn host_and_port(text: &str) -> Result<String, &'static str> {
    let is_valid = text == "off"
        || text
            .rsplit_once(':')
            .is_some_and(|(host, port)| !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok());
    is_valid.then(|| text.into()).ok_or("expected HOST:PORT, such as 127.0.0.1:8125")
}

fn prefix(text: &str) -> Result<String, &'static str> {
    let is_valid = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    is_valid.then(|| text.trim_end_matches('.').into()).ok_or("expected letters, digits, dots, _ and -")
}
