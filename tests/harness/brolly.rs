//! A running `brolly`, with its log and its metrics.

use std::{
    io::{BufRead, BufReader},
    net::SocketAddr,
    path::PathBuf,
    process::{Child, Command, ExitStatus, Output, Stdio},
    sync::{Arc, Mutex},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Answer, Client, Http, eventually, full, request, until};

pub const BINARY: &str = env!("CARGO_BIN_EXE_brolly");

const DEFAULTS: [(&str, &str); 6] = [
    ("BROLLY_HTTP", "127.0.0.1:0"),
    ("BROLLY_HTTPS", "127.0.0.1:0"),
    ("BROLLY_METRICS", "127.0.0.1:0"),
    ("BROLLY_ADMIN", "127.0.0.1:0"),
    ("BROLLY_ANALYTICS", "off"),
    ("BROLLY_WORKERS", "1"),
];

pub struct Brolly {
    pub http: SocketAddr,
    pub metrics: SocketAddr,
    pub folder: TempDir,
    child: Child,
    log: Arc<Mutex<Vec<Value>>>,
    /// While somebody holds it, the log is not read.
    pub log_reader: Arc<tokio::sync::Mutex<()>>,
}

/// `brolly run` on free loopback ports, with one worker. The environment sets these, so flags override them.
pub fn run_command() -> Command {
    run_command_of(BINARY.as_ref())
}

pub fn run_command_of(binary: &std::path::Path) -> Command {
    let mut command = Command::new(binary);
    command.arg("run").envs(DEFAULTS);
    command
}

/// Runs a command of the binary to its end, and returns its exit code and all that it printed.
pub fn command(arguments: &[&str]) -> (i32, String) {
    let Output { status, stdout, stderr } = Command::new(BINARY).args(arguments).output().unwrap();
    (status.code().unwrap(), String::from_utf8([stdout, stderr].concat()).unwrap())
}

impl Brolly {
    pub async fn start(manifest: &str) -> Self {
        Self::with_flags(manifest, &[]).await
    }

    /// For tests that count each server's requests exactly. On a busy machine one response may be slow, and outlier
    /// detection would then skip that server's next turn.
    pub async fn without_outlier_detection(manifest: &str) -> Self {
        Self::with_flags(manifest, &["--outlier-detection=false"]).await
    }

    pub async fn with_flags(manifest: &str, flags: &[&str]) -> Self {
        Self::from_files(run_command(), TempDir::new().unwrap(), manifest, flags).await
    }

    /// Under a shell that has first run `setup`, such as a `ulimit`.
    pub async fn confined(setup: &str, manifest: &str, flags: &[&str]) -> Self {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!(r#"{setup} && exec "$0" "$@""#), BINARY, "run"]).envs(DEFAULTS);
        Self::from_files(shell, TempDir::new().unwrap(), manifest, flags).await
    }

    pub async fn from_files(mut command: Command, folder: TempDir, manifest: &str, flags: &[&str]) -> Self {
        std::fs::write(folder.path().join("main.yaml"), manifest).unwrap();
        command.arg("--from").arg(folder.path()).args(flags);
        Self::spawn(command, folder).await.ready().await
    }

    pub async fn demo() -> Self {
        let mut demo = Command::new(BINARY);
        demo.args(["demo", "--http=127.0.0.1:0", "--metrics=127.0.0.1:0", "--admin=127.0.0.1:0"]).stderr(Stdio::null());
        Self::spawn(demo, TempDir::new().unwrap()).await.ready().await
    }

    /// Returns once the ports are known, which is before it is ready.
    pub async fn spawn(mut command: Command, folder: TempDir) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let (log, stdout) = (Arc::new(Mutex::new(Vec::new())), BufReader::new(child.stdout.take().unwrap()));
        let log_reader = Arc::<tokio::sync::Mutex<()>>::default();
        let (lines, turn) = (log.clone(), log_reader.clone());
        std::thread::spawn(move || {
            for line in stdout.lines().map_while(Result::ok) {
                drop(turn.blocking_lock());
                lines.lock().unwrap().push(serde_json::from_str(&line).unwrap_or_else(|_| panic!("not JSON: {line}")));
            }
        });
        let unknown = ([127, 0, 0, 1], 0).into();
        let mut brolly = Self { http: unknown, metrics: unknown, folder, child, log, log_reader };
        brolly.http = brolly.address_of("http").await;
        brolly.metrics = brolly.address_of("metrics").await;
        brolly
    }

