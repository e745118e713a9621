//! The floor of the benchmarks: `relay LISTEN BACKEND` copies bytes between sockets and does nothing else.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::SocketAddr,
    os::fd::AsRawFd,
};

use mio::{
    Events, Interest, Poll, Token,
    net::{TcpListener, TcpStream},
};

const LISTENER: Token = Token(usize::MAX);

/// A client, or its connection to the backend. Its token is its file descriptor.
struct Side {
    socket: TcpStream,
    peer: usize,
    /// Read from this side, and not yet accepted by the peer.
    unwritten: Vec<u8>,
}

fn main() -> io::Result<()> {
    let address = |position| std::env::args().nth(position)?.parse::<SocketAddr>().ok();
    let (listen, backend) = address(1).zip(address(2)).ok_or(io::Error::other("usage: relay LISTEN BACKEND"))?;
    let (mut poll, mut events, mut listener) = (Poll::new()?, Events::with_capacity(1024), TcpListener::bind(listen)?);
    poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
    let (mut sides, mut buffer) = (Vec::<Option<Side>>::new(), vec![0; 256 * 1024]);
    loop {
        poll.poll(&mut events, None)?;
        for event in &events {
            if event.token() == LISTENER {
                while let Ok((client, _)) = listener.accept() {
                    add_pair([client, TcpStream::connect(backend)?], &poll, &mut sides)?;
                }
                continue;
            }
            let own = event.token().0;
            let Some(peer) = sides[own].as_ref().map(|side| side.peer) else { continue };
            let Ok([Some(this), Some(other)]) = sides.get_disjoint_mut([own, peer]) else { continue };
            let is_open = (!event.is_readable() || copy(this, other, &mut buffer))
                && (other.unwritten.is_empty() || copy(other, this, &mut buffer))
                && !event.is_read_closed();
            if !is_open {
                (sides[own], sides[peer]) = (None, None);
            }
        }
    }
}

fn add_pair(sockets: [TcpStream; 2], poll: &Poll, sides: &mut Vec<Option<Side>>) -> io::Result<()> {
    let [first, second] = sockets.each_ref().map(|socket| socket.as_raw_fd() as usize);
    sides.resize_with(sides.len().max(first.max(second) + 1), || None);
    for (mut socket, (own, peer)) in sockets.into_iter().zip([(first, second), (second, first)]) {
        socket.set_nodelay(true)?;
        poll.registry().register(&mut socket, Token(own), Interest::READABLE | Interest::WRITABLE)?;
        sides[own] = Some(Side { socket, peer, unwritten: Vec::new() });
    }
    Ok(())
}

/// Copies until one side has to wait. Returns false if a connection has ended.
fn copy(from: &mut Side, to: &mut Side, buffer: &mut [u8]) -> bool {
    let mut write = |data: &[u8]| match to.socket.write(data) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Some(0),
        written => written.ok(),
    };
    if !from.unwritten.is_empty() {
        let Some(written) = write(&from.unwritten) else { return false };
        from.unwritten.drain(..written);
    }
    while from.unwritten.is_empty() {
        let count = match from.socket.read(buffer) {
            Ok(count @ 1..) => count,
            ended => return ended.is_err_and(|error| error.kind() == ErrorKind::WouldBlock),
        };
        let Some(written) = write(&buffer[..count]) else { return false };
        from.unwritten.extend_from_slice(&buffer[written..count]);
        // After a short read, epoll reports the next data, so no read is spent on finding the socket empty.
        if count < buffer.len() {
            break;
        }
    }
    true
}
