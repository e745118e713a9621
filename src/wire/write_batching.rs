//! Batches what an HTTP/2 connection writes in one poll into one system call and one TLS record.
//!
//! Without this, `h2` flushes after each DATA frame, even if other streams have frames ready.

use std::{
    cell::RefCell,
    future::poll_fn,
    io,
    io::IoSlice,
    pin::{Pin, pin},
    rc::Rc,
    task::{Context, Poll, ready},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// The size of the largest TLS record. Larger writes bypass the batch.
const CAPACITY: usize = 16 * 1024;

/// A stream that delays flushes until the end of each poll in [`Self::run`], or until shutdown.
pub struct BatchedWriter<S>(Rc<RefCell<Batch<S>>>);

struct Batch<S> {
    stream: S,
    /// Unallocated between batches, so an idle connection holds nothing.
    buffer: Vec<u8>,
    written: usize,
}

impl<S: AsyncWrite + Unpin> BatchedWriter<S> {
    pub fn new(stream: S) -> Self {
        Self(Rc::new(RefCell::new(Batch { stream, buffer: Vec::new(), written: 0 })))
    }

    /// Runs `user`, which writes to a clone of this stream, and sends the batch whenever `user` is pending.
    pub async fn run<T>(&self, user: impl Future<Output = T>) -> io::Result<T> {
        let mut user = pin!(user);
        poll_fn(|cx| {
            if let Poll::Ready(output) = user.as_mut().poll(cx) {
                return Poll::Ready(Ok(output));
            }
            ready!(self.0.borrow_mut().poll_send(cx))?;
            Poll::Pending
        })
        .await
    }
}

impl<S> Clone for BatchedWriter<S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<S: AsyncWrite + Unpin> Batch<S> {
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.buffer.is_empty() {
            while let rest @ [_, ..] = &self.buffer[self.written..] {
                match ready!(Pin::new(&mut self.stream).poll_write(cx, rest))? {
                    0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                    count => self.written += count,
                }
            }
            ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
            (self.buffer, self.written) = (Vec::new(), 0);
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for BatchedWriter<S> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.borrow_mut().stream).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for BatchedWriter<S> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(data)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let (mut batch, length) = (self.0.borrow_mut(), parts.iter().map(|part| part.len()).sum::<usize>());
        if batch.buffer.len() + length > CAPACITY {
            ready!(batch.poll_send(cx))?;
        }
        if length > CAPACITY {
            return Pin::new(&mut batch.stream).poll_write_vectored(cx, parts);
        }
        if batch.buffer.is_empty() {
            batch.buffer.reserve(CAPACITY);
        }
        Poll::Ready(io::Write::write_vectored(&mut batch.buffer, parts))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match &mut *self.0.borrow_mut() {
            Batch { stream, buffer, .. } if buffer.is_empty() => Pin::new(stream).poll_flush(cx),
            _ => Poll::Ready(Ok(())),
        }
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut batch = self.0.borrow_mut();
        ready!(batch.poll_send(cx))?;
        Pin::new(&mut batch.stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt, BufWriter, duplex};

    use super::*;

    #[tokio::test]
    async fn flushes_wait_for_the_end_of_the_poll() {
        let (ours, mut theirs) = duplex(CAPACITY);
        let (batched, mut received) = (BatchedWriter::new(ours), Vec::new());
        let writing = async {
            for part in ["one ", "two"] {
                batched.clone().write_all(part.as_bytes()).await.unwrap();
                batched.clone().flush().await.unwrap();
            }
            assert!(theirs.read_u8().now_or_never().is_none());
            theirs.read_buf(&mut received).await.unwrap();
        };
        batched.run(writing).await.unwrap();
        assert_eq!(received, b"one two");
        assert_eq!(batched.0.borrow().buffer.capacity(), 0);
    }

    #[tokio::test]
    async fn a_slow_reader_gets_everything_in_order_and_holds_the_writer_back() {
        let sizes = [1, 700, CAPACITY, CAPACITY + 1, 9, 9000, 9000, 5 * CAPACITY, 3];
        let parts: Vec<_> = sizes.into_iter().zip(0u8..).map(|(size, byte)| vec![byte; size]).collect();
        let (ours, mut theirs) = duplex(100);
        // Like TLS, this writer buffers data until it is flushed.
        let batched = BatchedWriter::new(BufWriter::with_capacity(1000, ours));
        let writing = async {
            for part in &parts {
                batched.clone().write_all(part).await.unwrap();
                batched.clone().flush().await.unwrap();
                assert!(batched.0.borrow().buffer.len() <= CAPACITY);
            }
            std::future::pending::<()>().await
        };
        let mut received = vec![0; sizes.iter().sum()];
        tokio::select! {
            ended = batched.run(writing) => panic!("{ended:?}"),
            read = theirs.read_exact(&mut received) => read.unwrap(),
        };
        assert!(received == parts.concat());
    }

    #[tokio::test]
    async fn a_write_that_fails_late_still_ends_its_writer() {
        let batched = BatchedWriter::new(duplex(100).0);
        let writing = async {
            batched.clone().write_all(b"lost").await.unwrap();
            std::future::pending::<()>().await
        };
        assert_eq!(batched.run(writing).await.unwrap_err().kind(), io::ErrorKind::BrokenPipe);
    }
}
