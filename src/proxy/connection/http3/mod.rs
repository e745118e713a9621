//! Serves a client over HTTP/3, with one task per stream.

mod frame_reader;
mod request_body;
mod send_window;
mod stream;
mod transport;

use std::{cell::Cell, future::poll_fn, rc::Rc, task::Poll, time::Duration};

use bytes::Bytes;
use h3::error::{Code, ConnectionError, LocalError};
use quinn::TransportConfig;
use send_window::SendWindow;
use tokio::time::timeout;
use transport::Transport;

use super::multiplexing::Limits;
use crate::{
    proxy::state::{Client, Settings, client::Expiry, worker::Phase},
    telemetry::Refusal,
    wire::http2::STREAM_WINDOW,
};

/// A client is asked to reconnect after this many cancelled or invalid requests, and is disconnected after twice as
/// many (the "rapid reset" attack). Each can cost an upstream connection, and leaves a few bytes in the libraries.
const MAX_FAILED: u32 = 1000;
/// The control stream, two streams for QPACK, and room for the ones that clients open to test extensibility.
const UNIDIRECTIONAL_STREAMS: u32 = 8;
/// The first GOAWAY allows this many more requests, so it rejects none that is already on its way.
const REQUESTS_AFTER_NOTICE: usize = 1 << 20;
/// `h3` panics at more than 24,576 headers, and counts each as at least 32 bytes.
const MAX_HEADER_SIZE: usize = 512 * 1024;
/// How long a client has at most to read the last GOAWAY before the connection is closed.
const GOAWAY_TIMEOUT: Duration = Duration::from_secs(1);

static FLOOD: Refusal = Refusal::client("http3_flood", "Make the client cancel fewer requests, and follow GOAWAY.");
static PROTOCOL_ERROR: Refusal =
    Refusal::client("http3_protocol", "Update the client's HTTP/3 library, or use HTTP/2.");

/// What the streams of one connection share.
struct Shared {
    client: Rc<Client>,
    send_window: SendWindow,
    /// How many requests were cancelled or invalid.
    failed: Cell<u32>,
}

enum Ending {
    /// The client has closed the connection, or broken the protocol.
    Closed,
    Idle,
    Abrupt(Code),
}

pub fn transport_config(settings: &Settings) -> TransportConfig {
    let (mut config, limits) = (TransportConfig::default(), Limits::for_new_connection(settings));
    config
        .max_concurrent_bidi_streams(limits.streams.into())
        .max_concurrent_uni_streams(UNIDIRECTIONAL_STREAMS.into())
        .stream_receive_window(STREAM_WINDOW.into())
        .receive_window(limits.window.into())
        .send_window(SendWindow::INITIAL)
        .datagram_receive_buffer_size(None)
        // `--idle-timeout` applies between requests. QUIC's own timeout would also end a request that is only silent.
        .max_idle_timeout(None);
    config
}

pub async fn serve(quic: quinn::Connection, client: &Rc<Client>) {
    let (transport, new_stream) = Transport::new(quic.clone(), client.worker.clone());
    let mut builder = h3::server::builder();
    builder
        .max_field_section_size(client.worker.proxy.settings.max_header_size.min(MAX_HEADER_SIZE) as u64)
        .send_grease(false);
    client.head.start();
    let Ok(Ok(mut connection)) = client.watch(builder.build::<_, Bytes>(transport)).await else { return };
    client.head.stop();

    let shared = Rc::new(Shared { client: client.clone(), send_window: SendWindow::new(&quic), failed: Cell::new(0) });
    let (phase_at_start, peer) = (client.worker.phase.get(), client.peer.borrow().address);
    let accepting = async {
        // Before the first request, `h3` would send a GOAWAY that rejects that request, and would then accept it.
        let (mut has_had_request, mut goaway_sent) = (false, false);
        loop {
            // Kubernetes reroutes the UDP packets of a terminating pod, so clients must move when the drain delay begins.
            let must_move = || {
                client.is_draining() || client.worker.phase.get() > phase_at_start || shared.failed.get() > MAX_FAILED
            };
            let accepted = tokio::select! {
                biased;
                () = until(must_move), if has_had_request && !goaway_sent => {
                    goaway_sent = true;
                    let _ = connection.shutdown(REQUESTS_AFTER_NOTICE).await;
                    continue;
                }
                accepted = connection.accept() => accepted,
            };
            match accepted.map(|request| request.zip(new_stream.take())) {
                Ok(Some((request, closed))) => {
                    has_had_request = true;
                    // Boxed, since tokio would copy so large a future several times.
                    tokio::task::spawn_local(Box::pin(stream::serve(request, closed, shared.clone())));
                }
                Ok(None) => return Ending::Idle,
                Err(error) => {
                    if matches!(error, ConnectionError::Local { error: LocalError::Application { .. }, .. }) {
                        PROTOCOL_ERROR.report(peer, error);
                    }
                    return Ending::Closed;
                }
            }
        }
    };
    let running = async {
        tokio::select! {
            biased;
            () = until(|| client.worker.phase.get() == Phase::Stopped) => Ending::Abrupt(Code::H3_REQUEST_CANCELLED),
            () = until(|| shared.failed.get() > 2 * MAX_FAILED) => {
                FLOOD.report(peer, format_args!("more than {} requests were cancelled or invalid", 2 * MAX_FAILED));
                Ending::Abrupt(Code::H3_EXCESSIVE_LOAD)
            }
            ending = accepting => ending,
        }
    };
    match client.watch(running).await {
        Ok(Ending::Closed) => {}
        Ok(Ending::Abrupt(code)) => quic.close(transport::error_code(code), b""),
        Err(Expiry::Stalled | Expiry::OutOfMemory) => quic.close(transport::error_code(Code::H3_EXCESSIVE_LOAD), b""),
        ending @ (Ok(Ending::Idle) | Err(Expiry::Park | Expiry::Idle | Expiry::Evicted | Expiry::HeaderTimeout)) => {
            // This GOAWAY names the first stream that was not accepted, so the client can safely send that one again.
            let notifying = async { (connection.shutdown(1).await, quic.closed().await) };
            let _ = timeout(GOAWAY_TIMEOUT.min(Duration::from_millis(50) + 3 * quic.rtt()), notifying).await;
            // A stream whose headers were still arriving did not count as a request, but it was accepted.
            if matches!(ending, Err(Expiry::Idle)) {
                let is_stopped = || client.worker.phase.get() == Phase::Stopped;
                until(|| Rc::strong_count(&shared) == 1 || is_stopped()).await;
            }
        }
    }
}

/// Whatever makes `condition` true must also call [`Client::wake`].
fn until(condition: impl Fn() -> bool) -> impl Future<Output = ()> {
    poll_fn(move |_| if condition() { Poll::Ready(()) } else { Poll::Pending })
}
