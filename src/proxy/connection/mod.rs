//! Serves one client connection, over HTTP/1, HTTP/2 or HTTP/3, or as a tunnel.

mod client_stream;
mod http1;
mod http1_framing;
mod http2;
mod http2_frame_tracker;
pub mod http3;
mod multiplexing;
mod request_repair;
mod tunnel;

use std::rc::Rc;

use client_stream::Socket;

use super::state::Client;
use crate::wire::Stream;

pub async fn serve(stream: Stream, client: &Rc<Client>) {
    let mut socket = Socket::new(stream, client.clone());
    // Boxed, so that a connection holds the state of its own protocol only.
    match client.watch(socket.detect_http2()).await {
        Ok(Ok(true)) => Box::pin(http2::serve(socket, client)).await,
        Ok(Ok(false)) => Box::pin(http1::serve(socket, client)).await,
        Ok(Err(_)) | Err(_) => {}
    }
}
