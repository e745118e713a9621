//! What concerns this replica as a whole: who it is, its snapshot, its log level, and where it would send a request.

use std::net::IpAddr;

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
    explain,
    explain::{Question, World},
    source::Kind,
};

/// What RBAC knows the log level as.
const LOG_LEVEL_URL: &str = "/brolly/log-level";

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Session {
    /// `null` where there is no cluster, and so no login.
    user: Option<String>,
    replica: String,
    /// Brolly's.
    version: &'static str,
    /// Why nothing can be changed, if that is so.
    read_only: Option<&'static str>,
    /// Whose requests the history has: `off`, `replica` or `fleet`.
    analytics: &'static str,
}

#[derive(Serialize, JsonSchema)]
pub struct Snapshot {
    replica: String,
    /// It counts within one process.
    version: u64,
    /// The same on replicas that are in step.
    hash: String,
    /// Those that the caller may list, an Ingress's included.
    routes: usize,
    pools: usize,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct LogLevel {
    /// One of off, error, warn, info, debug and trace.
    level: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Trial {
    url: String,
    method: Option<String>,
    /// Each as `Name: value`.
    #[serde(default)]
    headers: Vec<String>,
    /// By default, the one named after the URL's scheme.
    listener: Option<String>,
    client: Option<IpAddr>,
}

#[derive(Serialize, JsonSchema)]
pub struct Explanation {
    /// What `brolly explain` prints.
    text: String,
    /// Whether Brolly would itself refuse the request.
    refused: bool,
}

pub async fn session(ApiRequest { admin, user, .. }: ApiRequest) -> Result<Session> {
    Ok(Session {
        user: user.map(|user| user.name.clone()),
        replica: admin.replica.clone(),
        version: env!("CARGO_PKG_VERSION"),
        read_only: matches!(admin.source, Source::Files).then_some(READ_ONLY),
        analytics: admin.analytics.as_ref().map_or("off", |store| if store.is_shared() { "fleet" } else { "replica" }),
    })
}

pub async fn snapshot(call: ApiRequest) -> Result<Snapshot> {
    let (permissions, snapshot) = (call.permissions().await?, call.admin.snapshot.load_full());
    Ok(Snapshot {
        replica: call.admin.replica.clone(),
        version: snapshot.version,
        hash: format!("{:016x}", snapshot.hash),
        routes: snapshot.routes.keys().filter(|key| permissions.sees(&origin(Kind::Route, key))).count(),
        pools: snapshot.pools.keys().filter(|key| permissions.sees(&origin(Kind::Pool, key))).count(),
    })
}

pub async fn log_level(call: ApiRequest) -> Result<LogLevel> {
    if call.permissions().await.is_err() {
        call.require_url("get", LOG_LEVEL_URL).await?;
    }
    Ok(LogLevel { level: call.admin.log.level().to_string() })
}

pub async fn set_log_level(call: ApiRequest) -> Result<LogLevel> {
    call.require_url("put", LOG_LEVEL_URL).await?;
    let LogLevel { level } = request::json(&call.body)?;
    let level = level.parse::<LevelFilter>().ok().filter(|parsed| parsed.to_string().eq_ignore_ascii_case(&level));
    let (level, author) =
        (level.ok_or_else(|| Error::invalid("level: expected off, error, warn, info, debug or trace"))?, call.author());
    tracing::warn!(to = %level, user = author.user, address = author.address, "changing the log level");
    call.admin.log.set_level(level);
    Ok(LogLevel { level: level.to_string() })
}

pub async fn explain(call: ApiRequest) -> Result<Explanation> {
    let (permissions, Trial { url, method, headers, listener, client }) =
        (call.permissions().await?, request::json(&call.body)?);
    let wrong = |field: &'static str| move |why: &str| Error::invalid(format_args!("{field}: {why}"));
    let question = Question {
        url: explain::url(&url).map_err(wrong("url"))?,
        method: method
            .as_deref()
            .unwrap_or("GET")
            .parse()
            .or(Err("expected a method such as GET"))
            .map_err(wrong("method"))?,
        headers: headers
            .iter()
            .map(|line| explain::header_line(line).map_err(wrong("headers")))
            .collect::<Result<_>>()?,
        listener,
        client: client.unwrap_or(explain::SOME_CLIENT),
    };
    call.ask(move |controller| {
        let (snapshot, listeners) = (controller.publisher.current(), controller.publisher.listeners().borrow().clone());
        let (compiler, objects) = (&controller.compiler, &controller.intake.objects);
        let (text, refused) = World {
            snapshot: &snapshot,
            listeners: &listeners,
            compiler,
            objects,
            visible: &|id| permissions.sees(id),
        }
        .explain(&question);
        Explanation { text, refused }
    })
    .await
}
