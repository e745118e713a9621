//! `brolly run`: starts every component in order, and shuts them down.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use tokio::runtime::Handle;

use super::{
    cluster, flags,
    flags::AccessLog,
    hot_restart::HotRestart,
    observability,
    ports::Ports,
    process::{Process, StopSignals, max_clients},
    replication::Replicated,
};
use crate::{
    admin::{Admin, DemoFile, Sessions, Source},
    analytics::Analytics,
    compile,
    compile::Compiler,
    controller::{ChangeReceiver, Controller, QuerySender},
    filter,
    fleet::Fleet,
    otlp::Exporter,
    proxy,
    proxy::{Proxy, listener::manager::ListenerManager},
    report::{AddressPublisher, PeerHealth, PendingAuthors, answer_health},
    snapshot::{Publisher, SharedSnapshot},
    source::files,
    telemetry::{log::Log, server},
    upstream::Supervisor,
};

const CLUSTER_DRAIN_DELAY: Duration = Duration::from_secs(5);
/// The least memory that a connection takes, including its socket.
const IDLE_CONNECTION_BYTES: usize = 8 * 1024;

/// The addresses that were bound.
pub struct Bound {
    pub http: Option<SocketAddr>,
    pub admin: Option<SocketAddr>,
    pub fleet: Option<SocketAddr>,
}

/// Runs until a stop signal. Watching, reconciling and health checks run on this thread, not on the workers.
pub fn run(flags: flags::Run, on_ready: impl FnOnce(Bound)) -> anyhow::Result<()> {
    let (log, background) = (Log::start(flags.log_level)?, observability::start_thread()?);
    let fleet = flags.fleet.start(&background)?;
    let analytics = flags.observability.analytics(fleet.name()).map(|settings| Analytics::start(settings, &background));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(serve(&flags, &log, &background, &fleet, analytics.clone(), on_ready));
    analytics.inspect(|analytics| runtime.block_on(analytics.close()));
    runtime.shutdown_background();
    log.flush();
    result
}

