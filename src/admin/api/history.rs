//! Queries the analytics store for traffic, errors, sampled requests and the audit trail.

use std::collections::HashMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    admin::{
        auth::request::ApiRequest,
        error::{Error, Result},
        peers,
    },
    analytics::{
        Analytics, AuditEntry, ErrorGroup, Figures, Grouping, HOUR, LONGEST_IN_MINUTES, MINUTE, Query, Request,
    },
    api::duration,
    fleet::Coverage,
};

const MAX_ROWS: u32 = 1000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WindowQuery {
    /// How far back to look, such as `15m` or `168h`. Up to 3h is aggregated by minute, and more by hour.
    #[serde(default = "an_hour")]
    window: String,
    /// Only this route, as `namespace/name`.
    route: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RankingQuery {
    /// How far back to look.
    #[serde(default = "an_hour")]
    window: String,
    /// Only this route, as `namespace/name`.
    route: Option<String>,
    /// The maximum number of items to return, up to 1,000.
    #[serde(default = "rows::<10>")]
    limit: u32,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct RequestsQuery {
    /// How far back to look.
    #[serde(default = "an_hour")]
    window: String,
    /// Only this route, as `namespace/name`.
    route: Option<String>,
    /// Only requests with a status of 400 or more, or with an error.
    #[serde(default)]
    errors: bool,
    /// Only requests with this `X-Request-ID`.
    request_id: Option<String>,
    /// Only items from before this time, in milliseconds since the epoch.
    before: Option<i64>,
    /// The maximum number of items to return, up to 1,000.
    #[serde(default = "rows::<100>")]
    limit: u32,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AuditQuery {
    /// Only this object, as `Kind/namespace/name`. A Listener's namespace is empty.
    object: Option<String>,
    /// Only items from before this time, in milliseconds since the epoch.
    before: Option<i64>,
    /// The maximum number of items to return, up to 1,000.
    #[serde(default = "rows::<100>")]
    limit: u32,
}

fn an_hour() -> String {
    "1h".into()
}

fn rows<const COUNT: u32>() -> u32 {
    COUNT
}

#[derive(Serialize, JsonSchema)]
pub struct Items<T> {
    pub items: Vec<T>,
    /// Which replicas this includes. Absent if no other replica was asked.
    #[serde(default, skip_serializing_if = "Coverage::is_alone")]
    replicas: Coverage,
}

#[derive(Serialize, JsonSchema)]
pub struct Summary {
    #[serde(flatten)]
    figures: Figures,
    /// Which replicas this includes. Absent if no other replica was asked.
    #[serde(default, skip_serializing_if = "Coverage::is_alone")]
    replicas: Coverage,
}

#[derive(Serialize, JsonSchema)]
pub struct Series {
    /// The seconds that each item covers.
    step: i64,
    items: Vec<Step>,
    /// Which replicas this includes. Absent if no other replica was asked.
    #[serde(default, skip_serializing_if = "Coverage::is_alone")]
    replicas: Coverage,
}

#[derive(Serialize, JsonSchema)]
struct Step {
    /// The start of the step, in milliseconds since the epoch.
    time: i64,
    #[serde(flatten)]
    figures: Figures,
}

#[derive(Serialize, JsonSchema)]
pub struct RouteFigures {
    /// Empty for the requests that matched no route.
    route: String,
    #[serde(flatten)]
    figures: Figures,
}

pub async fn summary(request: ApiRequest, WindowQuery { window, route }: WindowQuery) -> Result<Summary> {
    let (store, query) = prepare(&request, &window, route, 1).await?;
    let (mut all, replicas) = peers::history::figures(&request, store, query, Grouping::All).await.map_err(failed)?;
    Ok(Summary { figures: all.pop().unwrap_or_default().1, replicas })
}

pub async fn timeseries(request: ApiRequest, WindowQuery { window, route }: WindowQuery) -> Result<Series> {
    let (store, query) = prepare(&request, &window, route, 1).await?;
    let (found, replicas) =
        peers::history::figures(&request, store, query.clone(), Grouping::Time).await.map_err(failed)?;
    let mut found: HashMap<_, _> = found.into_iter().collect();
    let starts = (query.from..=jiff::Timestamp::now().as_second()).step_by(query.step as usize);
    let items =
        starts.map(|start| Step { time: start * 1000, figures: found.remove(&start.to_string()).unwrap_or_default() });
    Ok(Series { step: query.step, items: items.collect(), replicas })
}

pub async fn top_routes(
    request: ApiRequest,
    RankingQuery { window, route, limit }: RankingQuery,
) -> Result<Items<RouteFigures>> {
    let (store, query) = prepare(&request, &window, route, limit).await?;
    let (found, replicas) = peers::history::figures(&request, store, query, Grouping::Route).await.map_err(failed)?;
    Ok(Items { items: found.into_iter().map(|(route, figures)| RouteFigures { route, figures }).collect(), replicas })
}

pub async fn top_errors(
    request: ApiRequest,
    RankingQuery { window, route, limit }: RankingQuery,
) -> Result<Items<ErrorGroup>> {
    let (store, query) = prepare(&request, &window, route, limit).await?;
    let (items, replicas) = peers::history::top_errors(&request, store, query).await.map_err(failed)?;
    Ok(Items { items, replicas })
}

pub async fn requests(
    request: ApiRequest,
    RequestsQuery { window, route, errors, request_id, before, limit }: RequestsQuery,
) -> Result<Items<Request>> {
    let (store, query) = prepare(&request, &window, route, limit).await?;
    let request_id = request_id.map(|id| id.trim().to_owned()).filter(|id| !id.is_empty());
    let query = Query { errors_only: errors, request_id, before: before.unwrap_or(query.before), ..query };
    let (items, replicas) = peers::history::requests(&request, store, query).await.map_err(failed)?;
    Ok(Items { items, replicas })
}

pub async fn audit(request: ApiRequest, AuditQuery { object, before, limit }: AuditQuery) -> Result<Items<AuditEntry>> {
    let (store, query) = prepare(&request, "1h", object, limit).await?;
    let query = Query { from: 0, before: before.unwrap_or(query.before), ..query };
    Ok(Items { items: store.audit(&query).await.map_err(failed)?, replicas: Coverage::default() })
}

async fn prepare<'a>(
    request: &'a ApiRequest,
    window: &str,
    subject: Option<String>,
    limit: u32,
) -> Result<(&'a Analytics, Query)> {
    let scope = request.permissions().await?.scope();
    let store = request
        .admin
        .analytics
        .as_deref()
        .ok_or_else(|| Error::not_found("history, since Brolly runs with --analytics off"))?;
    let seconds =
        duration::parse(window).map_err(|why| Error::bad_request(format_args!("window: {why}")))?.as_secs().max(1)
            as i64;
    if !(1..=MAX_ROWS).contains(&limit) {
        return Err(Error::bad_request(format_args!("limit: must be from 1 to {MAX_ROWS}")));
    }
    // The window consists of whole steps, and the last step is the current one.
    let step = if seconds <= LONGEST_IN_MINUTES { MINUTE } else { HOUR };
    let from = (jiff::Timestamp::now().as_second() / step - (seconds - 1) / step) * step;
    Ok((
        store,
        Query {
            from,
            step,
            scope,
            subject: subject.filter(|it| !it.is_empty()),
            before: i64::MAX,
            errors_only: false,
            request_id: None,
            replica: request.only_this_replica.then(|| request.admin.replica.clone()),
            limit,
        },
    ))
}

fn failed(cause: String) -> Error {
    Error::unavailable(format_args!("the analytics store failed: {cause}"))
}
