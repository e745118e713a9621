//! A byte stream of any transport.

use std::time::Duration;

use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpStream, UnixStream},
};

pub type Stream = Box<dyn Io>;

pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {
    /// Makes the coming close look like a failure to the peer, where the transport can.
    fn reset_on_close(&self) {}
}

impl Io for TcpStream {
    fn reset_on_close(&self) {
        let _ = socket2::SockRef::from(self).set_linger(Some(Duration::ZERO));
    }
}

impl Io for UnixStream {}

impl Io for tokio_rustls::client::TlsStream<Stream> {}

impl Io for tokio_rustls::server::TlsStream<Stream> {
    fn reset_on_close(&self) {
        self.get_ref().0.reset_on_close();
    }
}

impl Io for tokio::io::BufReader<Stream> {
    fn reset_on_close(&self) {
        self.get_ref().reset_on_close();
    }
}
