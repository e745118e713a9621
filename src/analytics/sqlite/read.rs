//! The SQLite queries.

use std::collections::{BTreeMap, HashMap};

use rusqlite::{Connection, Result, Row, ToSql, types::ValueRef};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{
    Error, Sqlite,
    aggregate::{Aggregate, COLUMNS, TOTAL},
};
use crate::analytics::{AuditEntry, ErrorGroup, Grouping, Query, Request};

/// The condition that selects the rows that the caller may see, in tables with a `realm` and a `route`.
const VISIBLE: &str = "(:total OR substr(realm, 1, instr(realm, '/') - 1) IN (SELECT value FROM json_each(:kinds))
    OR realm IN (SELECT value FROM json_each(:realms))) AND (:subject IS NULL OR route = :subject)";
/// Generates the start of each step, so that one route's rows are found by primary key instead of by a scan.
const STARTS: &str = "WITH RECURSIVE starts(start) AS (SELECT :from UNION ALL SELECT start + :step FROM starts WHERE start + :step <= unixepoch())";

impl Sqlite {
    /// When grouped by route, only `routes` are read.
    pub fn aggregates(
        &self,
        query: &Query,
        by: &Grouping,
        routes: &[String],
    ) -> Result<Vec<(String, Aggregate)>, Error> {
        self.with_reader(|connection| {
            let routes = match by {
                Grouping::Route => Some(routes.to_vec()),
                _ if query.is_total() => Some(vec![TOTAL.into()]),
                _ => query.subject.clone().map(|route| vec![route]),
            };
            let key = ["''", "CAST(start AS TEXT)", "route"][*by as usize];
            let chosen = if routes.is_some() { "route IN (SELECT value FROM json_each(:routes))" } else { "route != '*'" };
            let sql = format!("{STARTS} SELECT {COLUMNS}, {key} FROM traffic WHERE step = :step AND start IN starts AND {chosen} AND {VISIBLE}");
            let mut aggregates = BTreeMap::<String, Aggregate>::new();
            each_row(connection, &sql, query, routes.as_deref().unwrap_or_default(), |row| aggregates.entry(row.get(4)?).or_default().merge(row))?;
            Ok(aggregates.into_iter().collect())
        })
    }

    /// The busiest routes, with their numbers of requests.
    pub fn busiest(&self, query: &Query) -> Result<Vec<(String, i64)>, Error> {
        self.with_reader(|connection| busiest(connection, query))
    }

