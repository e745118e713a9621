//! Keeps [`Objects`] current, from the API server's watches or from files, and from DNS.

pub mod cluster;
mod dns;
pub mod files;
mod object;
mod store;

use std::sync::Arc;

pub use cluster::Wanted;
pub use dns::{Answer, DnsResolver};
pub use files::manifest;
pub use object::{
    Content, Id, Kind, Object,
    annotation::typed_annotation,
    config_map::ConfigMap,
    secret::{Part, Secret},
    service::{Service, Slice, SliceEndpoint},
};
pub use store::{ChangeSet, Delta, Objects};

/// The reason in [`Change::Absent`] for an object that the API server does not have.
pub const DOES_NOT_EXIST: &str = "does not exist";

/// An update that a source sends to the controller.
pub enum Change {
    Put(Object),
    Remove(Id),
    /// A referenced object is unavailable, for this reason.
    Absent(Id, &'static str),
    /// The complete list of a kind, in one namespace or in all. It replaces what was stored for that scope.
    Listed(Kind, Option<Arc<str>>, Vec<Object>),
    /// The API server answered 403 to this list. The source keeps retrying.
    Forbidden(Kind, Option<Arc<str>>),
    /// Every object in the manifest files. It replaces everything that was stored.
    Loaded(Vec<Object>),
    Resolved(Arc<str>, Answer),
}

/// Bounded, so a controller that falls behind slows its sources down.
pub type Changes = tokio::sync::mpsc::Sender<Change>;
