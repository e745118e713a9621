//! Accepts QUIC connections on a listener's UDP port, and performs their handshakes.
//!
//! One worker reads the socket and passes each packet, still encrypted, to the worker that has its connection. So a
//! connection survives a change of the client's address, which it would not with a socket for each worker.

use std::{io, rc::Rc, sync::Arc};

use quinn::{ConnectionError, Endpoint, EndpointConfig, ServerConfig, TokioRuntime, TransportConfig};
use socket2::Socket;

use super::handshake::within_timeout;
use crate::{
    proxy::state::{
        Client, Listener, Proxy, Worker, is_trusted,
        memory::Pressure,
        worker::{AcceptedConnection, AcceptedSocket, IncomingQuic},
    },
    snapshot::TlsDestination,
    telemetry::Refusal,
    tls::QuicHandshake,
};

/// With this many handshakes in progress, a new client must first prove that it receives packets at its address (a
/// QUIC Retry). Packets with forged addresses then cost neither memory nor signatures.
const MAX_UNVALIDATED: usize = 32;
/// The limits on connections that wait for a worker, and on the packets that have arrived for one and for all of them.
const MAX_WAITING: usize = 1024;
const WAITING_BYTES: u64 = 64 * 1024;
const ALL_WAITING_BYTES: u64 = 4 << 20;
/// All connections share the socket's buffers. The kernel reduces this to `net.core.rmem_max` and `wmem_max`.
const SOCKET_BUFFER: usize = 2 << 20;

static HANDSHAKE: Refusal = Refusal::client(
    "quic_handshake",
    "Check that the host has a certificate that the client trusts, and that the client offers h3. TLS passthrough needs TCP.",
);
static THROUGH_PROXY: Refusal = Refusal::client(
    "quic_through_proxy",
    "Make the load balancer keep clients' addresses for UDP, or turn HTTP/3 off on this listener.",
);

/// Accepts until the listener closes, and then refuses new connections until the others have ended.
pub(in crate::proxy) async fn accept(worker: Rc<Worker>, listener: Arc<Listener>, socket: Socket) {
    let (endpoint, config) = match open(&worker.proxy, &listener, socket) {
        Ok(opened) => opened,
        Err(error) => return tracing::error!(listener = &*listener.name, %error, "cannot serve HTTP/3"),
    };
    let accepting = async {
        while let Some(incoming) = endpoint.accept().await {
            dispatch(&worker, &listener, IncomingQuic { incoming, config: config.clone() });
        }
    };
    tokio::select! { () = accepting => {}, () = listener.closing.notified() => {} }
    let refusing = async {
        while let Some(incoming) = endpoint.accept().await {
            incoming.refuse();
        }
    };
    tokio::select! { () = refusing => {}, () = endpoint.wait_idle() => {} }
}

fn open(proxy: &Arc<Proxy>, listener: &Listener, socket: Socket) -> io::Result<(Endpoint, Arc<ServerConfig>)> {
    let _ = (socket.set_recv_buffer_size(SOCKET_BUFFER), socket.set_send_buffer_size(SOCKET_BUFFER));
    // The endpoint needs this only to read first packets. Each connection has a TLS configuration of its own.
    let tls = begin_handshake(proxy, listener).and_then(|handshake| handshake.config());
    let mut config = ServerConfig::with_crypto(tls.ok_or(io::ErrorKind::Unsupported)?);
    config.max_incoming(MAX_WAITING).incoming_buffer_size(WAITING_BYTES).incoming_buffer_size_total(ALL_WAITING_BYTES);
    let endpoint =
        Endpoint::new(EndpointConfig::default(), Some(config.clone()), socket.into(), Arc::new(TokioRuntime));
    Ok((endpoint?, Arc::new(config)))
}

fn dispatch(worker: &Worker, listener: &Arc<Listener>, quic: IncomingQuic) {
    let (config, peer) = (listener.config.load(), quic.incoming.remote_address().ip().to_canonical());
    // A PROXY header cannot precede QUIC. Address rules would see the load balancer, which they may well allow.
    let is_proxy = is_trusted(peer, &worker.proxy.settings.trusted_proxies)
        || config.clients.as_ref().is_some_and(|clients| clients.trusts(peer));
    if config.proxy_protocol && is_proxy {
        THROUGH_PROXY.report(peer, "a QUIC connection came from a trusted proxy, so the client's address is unknown");
        return quic.incoming.refuse();
    }
    // Each handshake holds a reference to the configuration until it ends.
    let is_busy = Arc::strong_count(&quic.config) > MAX_UNVALIDATED
        || worker.memory.pressure() > Pressure::None
        || worker.proxy.connections() >= worker.proxy.settings.max_connections;
    if is_busy && !quic.incoming.remote_address_validated() {
        worker.handle().quic_retries.add(1);
        return drop(quic.incoming.retry());
    }
    let socket = AcceptedSocket::Quic(Box::new(quic));
    AcceptedConnection { socket, peer, listener: listener.clone(), handoffs: 0 }.hand_to_least_loaded(&worker.proxy);
}

/// Returns `None` if the handshake failed or exceeded `--header-timeout`.
pub(in crate::proxy) async fn complete_handshake(
    IncomingQuic { incoming, config }: IncomingQuic,
    transport: TransportConfig,
    client: &Client,
) -> Option<quinn::Connection> {
    let handshake = begin_handshake(&client.worker.proxy, &client.listener)?;
    let mut own_config = ServerConfig::clone(&config);
    (own_config.crypto, own_config.transport) = (handshake.config()?, transport.into());
    let connecting = async { incoming.accept_with(own_config.into())?.await };
    let reporting = async {
        connecting.await.map_err(|error| {
            if !matches!(error, ConnectionError::TimedOut | ConnectionError::Reset) {
                HANDSHAKE.report(client.peer.borrow().address, &error);
            }
            io::Error::other(error)
        })
    };
    let connection = within_timeout(reporting, client).await?;
    client.peer.borrow_mut().tls = Some(Rc::new(handshake.session(&connection)));
    Some(connection)
}

fn begin_handshake(proxy: &Arc<Proxy>, listener: &Listener) -> Option<Arc<QuicHandshake>> {
    let (config, name, tickets) = (listener.config.load_full(), listener.name.clone(), &proxy.settings.ticket_keys);
    let (acceptor, proxy) = (config.tls.clone()?, proxy.clone());
    Some(QuicHandshake::new(acceptor, (&listener.name, tickets), move |server_name| {
        let (snapshot, listener, owners) = (proxy.snapshot.load(), (&*name, &*config), &proxy.settings.owners);
        let host = server_name.unwrap_or_default().trim_end_matches('.');
        let is_https = matches!(snapshot.tls_destination(host, listener, owners), TlsDestination::Https);
        is_https.then(|| snapshot.choose_certificate(server_name, listener, owners))
    }))
}
