//! Creates the tables and columns that are missing, and keeps the tables' TTL equal to the retention period.
//!
//! If the tables are complete and have the right TTL, only a `SELECT` is sent. So the account needs no more than `INSERT` and
//! `SELECT`.

use std::sync::atomic::Ordering::Relaxed;

use serde::Deserialize;

use super::ClickHouse;

/// One statement for each of [`TABLES`]. `{ttl}` stands for the retention in seconds.
const SCHEMA: &str = include_str!("schema.sql");
const TABLES: [&str; 2] = ["brolly_requests", "brolly_audit"];
/// What the table of Brolly 0.1.0 lacks. That version names the columns that it writes, and ignores others that it
/// reads, so it still works with the altered table.
const ADD_COLUMNS: &str = "ADD COLUMN IF NOT EXISTS requestId String, ADD COLUMN IF NOT EXISTS pod String, \
    ADD COLUMN IF NOT EXISTS attempts Array(Tuple(number UInt32, endpoint String, pod String, startMicros Int64, \
    micros Int64, status UInt16, error String)), \
    ADD INDEX IF NOT EXISTS by_request_id requestId TYPE bloom_filter(0.001) GRANULARITY 1";
/// The default of `--analytics-retention`, in seconds.
const DEFAULT_RETENTION: u64 = 720 * 3600;

#[derive(Deserialize)]
struct Table {
    name: String,
    engine_full: String,
    comment: String,
    create_table_query: String,
}

impl ClickHouse {
    pub(super) async fn ensure_schema(&self) -> Result<(), String> {
        if self.has_schema.load(Relaxed) {
            return Ok(());
        }
        let sql = "SELECT name, engine_full, comment, create_table_query FROM system.tables
            WHERE database = {database:String} AND startsWith(name, 'brolly_') FORMAT JSONEachRow";
        let rows = self.call(&[("param_database", self.address.database.clone())], sql.into()).await?;
        let existing: Vec<Table> = rows.lines().filter_map(|row| serde_json::from_str(row).ok()).collect();
        let schema = SCHEMA.replace("{ttl}", &self.retention.as_secs().to_string());
        for (name, create) in TABLES.into_iter().zip(schema.split(';')) {
            match existing.iter().find(|table| table.name == name) {
                Some(table) => self.update_ttl(table).await,
                None => self.create(name, create).await?,
            }
        }
        let is_old = |table: &Table| table.name == TABLES[0] && !table.create_table_query.contains("requestId");
        let lacks_columns = existing.iter().any(is_old) && !self.add_columns().await;
        self.lacks_columns.store(lacks_columns, Relaxed);
        Ok(())
    }

    /// Returns whether it succeeded. A failure is only logged, because the table is usable without the columns.
    async fn add_columns(&self) -> bool {
        let statement = self.add_columns_statement();
        let Err(error) = self.call(&[], statement.clone()).await else {
            tracing::info!(table = TABLES[0], "added the columns for request IDs");
            return true;
        };
        if !self.lacks_columns.load(Relaxed) {
            tracing::warn!(statement, error, "cannot store request IDs; run this statement as an administrator");
        }
        false
    }

    pub(super) async fn require_added_columns(&self) -> Result<(), String> {
        // An administrator may have added the columns since the last check.
        self.has_schema.fetch_and(!self.lacks_columns.load(Relaxed), Relaxed);
        self.ensure_schema().await?;
        match self.lacks_columns.load(Relaxed) {
            true => {
                Err(format!("request IDs are not stored until an administrator runs: {}", self.add_columns_statement()))
            }
            false => Ok(()),
        }
    }

    fn add_columns_statement(&self) -> String {
        format!("ALTER TABLE `{}`.{} {ADD_COLUMNS}", self.address.database, TABLES[0])
    }

    async fn create(&self, table: &str, statement: &str) -> Result<(), String> {
        let database = &self.address.database;
        // The account may have rights only within an existing database. If that is missing, the next statement says so.
        let _ = self.call(&[], format!("CREATE DATABASE IF NOT EXISTS `{database}`")).await;
        let created = self.call(&[("database", database.clone())], statement.into()).await;
        created
            .map(drop)
            .map_err(|error| format!("the table {database}.{table} is missing and cannot be created: {error}"))
    }

    /// A failure is only logged, because the table is usable with its old TTL.
    async fn update_ttl(&self, table: &Table) {
        let wanted = self.retention.as_secs();
        let Some(current) = table.ttl().filter(|current| *current != wanted) else { return };
        // An administrator may have chosen this TTL. A default that nobody chose must not delete their data.
        if wanted == DEFAULT_RETENTION && table.comment != comment(current) {
            return;
        }
        let alter = format!("ALTER TABLE `{}`.{}", self.address.database, table.name);
        let statement = format!("{alter} MODIFY TTL toDateTime(intDiv(time, 1000)) + INTERVAL {wanted} SECOND");
        match self.call(&[], statement.clone()).await {
            Ok(_) => {
                let _ = self.call(&[], format!("{alter} MODIFY COMMENT '{}'", comment(wanted))).await;
                tracing::info!(
                    table = table.name,
                    from = current,
                    to = wanted,
                    "changed the TTL of a table, in seconds"
                );
            }
            Err(error) => {
                self.has_wrong_ttl.store(true, Relaxed);
                tracing::warn!(statement, error, "cannot change the retention; run this statement as an administrator");
            }
        }
    }
}

impl Table {
    /// In seconds. `None` unless the TTL has the form that Brolly writes.
    fn ttl(&self) -> Option<u64> {
        let (_, rest) = self.engine_full.split_once(" TTL toDateTime(intDiv(time, 1000)) + toIntervalSecond(")?;
        let (seconds, rest) = rest.split_once(')')?;
        seconds.parse().ok().filter(|_| rest.is_empty() || rest.starts_with(" SETTINGS "))
    }
}

/// The table comment, which records the TTL that Brolly has set.
fn comment(ttl: u64) -> String {
    format!("schema 1, retention {ttl}")
}
