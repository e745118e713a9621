//! `brolly run`: starts every part, in order, and stops them again.

use std::{
    net::{SocketAddr, TcpListener},
    sync::{Arc, Mutex},
    time::Duration,
};

use anyhow::Context;
use tokio::sync::{mpsc, watch};

use super::{
    cluster,
    flags::{self, AccessLog},
    process::{PidFile, Process, StopSignals, room_for_clients},
};
use crate::{
    compile::{self, Compiler},
    controller::{self, Controller},
    proxy::{self, ListenAddress, Proxy},
    snapshot::{Published, Publisher},
    source::{Names, files},
    telemetry::{log::Log, server},
    upstream::Supervisor,
};

const CLUSTER_DRAIN_DELAY: Duration = Duration::from_secs(5);

/// Where the process ended up listening.
pub struct Bound {
    pub http: Option<SocketAddr>,
    pub metrics: Option<SocketAddr>,
}

/// Runs until told to stop. This thread does all that is not serving traffic, so none of that adds to its latency.
pub fn run(flags: flags::Run, on_ready: impl FnOnce(Bound)) -> anyhow::Result<()> {
    let log = Log::start(flags.log_level)?;
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(serve(&flags, &log, on_ready));
    runtime.shutdown_background();
    log.flush();
    result
}

async fn serve(flags: &flags::Run, log: &Log, on_ready: impl FnOnce(Bound)) -> anyhow::Result<()> {
    let mut signals = StopSignals::install()?;
    let (http, metrics) = (bind("http", flags.http.0)?, bind("metrics", flags.metrics.0)?);
    let address = |listener: &Option<TcpListener>| listener.as_ref().and_then(|listener| listener.local_addr().ok());
    let bound = Bound { http: address(&http), metrics: address(&metrics) };
    let _pid_file = flags.pid_file.clone().map(PidFile::write).transpose()?;

    let (sender, changes) = mpsc::channel(controller::QUEUE);
    let wanted = watch::Sender::default();
    let (cluster, reporter, election) = match &flags.from {
        Some(path) => files::watch(path, sender.clone()).map(|()| (None, None, None))?,
        None => {
            let (handles, writer, election) = cluster::connect(flags, &wanted.subscribe(), &sender).await?;
            let reporter = (writer, handles.events.clone());
            (Some(handles), Some(reporter), Some(election))
        }
    };
    let (snapshot, settings) = (Published::default(), proxy_settings(flags, log));
    let supervisor = Supervisor::new(settings.workers, flags.endpoint_metrics);
    let process = Arc::new(Process {
        proxy: Proxy::start(settings, snapshot.clone())?,
        snapshot: snapshot.clone(),
        vitals: Arc::default(),
        log: log.clone(),
        cluster,
        readiness: Mutex::new(Err("waiting for the first list of objects")),
    });
    let mut controller = Controller {
        changes,
        compiler: Compiler::new(compile_settings(flags)),
        names: Names::new(flags.nameserver, sender),
        publisher: Publisher::new(snapshot, supervisor.clone()),
        supervisor,
        reporter,
        wanted,
        vitals: process.vitals.clone(),
        state: Default::default(),
    };
    if let Some(listener) = metrics {
        tokio::spawn(server::serve(listener.try_into()?, process.clone()));
    }

    // Until the first snapshot, clients wait in the listener's backlog and are not told 404.
    tokio::select! {
        () = controller.start(process.cluster.as_ref().map_or(1, |cluster| cluster.watches.iter().filter(|watch| watch.lists()).count())) => {}
        () = signals.next() => return Ok(()),
    }
    http.into_iter().for_each(|listener| process.proxy.listen(listener));
    process.cluster.iter().zip(election).for_each(|(cluster, election)| cluster.contend(election));
    process.set_readiness(Ok(()));
    tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
    on_ready(bound);

    // The controller runs through the drain too: endpoints keep changing while requests finish.
    let until_drained = async {
        signals.next().await;
        tokio::select! {
            () = shut_down(&process, flags) => {}
            () = signals.next() => tracing::warn!("told to stop a second time; not waiting"),
        }
    };
    tokio::select! { () = controller.run() => {}, () = until_drained => {} }
    Ok(())
}

async fn shut_down(process: &Process, flags: &flags::Run) {
    let delay = flags.drain_delay.unwrap_or(if flags.from.is_some() { Duration::ZERO } else { CLUSTER_DRAIN_DELAY });
    process.set_readiness(Err("shutting down"));
    tracing::info!(?delay, timeout = ?flags.drain_timeout, "draining");
    let connections_cut = process.proxy.drain(delay, flags.drain_timeout).await;
    if let Some(cluster) = &process.cluster {
        cluster.leave().await;
    }
    tracing::info!(connections_cut, "stopped");
}

fn bind(name: &str, address: Option<ListenAddress>) -> anyhow::Result<Option<TcpListener>> {
    let Some(address) = address else { return Ok(None) };
    let listener = proxy::bind(address).with_context(|| format!("cannot listen on {address} (--{name})"))?;
    tracing::info!(listener = name, address = %listener.local_addr()?, "listening");
    Ok(Some(listener))
}

fn proxy_settings(flags: &flags::Run, log: &Log) -> proxy::Settings {
    let room = room_for_clients();
    proxy::Settings {
        workers: flags.workers.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from),
        max_connections: flags.max_connections.map_or(room, |limit| limit as usize),
        max_header_size: flags.max_header_size,
        header_timeout: flags.header_timeout,
        idle_timeout: flags.idle_timeout,
        send_timeout: flags.send_timeout,
        trusted_proxies: flags.trusted_proxies.clone(),
        access_log: (flags.access_log == AccessLog::Json).then(|| log.clone()),
    }
}

fn compile_settings(flags: &flags::Run) -> compile::Settings {
    compile::Settings {
        classes: Some(flags.classes()),
        namespaces: flags.namespaces(),
        allow_local_upstreams: flags.allow_local_upstreams.unwrap_or(flags.from.is_some()),
    }
}
