//! Copies audit entries between the SQLite files of replicas, so that the audit trail outlives each pod.
//!
//! Every replica records every change that it sees, under the same id. A replica therefore lacks only the entries from
//! before it started. It reads a peer's list of ids, and then fetches just those entries.

use std::sync::Arc;

pub use super::audit_page::{Cursor, EntryPage, IndexPage};
use super::{
    Analytics, Batch, Store,
    sqlite::{self, Sqlite},
};

const IDS_PER_FETCH: usize = 500;

/// The audit trail of one replica, this one or a peer.
pub trait AuditSource {
    fn audit_index(&self, after: Option<Cursor>) -> impl Future<Output = Result<IndexPage, String>> + Send;
    fn audit_entries(&self, ids: Vec<String>) -> impl Future<Output = Result<EntryPage, String>> + Send;
}

impl AuditSource for Analytics {
    async fn audit_index(&self, after: Option<Cursor>) -> Result<IndexPage, String> {
        if after.is_none() {
            // The peer may be the replacement of this pod, and may get no second chance to ask.
            self.flush().await;
        }
        self.on_sqlite(move |file| file.audit_index(&after)).await
    }

    async fn audit_entries(&self, ids: Vec<String>) -> Result<EntryPage, String> {
        self.on_sqlite(move |file| file.audit_entries(&ids)).await
    }
}

impl Analytics {
    /// Stores the entries of `peer` after `cursor` that this replica lacks, and returns their number.
    ///
    /// The cursor moves only past entries that are stored, so after an error the next call goes on from there.
    pub async fn copy_audit(&self, peer: &impl AuditSource, cursor: &mut Option<Cursor>) -> Result<usize, String> {
        let mut copied = 0;
        loop {
            let IndexPage { entries: listed, cursor: reached, has_more } = peer.audit_index(cursor.clone()).await?;
            let mut lacking = match listed.is_empty() {
                true => Vec::new(),
                false => self.on_sqlite(move |file| file.audit_lacking(&listed)).await?,
            };
            while !lacking.is_empty() {
                let ids = lacking[..lacking.len().min(IDS_PER_FETCH)].to_vec();
                let EntryPage { entries: mut audit, ids_covered } = peer.audit_entries(ids).await?;
                lacking.drain(..ids_covered.clamp(1, lacking.len()));
                // Otherwise two replicas could hand an expired entry back and forth for ever.
                let oldest = jiff::Timestamp::now().as_millisecond() - self.settings.retention.as_millis() as i64;
                audit.retain(|entry| entry.time >= oldest);
                copied += audit.len();
                self.write(&Arc::new(Batch { audit, ..Batch::default() })).await?;
            }
            *cursor = reached;
            if !has_more {
                return Ok(copied);
            }
        }
    }

    pub(super) async fn on_sqlite<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Sqlite) -> Result<T, sqlite::Error> + Send + 'static,
    ) -> Result<T, String> {
        let Store::Sqlite(file) = &self.store else { return Err("the audit trail is in ClickHouse".into()) };
        let file = file.clone();
        let done = tokio::task::spawn_blocking(move || work(&file)).await;
        done.map_err(|error| error.to_string())?.map_err(|error| error.to_string())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{
        analytics::{AuditEntry, Change, Location, Settings},
        telemetry::sample::Rate,
    };

    fn replica(folder: &tempfile::TempDir, name: &str) -> Arc<Analytics> {
        let settings = Settings {
            location: Location::Sqlite(Some(folder.path().join(name))),
            replica: name.into(),
            rate: Rate::Adaptive,
            retention: Duration::from_secs(3600),
            max_size: 64 << 20,
            batch_interval: Duration::from_secs(600),
            batch_rows: 1000,
        };
        Analytics::start(settings, &tokio::runtime::Handle::current())
    }

    fn entry(id: impl ToString, user: &str) -> AuditEntry {
        AuditEntry {
            id: id.to_string(),
            time: jiff::Timestamp::now().as_millisecond(),
            action: "Updated".into(),
            kind: "Route".into(),
            namespace: "shop".into(),
            name: "web".into(),
            user: user.into(),
            address: "192.0.2.1".into(),
            via: "kubectl".into(),
            snapshot: "0a".into(),
            changes: vec![Change { field: "spec.pool".into(), old: None, new: Some("x".repeat(600)) }],
        }
    }

    async fn store(replica: &Analytics, audit: Vec<AuditEntry>) {
        replica.write(&Arc::new(Batch { audit, ..Batch::default() })).await.unwrap();
    }

    #[tokio::test]
    async fn a_long_trail_is_copied_whole_and_once_without_its_expired_entries() {
        let folder = tempfile::tempdir().unwrap();
        let (old, new, mut cursor) = (replica(&folder, "old"), replica(&folder, "new"), None);
        store(
            &old,
            (0..5200).map(|id| entry(id, "")).chain([AuditEntry { time: 1, ..entry("expired", "") }]).collect(),
        )
        .await;
        store(&new, vec![entry(7, "")]).await;
        assert_eq!(new.copy_audit(&*old, &mut cursor).await, Ok(5199));
        assert_eq!(new.copy_audit(&*old, &mut cursor).await, Ok(0));
        assert_eq!(old.copy_audit(&*new, &mut None).await, Ok(0));

        let later = entry("later", "alice");
        store(&old, vec![later.clone()]).await;
        assert_eq!(old.audit_index(cursor.clone()).await.unwrap().entries.len(), 1);
        assert_eq!(new.copy_audit(&*old, &mut cursor).await, Ok(1));
        assert_eq!(new.audit_entries(vec!["gone".into(), "later".into()]).await.unwrap().entries, [later]);
    }

    #[tokio::test]
    async fn the_copy_that_names_the_user_replaces_the_others() {
        let folder = tempfile::tempdir().unwrap();
        let (a, b, named) = (replica(&folder, "a"), replica(&folder, "b"), entry(1, "alice"));
        a.record(named.clone());
        store(&b, vec![entry(1, "")]).await;
        assert_eq!(b.copy_audit(&*a, &mut None).await, Ok(1));
        store(&b, vec![entry(1, ""), AuditEntry { changes: Vec::new(), ..named.clone() }]).await;
        assert_eq!(b.audit_entries(vec!["1".into()]).await.unwrap().entries, [named]);
        assert_eq!(a.copy_audit(&*b, &mut None).await, Ok(0));
    }

    #[tokio::test]
    async fn a_cursor_from_a_lost_file_starts_again() {
        let folder = tempfile::tempdir().unwrap();
        let (reader, mut cursor) = (replica(&folder, "reader"), None);
        for (name, count) in [("first", 3), ("longer", 5), ("shorter", 2)] {
            let peer = replica(&folder, name);
            store(&peer, (0..count).map(|id| entry(format!("{name}-{id}"), "")).collect()).await;
            assert_eq!(reader.copy_audit(&*peer, &mut cursor).await, Ok(count));
        }
    }
}
