//! The flags that name the store for global rate limits.

use std::{path::PathBuf, sync::Arc, time::Duration};

use super::flags::positive;
use crate::filter::rate_limit::{GlobalLimits, Store, StoreAddress, StoreFiles, StoreSettings};

#[derive(clap::Args)]
#[command(next_help_heading = "Global rate limits")]
pub struct RateLimitFlags {
    /// The Valkey or Redis server in which all replicas count: redis://HOST:PORT, or rediss://HOST:PORT for TLS
    /// [default: divide each limit among the ready replicas]
    // Parsed later, because clap prints invalid values and this one may contain a password.
    #[arg(long, env = "BROLLY_RATE_LIMIT_STORE", hide_env_values = true, value_name = "URL")]
    rate_limit_store: Option<String>,
    /// A file with the store's password. It is read again for each connection
    #[arg(long, env = "BROLLY_RATE_LIMIT_STORE_PASSWORD_FILE", value_name = "PATH", requires = "rate_limit_store")]
    rate_limit_store_password_file: Option<PathBuf>,
    /// A PEM file with the CAs that the store's certificate must chain to [default: the system's CAs]
    #[arg(long, env = "BROLLY_RATE_LIMIT_STORE_CA_FILE", value_name = "PATH", requires = "rate_limit_store")]
    rate_limit_store_ca_file: Option<PathBuf>,
    /// A PEM file with a client certificate for the store
    #[arg(long, env = "BROLLY_RATE_LIMIT_STORE_CERT_FILE", value_name = "PATH")]
    #[arg(requires_all = ["rate_limit_store", "rate_limit_store_key_file"])]
    rate_limit_store_cert_file: Option<PathBuf>,
    /// A PEM file with the key of that client certificate
    #[arg(
        long,
        env = "BROLLY_RATE_LIMIT_STORE_KEY_FILE",
        value_name = "PATH",
        requires = "rate_limit_store_cert_file"
    )]
    rate_limit_store_key_file: Option<PathBuf>,
    /// How long a request waits for the store, before this replica's share of the limit decides
    #[arg(long, env = "BROLLY_RATE_LIMIT_STORE_TIMEOUT", value_name = "TIME", default_value = "100ms", value_parser = positive)]
    rate_limit_store_timeout: Duration,
    /// The start of every key in the store. Installations with the same prefix count together
    #[arg(long, env = "BROLLY_RATE_LIMIT_STORE_PREFIX", value_name = "NAME", default_value = "brolly", value_parser = prefix)]
    rate_limit_store_prefix: String,
}

impl RateLimitFlags {
    pub fn store(&self) -> Result<Option<StoreSettings>, String> {
        let Some(url) = &self.rate_limit_store else { return Ok(None) };
        let files = StoreFiles {
            password: self.rate_limit_store_password_file.clone(),
            ca: self.rate_limit_store_ca_file.clone(),
            identity: self.rate_limit_store_cert_file.clone().zip(self.rate_limit_store_key_file.clone()),
        };
        Ok(Some(StoreSettings {
            address: StoreAddress::new(url.trim(), files).map_err(|why| format!("--rate-limit-store: {why}"))?,
            prefix: self.rate_limit_store_prefix.clone(),
            timeout: self.rate_limit_store_timeout,
        }))
    }

    /// Starts to connect to the store, if there is one.
    pub fn start(&self) -> anyhow::Result<Arc<GlobalLimits>> {
        let store = self.store().map_err(anyhow::Error::msg)?.map(Store::start).transpose()?;
        Ok(GlobalLimits::new(store))
    }
}

fn prefix(text: &str) -> Result<String, &'static str> {
    let is_valid = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".:_-".contains(&byte));
    is_valid.then(|| text.into()).ok_or("expected letters, digits, dots, colons, _ and -")
}
