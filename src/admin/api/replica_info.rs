//! Operations on the replica as a whole: the session, the snapshot and the log level.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracing::level_filters::LevelFilter;

use super::edit::READ_ONLY;
use crate::{
    admin::{
        Source,
        auth::{request, request::ApiRequest},
        error::{Error, Result},
    },
    compile::origin,
    source::Kind,
};

/// The non-resource URL that RBAC rules use to grant access to the log level.
const LOG_LEVEL_URL: &str = "/brolly/log-level";

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Session {
    /// `null` when Brolly runs from files, which needs no login.
    user: Option<String>,
    replica: String,
    /// Brolly's version.
    version: &'static str,
    /// If the API is read-only, the reason.
    read_only: Option<&'static str>,
    /// Which replicas' requests the analytics cover: `off`, `replica` (this one) or `fleet` (all).
    analytics: &'static str,
}

#[derive(Serialize, JsonSchema)]
pub struct Snapshot {
    replica: String,
    /// A counter that is specific to this process.
    version: u64,
    /// Equal on replicas that serve the same configuration.
    hash: String,
    /// The number of routes that the caller may list, including those of Ingresses.
    routes: usize,
    pools: usize,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct LogLevel {
    /// One of off, error, warn, info, debug and trace.
    level: String,
}

pub async fn session(ApiRequest { admin, user, .. }: ApiRequest) -> Result<Session> {
    let has_peers = !admin.fleet.peers().borrow().is_empty();
    Ok(Session {
        user: user.map(|user| user.name.clone()),
        replica: admin.replica.clone(),
        version: env!("CARGO_PKG_VERSION"),
        read_only: matches!(admin.source, Source::Files).then_some(READ_ONLY),
        analytics: admin
            .analytics
            .as_ref()
            .map_or("off", |store| if store.is_shared() || has_peers { "fleet" } else { "replica" }),
    })
}

pub async fn snapshot(request: ApiRequest) -> Result<Snapshot> {
    let (permissions, snapshot) = (request.permissions().await?, request.admin.snapshot.load_full());
    Ok(Snapshot {
        replica: request.admin.replica.clone(),
        version: snapshot.version,
        hash: format!("{:016x}", snapshot.hash),
        routes: snapshot.routes.keys().filter(|key| permissions.can_list(&origin(Kind::Route, key))).count(),
        pools: snapshot.pools.keys().filter(|key| permissions.can_list(&origin(Kind::Pool, key))).count(),
    })
}

pub async fn log_level(request: ApiRequest) -> Result<LogLevel> {
    if request.permissions().await.is_err() {
        request.require_url("get", LOG_LEVEL_URL).await?;
    }
    Ok(LogLevel { level: request.admin.log.level().to_string() })
}

pub async fn set_log_level(request: ApiRequest) -> Result<LogLevel> {
    request.require_url("put", LOG_LEVEL_URL).await?;
    let LogLevel { level } = request::json(&request.body)?;
    let level = level.parse::<LevelFilter>().ok().filter(|parsed| parsed.to_string().eq_ignore_ascii_case(&level));
    let (level, author) = (
        level.ok_or_else(|| Error::invalid("level: expected off, error, warn, info, debug or trace"))?,
        request.author(),
    );
    tracing::warn!(to = %level, user = author.user, address = author.address, "changing the log level");
    request.admin.log.set_level(level);
    Ok(LogLevel { level: level.to_string() })
}
