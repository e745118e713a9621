//! Analytics in a SQLite file. Aggregates are updated as rows arrive, so a query's cost does not grow with the number
//! of requests.

mod aggregate;
mod read;
mod replication;
mod trim;
mod write;

use std::{
    path::PathBuf,
    sync::{Mutex, OnceLock},
    time::Duration,
};

pub use aggregate::Aggregate;
use rusqlite::{Connection, ErrorCode};

use super::Settings;
use crate::mutex::lock;

/// The script at index N upgrades the schema from version N to N + 1. Never change a released script.
///
/// An earlier Brolly refuses a file with a later version, so use [`ADDITIONS`] wherever that is possible.
const MIGRATIONS: [&str; 1] = [include_str!("sqlite/1.sql")];
/// What an earlier Brolly can ignore, and so still use the file after a rollback. It runs each time the file is opened.
const ADDITIONS: &str = include_str!("sqlite/request_details.sql");
/// The `application_id` that identifies Brolly's databases.
const APPLICATION_ID: i32 = i32::from_be_bytes(*b"brly");

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error("cannot create a temporary folder: {0}")]
    Folder(#[from] std::io::Error),
    #[error("{0}")]
    Incompatible(String),
}

pub struct Sqlite {
    /// The path of a temporary database is chosen on first use.
    path: OnceLock<PathBuf>,
    is_temporary: bool,
    retention: Duration,
    max_size: u64,
    writer: Mutex<Option<Connection>>,
    /// Held during each query, so that concurrent queries use the CPU and memory of only one.
    query_lock: Mutex<()>,
}

impl Sqlite {
    pub fn new(path: Option<PathBuf>, settings: &Settings) -> Self {
        let (retention, max_size, is_temporary) = (settings.retention, settings.max_size, path.is_none());
        Self {
            path: path.map(OnceLock::from).unwrap_or_default(),
            is_temporary,
            retention,
            max_size,
            writer: Mutex::default(),
            query_lock: Mutex::default(),
        }
    }

    pub fn remove_if_temporary(&self) {
        self.path.get().filter(|_| self.is_temporary).and_then(|path| path.parent()).map(std::fs::remove_dir_all);
    }

    /// Runs `work` on the write connection. Most errors close the connection, and a deleted file is created again.
    fn with_writer<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T, Error>) -> Result<T, Error> {
        let mut kept = lock(&self.writer);
        let mut connection = match kept.take().filter(|_| self.path.get().is_some_and(|path| path.exists())) {
            Some(connection) => connection,
            None => self.open().and_then(migrate)?,
        };
        let result = work(&mut connection);
        let is_full =
            matches!(&result, Err(Error::Sqlite(error)) if error.sqlite_error_code() == Some(ErrorCode::DiskFull));
        if is_full {
            // Waits for running queries, so that the next transaction can reuse the space of the log.
            let _ = connection.execute_batch("PRAGMA wal_checkpoint(RESTART)");
        }
        // On a full volume, a new connection could not create its log.
        if result.is_ok() || is_full {
            *kept = Some(connection);
        }
        result
    }

    /// Runs `work` on a separate connection, so that a query does not block writes.
    fn with_reader<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, Error> {
        let _guard = lock(&self.query_lock);
        self.with_writer(|_| Ok(()))?;
        Ok(work(&self.open()?)?)
    }

    fn open(&self) -> Result<Connection, Error> {
        if self.path.get().is_none() {
            let folder = tempfile::Builder::new()
                .prefix("brolly-analytics-")
                .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
                .tempdir()?;
            self.path.get_or_init(|| folder.keep().join("analytics.db"));
        }
        Ok(Connection::open(self.path.wait())?)
    }
}

/// Upgrades the schema. The database of another program, or of a newer Brolly, is left unchanged.
fn migrate(mut connection: Connection) -> Result<Connection, Error> {
    let number = |query: &str| connection.query_row(query, [], |row| row.get::<_, i32>(0));
    if number("PRAGMA application_id")? != APPLICATION_ID && number("SELECT count(*) FROM sqlite_schema")? > 0 {
        return Err(Error::Incompatible("the file is another program's database".into()));
    }
    // `auto_vacuum` lets the file shrink. It takes effect only if it is set before the first table is created.
    connection.execute_batch("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 1048576")?;
    // A checkpoint after every commit keeps the log small. A large log could not be copied into the file on a full volume.
    connection.pragma_update(None, "wal_autocheckpoint", 1)?;
    let transaction = connection.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
    let version: u32 = transaction.query_row("PRAGMA user_version", [], |row| row.get(0))?;
    let pending = MIGRATIONS.get(version as usize..).ok_or_else(|| {
        Error::Incompatible(format!(
            "the file has the schema version {version}, from a later Brolly; this one knows {}",
            MIGRATIONS.len()
        ))
    })?;
    for (script, reached) in pending.iter().zip(version + 1..) {
        transaction.execute_batch(&format!(
            "{script}; PRAGMA user_version = {reached}; PRAGMA application_id = {APPLICATION_ID}"
        ))?;
    }
    transaction.execute_batch(ADDITIONS)?;
    transaction.commit()?;
    Ok(connection)
}
