//! Connects layer-4 traffic to an endpoint, with the same load balancing, health tracking and limits as HTTP.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use futures_util::FutureExt;
use http::{HeaderMap, StatusCode};
use tokio::{
    net::UdpSocket,
    time::{Instant, sleep, timeout},
};

use super::{WorkerState, failover::MAX_FAILOVERS};
use crate::{
    telemetry::{AttemptLog, Shed},
    upstream::{
        config::{Address, Breaker},
        connection::{
            connection_limit::Permit,
            dial::{KeepaliveOptions, dial},
        },
        endpoint::{Endpoint, Recheck, in_flight::InFlightGuard},
        health::connect_error::{ConnectError, ConnectErrorKind},
        pool::{Pool, affinity::Affinity, load_balancer::Eligibility},
    },
    wire::{Failure, Stream},
};

/// How often idle HTTP connections are asked to close while a stream waits for `connections.maxOpen`.
const CLOSE_REQUEST_INTERVAL: Duration = Duration::from_millis(10);

/// Chooses endpoints for one connection or UDP session, and never the same one twice.
pub struct StreamFailover {
    client: IpAddr,
    /// The address on which Brolly accepted the client. An endpoint with this address would make an endless loop.
    accepted_on: Option<SocketAddr>,
    tried: Vec<u64>,
}

/// The endpoint that serves a connection or session. It counts as in flight until this is dropped.
pub struct StreamEndpoint {
    endpoint: Arc<Endpoint>,
    in_flight: InFlightGuard,
    breaker: Option<Arc<Breaker>>,
    started: Instant,
    permit: Permit,
}

impl StreamFailover {
    pub fn new(client: IpAddr, accepted_on: Option<SocketAddr>) -> Self {
        let accepted_on = accepted_on.map(|own| SocketAddr::new(own.ip().to_canonical(), own.port()));
        Self { client, accepted_on, tried: Vec::new() }
    }

    /// Tries endpoints until one accepts the connection. The pool's TLS settings apply only with `may_encrypt`.
    pub async fn connect_tcp(
        mut self,
        worker: &WorkerState,
        pool: &Pool,
        may_encrypt: bool,
        log: &AttemptLog,
    ) -> Result<(Stream, StreamEndpoint), Failure> {
        let (limit, mut last_failure) = (pool.policy.timeouts.connect, None);
        loop {
            let mut chosen = self.pick(worker, pool, log).map_err(|failure| last_failure.unwrap_or(failure))?;
            if timeout(limit, chosen.wait_for_permit()).await.is_err() {
                last_failure = Some(Failure::Saturated);
                continue;
            }
            let keepalive = KeepaliveOptions { keep_alive: pool.policy.reuse.tcp_keep_alive, ..Default::default() };
            let dialled =
                timeout(limit, dial(&chosen.endpoint.target.address, chosen.endpoint.target.fallback, keepalive)).await;
            let connected = match dialled.unwrap_or_else(|_| Err(ConnectError::timeout(limit))) {
                Ok(stream) if may_encrypt && chosen.endpoint.target.transport.secure => {
                    encrypt(stream, &chosen.endpoint, pool).await
                }
                dialled => dialled,
            };
            match connected {
                Ok(stream) => {
                    if pool.policy.ejection.is_some() {
                        chosen.endpoint.time(chosen.started.elapsed());
                    }
                    chosen.count_success(worker);
                    chosen.mark_reachable();
                    return Ok((stream, chosen));
                }
                Err(error) => last_failure = Some(chosen.fail(worker, error, Recheck::Connect)),
            }
        }
    }

    /// Opens a socket to the next endpoint. UDP has no handshake, so the caller reports the outcome when it is known.
    pub fn connect_udp(
        &mut self,
        worker: &WorkerState,
        pool: &Pool,
        log: &AttemptLog,
    ) -> Result<(UdpSocket, StreamEndpoint), Failure> {
        let mut last_failure = None;
        loop {
            let mut chosen = self.pick(worker, pool, log).map_err(|failure| last_failure.unwrap_or(failure))?;
            if chosen.wait_for_permit().now_or_never().is_none() {
                last_failure = Some(Failure::Saturated);
                continue;
            }
            match udp_socket_to(&chosen.endpoint.target.address) {
                Ok(socket) => return Ok((socket, chosen)),
                Err(error) => last_failure = Some(chosen.fail_udp(worker, error)),
            }
        }
    }

