//! Copies bytes in both directions between a client and an endpoint.
//!
//! Data is read into a buffer on the stack. A connection owns a buffer only while its receiver is too slow. A bulk
//! transfer between two plain sockets is spliced instead.

use std::{
    future::poll_fn,
    mem::MaybeUninit,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::Instant,
};

use crate::{
    proxy::state::client::Stopwatch,
    wire::{DeadlineTimer, Failure, Stream, splice::Splicer},
};

const CHUNK: usize = 16 * 1024;
/// The idle timeout after the endpoint has closed its side, so that a client that never closes is not kept for long.
const HALF_CLOSED_TIMEOUT: Duration = Duration::from_secs(15);

/// Runs until both directions have ended. `on_bytes` gets the bytes received from the client, and those sent to it.
/// `blocked` runs while data is waiting for a receiver that reads nothing.
pub async fn relay(
    client: &mut Stream,
    endpoint: &mut Stream,
    idle_timeout: Duration,
    blocked: &Stopwatch,
    mut on_bytes: impl FnMut(u64, u64),
) -> Result<(), Failure> {
    let (mut up, mut down, mut timer) = (Direction::default(), Direction::default(), DeadlineTimer::default());
    let mut last_active = Instant::now();
    poll_fn(|cx| {
        let upload = up.poll(cx, (client, Failure::ClientAborted), (endpoint, Failure::Reset));
        let download = down.poll(cx, (endpoint, Failure::Reset), (client, Failure::ClientAborted));
        if up.copied + down.copied > 0 {
            on_bytes(std::mem::take(&mut up.copied), std::mem::take(&mut down.copied));
            last_active = Instant::now();
            blocked.stop();
        }
        if up.is_blocked() || down.is_blocked() {
            blocked.start();
        }
        let idle_timeout = if download.is_ready() { idle_timeout.min(HALF_CLOSED_TIMEOUT) } else { idle_timeout };
        match (upload, download) {
            // An endpoint may respond and close without reading everything. Deliver that response first.
            (Poll::Ready(Err(Failure::Reset)), Poll::Ready(Ok(()))) => Poll::Ready(Ok(())),
            (Poll::Ready(Err(failure @ Failure::ClientAborted)), _) | (_, Poll::Ready(Err(failure))) => {
                Poll::Ready(Err(failure))
            }
            (Poll::Ready(Ok(())), Poll::Ready(Ok(()))) => Poll::Ready(Ok(())),
            _ => timer.poll(last_active + idle_timeout, cx).map(|()| Err(Failure::ReadTimeout)),
        }
    })
    .await
}

#[derive(Default)]
struct Direction {
    /// Read, but not yet written.
    unwritten: Bytes,
    splicer: Splicer,
    /// Whether the last read was a large one. For small messages, splicing costs more than copying.
    is_bulk: bool,
    input_ended: bool,
    outcome: Option<Result<(), Failure>>,
    /// Bytes written since the caller last reset this.
    copied: u64,
}

/// A stream, and the failure to report if it breaks.
type Side<'a> = (&'a mut Stream, Failure);

impl Direction {
    fn is_blocked(&self) -> bool {
        !self.unwritten.is_empty() || self.splicer.held() > 0
    }

    fn poll(&mut self, cx: &mut Context<'_>, from: Side<'_>, to: Side<'_>) -> Poll<Result<(), Failure>> {
        let outcome = match self.outcome {
            Some(outcome) => outcome,
            None => ready!(self.poll_copy(cx, from, to)),
        };
        Poll::Ready(*self.outcome.insert(outcome))
    }

    /// Copies until the input ends, and then half-closes the output.
    fn poll_copy(
        &mut self,
        cx: &mut Context<'_>,
        (from, read_failure): Side<'_>,
        (to, write_failure): Side<'_>,
    ) -> Poll<Result<(), Failure>> {
        let mut space = [MaybeUninit::uninit(); CHUNK];
        loop {
            while !self.unwritten.is_empty() {
                let written = ready!(Pin::new(&mut *to).poll_write(cx, &self.unwritten));
                let count = written.ok().filter(|count| *count > 0).ok_or(write_failure)?;
                self.copied += count as u64;
                self.unwritten =
                    if count < self.unwritten.len() { self.unwritten.slice(count..) } else { Bytes::new() };
            }
            while self.splicer.held() > 0 {
                let written = ready!(self.splicer.poll_drain(cx, to.as_tcp().ok_or(write_failure)?));
                self.copied += written.ok().filter(|count| *count > 0).ok_or(write_failure)? as u64;
            }
            if self.input_ended {
                return Pin::new(to).poll_shutdown(cx).map(|_| Ok(()));
            }
            ready!(Pin::new(&mut *to).poll_flush(cx)).or(Err(write_failure))?;
            if let Some(socket) = from.as_tcp().filter(|_| self.is_bulk && to.as_tcp().is_some()) {
                ready!(socket.poll_read_ready(cx)).or(Err(read_failure))?;
                if let count @ 1.. = self.splicer.fill(socket, usize::MAX).or(Err(read_failure))? {
                    self.is_bulk = count >= CHUNK;
                    continue;
                }
            }
            let mut buffer = ReadBuf::uninit(&mut space);
            ready!(Pin::new(&mut *from).poll_read(cx, &mut buffer)).or(Err(read_failure))?;
            let data = buffer.filled();
            (self.input_ended, self.is_bulk) = (data.is_empty(), data.len() == CHUNK);
            if !self.input_ended {
                let count = match Pin::new(&mut *to).poll_write(cx, data) {
                    Poll::Ready(written) => written.or(Err(write_failure))?,
                    Poll::Pending => 0,
                };
                self.copied += count as u64;
                self.unwritten = Bytes::copy_from_slice(&data[count..]);
            }
        }
    }
}
