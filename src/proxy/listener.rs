//! Listening sockets, and the loop that accepts from them.

use std::{
    fmt, io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs},
    rc::Rc,
    str::FromStr,
    sync::atomic::Ordering::Relaxed,
    time::Duration,
};

use socket2::{Domain, Socket, Type};

use super::worker::{Arrival, Worker};

const BACKLOG: i32 = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ListenAddress {
    /// All addresses of both families.
    Port(u16),
    One(SocketAddr),
}

impl FromStr for ListenAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse() {
            return Ok(Self::Port(port));
        }
        let address = text.to_socket_addrs().ok().and_then(Iterator::min);
        address.map(Self::One).ok_or_else(|| "expected an address such as :8080, 127.0.0.1:8080 or [::1]:8080".into())
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Port(port) => write!(f, ":{port}"),
            Self::One(address) => address.fmt(f),
        }
    }
}

pub fn bind(address: ListenAddress) -> io::Result<TcpListener> {
    let open = |address: SocketAddr| {
        Socket::new(Domain::for_address(address), Type::STREAM, None).map(|socket| (socket, address))
    };
    let (socket, address) = match address {
        ListenAddress::One(address) => open(address)?,
        // A kernel without IPv6 refuses the socket itself.
        ListenAddress::Port(port) => {
            open((Ipv6Addr::UNSPECIFIED, port).into()).or_else(|_| open((Ipv4Addr::UNSPECIFIED, port).into()))?
        }
    };
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// Accepts until the drain begins.
pub(super) async fn accept(worker: Rc<Worker>, listener: TcpListener) -> io::Result<()> {
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let mut failing = false;
    let accepting = async {
        loop {
            match listener.accept().await.and_then(|(stream, peer)| Ok((stream.into_std()?, peer))) {
                Ok(accepted) => {
                    failing = false;
                    dispatch(&worker, accepted);
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::warn!(%error, "cannot accept connections");
                    }
                    // Most likely out of descriptors, which idle clients are holding.
                    worker.evict_idle();
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
            }
        }
    };
    worker.draining.run_until_cancelled(accepting).await;
    // Closing the listener would reset the connections that the kernel has already completed.
    let listener = listener.into_std()?;
    for (stream, peer) in std::iter::from_fn(|| listener.accept().ok()).take(BACKLOG as usize) {
        stream.set_nonblocking(true)?;
        dispatch(&worker, (stream, peer));
    }
    Ok(())
}

fn dispatch(worker: &Worker, (stream, peer): (std::net::TcpStream, SocketAddr)) {
    let workers = worker.proxy.workers.iter();
    if let Some(least_loaded) = workers.min_by_key(|worker| worker.connections.load(Relaxed)) {
        Arrival { stream, peer: peer.ip().to_canonical(), hops: 0 }.hand_to(least_loaded);
    }
}