async fn serve(
    flags: &flags::Run,
    log: &Log,
    background: &Handle,
    fleet: &Fleet,
    analytics: Option<Arc<Analytics>>,
    on_ready: impl FnOnce(Bound),
) -> anyhow::Result<()> {
    let mut signals = StopSignals::install()?;
    let (mut hot_restart, inherited) = HotRestart::begin(flags)?;
    let Ports { flagged, early, inherited, metrics, admin, fleet: peer_port, bound } = Ports::open(flags, inherited)?;
    if !hot_restart.shares_sockets() {
        hot_restart.write_pid_file()?;
    }

    let replicated = Replicated::new(&flags.replication)?;
    let own_port = bound.admin.filter(|address| !address.ip().is_loopback()).map(|address| address.port());
    let settings = compile::Settings {
        own_port,
        http3: flags.http_versions.http3,
        memory_limit: flags.memory.limit().map(|limit| limit.bytes),
        ..flags.scope.settings()
    }
    .with_streams(super::stream_flags::settings(flags));
    let receiver = ChangeReceiver::new(flags.scope.nameserver);
    let (cluster, reporter, peer_health, election) = match &flags.scope.from {
        Some(path) => {
            files::watch(path, receiver.sender.clone()).map(|()| (None, None, PeerHealth::default(), None))?
        }
        None => {
            let (handles, writer, peer_health, election) = cluster::connect(flags, &settings, fleet, &receiver).await?;
            let reporter = (writer, handles.events.clone());
            (Some(handles), Some(reporter), peer_health, Some(election))
        }
    };

    let workers =
        flags.workers.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from);
    let (snapshot, supervisor) = (SharedSnapshot::default(), Supervisor::new(workers, flags.endpoint_metrics));
    let exporter = Exporter::start(background);
    let process = Arc::new(Process {
        proxy: Proxy::start(
            proxy_settings(flags, log, &supervisor, analytics.as_deref(), &exporter, &replicated),
            snapshot.clone(),
        )?,
        snapshot: snapshot.clone(),
        metrics: Arc::default(),
        log: log.clone(),
        analytics: analytics.clone(),
        exporter,
        fleet: fleet.clone(),
        cluster,
        readiness: Mutex::new(Err("waiting for the first list of objects")),
        is_shutting_down: false.into(),
    });
    let serve_metrics =
        || metrics.as_ref().map(|(_, socket)| server::spawn(socket, process.clone(), background)).transpose();
    // After a hot restart the old process shares this port and is ready, so serve probes only once this one is ready
    // too.
    let mut metrics_server = if hot_restart.shares_sockets() { None } else { serve_metrics()? };

    // Finding the zone may wait for the API server. The metrics server starts first, so the liveness probe passes.
    let settings = tokio::select! {
        locality = flags.locality.resolve(process.cluster.as_ref().map(|cluster| &cluster.client)) => {
            compile::Settings { locality, ..settings }
        }
        () = signals.next() => return Ok(()),
    };
    let (sockets, publisher) = (
        ListenerManager::new(process.proxy.clone(), flagged, early, inherited),
        Publisher::new(snapshot, supervisor.clone()),
    );
    let (mut listeners, (queries, query_receiver), pending_authors) =
        (publisher.listeners(), QuerySender::channel(), Arc::<PendingAuthors>::default());
    let mut controller = Controller {
        receiver,
        gateway_reporter: process.cluster.as_ref().and_then(|cluster| cluster.gateway_reporter(flags, &settings)),
        compiler: Compiler::new(settings),
        publisher,
        supervisor,
        reporter,
        address_publisher: AddressPublisher::new(
            flags.publish_service.clone(),
            flags.publish_address.clone(),
            flags::distinct(&flags.take_over),
        ),
        peer_health,
        discovery: flags.fleet.discovery(fleet, bound.fleet),
        analytics,
        pending_authors: pending_authors.clone(),
        queries: query_receiver,
        bindings: sockets.bindings(),
        metrics: process.metrics.clone(),
        problems: Default::default(),
    };

    // Until the first snapshot, clients wait in the listen backlog instead of getting 404.
    tokio::select! {
        () = controller.start(process.cluster.as_ref().map_or(1, |cluster| cluster.watches.lists)) => {}
        () = signals.next() => return Ok(()),
    }
    sockets.align(&listeners.borrow_and_update());
    process.cluster.iter().zip(election).for_each(|(cluster, election)| cluster.start_election(election));
    let mut admin_server = admin
        .as_ref()
        .map(|(_, socket)| {
            let _entered = background.enter();
            anyhow::Ok(admin_port(flags, &process, queries, pending_authors)?.serve(socket)?)
        })
        .transpose()?;
    answer_health(fleet, process.snapshot.clone(), sockets.bindings());
    let mut peer_server = peer_port.as_ref().map(|(_, socket)| fleet.serve(socket)).transpose()?;
    fleet.await_secret().await;
    flags.observability.statsd(fleet.name()).map(|statsd| background.spawn(statsd.run(process.clone())));
    // Replicas that read files each have their own changes, so only a cluster has one audit trail.
    let audit = process.analytics.clone().filter(|_| process.cluster.is_some());
    replicated.catch_up(fleet, audit, background).await;
    process.set_readiness(Ok(()));
    if hot_restart.shares_sockets() {
        metrics_server = serve_metrics()?;
        hot_restart.write_pid_file()?;
    }
    tracing::info!(version = env!("CARGO_PKG_VERSION"), pid = std::process::id(), "ready");
    on_ready(bound);

    // The controller keeps running during the drain, because endpoints change while requests finish.
    let until_drained = async {
        let shared = || {
            sockets.share().into_iter().chain([&metrics, &admin, &peer_port].into_iter().flatten().cloned()).collect()
        };
        tokio::select! { () = signals.next() => {}, () = hot_restart.follow(shared) => {} }
        if hot_restart.shares_sockets() {
            drop((metrics_server.take(), admin_server.take(), peer_server.take()));
        }
        tokio::select! {
            () = shut_down(&process, &sockets, flags) => {}
            () = signals.next() => tracing::warn!("told to stop a second time; not waiting"),
        }
    };
    tokio::select! { _ = async { tokio::join!(controller.run(), sockets.follow(listeners)) } => {}, () = until_drained => {} }
    Ok(())
}