    pub async fn address_of(&self, listener: &str) -> SocketAddr {
        self.logged(json!({"message": "listening", "listener": listener})).await["address"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap()
    }

    pub async fn ready(self) -> Self {
        self.logged(json!({"message": "ready"})).await;
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Replaces the manifest, and waits until it is served.
    pub async fn apply(&self, manifest: &str) {
        let applied = || self.lines(json!({"message": "snapshot applied"})).len();
        let before = applied();
        std::fs::write(self.path(".next"), manifest).unwrap();
        std::fs::rename(self.path(".next"), self.path("main.yaml")).unwrap();
        until("a new snapshot", async || applied() > before).await;
        // Listeners take their new settings in the next task of the main thread, and this probe waits for that thread.
        if let Ok(mut client) = Client::connect(self.metrics, Http::One).await {
            let _ = client.try_send(request("GET /healthz", &[], full(""))).await;
        }
    }

    pub async fn client(&self, version: Http) -> Client {
        Client::connect(self.http, version).await.unwrap()
    }

    /// On a connection of its own.
    pub async fn get(&self, target: &str) -> Answer {
        self.client(Http::One).await.get(target).await
    }

    /// A GET for a host and a target, as in `shop.test/cart`.
    pub async fn visit(&self, url: &str, headers: &[(&str, &str)]) -> Answer {
        let (host, target) = url.split_at(url.find('/').unwrap());
        self.client(Http::One).await.send(&format!("GET {target}"), &[&[("host", host)], headers].concat(), "").await
    }

    /// The log lines so far that have all of these fields.
    pub fn lines(&self, fields: Value) -> Vec<Value> {
        let wanted = |line: &&Value| fields.as_object().unwrap().iter().all(|(name, value)| line[name] == *value);
        self.log.lock().unwrap().iter().filter(wanted).cloned().collect()
    }

    pub async fn logged(&self, fields: Value) -> Value {
        eventually(&format!("a log line with {fields}"), async || self.lines(fields.clone()).pop()).await
    }

    pub async fn ask(&self, path: &str) -> Answer {
        Client::connect(self.metrics, Http::One).await.unwrap().get(path).await
    }

    /// The sum of the series that [`sum_of`] selects.
    pub async fn metric(&self, selector: &str) -> f64 {
        sum_of(&self.ask("/metrics").await.text, selector)
    }

    pub async fn await_metric(&self, selector: &str, value: u32) {
        until(&format!("{selector} = {value}"), async || self.metric(selector).await == f64::from(value)).await;
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn descriptors(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.pid())).unwrap().count()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually("the process exits", async || self.child.try_wait().unwrap()).await
    }
}

/// `selector` is a metric's name, then any `label=value` that a series must have, separated by spaces.
pub fn sum_of(scrape: &str, selector: &str) -> f64 {
    let mut words = selector.split(' ');
    let name = words.next().unwrap();
    let labels: Vec<_> = words.map(|label| format!("{}\"", label.replacen('=', "=\"", 1))).collect();
    let series = scrape.lines().filter(|line| line.strip_prefix(name).is_some_and(|rest| rest.starts_with(['{', ' '])));
    let selected = series.filter(|line| labels.iter().all(|label| line.contains(label)));
    selected.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

impl Drop for Brolly {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
            log[log.len().saturating_sub(12)..].iter().for_each(|line| eprintln!("{line}"));
        }
    }
}
