//! Analytics in ClickHouse, over its HTTP interface. Every replica writes to the same two tables.

mod schema;

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use base64::prelude::*;
use http::{Uri, header};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{AuditEntry, Batch, ErrorGroup, Figures, Grouping, Query, Request};
use crate::{
    http_client,
    telemetry::{Latencies, Quantiles},
};

const KINDS: &str = "splitByChar(',', {kinds:String})";
const REALMS: &str = "splitByChar(',', {realms:String})";

#[derive(Clone)]
pub struct Address {
    origin: String,
    database: String,
    /// The `Authorization` header. Sending the credentials this way keeps them out of URLs and logs.
    credentials: Option<String>,
}

impl std::str::FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const EXPECTED: &str = "expected off, sqlite, sqlite:PATH, or ClickHouse's HTTP interface as in http://user:password@host:8123/database";
        let url: Uri = text.parse().or(Err(EXPECTED))?;
        let scheme = url.scheme_str().filter(|scheme| ["http", "https"].contains(scheme)).ok_or(EXPECTED)?;
        let authority = url.authority().filter(|_| url.query().is_none()).ok_or(EXPECTED)?.as_str();
        let (user, host) = authority.rsplit_once('@').map_or((None, authority), |(user, host)| (Some(user), host));
        let database = Some(url.path().trim_matches('/')).filter(|name| !name.is_empty()).unwrap_or("default");
        if !database.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte)) {
            return Err("a database's name is letters, digits, _ and -".into());
        }
        let basic = |user: &str| {
            let pair = percent_encoding::percent_decode_str(user).chain((!user.contains(':')).then_some(b':'));
            format!("Basic {}", BASE64_STANDARD.encode(pair.collect::<Vec<_>>()))
        };
        Ok(Self { origin: format!("{scheme}://{host}"), database: database.into(), credentials: user.map(basic) })
    }
}

pub struct ClickHouse {
    address: Address,
    retention: Duration,
    client: http_client::Client,
    /// Cleared after any failure, because the server may have lost its tables.
    has_schema: AtomicBool,
    /// The account may not change the TTL. Queries then leave out the rows that should have expired.
    has_wrong_ttl: AtomicBool,
    /// The account may not add the columns that Brolly 0.1.0 did not have. Requests are then stored without them.
    lacks_columns: AtomicBool,
}

impl ClickHouse {
    pub fn new(address: Address, retention: Duration) -> Self {
        Self {
            address,
            retention,
            client: http_client::Client::new(),
            has_schema: false.into(),
            has_wrong_ttl: false.into(),
            lacks_columns: false.into(),
        }
    }

    pub async fn write(&self, batch: &Batch) -> Result<(), String> {
        self.insert("brolly_requests", &batch.requests, batch.token).await?;
        self.insert("brolly_audit", &batch.audit, batch.token).await
    }

    pub async fn figures(&self, query: &Query, by: &Grouping) -> Result<Vec<(String, Figures)>, String> {
        #[derive(Deserialize)]
        struct Row {
            key: String,
            bins: [u16; 3],
            #[serde(flatten)]
            figures: Figures,
        }
        let (key, order) = match by {
            Grouping::All => ("''", "key"),
            Grouping::Time => ("intDiv(time, 1000 * {step:Int64}) * {step:Int64}", "key"),
            Grouping::Route => ("route", "requests DESC, key LIMIT {limit:UInt32}"),
        };
        let sql = format!(
            "SELECT toString({key}) AS key, sum(weight) AS requests, sumIf(weight, status BETWEEN 400 AND 499) AS clientErrors,
             sumIf(weight, status >= 500) AS errors, quantilesExactWeighted(0.5, 0.95, 0.99)(bin, weight) AS bins
             FROM brolly_requests WHERE {} GROUP BY {key} ORDER BY {order}",
            visible_rows(query)
        );
        let finish = |Row { key, bins, figures }| {
            let [p50_ms, p95_ms, p99_ms] = bins.map(|bin| Some(Latencies::milliseconds(bin)));
            (key, Figures { latency: Quantiles { p50_ms, p95_ms, p99_ms }, ..figures })
        };
        Ok(self
            .select(&sql, query)
            .await?
            .into_iter()
            .map(finish)
            .filter(|(_, figures)| figures.requests > 0)
            .collect())
    }

    /// The time of the oldest request, in milliseconds.
    pub async fn oldest(&self) -> Result<Option<i64>, String> {
        self.ensure_schema().await?;
        let sql = "SELECT time FROM brolly_requests ORDER BY time LIMIT 1 FORMAT TabSeparated";
        Ok(self.call_in_database(&[], sql.into()).await?.trim().parse().ok())
    }

    pub async fn top_errors(&self, query: &Query) -> Result<Vec<ErrorGroup>, String> {
        let (group, visible_rows) = ("route, method, path, status, error", visible_rows(query));
        let sql = format!(
            "SELECT {group}, sum(weight) AS requests FROM brolly_requests WHERE {visible_rows} AND (status >= 400 OR error != '')
             GROUP BY {group} ORDER BY requests DESC, {group} LIMIT {{limit:UInt32}}"
        );
        self.select(&sql, query).await
    }

