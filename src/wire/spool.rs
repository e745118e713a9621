//! A body that has been read whole, into memory or a temporary file, and can be read again any number of times.

use std::{
    fs::File,
    io,
    io::Write,
    os::unix::fs::FileExt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::Frame;
use tokio::task::{JoinHandle, spawn_blocking};

use super::backpressure::{WRITE_BATCH, uses_small_buffers};

/// The size of each read or write of the file, which runs on a blocking thread.
const CHUNK: usize = 256 * 1024;

#[derive(Default)]
pub struct Writer {
    /// An unnamed file, which the kernel deletes when it is closed.
    file: Option<Arc<File>>,
    unwritten: Vec<u8>,
    length: u64,
}

impl Writer {
    pub async fn write(&mut self, data: &[u8], memory: u64) -> io::Result<()> {
        self.unwritten.extend_from_slice(data);
        self.length += data.len() as u64;
        let (memory, chunk) =
            if uses_small_buffers() { (memory.min(WRITE_BATCH as u64), WRITE_BATCH) } else { (memory, CHUNK) };
        if self.length > memory && (self.file.is_none() || self.unwritten.len() >= chunk) {
            let (file, data) = (self.file.take(), std::mem::take(&mut self.unwritten));
            let writing = spawn_blocking(move || {
                let file = file.map_or_else(|| tempfile::tempfile().map(Arc::new), Ok)?;
                (&*file).write_all(&data).map(|()| file)
            });
            self.file = Some(writing.await??);
        }
        Ok(())
    }

    pub fn finish(self, trailers: Option<HeaderMap>) -> Spool {
        Spool { file: self.file, length: self.length, ..Spool::in_memory(self.unwritten.into(), trailers) }
    }
}

pub struct Spool {
    /// The start of the body, if it was too large for memory.
    file: Option<Arc<File>>,
    tail: Bytes,
    pub length: u64,
    trailers: Option<HeaderMap>,
    offset: u64,
    reading: Option<JoinHandle<io::Result<Bytes>>>,
}

impl Spool {
    pub fn in_memory(body: Bytes, trailers: Option<HeaderMap>) -> Self {
        Self { file: None, length: body.len() as u64, tail: body, trailers, offset: 0, reading: None }
    }

    /// A new reader of the same body, positioned at the start.
    pub fn reopen(&self) -> Self {
        Self {
            file: self.file.clone(),
            length: self.length,
            ..Self::in_memory(self.tail.clone(), self.trailers.clone())
        }
    }

    pub fn is_at_end(&self) -> bool {
        self.offset == self.length && self.trailers.is_none()
    }

    pub fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<Frame<Bytes>>>> {
        let (offset, in_file) = (self.offset, self.length - self.tail.len() as u64);
        let data = match self.file.clone().filter(|_| offset < in_file) {
            _ if offset == self.length => return Poll::Ready(Ok(self.trailers.clone().map(Frame::trailers))),
            Some(file) => {
                let read = move || {
                    let mut data = vec![0; CHUNK.min((in_file - offset) as usize)];
                    file.read_exact_at(&mut data, offset).map(|()| data.into())
                };
                let data = ready!(Pin::new(self.reading.get_or_insert_with(|| spawn_blocking(read))).poll(cx));
                self.reading = None;
                data??
            }
            None => self.tail.clone(),
        };
        self.offset += data.len() as u64;
        Poll::Ready(Ok(Some(Frame::data(data))))
    }
}
