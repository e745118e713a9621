//! The pages in which one replica reads another's audit trail.

use serde::{Deserialize, Serialize};

use super::model::AuditEntry;

/// The last entry that was listed, and its row in the peer's file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cursor {
    pub(super) row: i64,
    pub(super) id: String,
}

#[derive(Serialize, Deserialize)]
pub struct Listed {
    pub(super) id: String,
    /// Of two copies of an entry, the one with the higher number is kept.
    pub(super) completeness: u8,
}

#[derive(Default, Serialize, Deserialize)]
pub struct IndexPage {
    pub(super) entries: Vec<Listed>,
    pub(super) cursor: Option<Cursor>,
    pub(super) has_more: bool,
}

#[derive(Serialize, Deserialize)]
pub struct EntryPage {
    pub(super) entries: Vec<AuditEntry>,
    /// How many of the requested ids were looked up. An entry may have been deleted since it was listed.
    pub(super) ids_covered: usize,
}
