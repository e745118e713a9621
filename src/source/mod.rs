//! Keeps [`Objects`] current, from the API server's watches or from files, and from DNS.

pub mod cluster;
mod dns;
pub mod files;
mod object;
mod store;

use std::sync::Arc;

pub use cluster::secret_watcher::Wanted;
pub use dns::{Answer, DnsResolver};
pub use files::manifest;
pub use object::{
    Content, Id, Kind, Object,
    config_map::ConfigMap,
    secret::{Part, Secret},
    service::{Service, Slice, SliceEndpoint},
};
pub use store::{Delta, Objects, Touched};

/// What a source tells the controller.
pub enum Change {
    Put(Object),
    Remove(Id),
    /// An object that is referred to cannot be had, for this reason.
    Absent(Id, &'static str),
    /// All that there is of a kind, in one namespace or in all. Whatever else was known there is gone.
    Listed(Kind, Option<Arc<str>>, Vec<Object>),
    /// The API server has forbidden that list. It is asked again.
    Forbidden(Kind, Option<Arc<str>>),
    /// All that there is.
    Loaded(Vec<Object>),
    Resolved(Arc<str>, Answer),
}

/// Bounded, so a controller that falls behind slows its sources down.
pub type Changes = tokio::sync::mpsc::Sender<Change>;
