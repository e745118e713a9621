//! A client for the admin API of a running Brolly, and `brolly log-level`.

use std::{io, io::Write};

use anyhow::{Context, bail};
use http::{Method, header};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::runtime::{Builder, Runtime};

use crate::http_client;

#[derive(clap::Args)]
#[group(id = "remote")]
pub struct Flags {
    /// URL of the admin port. For a cluster, first run: kubectl port-forward deployment/brolly 9091
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:9091")]
    admin: String,
    /// Kubernetes bearer token, required when Brolly runs in a cluster
    #[arg(long, env = "BROLLY_TOKEN", hide_env_values = true)]
    token: Option<String>,
}

#[derive(clap::Args)]
pub struct LogLevel {
    /// The level to set. If omitted, the current level is printed
    #[arg(value_parser = ["off", "error", "warn", "info", "debug", "trace"])]
    level: Option<String>,
    #[command(flatten)]
    remote: Flags,
}

pub struct Remote {
    flags: Flags,
    client: http_client::Client,
    runtime: Runtime,
}

impl Remote {
    pub fn new(mut flags: Flags) -> io::Result<Self> {
        if !flags.admin.contains("://") {
            flags.admin.insert_str(0, "http://");
        }
        Ok(Self {
            flags,
            client: http_client::Client::new(),
            runtime: Builder::new_current_thread().enable_all().build()?,
        })
    }

    pub fn call<T: DeserializeOwned>(&self, method: Method, path: &str, body: Option<Value>) -> anyhow::Result<T> {
        let admin = self.flags.admin.trim_end_matches('/');
        let head = http::Request::builder().method(method).uri(format!("{admin}/api/v1{path}"));
        let head = self
            .flags
            .token
            .iter()
            .fold(head, |head, token| head.header(header::AUTHORIZATION, format!("Bearer {}", token.trim())));
        let request = head
            .body(body.map(|body| body.to_string()).unwrap_or_default().into())
            .context("--admin or --token is malformed")?;
        let answer = self.runtime.block_on(self.client.send(request)).map_err(anyhow::Error::msg);
        let (head, body) = answer.with_context(|| format!("cannot reach Brolly's admin port at {admin}"))?.into_parts();
        let not_brolly = || format!("{admin} answered {}, and does not seem to be Brolly's admin port", head.status);
        if head.status.is_success() {
            return serde_json::from_slice(&body).with_context(not_brolly);
        }
        let refusal: Value = serde_json::from_slice(&body).unwrap_or_default();
        let hint = if head.status == 401 { " (--token)" } else { "" };
        bail!("{}{hint}", refusal["error"].as_str().with_context(not_brolly)?.replace(char::is_control, " "))
    }
}

pub fn log_level(LogLevel { level, remote }: LogLevel) -> anyhow::Result<()> {
    let method = if level.is_some() { Method::PUT } else { Method::GET };
    let answer: Value = Remote::new(remote)?.call(method, "/log-level", level.map(|level| json!({"level": level})))?;
    Ok(writeln!(io::stdout(), "{}", answer["level"].as_str().unwrap_or_default().escape_debug())?)
}
