//! The process's interface to the operating system and the kubelet: signals, limits, probes and metrics.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::cluster;
use crate::{
    analytics::Analytics,
    controller::ControllerMetrics,
    fleet::Fleet,
    mutex::lock,
    otlp::Exporter,
    proxy::Proxy,
    snapshot::SharedSnapshot,
    telemetry::{MetricFamilies, log::Log, server::MetricsSource},
};

pub struct Process {
    pub proxy: Arc<Proxy>,
    pub snapshot: SharedSnapshot,
    pub metrics: Arc<ControllerMetrics>,
    pub log: Log,
    pub analytics: Option<Arc<Analytics>>,
    pub exporter: Arc<Exporter>,
    pub fleet: Fleet,
    pub cluster: Option<cluster::Handles>,
    pub readiness: Mutex<Result<(), &'static str>>,
    pub is_shutting_down: AtomicBool,
}

impl Process {
    pub fn set_readiness(&self, readiness: Result<(), &'static str>) {
        *lock(&self.readiness) = readiness;
    }
}

impl MetricsSource for Process {
    fn health(&self) -> Result<(), String> {
        if self.proxy.is_running() { Ok(()) } else { Err("a worker has stopped".into()) }
    }

    fn readiness(&self) -> Result<(), String> {
        Ok((*lock(&self.readiness))?)
    }

    fn load_balancer_health(&self) -> Result<(), String> {
        if self.is_shutting_down.load(Relaxed) { Err("shutting down".into()) } else { self.readiness() }
    }

    fn collect(&self, out: &mut MetricFamilies) {
        out.gauge("brolly_build_info", "The version that is running.", &[("version", env!("CARGO_PKG_VERSION"))], 1);
        self.proxy.collect(out);
        self.snapshot.load_full().collect(out);
        self.metrics.collect(out);
        self.log.collect(out);
        self.exporter.collect(out);
        self.fleet.collect(out);
        self.analytics.as_ref().inspect(|analytics| analytics.collect(out));
        cluster::Handles::collect(self.cluster.as_ref(), out);
    }
}

/// SIGTERM and SIGINT.
pub struct StopSignals([Signal; 2]);

impl StopSignals {
    pub fn install() -> std::io::Result<Self> {
        // Ignore SIGXFSZ, so that a file size limit fails the write instead of killing the process.
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    }
}

/// Raises the open files limit to its maximum, and returns how many clients fit at two descriptors each.
pub fn max_clients() -> usize {
    const RESERVE: u64 = 128;
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    (descriptors.saturating_sub(RESERVE) / 2).clamp(16, 65_536) as usize
}
