//! Writes JSON lines to standard output from a dedicated thread, so a blocked pipe does not block other threads.

use std::{
    io,
    io::Write,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
        mpsc,
    },
    time::Duration,
};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{Registry, filter::Targets, prelude::*, reload};

use super::MetricFamilies;

/// Lines are dropped when more than this is waiting to be written.
const QUEUE_BYTES: usize = 8 << 20;

#[derive(Clone)]
pub struct Log {
    queue: mpsc::Sender<Message>,
    backlog: Arc<Backlog>,
    filter: reload::Handle<Targets, Registry>,
}

#[derive(Default)]
struct Backlog {
    bytes: AtomicUsize,
    dropped_lines: AtomicU64,
}

enum Message {
    Lines(Vec<u8>),
    Flush(mpsc::Sender<()>),
}

impl Log {
    /// Starts the writer thread and sends `tracing` events to it. Only warnings and errors are logged for libraries.
    pub fn start(level: LevelFilter) -> io::Result<Self> {
        let (queue, messages) = mpsc::channel();
        let (filter, handle) = reload::Layer::new(targets(level));
        let log = Self { queue, backlog: Arc::default(), filter: handle };
        let backlog = log.backlog.clone();
        std::thread::Builder::new().name("log".into()).spawn(move || write_loop(&messages, &backlog))?;

        let writer = log.clone();
        let json = tracing_subscriber::fmt::layer().json().flatten_event(true).with_writer(move || writer.clone());
        tracing_subscriber::registry().with(filter).with(json).try_init().map_err(io::Error::other)?;
        Ok(log)
    }

    pub fn level(&self) -> LevelFilter {
        let level =
            self.filter.with_current(|all| all.iter().find(|(target, _)| *target == "brolly").map(|(_, level)| level));
        level.ok().flatten().unwrap_or(LevelFilter::OFF)
    }

    pub fn set_level(&self, level: LevelFilter) {
        let _ = self.filter.reload(targets(level));
    }

    /// Queues complete lines. If the queue is full, drops and counts them.
    pub fn send(&self, lines: Vec<u8>) {
        if self.backlog.bytes.fetch_add(lines.len(), Relaxed) > QUEUE_BYTES {
            self.backlog.dequeue(&lines, false);
        } else {
            let _ = self.queue.send(Message::Lines(lines));
        }
    }

    /// Waits up to two seconds for queued lines to be written.
    pub fn flush(&self) {
        let (done, written) = mpsc::channel();
        let _ = self.queue.send(Message::Flush(done));
        let _ = written.recv_timeout(Duration::from_secs(2));
    }

    pub fn collect(&self, out: &mut MetricFamilies) {
        out.dropped("log", self.backlog.dropped_lines.load(Relaxed));
    }
}

fn targets(level: LevelFilter) -> Targets {
    Targets::new()
        .with_default(level.min(LevelFilter::WARN))
        // These libraries log an error at each retry. Brolly logs the same error once.
        .with_targets(["kube_client", "kube_runtime", "hickory"].map(|target| (target, LevelFilter::OFF)))
        .with_target("brolly", level)
}

impl Backlog {
    fn dequeue(&self, lines: &[u8], written: bool) {
        self.bytes.fetch_sub(lines.len(), Relaxed);
        if !written {
            self.dropped_lines.fetch_add(lines.iter().filter(|byte| **byte == b'\n').count() as u64, Relaxed);
        }
    }
}

fn write_loop(messages: &mpsc::Receiver<Message>, backlog: &Backlog) {
    for message in messages {
        match message {
            Message::Lines(lines) => backlog.dequeue(&lines, io::stdout().write_all(&lines).is_ok()),
            Message::Flush(done) => drop(done),
        }
    }
}

/// `tracing` writes each event with one call.
impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.send(line.to_vec());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
