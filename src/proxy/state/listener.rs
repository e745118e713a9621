//! The part of a listener that its connections share.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use arc_swap::ArcSwap;
use socket2::Socket;
use tokio::{
    net::{TcpStream, UnixStream},
    sync::Notify,
};

use crate::{
    snapshot::ListenerConfig,
    wire::{Stream, Tcp},
};

/// Connections keep this, with its last settings, after the listener has closed.
pub struct Listener {
    pub name: Arc<str>,
    /// `None` for a unix socket.
    pub port: Option<u16>,
    pub config: ArcSwap<ListenerConfig>,
    serves_http3: AtomicBool,
    closed: AtomicBool,
    pub closing: Notify,
}

impl Listener {
    pub fn new(name: Arc<str>, port: Option<u16>, config: Arc<ListenerConfig>) -> Self {
        let (serves_http3, closed, closing) = Default::default();
        Self { name, port, config: ArcSwap::new(config), serves_http3, closed, closing }
    }

    /// Registers a socket that this listener has accepted with the current worker's runtime.
    pub fn register(&self, socket: Socket) -> io::Result<Stream> {
        socket.set_nonblocking(true)?;
        if self.port.is_none() {
            return Ok(Box::new(UnixStream::from_std(socket.into())?));
        }
        socket.set_tcp_nodelay(true)?;
        Ok(Box::new(Tcp(TcpStream::from_std(socket.into())?)))
    }

    /// Whether the UDP port with the same number is open for HTTP/3.
    pub fn serves_http3(&self) -> bool {
        self.serves_http3.load(Relaxed)
    }

    pub fn set_serves_http3(&self, serves_http3: bool) {
        self.serves_http3.store(serves_http3, Relaxed);
    }

    pub fn close(&self) {
        self.closed.store(true, Relaxed);
        self.closing.notify_one();
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }
}