    pub async fn requests(&self, query: &Query) -> Result<Vec<Request>, String> {
        let (visible_rows, failed) =
            (visible_rows(query), if query.errors_only { "AND (status >= 400 OR error != '')" } else { "" });
        let with_id = match query.request_id {
            Some(_) => self.require_added_columns().await.map(|()| "AND requestId = {request_id:String}")?,
            None => "",
        };
        let sql = format!(
            "SELECT * FROM brolly_requests WHERE {visible_rows} AND time < {{before:Int64}} {failed} {with_id}
             ORDER BY time DESC, micros, path LIMIT {{limit:UInt32}}"
        );
        self.select(&sql, query).await
    }

    pub async fn audit(&self, query: &Query) -> Result<Vec<AuditEntry>, String> {
        let sql = format!(
            "SELECT * FROM brolly_audit FINAL WHERE time >= {{from:Int64}} * 1000 AND time < {{before:Int64}}
             AND (has({KINDS}, kind) OR has({REALMS}, concat(kind, '/', namespace)))
             AND {{subject:String}} IN ('', concat(kind, '/', namespace, '/', name)) ORDER BY time DESC, id LIMIT {{limit:UInt32}}"
        );
        self.select(&sql, query).await
    }

    async fn insert<T: Serialize>(&self, table: &str, rows: &[T], token: u64) -> Result<(), String> {
        if rows.is_empty() {
            return Ok(());
        }
        self.ensure_schema().await?;
        let lines = rows.iter().filter_map(|row| serde_json::to_string(row).ok()).collect::<Vec<_>>().join("\n");
        let parameters = [
            ("query", format!("INSERT INTO {table} FORMAT JSONEachRow")),
            ("insert_deduplication_token", token.to_string()),
            ("input_format_skip_unknown_fields", "1".into()),
        ];
        self.call_in_database(&parameters, lines).await.map(drop)
    }

    async fn select<T: DeserializeOwned>(&self, sql: &str, query: &Query) -> Result<Vec<T>, String> {
        self.ensure_schema().await?;
        let oldest = jiff::Timestamp::now().as_second() - self.retention.as_secs() as i64;
        let from = if self.has_wrong_ttl.load(Relaxed) { query.from.max(oldest) } else { query.from };
        // ClickHouse unescapes a parameter like a field of a tab-separated file.
        let escape = |text: &Option<String>| {
            text.as_deref().unwrap_or_default().replace('\\', r"\\").replace('\t', r"\t").replace('\n', r"\n")
        };
        let parameters = [
            ("param_from", from.to_string()),
            ("param_step", query.step.to_string()),
            ("param_before", query.before.to_string()),
            ("param_limit", query.limit.to_string()),
            ("param_kinds", query.scope.kinds.join(",")),
            ("param_realms", query.scope.realms.join(",")),
            ("param_subject", escape(&query.subject)),
            ("param_replica", escape(&query.replica)),
            ("param_request_id", escape(&query.request_id)),
            ("output_format_json_quote_64bit_integers", "0".into()),
        ];
        let lines = self.call_in_database(&parameters, format!("{sql} FORMAT JSONEachRow")).await?;
        lines
            .lines()
            .map(|line| {
                serde_json::from_str(line).map_err(|error| format!("ClickHouse's response is malformed: {error}"))
            })
            .collect()
    }

    async fn call_in_database(&self, parameters: &[(&str, String)], body: String) -> Result<String, String> {
        let database = ("database", self.address.database.clone());
        let response = self.call(&[parameters, &[database]].concat(), body).await;
        self.has_schema.store(response.is_ok(), Relaxed);
        response
    }

    async fn call(&self, parameters: &[(&str, String)], body: String) -> Result<String, String> {
        // Without `wait_end_of_query`, ClickHouse can send the status 200 and then fail.
        let query = form_urlencoded::Serializer::new(String::new())
            .append_pair("wait_end_of_query", "1")
            .extend_pairs(parameters)
            .finish();
        let request = http::Request::post(format!("{}/?{query}", self.address.origin));
        let request = self
            .address
            .credentials
            .iter()
            .fold(request, |request, credentials| request.header(header::AUTHORIZATION, credentials));
        let response = self.client.send(request.body(body.into()).map_err(|error| error.to_string())?).await;
        let response =
            response.map_err(|error| format!("cannot reach ClickHouse at {}: {error}", self.address.origin))?;
        let text = String::from_utf8_lossy(response.body());
        match response.status().is_success() {
            true => Ok(text.into()),
            false => Err(format!(
                "ClickHouse answered {}: {}",
                response.status(),
                text[..text.floor_char_boundary(300)].trim()
            )),
        }
    }
}

fn visible_rows(query: &Query) -> String {
    let scope = format!(" AND (has({KINDS}, splitByChar('/', realm)[1]) OR has({REALMS}, realm))");
    let subject = query.subject.as_ref().map_or("", |_| " AND route = {subject:String}");
    let replica = query.replica.as_ref().map_or("", |_| " AND replica = {replica:String}");
    format!("time >= {{from:Int64}} * 1000{}{subject}{replica}", if query.is_total() { "" } else { &scope })
}