    fn pick(&mut self, worker: &WorkerState, pool: &Pool, log: &AttemptLog) -> Result<StreamEndpoint, Failure> {
        if self.tried.len() >= MAX_FAILOVERS {
            return Err(Failure::ConnectFailed);
        }
        let (affinity, series) = (Affinity::of(pool, &HeaderMap::new(), self.client, None), &pool.state.series);
        let picked = worker.cursors.pick(pool, affinity, &self.tried, Eligibility::LastResort);
        match (&picked, self.tried.is_empty()) {
            (Ok(_), false) => series.count_retry(worker.worker),
            (Err(Failure::Empty), true) => series.count_shed(worker.worker, Shed::Empty),
            (Err(Failure::Saturated), true) => series.count_shed(worker.worker, Shed::Saturated),
            (Err(_), true) => series.count_shed(worker.worker, Shed::AllDown),
            _ => {}
        }
        let (member, in_flight) = picked?;
        if self.accepted_on.is_some_and(|own| member.endpoint.target.address == Address::Tcp(own)) {
            return Err(Failure::StreamLoop);
        }
        self.tried.push(member.endpoint.id);
        let started = Instant::now();
        log.begin(&pool.backend(member).label, &member.endpoint.label, member.pod.as_ref(), started);
        let (endpoint, breaker) = (member.endpoint.clone(), pool.policy.breaker.clone());
        Ok(StreamEndpoint { endpoint, in_flight, breaker, started, permit: None })
    }
}

impl StreamEndpoint {
    /// Whether the endpoint is still a member of the pool.
    pub fn is_in(&self, pool: &Pool) -> bool {
        pool.members.iter().any(|member| member.endpoint.id == self.endpoint.id)
    }

    /// Counts the attempt as successful, with the status 200.
    pub fn count_success(&mut self, worker: &WorkerState) {
        let (status, now) = (StatusCode::OK, Instant::now());
        self.endpoint.series.count(worker.worker, Some(status.as_u16()), now - self.started);
        worker.recent.count(self.endpoint.id, status.as_u16(), false, now - self.started, now);
        if let Some(breaker) = &self.breaker {
            self.in_flight.on_response(status, self.started, breaker);
        }
    }

    /// Puts the endpoint back into rotation, if it was out for being unreachable.
    pub fn mark_reachable(&self) {
        self.endpoint.reached();
    }

    /// Reports that the endpoint refused a datagram (ICMP port unreachable), or that it has no route.
    pub fn fail_udp(&mut self, worker: &WorkerState, error: io::Error) -> Failure {
        self.fail(worker, error.into(), Recheck::Wait)
    }

    fn fail(&mut self, worker: &WorkerState, error: ConnectError, recheck: Recheck) -> Failure {
        let (failure, now) = (error.failure(), Instant::now());
        if error.cause != ConnectErrorKind::Exhausted {
            self.endpoint.series.count(worker.worker, None, now - self.started);
            worker.recent.count(self.endpoint.id, 0, true, Duration::ZERO, now);
            if let Some(breaker) = &self.breaker {
                self.in_flight.on_error(failure, self.started, breaker);
            }
            self.endpoint.unreachable_until(recheck, error);
        }
        failure
    }

    /// Waits until `connections.maxOpen` allows another connection.
    async fn wait_for_permit(&mut self) {
        let Some(limit) = self.endpoint.connection_limit() else { return };
        let _queued = limit.join_queue();
        let close_idle_connections = async {
            loop {
                limit.request_close();
                sleep(CLOSE_REQUEST_INTERVAL).await;
            }
        };
        self.permit =
            tokio::select! { biased; permit = limit.acquire() => permit, never = close_idle_connections => never };
    }
}

async fn encrypt(stream: Stream, endpoint: &Endpoint, pool: &Pool) -> Result<Stream, ConnectError> {
    let (target, limit) = (&endpoint.target, pool.policy.timeouts.tls_handshake);
    let (connector, name) = (pool.policy.tls.as_deref().zip(target.server_name.as_deref()))
        .ok_or_else(|| ConnectError::new(ConnectErrorKind::Tls, "not configured"))?;
    let handshake = timeout(limit, connector.handshake_for_stream(stream, &target.address, name)).await;
    handshake.map_err(|_| ConnectError::timeout(limit))?.map_err(ConnectError::handshake)
}

fn udp_socket_to(address: &Address) -> io::Result<UdpSocket> {
    let Address::Tcp(address) = address else { return Err(io::Error::other("a unix socket cannot receive UDP")) };
    let any = if address.is_ipv4() { IpAddr::from(Ipv4Addr::UNSPECIFIED) } else { Ipv6Addr::UNSPECIFIED.into() };
    // The kernel reports that it has no free port as `AddrInUse`.
    let no_port = |error: io::Error| match error.kind() {
        io::ErrorKind::AddrInUse => io::ErrorKind::AddrNotAvailable.into(),
        _ => error,
    };
    let socket = std::net::UdpSocket::bind((any, 0)).map_err(no_port)?;
    socket.connect(address)?;
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket)
}
