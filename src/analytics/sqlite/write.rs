//! Writes a batch: its rows, and their contribution to the aggregates.

use std::collections::BTreeMap;

use rusqlite::{Connection, OptionalExtension, Result, params};

use super::{
    Error, Sqlite,
    aggregate::{Aggregate, COLUMNS, TOTAL},
    trim::trim,
};
use crate::analytics::{AuditEntry, Batch, HOUR, MINUTE, Request};

/// How much a copy of an audit entry knows. Only the replica that deleted an object knows the user, and only replicas
/// that were running at the time know what changed.
pub(super) const COMPLETENESS: &str = "(user != '') + 2 * (changes != '[]')";

impl Sqlite {
    pub fn write(&self, batch: &Batch) -> Result<(), Error> {
        self.with_writer(|connection| {
            self.make_room(connection, batch)?;
            let transaction = connection.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
            add_requests(&transaction, &batch.requests)?;
            batch.audit.iter().try_for_each(|entry| add_entry(&transaction, entry))?;
            trim(&transaction, self.max_size, true)?;
            Ok(transaction.commit()?)
        })
    }
}

fn add_requests(connection: &Connection, requests: &[Request]) -> Result<()> {
    let mut insert =
        connection.prepare_cached("INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    let mut add_details =
        connection.prepare_cached("REPLACE INTO request_details VALUES (last_insert_rowid(), ?, ?, ?)")?;
    let mut add_failure = connection.prepare_cached(
        "INSERT INTO failures VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET requests = requests + excluded.requests",
    )?;
    let mut aggregates = BTreeMap::<_, Aggregate>::new();
    for request in requests {
        let Request {
            time,
            replica,
            realm,
            route,
            pool,
            backend,
            endpoint,
            method,
            host,
            path,
            status,
            micros,
            client,
            error,
            weight,
            request_id,
            pod,
            attempts,
        } = request;
        insert.execute(params![
            time, replica, realm, route, pool, backend, endpoint, method, host, path, status, micros, client, error,
            weight
        ])?;
        add_details.execute(params![request_id, pod, serde_json::to_string(attempts).unwrap_or_default()])?;
        for step in [MINUTE, HOUR] {
            let start = time / 1000 / step * step;
            aggregates.entry((step, start, route.as_str(), realm.as_str())).or_default().add(request);
            aggregates.entry((step, start, TOTAL, "")).or_default().add(request);
            if *status >= 400 || !error.is_empty() {
                add_failure.execute(params![step, start, route, method, path, status, error, realm, weight])?;
            }
        }
    }
    let mut earlier = connection
        .prepare_cached(&format!("SELECT {COLUMNS} FROM traffic WHERE step = ? AND start = ? AND route = ?"))?;
    let mut replace = connection.prepare_cached("REPLACE INTO traffic VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
    for ((step, start, route, realm), mut aggregate) in aggregates {
        earlier.query_row(params![step, start, route], |row| aggregate.merge(row)).optional()?;
        let figures = &aggregate.figures;
        replace.execute(params![
            step,
            start,
            route,
            realm,
            figures.requests,
            figures.client_errors,
            figures.errors,
            aggregate.blob()
        ])?;
    }
    Ok(())
}

/// Of two copies of an entry, the more complete one is kept, or else the first.
fn add_entry(connection: &Connection, entry: &AuditEntry) -> Result<()> {
    let AuditEntry { id, time, action, kind, namespace, name, user, address, via, snapshot, changes } = entry;
    let changes = serde_json::json!(changes).to_string();
    // A replaced entry gets a new row number, so peers see it as new.
    let mut insert = connection.prepare_cached(&format!(
        "REPLACE INTO audit SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11 WHERE NOT EXISTS (
         SELECT 1 FROM audit WHERE id = ?1 AND {COMPLETENESS} >= (SELECT {COMPLETENESS} FROM (SELECT ?7 AS user, ?11 AS changes)))"
    ))?;
    insert.execute(params![id, time, action, kind, namespace, name, user, address, via, snapshot, changes]).map(drop)
}
