//! Writes to the cluster: status, Events, and the leader Lease that decides which replica writes them.

pub mod audit;
mod change_author;
pub mod endpoint_status;
mod events;
mod fleet_health;
pub mod fleet_secret;
pub mod gateway;
mod ingress_address;
mod ingress_health;
mod lease;
mod peer_monitor;
mod status;
mod status_events;
mod writer;

pub use change_author::{Author, PendingAuthors};
pub use events::{Events, Note};
pub use fleet_health::{FleetHealth, answer_health, replica_count};
pub use ingress_address::{AddressPublisher, PublishedAddress};
pub use lease::{Election, Leadership};
pub use peer_monitor::PeerHealth;
pub use status::Subject;
pub use writer::StatusWriter;

/// The field manager of every write, and the source of every Event.
const MANAGER: &str = "brolly";
/// A write that takes longer than this fails and is retried.
const WRITE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);

/// Truncates text to `limit` bytes, and replaces control characters so that the text is safe to show in a terminal.
fn truncate(text: &str, limit: usize) -> String {
    let mut text = text.replace(char::is_control, " ");
    if text.len() > limit {
        text.truncate(text.floor_char_boundary(limit - '…'.len_utf8()));
        text.push('…');
    }
    text
}
