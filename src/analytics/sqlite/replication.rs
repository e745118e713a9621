//! The queries with which replicas copy the audit entries that they lack from each other.

use rusqlite::{OptionalExtension, params};

use super::{Error, Sqlite, write::COMPLETENESS};
use crate::analytics::{
    AuditEntry,
    audit_page::{Cursor, EntryPage, IndexPage, Listed},
};

const INDEX_ROWS: u32 = 5000;
/// A page of entries ends with the entry that takes its changes past this size.
const PAGE_BYTES: usize = 256 << 10;

impl Sqlite {
    /// Lists the entries that were stored after `after`, in the order in which they were stored.
    pub fn audit_index(&self, after: &Option<Cursor>) -> Result<IndexPage, Error> {
        self.with_reader(|connection| {
            let mut cursor = after.clone();
            if let Some(Cursor { row, id }) = after {
                // The cursor is of another file, or its row number has been reused, if no row can follow it or if its
                // row holds another entry.
                let sql = "SELECT rowid > ?1 OR id = ?2 FROM audit WHERE rowid >= ?1 ORDER BY rowid LIMIT 1";
                let is_valid = connection.query_row(sql, params![row, id], |row| row.get::<_, bool>(0)).optional()?;
                cursor.take_if(|_| is_valid != Some(true));
            }
            let sql = format!("SELECT rowid, id, {COMPLETENESS} FROM audit WHERE rowid > ? ORDER BY rowid LIMIT ?");
            let (mut statement, mut entries) = (connection.prepare(&sql)?, Vec::new());
            let mut rows = statement.query(params![cursor.as_ref().map_or(0, |cursor| cursor.row), INDEX_ROWS])?;
            while let Some(row) = rows.next()? {
                entries.push(Listed { id: row.get(1)?, completeness: row.get(2)? });
                cursor = Some(Cursor { row: row.get(0)?, id: row.get(1)? });
            }
            Ok(IndexPage { has_more: entries.len() == INDEX_ROWS as usize, entries, cursor })
        })
    }

    /// The ids of those entries of a peer that this file lacks, or has with less information.
    pub fn audit_lacking(&self, listed: &[Listed]) -> Result<Vec<String>, Error> {
        self.with_reader(|connection| {
            let mut known = connection.prepare(&format!("SELECT 1 FROM audit WHERE id = ? AND {COMPLETENESS} >= ?"))?;
            let mut lacking = Vec::new();
            for Listed { id, completeness } in listed {
                if !known.exists(params![id, completeness])? {
                    lacking.push(id.clone());
                }
            }
            Ok(lacking)
        })
    }

    /// The entries with the first of these ids, as many as fit in a page.
    pub fn audit_entries(&self, ids: &[String]) -> Result<EntryPage, Error> {
        self.with_reader(|connection| {
            let mut select = connection.prepare(
                "SELECT changes, id, time, action, kind, namespace, name, user, address, via, snapshot FROM audit WHERE id = ?",
            )?;
            let (mut page, mut bytes) = (EntryPage { entries: Vec::new(), ids_covered: 0 }, 0);
            for id in ids {
                let entry = select.query_row([id], |row| {
                    let changes = row.get_ref(0)?.as_str()?;
                    bytes += changes.len();
                    Ok(AuditEntry {
                        changes: serde_json::from_str(changes).unwrap_or_default(),
                        id: row.get(1)?,
                        time: row.get(2)?,
                        action: row.get(3)?,
                        kind: row.get(4)?,
                        namespace: row.get(5)?,
                        name: row.get(6)?,
                        user: row.get(7)?,
                        address: row.get(8)?,
                        via: row.get(9)?,
                        snapshot: row.get(10)?,
                    })
                });
                page.entries.extend(entry.optional()?);
                page.ids_covered += 1;
                if bytes > PAGE_BYTES {
                    break;
                }
            }
            Ok(page)
        })
    }
}
