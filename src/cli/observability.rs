//! The flags of analytics and statsd, and the thread on which those and the admin port run.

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
    /// Where to keep requests and the audit trail: sqlite (a temporary file), sqlite:PATH, a ClickHouse URL, or off
    // Kept as text, since clap would print a value that it refuses, and this one may hold a password.
    #[arg(long, env = "BROLLY_ANALYTICS", hide_env_values = true, value_name = "STORE", default_value = "sqlite")]
    analytics: String,
    /// The share of requests to keep, from 0 to 1, or adaptive: about 100 successes and 400 errors a second
    #[arg(long, env = "BROLLY_ANALYTICS_SAMPLE_RATE", value_name = "RATE", default_value = "adaptive", value_parser = rate)]
    analytics_sample_rate: Rate,
    /// How long to keep them
    #[arg(long, env = "BROLLY_ANALYTICS_RETENTION", value_name = "TIME", default_value = "720h", value_parser = positive)]
    analytics_retention: Duration,
    /// The size of the SQLite file, from 1Mi
    #[arg(long, env = "BROLLY_ANALYTICS_MAX_SIZE", value_name = "SIZE", default_value = "256Mi", value_parser = size)]
    analytics_max_size: u64,
    /// How long a batch may gather
    #[arg(long, env = "BROLLY_ANALYTICS_BATCH_INTERVAL", value_name = "TIME", default_value = "2s", value_parser = positive)]
    analytics_batch_interval: Duration,
    /// The rows at which a batch is written at once
    #[arg(long, env = "BROLLY_ANALYTICS_BATCH_ROWS", value_name = "N", default_value = "1000", value_parser = value_parser!(u32).range(1..=100_000))]
    analytics_batch_rows: u32,
    /// Send the metrics to this statsd server too, over UDP
    #[arg(long, env = "BROLLY_STATSD", value_name = "HOST:PORT", value_parser = host_and_port)]
    statsd: Option<String>,
    /// What their names begin with
    #[arg(long, env = "BROLLY_STATSD_PREFIX", value_name = "NAME", default_value = "brolly", value_parser = prefix)]
    statsd_prefix: String,
    /// How often to send them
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

    pub fn statsd(&self) -> Option<Statsd> {
        let address = self.statsd.clone().filter(|address| address != "off")?;
        Some(Statsd { address, prefix: self.statsd_prefix.clone(), interval: self.statsd_interval })
    }
}

/// A large answer is built there, and so holds up neither traffic nor reconciling.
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
