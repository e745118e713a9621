//! What goes back to the cluster: status, Events, and the Lease that decides which replica writes them.

pub mod audit;
mod author;
mod events;
mod ingress_address;
mod lease;
mod status;
mod status_events;
mod writer;

pub use author::{Author, PendingAuthors};
pub use events::{Events, Note};
pub use ingress_address::AddressPublisher;
pub use lease::{Election, Leadership};
pub use status::{Subject, endpoint_status};
pub use writer::StatusWriter;

/// The field manager of every write, and the source of every Event.
const MANAGER: &str = "brolly";
/// Longer than this, a write counts as failed and is tried again.
const WRITE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);

/// Cuts text to at most `limit` bytes, and keeps control characters out of the terminals that will show it.
fn fit(text: &str, limit: usize) -> String {
    let mut text = text.replace(char::is_control, " ");
    if text.len() > limit {
        text.truncate(text.floor_char_boundary(limit - '…'.len_utf8()));
        text.push('…');
    }
    text
}
