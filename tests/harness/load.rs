//! Steady traffic that notes every failure.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::{Client, Http, full, request, until};

/// However a test ends, its traffic stops by then.
const LONGEST: Duration = Duration::from_secs(240);

pub struct Load {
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
    /// One keep-alive client for each entry. It never repeats a request, and reconnects only when told to go away.
    pub fn start(address: SocketAddr, host: &str, clients: &[(Http, &'static str)]) -> Self {
        let mut load = Self { outcome: Arc::default(), stop: CancellationToken::new(), clients: JoinSet::new() };
        for &(version, line) in clients {
            let (outcome, stop, host, began) =
                (load.outcome.clone(), load.stop.clone(), host.to_owned(), Instant::now());
            load.clients.spawn(async move {
                let mut connection = None;
                while !stop.is_cancelled() && began.elapsed() < LONGEST {
                    let result = send(&mut connection, address, version, line, &host).await;
                    match result {
                        Ok(server) => *outcome.lock().unwrap().answered_by.entry(server).or_default() += 1,
                        Err(failure) => {
                            outcome.lock().unwrap().failures.push(format!("{line} over {version:?}: {failure}"))
                        }
                    }
                    tokio::time::sleep(Duration::from_millis(4)).await;
                }
            });
        }
        load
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

async fn send(
    connection: &mut Option<Client>,
    address: SocketAddr,
    version: Http,
    line: &str,
    host: &str,
) -> Result<String, String> {
    let mut client = match connection.take().filter(|client| !client.is_closed()) {
        Some(client) => client,
        None => Client::connect(address, version).await.map_err(|error| format!("connecting: {error}"))?,
    };
    let body = if line.starts_with("POST") { "payload" } else { "" };
    let answer =
        client.try_send(request(line, &[("host", host)], full(body))).await.map_err(|error| format!("{error:?}"))?;
    *connection = (answer.header("connection") != Some("close")).then_some(client);
    if answer.status == 200 { Ok(answer.by()) } else { Err(format!("{} {}", answer.status, answer.text.trim())) }
}
