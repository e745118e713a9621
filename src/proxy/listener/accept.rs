//! Accepts connections from a listening socket, and hands each to the least loaded worker.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use socket2::Socket;
use tokio::net::{TcpListener, UnixListener};

use super::bind::BACKLOG;
use crate::{
    proxy::state::{
        Listener, Worker,
        worker::{AcceptedConnection, AcceptedSocket},
    },
    wire::backpressure::limit_unsent,
};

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
pub(in crate::proxy) async fn accept(
    worker: Rc<Worker>,
    listener: Arc<Listener>,
    socket: Arc<Socket>,
) -> io::Result<()> {
    limit_unsent((&*socket).into());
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
                    // The usual cause is that idle clients hold all file descriptors. The kernel reports that error
                    // even if no connection is waiting, so clients that were active in the last second are kept.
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
    // A client of a unix socket is on this machine.
    let peer = peer.map_or(Ipv4Addr::LOCALHOST.into(), |peer| peer.ip().to_canonical());
    let socket = AcceptedSocket::Stream(socket);
    AcceptedConnection { socket, peer, listener: listener.clone(), handoffs: 0 }.hand_to_least_loaded(&worker.proxy);
}
