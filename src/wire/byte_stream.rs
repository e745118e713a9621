//! A byte stream of any transport.

use std::{
    io,
    io::IoSlice,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpStream, UnixStream},
};

pub type Stream = Box<dyn Io>;

pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {
    /// Makes the next close send a TCP reset, if the transport supports that.
    fn reset_on_close(&self) {}

    /// Stops the kernel's receive buffer from growing if it has reached `size`. Returns false if it may still grow.
    fn cap_receive_buffer(&self, _size: usize) -> bool {
        true
    }

    /// The socket, if reading or writing it directly is the same as reading or writing this stream.
    fn as_tcp(&self) -> Option<&TcpStream> {
        None
    }
}

impl Io for Tcp {
    fn as_tcp(&self) -> Option<&TcpStream> {
        Some(&self.0)
    }

    fn reset_on_close(&self) {
        let _ = socket2::SockRef::from(&self.0).set_linger(Some(Duration::ZERO));
    }

    fn cap_receive_buffer(&self, size: usize) -> bool {
        let socket = socket2::SockRef::from(&self.0);
        // Setting a size turns off the kernel's tuning, so a smaller buffer is left alone. Linux doubles the value.
        socket.recv_buffer_size().is_ok_and(|current| current >= size) && socket.set_recv_buffer_size(size / 2).is_ok()
    }
}

impl Io for UnixStream {}

impl Io for tokio_rustls::client::TlsStream<Stream> {
    fn cap_receive_buffer(&self, size: usize) -> bool {
        self.get_ref().0.cap_receive_buffer(size)
    }
}

impl Io for tokio_rustls::server::TlsStream<Stream> {
    fn reset_on_close(&self) {
        self.get_ref().0.reset_on_close();
    }
}

impl Io for tokio::io::BufReader<Stream> {
    fn reset_on_close(&self) {
        self.get_ref().reset_on_close();
    }

    fn as_tcp(&self) -> Option<&TcpStream> {
        self.get_ref().as_tcp().filter(|_| self.buffer().is_empty())
    }
}

/// A TCP stream that joins small vectored writes, because copying is faster than `writev` for those.
pub struct Tcp(pub TcpStream);

const SMALL: usize = 2048;

impl AsyncRead for Tcp {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Tcp {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, data)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let [only] = parts {
            return self.poll_write(cx, only);
        }
        if parts.iter().map(|part| part.len()).sum::<usize>() > SMALL {
            return Pin::new(&mut self.0).poll_write_vectored(cx, parts);
        }
        let mut joined = [0; SMALL];
        let length = io::Write::write_vectored(&mut &mut joined[..], parts)?;
        self.poll_write(cx, &joined[..length])
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