async fn shut_down(process: &Process, sockets: &ListenerManager, flags: &flags::Run) {
    let delay =
        flags.drain_delay.unwrap_or(if flags.scope.from.is_some() { Duration::ZERO } else { CLUSTER_DRAIN_DELAY });
    process.is_shutting_down.store(true, Relaxed);
    tracing::info!(?delay, timeout = ?flags.drain_timeout, "draining");
    let become_unready = async {
        // Kubernetes stops choosing a terminating pod by itself. While the pod is ready, kube-proxy still gives it the
        // connections that a load balancer sends to its node. An unready pod would lose those.
        if process.cluster.is_some() {
            tokio::time::sleep(delay).await;
        }
        process.set_readiness(Err("shutting down"));
    };
    let ((), connections_cut) = tokio::join!(become_unready, process.proxy.drain(sockets, delay, flags.drain_timeout));
    if let Some(cluster) = &process.cluster {
        cluster.leave().await;
    }
    process.exporter.close().await;
    tracing::info!(connections_cut, "stopped");
}

fn admin_port(
    flags: &flags::Run,
    process: &Process,
    queries: QuerySender,
    pending_authors: Arc<PendingAuthors>,
) -> kube::Result<Admin> {
    let source = match (&process.cluster, &flags.scope.from) {
        (Some(cluster), _) => Source::Cluster(Sessions::new(cluster.config.clone())?.into()),
        (None, Some(file)) if flags.is_demo => Source::Demo(DemoFile(file.clone())),
        (None, _) => Source::Files,
    };
    Ok(Admin {
        replica: process.fleet.name().into(),
        fleet: process.fleet.clone(),
        hosts: flags.admin_host.iter().map(|name| name.to_string()).collect(),
        source,
        queries,
        pending_authors,
        snapshot: process.snapshot.clone(),
        proxy: process.proxy.clone(),
        analytics: process.analytics.clone(),
        log: process.log.clone(),
        started: Instant::now(),
    })
}

fn proxy_settings(
    flags: &flags::Run,
    log: &Log,
    supervisor: &Arc<Supervisor>,
    analytics: Option<&Analytics>,
    exporter: &Exporter,
    replicated: &Replicated,
) -> proxy::Settings {
    let memory_limit = flags.memory.limit();
    let memory_limit_bytes = memory_limit.as_ref().map(|limit| limit.bytes);
    let room = max_clients().min(memory_limit_bytes.map_or(usize::MAX, |bytes| bytes / IDLE_CONNECTION_BYTES));
    let max_connections = flags.max_connections.map_or(room, |limit| limit as usize);
    tracing::info!(memory_limit_bytes, max_connections, "limits");
    proxy::Settings {
        workers: supervisor.workers,
        max_connections,
        memory_limit,
        max_headers: flags.http_versions.max_headers.into(),
        preserve_header_case: flags.http_versions.preserve_header_case || flags.scope.nginx.nginx_configmap.is_some(),
        http3: flags.http_versions.http3,
        http3_public_port: flags.http_versions.http3_public_port,
        max_header_size: flags.max_header_size,
        header_timeout: flags.header_timeout,
        idle_timeout: flags.idle_timeout,
        send_timeout: flags.send_timeout,
        trusted_proxies: flags.trusted_proxies.clone(),
        access_log: (flags.access_log == AccessLog::Json).then(|| log.clone()),
        samples: analytics.and_then(Analytics::samples),
        tracing: flags.tracing.config(),
        spans: exporter.queue.clone(),
        owners: flags.scope.settings().owners,
        compression: flags.compression.default_compression(),
        filters: filter::Shared::new(supervisor.clone(), log.clone(), replicated.limits.clone()),
        ticket_keys: replicated.tickets.clone(),
    }
}
