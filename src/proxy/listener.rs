//! A listening socket, and the loop that accepts from it.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    os::unix::{fs::FileTypeExt, net::UnixStream},
    path::Path,
    rc::Rc,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use arc_swap::ArcSwap;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::{
    net::{TcpListener, UnixListener},
    sync::Notify,
};

use super::worker::{Arrival, Worker};
use crate::snapshot::{ListenAddress, ListenerConfig};

const BACKLOG: i32 = 4096;

/// A listener that is or was open. Its connections keep it, and so its last settings, after it has closed.
pub struct Listener {
    pub name: Arc<str>,
    /// `None` for a unix socket.
    pub port: Option<u16>,
    pub config: ArcSwap<ListenerConfig>,
    closed: AtomicBool,
    closing: Notify,
}

impl Listener {
    pub(super) fn new(name: Arc<str>, port: Option<u16>, config: Arc<ListenerConfig>) -> Self {
        Self { name, port, config: ArcSwap::new(config), closed: AtomicBool::new(false), closing: Notify::new() }
    }

    pub(super) fn close(&self) {
        self.closed.store(true, Relaxed);
        self.closing.notify_one();
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }
}

pub fn bind(address: &ListenAddress) -> io::Result<Socket> {
    let open = |address: SockAddr| Socket::new(address.domain(), Type::STREAM, None).map(|socket| (socket, address));
    let on = |ip: IpAddr, port: &u16| open(SocketAddr::new(ip, *port).into());
    let (socket, address) = match address {
        ListenAddress::One(address) => open((*address).into())?,
        // A kernel without IPv6 refuses the socket itself.
        ListenAddress::Port(port) => {
            on(Ipv6Addr::UNSPECIFIED.into(), port).or_else(|_| on(Ipv4Addr::UNSPECIFIED.into(), port))?
        }
        ListenAddress::Unix(path) => remove_if_abandoned(path).and_then(|()| open(SockAddr::unix(path)?))?,
    };
    if address.domain() == Domain::IPV6 {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address)?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

/// A socket's file outlasts its process. Any other file, and a socket that somebody answers on, is left alone.
fn remove_if_abandoned(path: &Path) -> io::Result<()> {
    let is_socket = path.symlink_metadata().is_ok_and(|metadata| metadata.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused) {
        std::fs::remove_file(path)?;
    }
    Ok(())
}

enum Incoming {
    Tcp(TcpListener),
    Unix(UnixListener),
}

impl Incoming {
    fn of(socket: &Socket) -> io::Result<Self> {
        match socket.local_addr()?.is_unix() {
            true => UnixListener::from_std(socket.try_clone()?.into()).map(Self::Unix),
            false => TcpListener::from_std(socket.try_clone()?.into()).map(Self::Tcp),
        }
    }

    async fn next(&self) -> io::Result<(Socket, Option<SocketAddr>)> {
        match self {
            Self::Tcp(listener) => {
                listener.accept().await.and_then(|(stream, peer)| Ok((stream.into_std()?.into(), Some(peer))))
            }
            Self::Unix(listener) => Ok((listener.accept().await?.0.into_std()?.into(), None)),
        }
    }
}

/// Accepts until the listener closes or the drain begins.
pub(super) async fn accept(worker: Rc<Worker>, listener: Arc<Listener>, socket: Arc<Socket>) -> io::Result<()> {
    let (incoming, mut failing) = (Incoming::of(&socket)?, false);
    let accepting = async {
        loop {
            match incoming.next().await {
                Ok(accepted) => {
                    failing = false;
                    dispatch(&worker, &listener, accepted);
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::warn!(%error, "cannot accept connections");
                    }
                    // Most likely out of descriptors, which idle clients are holding. The kernel says so even if nobody
                    // is waiting, so a client that is only between two requests is spared.
                    worker.evict_idle(Duration::from_secs(1));
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
            }
        }
    };
    tokio::select! { () = accepting => {}, () = listener.closing.notified() => {} }
    // Closing the socket would reset the connections that the kernel has already completed.
    let waiting = std::iter::from_fn(|| socket.accept().ok()).take(BACKLOG as usize);
    waiting.for_each(|(socket, peer)| dispatch(&worker, &listener, (socket, peer.as_socket())));
    Ok(())
}

fn dispatch(worker: &Worker, listener: &Arc<Listener>, (socket, peer): (Socket, Option<SocketAddr>)) {
    // Whoever can reach a unix socket is on this machine.
    let peer = peer.map_or(Ipv4Addr::LOCALHOST.into(), |peer| peer.ip().to_canonical());
    if let Some(least_loaded) = worker.proxy.workers.iter().min_by_key(|worker| worker.connections.load(Relaxed)) {
        Arrival { socket, peer, listener: listener.clone(), hops: 0 }.hand_to(least_loaded);
    }
}
