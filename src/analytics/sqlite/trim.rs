//! Keeps the file within the retention period, the size limit and the free space of its volume.

use rusqlite::{Connection, Result};

use super::Sqlite;
use crate::analytics::{Batch, HOUR, LONGEST_IN_MINUTES, MINUTE};

/// The free space that the write-ahead log needs for trimming. It is also the least that a full volume trims the file to.
const RESERVE: u64 = 1 << 20;
const DELETE_OLDEST_AUDIT: &str = "DELETE FROM audit WHERE rowid IN (SELECT rowid FROM audit ORDER BY time LIMIT 100)";

impl Sqlite {
    /// Makes room for `batch`. Each step is a small transaction of its own, so that it can commit on a full volume.
    pub(super) fn make_room(&self, connection: &Connection, batch: &Batch) -> Result<()> {
        self.delete_expired(connection)?;
        trim(connection, self.max_size, true)?;
        let Some(volume) = self.path.get().and_then(|path| rustix::fs::statvfs(path).ok()) else { return Ok(()) };
        let (capacity, free) = (volume.f_blocks * volume.f_frsize, volume.f_bavail * volume.f_frsize);
        // Some file systems report no size at all.
        if capacity == 0 {
            return Ok(());
        }
        let (file, reserve) = (bytes(connection, "page_count")?, RESERVE.min(capacity / 8));
        let limit = (file + free).saturating_sub(reserve + space_needed(batch)).max(reserve);
        // If other files have filled the volume, giving up the audit trail would not help for long.
        trim(connection, limit, file > capacity / 2)
    }

    fn delete_expired(&self, connection: &Connection) -> Result<()> {
        let now = jiff::Timestamp::now().as_second();
        let oldest = now - self.retention.as_secs() as i64;
        for table in ["requests", "audit"] {
            let sql =
                format!("DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} WHERE time < ? LIMIT 1000)");
            while connection.prepare_cached(&sql)?.execute([oldest * 1000])? > 0 {}
        }
        for table in ["traffic", "failures"] {
            let mut delete = connection.prepare_cached(&format!(
                "DELETE FROM {table} WHERE step = ?1 AND start < ?2 AND start = (SELECT min(start) FROM {table} WHERE step = ?1)"
            ))?;
            for limits in [[HOUR, oldest - HOUR], [MINUTE, oldest.max(now - LONGEST_IN_MINUTES) - MINUTE]] {
                while delete.execute(limits)? > 0 {}
            }
        }
        Ok(())
    }
}

/// Deletes the least valuable data until the file fits in `limit` bytes, and returns the space to the file system.
pub(super) fn trim(connection: &Connection, limit: u64, may_delete_audit: bool) -> Result<()> {
    if bytes(connection, "page_count")? <= limit {
        return Ok(());
    }
    for delete in deletions(limit).into_iter().chain(may_delete_audit.then(|| DELETE_OLDEST_AUDIT.into())) {
        while bytes(connection, "page_count - freelist_count")? > limit && connection.execute(&delete, [])? > 0 {}
    }
    // The pragma returns one row for each page that it frees.
    let mut vacuum = connection.prepare("PRAGMA incremental_vacuum(16)")?;
    while vacuum.query_map([], |_| Ok(()))?.collect::<Result<Vec<()>>>()?.len() == 16 {}
    Ok(())
}

/// An upper estimate. A path is stored up to three times, and every page is written to the log and then to the file.
fn space_needed(batch: &Batch) -> u64 {
    let requests = batch.requests.iter().map(|request| 500 + 3 * request.path.len() + 200 * request.attempts.len());
    let changes = batch.audit.iter().flat_map(|entry| &entry.changes);
    let values = changes.flat_map(|change| [&change.old, &change.new]).flatten().map(|value| 100 + value.len());
    2 * (requests.chain(values).sum::<usize>() + 300 * batch.audit.len()) as u64
}

fn bytes(connection: &Connection, pages: &str) -> Result<u64> {
    let sql = format!("SELECT page_size * ({pages}) FROM pragma_page_size, pragma_page_count, pragma_freelist_count");
    connection.query_row(&sql, [], |row| row.get::<_, i64>(0)).map(|bytes| bytes as u64)
}

/// The statements that shrink the file, in order. Each is repeated until it deletes nothing, before the next is used.
///
/// The aggregates of many routes, or of a scanner's many paths, can fill the file on their own. So old aggregates are
/// deleted before the latest requests, and rarely failing paths before the traffic history.
fn deletions(limit: u64) -> [String; 7] {
    const FAILURE: &str = "step, start, route, method, path, status, error";
    let (latest, most_frequent) = (limit >> 14, (limit >> 18).max(20));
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
             ORDER BY requests DESC LIMIT -1 OFFSET {most_frequent})"
        ),
        old_hour("failures"),
        old_hour("traffic"),
        requests(0),
        earliest("failures"),
        earliest("traffic"),
    ]
}
