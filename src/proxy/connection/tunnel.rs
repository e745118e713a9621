//! Relays bytes in both directions after a `101 Switching Protocols`.

use std::{cell::Cell, future::poll_fn, io};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, split},
    time::Instant,
};

use super::client_stream::Socket;
use crate::{
    proxy::request::exchange::Exchange,
    upstream::Tunnel,
    wire::{DeadlineTimer, Failure},
};

const CHUNK: usize = 8 * 1024;

pub async fn relay(mut socket: Socket, mut tunnel: Tunnel, mut exchange: Exchange) {
    let client = exchange.client.clone();
    client.is_tunnel.set(true);
    let (from_client, to_client) = split(&mut socket);
    let (from_endpoint, to_endpoint) = split(&mut tunnel.io);
    let (active, sent) = (Cell::new(Instant::now()), Cell::new(0));
    let up = pipe(from_client, to_endpoint, |_| active.set(Instant::now()));
    let down = pipe(from_endpoint, to_client, |count| {
        active.set(Instant::now());
        sent.set(sent.get() + count as u64);
    });
    let both = async {
        tokio::try_join!(async { up.await.or(Err(Failure::ClientAborted)) }, async {
            down.await.or(Err(Failure::Reset))
        },)
    };
    let (mut timer, deadline) = (DeadlineTimer::default(), exchange.deadline);
    let expired = poll_fn(|cx| timer.poll(deadline.unwrap_or_else(|| active.get() + tunnel.idle_timeout), cx));
    let failure = tokio::select! {
        biased;
        result = client.watch(both) => result.map_or(Some(Failure::MemoryLimit), Result::err),
        () = expired => Some(if deadline.is_some() { Failure::Deadline } else { Failure::ReadTimeout }),
    };
    if failure == Some(Failure::MemoryLimit) {
        socket.stream.reset_on_close();
    }
    exchange.record.bytes_sent = sent.get();
    exchange.end(failure);
}

/// Copies until the end of the input, and then shuts down the output.
async fn pipe(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    moved: impl Fn(usize),
) -> io::Result<()> {
    let mut chunk = Vec::with_capacity(CHUNK);
    while from.read_buf(&mut chunk).await? > 0 {
        to.write_all(&chunk).await?;
        to.flush().await?;
        moved(chunk.len());
        chunk.clear();
    }
    to.shutdown().await.or(Ok(()))
}
