//! Adds a batch, and keeps the file within its age and its size.

use std::collections::BTreeMap;

use rusqlite::{Connection, OptionalExtension, Result, params};

use super::{
    Error, Sqlite,
    aggregate::{Aggregate, COLUMNS, TOTAL},
};
use crate::analytics::{AuditEntry, Batch, HOUR, LONGEST_IN_MINUTES, MINUTE, Request};

/// What goes when the file is too large, each only if nothing before it is left.
///
/// The sums of many routes, or of a scanner's many paths, can fill the file alone. So they give way to the latest
/// requests, and paths that have seldom failed give way to the history of traffic.
fn expendable(max_size: u64) -> [String; 8] {
    const FAILURE: &str = "step, start, route, method, path, status, error";
    let (latest, commonest) = (max_size >> 14, (max_size >> 18).max(20));
    let requests = |kept| {
        format!(
            "DELETE FROM requests WHERE rowid < min((SELECT min(rowid) FROM requests) + 500, (SELECT max(rowid) FROM requests) + 1 - {kept})"
        )
    };
    let old_hour = |table| {
        format!(
            "DELETE FROM {table} WHERE step = {HOUR} AND start = (SELECT min(start) FROM {table} WHERE step = {HOUR}) AND start < unixepoch() - 86400"
        )
    };
    let earliest = |table| format!("DELETE FROM {table} WHERE start = (SELECT min(start) FROM {table})");
    [
        requests(latest),
        format!(
            "DELETE FROM failures WHERE ({FAILURE}) IN (SELECT {FAILURE} FROM failures
             WHERE (step, start) = (SELECT step, start FROM failures GROUP BY 1, 2 ORDER BY count(*) DESC LIMIT 1)
             ORDER BY requests DESC LIMIT -1 OFFSET {commonest})"
        ),
        old_hour("failures"),
        old_hour("traffic"),
        requests(0),
        earliest("failures"),
        earliest("traffic"),
        "DELETE FROM audit WHERE rowid IN (SELECT rowid FROM audit ORDER BY time LIMIT 100)".into(),
    ]
}

impl Sqlite {
    pub fn write(&self, batch: &Batch) -> Result<(), Error> {
        self.with_writer(|connection| {
            let transaction = connection.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
            add_requests(&transaction, &batch.requests)?;
            batch.audit.iter().try_for_each(|entry| add_entry(&transaction, entry))?;
            self.trim(&transaction)?;
            Ok(transaction.commit()?)
        })
    }

    fn trim(&self, connection: &Connection) -> Result<()> {
        let now = jiff::Timestamp::now().as_second();
        let oldest = now - self.retention.as_secs() as i64;
        for table in ["requests", "audit"] {
            connection.prepare_cached(&format!("DELETE FROM {table} WHERE time < ?"))?.execute([oldest * 1000])?;
        }
        for table in ["traffic", "failures"] {
            let mut delete = connection.prepare_cached(&format!("DELETE FROM {table} WHERE step = ? AND start < ?"))?;
            delete.execute([HOUR, oldest - HOUR])?;
            delete.execute([MINUTE, oldest.max(now - LONGEST_IN_MINUTES) - MINUTE])?;
        }
        let bytes = |pages: &str| {
            let query =
                format!("SELECT page_size * ({pages}) FROM pragma_page_size, pragma_page_count, pragma_freelist_count");
            connection.query_row(&query, [], |row| row.get::<_, i64>(0)).map(|bytes| bytes as u64)
        };
        for delete in expendable(self.max_size) {
            while bytes("page_count - freelist_count")? > self.max_size && connection.execute(&delete, [])? > 0 {}
        }
        if bytes("page_count")? > self.max_size {
            let mut vacuum = connection.prepare("PRAGMA incremental_vacuum")?;
            // It frees one page for each step.
            vacuum.query_map([], |_| Ok(()))?.try_for_each(|step| step)?;
        }
        Ok(())
    }
}

fn add_requests(connection: &Connection, requests: &[Request]) -> Result<()> {
    let mut insert =
        connection.prepare_cached("INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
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
        } = request;
        insert.execute(params![
            time, replica, realm, route, pool, backend, endpoint, method, host, path, status, micros, client, error,
            weight
        ])?;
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

/// One that is there already is from before a restart.
fn add_entry(connection: &Connection, entry: &AuditEntry) -> Result<()> {
    let AuditEntry { id, time, action, kind, namespace, name, user, address, via, snapshot, changes } = entry;
    let changes = serde_json::json!(changes).to_string();
    let mut insert =
        connection.prepare_cached("INSERT OR IGNORE INTO audit VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    insert.execute(params![id, time, action, kind, namespace, name, user, address, via, snapshot, changes]).map(drop)
}
