//! Analytics in a SQLite file. Figures come from tables that are summed up as rows arrive, so their cost does not grow
//! with the number of rows.

mod read;
mod tally;
mod write;

use std::{
    path::PathBuf,
    sync::{Mutex, MutexGuard, OnceLock, PoisonError},
    time::Duration,
};

use rusqlite::Connection;

use super::Settings;

/// Each takes the schema from its position to the next version. One that has been released must never change.
const MIGRATIONS: [&str; 1] = [include_str!("sqlite/1.sql")];
/// Tells Brolly's files from other programs'.
const APPLICATION: i32 = i32::from_be_bytes(*b"brly");

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error("cannot make a temporary folder: {0}")]
    Folder(#[from] std::io::Error),
    #[error("{0}")]
    Foreign(String),
}

pub struct Sqlite {
    /// A temporary one is chosen on first use.
    path: OnceLock<PathBuf>,
    is_temporary: bool,
    retention: Duration,
    max_size: u64,
    writer: Mutex<Option<Connection>>,
    /// Held while a question is answered, so that a crowd of them takes one thread's time and memory.
    reading: Mutex<()>,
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
            reading: Mutex::default(),
        }
    }

    pub fn remove_if_temporary(&self) {
        self.path.get().filter(|_| self.is_temporary).and_then(|path| path.parent()).map(std::fs::remove_dir_all);
    }

    /// A failure closes the connection, and a file that has been removed is made anew.
    fn writing<T>(&self, work: impl FnOnce(&mut Connection) -> Result<T, Error>) -> Result<T, Error> {
        let mut kept = lock(&self.writer);
        let mut connection = match kept.take().filter(|_| self.path.get().is_some_and(|path| path.exists())) {
            Some(connection) => connection,
            None => self.open().and_then(migrate)?,
        };
        work(&mut connection).inspect(|_| *kept = Some(connection))
    }

    /// On a connection of its own, which waits for no write.
    fn reading<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, Error> {
        let _turn = lock(&self.reading);
        self.writing(|_| Ok(()))?;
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

/// A file that is another program's, or a later version's, is left as it is.
fn migrate(mut connection: Connection) -> Result<Connection, Error> {
    let number = |query: &str| connection.query_row(query, [], |row| row.get::<_, i32>(0));
    if number("PRAGMA application_id")? != APPLICATION && number("SELECT count(*) FROM sqlite_schema")? > 0 {
        return Err(Error::Foreign("the file is another program's database".into()));
    }
    // The first takes effect only before any table is made. It lets the file shrink.
    connection.execute_batch("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 1048576")?;
    let transaction = connection.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
    let version: u32 = transaction.query_row("PRAGMA user_version", [], |row| row.get(0))?;
    let pending = MIGRATIONS.get(version as usize..).ok_or_else(|| {
        Error::Foreign(format!(
            "the file has the schema version {version}, from a later Brolly; this one knows {}",
            MIGRATIONS.len()
        ))
    })?;
    for (script, reached) in pending.iter().zip(version + 1..) {
        transaction.execute_batch(&format!(
            "{script}; PRAGMA user_version = {reached}; PRAGMA application_id = {APPLICATION}"
        ))?;
    }
    transaction.commit()?;
    Ok(connection)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
