//! Operations on the replica as a whole: the session, the snapshot, the log level and the route tester.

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

pub async fn explain(request: ApiRequest) -> Result<Explanation> {
    let (permissions, Trial { url, method, headers, listener, client }) =
        (request.permissions().await?, request::json(&request.body)?);
    let invalid_field = |field: &'static str| move |why: &str| Error::invalid(format_args!("{field}: {why}"));
    let question = Question {
        url: explain::url(&url).map_err(invalid_field("url"))?,
        method: method
            .as_deref()
            .unwrap_or("GET")
            .parse()
            .or(Err("expected a method such as GET"))
            .map_err(invalid_field("method"))?,
        headers: headers
            .iter()
            .map(|line| explain::header_line(line).map_err(invalid_field("headers")))
            .collect::<Result<_>>()?,
        listener,
        client: client.unwrap_or(explain::SOME_CLIENT),
    };
    request
        .ask(move |controller| {
            let (snapshot, listeners) =
                (controller.publisher.current(), controller.publisher.listeners().borrow().clone());
            let (compiler, objects) = (&controller.compiler, &controller.intake.objects);
            let (text, refused) = World {
                snapshot: &snapshot,
                listeners: &listeners,
                compiler,
                objects,
                visible: &|id| permissions.can_list(id),
            }
            .explain(&question);
            Explanation { text, refused }
        })
        .await
}
