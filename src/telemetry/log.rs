//! JSON lines on standard output, written by a thread of their own so that a blocked pipe blocks nobody else.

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

/// How much may wait to be written before lines are dropped.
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
    /// Starts the writer and sends `tracing` events to it. Libraries are heard from warnings up.
    pub fn start(level: LevelFilter) -> io::Result<Self> {
        let (queue, messages) = mpsc::channel();
        let (filter, handle) = reload::Layer::new(targets(level));
        let log = Self { queue, backlog: Arc::default(), filter: handle };
        let backlog = log.backlog.clone();
        std::thread::Builder::new().name("log".into()).spawn(move || write_out(&messages, &backlog))?;

        let writer = log.clone();
        let json = tracing_subscriber::fmt::layer().json().flatten_event(true).with_writer(move || writer.clone());
        tracing_subscriber::registry().with(filter).with(json).try_init().map_err(io::Error::other)?;
        Ok(log)
    }

    pub fn level(&self) -> LevelFilter {
        let ours =
            self.filter.with_current(|all| all.iter().find(|(target, _)| *target == "brolly").map(|(_, level)| level));
        ours.ok().flatten().unwrap_or(LevelFilter::OFF)
    }

    pub fn set_level(&self, level: LevelFilter) {
        let _ = self.filter.reload(targets(level));
    }

    /// Queues whole lines, or drops and counts them.
    pub fn send(&self, lines: Vec<u8>) {
        if self.backlog.bytes.fetch_add(lines.len(), Relaxed) > QUEUE_BYTES {
            self.backlog.settle(&lines, false);
        } else {
            let _ = self.queue.send(Message::Lines(lines));
        }
    }

    /// Waits for what is queued to be written, but not for a reader that has stalled.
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
        // These repeat, at each retry, errors that the caller reports once.
        .with_targets(["kube_client", "kube_runtime", "hickory"].map(|target| (target, LevelFilter::OFF)))
        .with_target("brolly", level)
}

impl Backlog {
    fn settle(&self, lines: &[u8], written: bool) {
        self.bytes.fetch_sub(lines.len(), Relaxed);
        if !written {
            self.dropped_lines.fetch_add(lines.iter().filter(|byte| **byte == b'\n').count() as u64, Relaxed);
        }
    }
}

fn write_out(messages: &mpsc::Receiver<Message>, backlog: &Backlog) {
    for message in messages {
        match message {
            Message::Lines(lines) => backlog.settle(&lines, io::stdout().write_all(&lines).is_ok()),
            Message::Flush(done) => drop(done),
        }
    }
}

/// `tracing` hands over each event in one write.
impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.send(line.to_vec());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
