//! `brolly log-level`: reads or sets the log level of every running replica.

use std::{io, io::Write};

use futures_util::future::join_all;
use http::Method;
use serde_json::{Value, json};

use super::{
    admin_client,
    admin_client::{AdminClient, LazyConnection},
};

#[derive(clap::Args)]
pub struct Flags {
    /// The level to set, until the process ends. If omitted, the current level is printed
    #[arg(value_parser = ["off", "error", "warn", "info", "debug", "trace"])]
    level: Option<String>,
    #[command(flatten)]
    remote: admin_client::Flags,
}

/// Prints one line for each pod. For an admin port that was reached directly, the line is only the level.
pub async fn run(Flags { level, remote }: Flags) -> anyhow::Result<()> {
    let connection = LazyConnection::new(remote);
    let first = connection.local_or_admin().await?;
    let others = connection.other_replicas(&first).await?;
    let lines = join_all([&first].into_iter().chain(&others).map(|replica| call(replica, level.as_deref()))).await;
    for line in lines.iter().flatten() {
        writeln!(io::stdout(), "{line}")?;
    }
    lines.into_iter().try_for_each(|line| line.map(drop))
}

async fn call(replica: &AdminClient, level: Option<&str>) -> anyhow::Result<String> {
    let method = if level.is_some() { Method::PUT } else { Method::GET };
    let answer: Value = replica.call(method, "/log-level", level.map(|level| json!({"level": level}))).await?;
    let level = answer["level"].as_str().unwrap_or_default().escape_debug();
    Ok(replica.pod().await.map_or_else(|| level.to_string(), |pod| format!("{pod}  {level}")))
}
