//! Opens a listening socket.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    os::unix::{fs::FileTypeExt, net::UnixStream},
    path::Path,
};

use socket2::{Domain, SockAddr, Socket, Type};

use crate::snapshot::{ListenAddress, ListenerProtocol};

pub const BACKLOG: i32 = 4096;

pub fn bind(address: &ListenAddress, protocol: ListenerProtocol) -> io::Result<Socket> {
    let kind = if protocol == ListenerProtocol::Udp { Type::DGRAM } else { Type::STREAM };
    let open = |address: SockAddr| Socket::new(address.domain(), kind, None).map(|socket| (socket, address));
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
    // For UDP, this option would let two sockets share the port without an error.
    socket.set_reuse_address(kind == Type::STREAM)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address)?;
    if kind == Type::STREAM {
        socket.listen(BACKLOG)?;
    }
    Ok(socket)
}

/// Removes a socket file that a dead process left behind. Other files, and sockets that accept connections, are kept.
fn remove_if_abandoned(path: &Path) -> io::Result<()> {
    let is_socket = path.symlink_metadata().is_ok_and(|metadata| metadata.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused) {
        std::fs::remove_file(path)?;
    }
    Ok(())
}