    /// The time of the oldest request, in milliseconds. If only its hour's totals are left, the start of that hour.
    pub fn oldest(&self) -> Result<Option<i64>, Error> {
        let sql = "SELECT iif(request < (hour + ?1) * 1000, request, hour * 1000) FROM (SELECT
            (SELECT min(time) FROM requests) AS request, (SELECT min(start) FROM traffic WHERE step = ?1) AS hour)";
        self.with_reader(|connection| connection.query_row(sql, [crate::analytics::HOUR], |row| row.get(0)))
    }

    pub fn top_errors(&self, query: &Query) -> Result<Vec<ErrorGroup>, Error> {
        let group = "route, method, path, status, error";
        self.rows(
            query,
            &format!(
            "SELECT {group}, sum(requests) AS requests FROM failures WHERE step = :step AND start >= :from AND {VISIBLE}
             GROUP BY {group} ORDER BY 6 DESC, {group} LIMIT :limit"
        ),
        )
    }

    pub fn requests(&self, query: &Query) -> Result<Vec<Request>, Error> {
        // The IDs have no index, which would slow down every write. `CROSS JOIN` makes SQLite scan the narrow table.
        let tables = match query.request_id {
            Some(_) => "request_details CROSS JOIN requests ON requests.rowid = request AND id = :request_id",
            None => "requests LEFT JOIN request_details ON request = requests.rowid",
        };
        let sql = format!(
            "SELECT requests.*, ifnull(id, '') AS requestId, ifnull(pod, '') AS pod, ifnull(attempts, '[]') AS attempts
             FROM {tables} WHERE time >= :from * 1000 AND time < :before AND {VISIBLE}
             AND (NOT :errors OR status >= 400 OR error != '') ORDER BY time DESC, micros, path LIMIT :limit"
        );
        self.rows(query, &sql)
    }

    pub fn audit(&self, query: &Query) -> Result<Vec<AuditEntry>, Error> {
        self.rows(query, "SELECT * FROM audit WHERE time >= :from * 1000 AND time < :before
            AND (kind IN (SELECT value FROM json_each(:kinds)) OR kind || '/' || namespace IN (SELECT value FROM json_each(:realms)))
            AND (:subject IS NULL OR kind || '/' || namespace || '/' || name = :subject) ORDER BY time DESC, id LIMIT :limit")
    }

    /// Runs `sql`, and decodes each column into the field with the same name.
    fn rows<T: DeserializeOwned>(&self, query: &Query, sql: &str) -> Result<Vec<T>, Error> {
        let mut all = Vec::new();
        self.with_reader(|connection| {
            each_row(connection, sql, query, &[], |row| {
                let fields = row.as_ref().column_names().map(|name| {
                    Ok((
                        name.to_owned(),
                        match row.get_ref(name)? {
                            ValueRef::Integer(number) => number.into(),
                            text if matches!(name, "changes" | "attempts") => {
                                text.as_str()?.parse().unwrap_or_default()
                            }
                            text => text.as_str()?.into(),
                        },
                    ))
                });
                let decoded = serde_json::from_value(Value::Object(fields.collect::<Result<_>>()?));
                all.push(decoded.map_err(|error| rusqlite::types::FromSqlError::Other(error.into()))?);
                Ok(())
            })
        })?;
        Ok(all)
    }
}

/// The busiest routes. Summing them here is several times faster than SQLite's `GROUP BY`, which sorts.
fn busiest(connection: &Connection, query: &Query) -> Result<Vec<(String, i64)>> {
    let sql = format!(
        "SELECT route, requests FROM traffic WHERE step = :step AND start >= :from AND route != '*' AND {VISIBLE}"
    );
    let mut sums = HashMap::<String, i64>::new();
    each_row(connection, &sql, query, &[], |row| {
        *sums.entry(row.get(0)?).or_default() -= row.get::<_, i64>(1)?;
        Ok(())
    })?;
    let mut ranked: Vec<_> = sums.into_iter().map(|(route, negated)| (negated, route)).collect();
    ranked.sort_unstable();
    Ok(ranked.into_iter().take(query.limit as usize).map(|(negated, route)| (route, -negated)).collect())
}

/// Runs `sql` with those parameters of `query` that it uses, and passes each row to `take`.
fn each_row(
    connection: &Connection,
    sql: &str,
    query: &Query,
    routes: &[String],
    mut take: impl FnMut(&Row<'_>) -> Result<()>,
) -> Result<()> {
    let [kinds, realms, routes] = [&query.scope.kinds, &query.scope.realms, routes].map(|list| json!(list).to_string());
    let (mut statement, total) = (connection.prepare(sql)?, query.is_total());
    let parameters: [(&str, &dyn ToSql); 11] = [
        (":from", &query.from),
        (":step", &query.step),
        (":before", &query.before),
        (":subject", &query.subject),
        (":errors", &query.errors_only),
        (":request_id", &query.request_id),
        (":limit", &query.limit),
        (":total", &total),
        (":kinds", &kinds),
        (":realms", &realms),
        (":routes", &routes),
    ];
    let named: Vec<_> = parameters.into_iter().filter(|(name, _)| sql.contains(name)).collect();
    let mut rows = statement.query(&named[..])?;
    while let Some(row) = rows.next()? {
        take(row)?;
    }
    Ok(())
}
