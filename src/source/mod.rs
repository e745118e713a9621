//! Keeps [`Objects`] current, from the API server's watches or from files, and from DNS.

pub mod cluster;
mod decode;
pub mod files;
pub mod ingress;
mod lease;
pub mod manifest;
mod names;
mod object;
mod objects;
mod references;
mod referred;
mod secret;
mod service;

use std::sync::Arc;

pub use lease::Lease;
pub use names::{Answer, Names};
pub use object::{Content, Id, Kind, Object};
pub use objects::{Delta, Objects, Touched};
pub use referred::Wanted;
pub use secret::{Part, Secret};
pub use service::{Service, Slice, SliceEndpoint};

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
