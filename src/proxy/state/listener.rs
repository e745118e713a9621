//! The part of a listener that its connections share.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use arc_swap::ArcSwap;
use tokio::sync::Notify;

use crate::snapshot::ListenerConfig;

/// Connections keep this, with its last settings, after the listener has closed.
pub struct Listener {
    pub name: Arc<str>,
    /// `None` for a unix socket.
    pub port: Option<u16>,
    pub config: ArcSwap<ListenerConfig>,
    closed: AtomicBool,
    pub closing: Notify,
}

impl Listener {
    pub fn new(name: Arc<str>, port: Option<u16>, config: Arc<ListenerConfig>) -> Self {
        Self { name, port, config: ArcSwap::new(config), closed: AtomicBool::new(false), closing: Notify::new() }
    }

    pub fn close(&self) {
        self.closed.store(true, Relaxed);
        self.closing.notify_one();
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }
}
