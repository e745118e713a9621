//! A listening UDP socket that replies from the address to which the client sent.
//!
//! On a host with several addresses, the kernel could pick another source address, and the client would drop the reply.

use std::{
    io,
    io::{IoSlice, IoSliceMut},
    net::{IpAddr, Ipv4Addr, SocketAddr},
    os::fd::AsRawFd,
};

use nix::{
    libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo},
    sys::socket::{
        ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt, sockopt,
    },
};
use socket2::Socket;
use tokio::{io::Interest, net::UdpSocket};

/// The two addresses that identify a session on one listener.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Flow {
    pub client: SocketAddr,
    local: Option<IpAddr>,
}

pub struct ListeningSocket(UdpSocket);

impl ListeningSocket {
    pub fn new(socket: &Socket) -> io::Result<Self> {
        match socket.local_addr()?.is_ipv6() {
            true => setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true)?,
            false => setsockopt(socket, sockopt::Ipv4PacketInfo, &true)?,
        }
        UdpSocket::from_std(socket.try_clone()?.into()).map(Self)
    }

    /// The address to which the flow's client sends.
    pub fn destination_of(&self, flow: Flow) -> Option<SocketAddr> {
        Some(SocketAddr::new(flow.local?, self.0.local_addr().ok()?.port()))
    }

    /// Returns the length of the datagram, and its flow.
    pub async fn receive(&self, buffer: &mut [u8]) -> io::Result<(usize, Flow)> {
        let receive = || {
            let (mut parts, mut control) = ([IoSliceMut::new(&mut *buffer)], [0; 128]);
            let message =
                recvmsg::<SockaddrStorage>(self.0.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())?;
            let local = message.cmsgs()?.find_map(|control| match control {
                ControlMessageOwned::Ipv4PacketInfo(info) => Some(info.ipi_addr.s_addr.to_ne_bytes().into()),
                ControlMessageOwned::Ipv6PacketInfo(info) => Some(info.ipi6_addr.s6_addr.into()),
                _ => None,
            });
            let client = message.address.and_then(|address| match address.as_sockaddr_in() {
                Some(v4) => Some(SocketAddr::from(*v4)),
                None => address.as_sockaddr_in6().map(|v6| SocketAddr::from(*v6)),
            });
            Ok((message.bytes, Flow { client: client.ok_or(io::ErrorKind::InvalidData)?, local }))
        };
        self.0.async_io(Interest::READABLE, receive).await
    }

    /// Never waits. If the socket's buffer is full, the datagram is dropped with an error.
    pub fn send(&self, datagram: &[u8], flow: Flow) -> io::Result<usize> {
        let address = |ip: Ipv4Addr| in_addr { s_addr: u32::from_ne_bytes(ip.octets()) };
        let source = match flow.local {
            Some(IpAddr::V4(ip)) => Some(ControlMessage::Ipv4PacketInfo(&in_pktinfo {
                ipi_ifindex: 0,
                ipi_spec_dst: address(ip),
                ipi_addr: address(Ipv4Addr::UNSPECIFIED),
            })),
            Some(IpAddr::V6(ip)) => Some(ControlMessage::Ipv6PacketInfo(&in6_pktinfo {
                ipi6_addr: in6_addr { s6_addr: ip.octets() },
                ipi6_ifindex: 0,
            })),
            None => None,
        };
        let (parts, client) = ([IoSlice::new(datagram)], SockaddrStorage::from(flow.client));
        Ok(sendmsg(self.0.as_raw_fd(), &parts, source.as_slice(), MsgFlags::empty(), Some(&client))?)
    }
}
