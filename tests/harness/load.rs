//! Steady traffic that notes every failure.

use std::{
    collections::BTreeMap,
    error::Error,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use tokio::{net::TcpStream, task::JoinSet};
use tokio_util::sync::CancellationToken;

use super::{Client, Http, Socket, full, patiently, request, until};

/// However a test ends, its traffic stops by then.
const LONGEST: Duration = Duration::from_secs(240);

/// The key in [`Outcome::answered_by`] that counts complete WebSocket sessions.
pub const WEBSOCKET_SESSIONS: &str = "WebSocket sessions";

pub struct Load {
    address: SocketAddr,
    host: String,
    outcome: Arc<Mutex<Outcome>>,
    stop: CancellationToken,
    clients: JoinSet<()>,
}

#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub answered_by: BTreeMap<String, usize>,
    pub failures: Vec<String>,
}

impl Load {
    /// One keep-alive client for each entry. It reconnects only when told to go away, and repeats a request only when
    /// HTTP/2 guarantees that the server did not process it.
    pub fn start(address: SocketAddr, host: &str, clients: &[(Http, &'static str)]) -> Self {
        let (outcome, stop, host) = (Arc::default(), CancellationToken::new(), host.to_owned());
        let mut load = Self { address, host, outcome, stop, clients: JoinSet::new() };
        for &(version, line) in clients {
            let (host, recorder) = (load.host.clone(), load.recorder(format!("{line} over {version:?}")));
            load.clients.spawn(async move {
                let mut connection = None;
                while recorder.record(send(&mut connection, address, version, line, &host).await).await {}
            });
        }
        load
    }

    /// Adds clients that each open one WebSocket after another, and exchange messages on it for about a second.
    pub fn with_websockets(mut self, count: usize) -> Self {
        for _ in 0..count {
            let (address, host, recorder) = (self.address, self.host.clone(), self.recorder("WebSocket".into()));
            self.clients.spawn(async move { while recorder.record(websocket_session(address, &host).await).await {} });
        }
        self
    }

    fn recorder(&self, client: String) -> Recorder {
        Recorder { client, outcome: self.outcome.clone(), stop: self.stop.clone(), began: Instant::now() }
    }

    pub fn outcome(&self) -> Outcome {
        self.outcome.lock().unwrap().clone()
    }

    /// Waits until `count` more requests have ended.
    pub async fn advance(&self, count: usize) {
        let total = || {
            let outcome = self.outcome.lock().unwrap();
            outcome.answered_by.values().sum::<usize>() + outcome.failures.len()
        };
        let goal = total() + count;
        until("the load makes progress", async || total() >= goal).await;
    }

    /// Stops, and asserts that no request failed.
    pub async fn finish(mut self) -> Outcome {
        self.advance(20).await;
        self.stop.cancel();
        std::mem::take(&mut self.clients).join_all().await;
        let outcome = self.outcome();
        assert!(
            outcome.failures.is_empty(),
            "{} failed, first {:#?}",
            outcome.failures.len(),
            outcome.failures.chunks(5).next()
        );
        outcome
    }
}

struct Recorder {
    client: String,
    outcome: Arc<Mutex<Outcome>>,
    stop: CancellationToken,
    began: Instant,
}

impl Recorder {
    /// Notes a result and pauses. Returns whether the client should continue.
    async fn record(&self, result: Result<String, String>) -> bool {
        match result {
            Ok(server) => *self.outcome.lock().unwrap().answered_by.entry(server).or_default() += 1,
            Err(failure) => self.outcome.lock().unwrap().failures.push(format!("{}: {failure}", self.client)),
        }
        tokio::time::sleep(Duration::from_millis(4)).await;
        !self.stop.is_cancelled() && self.began.elapsed() < LONGEST
    }
}

async fn websocket_session(address: SocketAddr, host: &str) -> Result<String, String> {
    let stream = TcpStream::connect(address).await.map_err(|error| format!("connecting: {error}"))?;
    let opened = patiently(tokio_tungstenite::client_async(format!("ws://{host}/ws"), stream)).await;
    let mut socket = Socket { stream: opened.map_err(|error| error.to_string())?.0, headers: Default::default() };
    for number in 0..20 {
        if !socket.echoes(&number.to_string()).await {
            return Err(format!("message {number} was not echoed"));
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    socket.stream.close(None).await.map_err(|error| format!("closing: {error}"))?;
    Ok(WEBSOCKET_SESSIONS.into())
}

/// Whether the request was never sent, or was above the last stream of a graceful GOAWAY (RFC 9113, section 8.7).
fn was_not_processed(error: &hyper::Error) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<h2::Error>());
    let is_graceful = |it: &h2::Error| it.is_go_away() && it.is_remote() && it.reason() == Some(h2::Reason::NO_ERROR);
    error.is_canceled() || cause.is_some_and(is_graceful)
}

async fn send(
    connection: &mut Option<Client>,
    address: SocketAddr,
    version: Http,
    line: &str,
    host: &str,
) -> Result<String, String> {
    let body = if line.starts_with("POST") { "payload" } else { "" };
    let (client, answer) = loop {
        let (mut client, is_reused) = match connection.take().filter(|client| !client.is_closed()) {
            Some(client) => (client, true),
            None => (Client::connect(address, version).await.map_err(|error| format!("connecting: {error}"))?, false),
        };
        match client.try_send(request(line, &[("host", host)], full(body))).await {
            Err(error) if version == Http::Two && is_reused && was_not_processed(&error) => {}
            result => break (client, result.map_err(|error| format!("{error:?}"))?),
        }
    };
    *connection = (answer.header("connection") != Some("close")).then_some(client);
    if answer.status == 200 { Ok(answer.by()) } else { Err(format!("{} {}", answer.status, answer.text.trim())) }
}
