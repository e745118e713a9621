//! Starts and stops the instrumented Brolly.

use std::{
    io::{BufRead, BufReader},
    net::{SocketAddr, TcpListener},
    path::Path,
    process::{Child, Command, Stdio},
};

use anyhow::{Context, ensure};
use rcgen::{CertifiedKey, KeyPair};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::backend::Backends;

/// Sites that get no traffic. They train the reading and compiling of objects, and make the tables realistically large.
const IDLE_SITES: usize = 200;

#[derive(Clone, Copy)]
pub struct Ports {
    pub http: SocketAddr,
    pub https: SocketAddr,
    pub tcp: SocketAddr,
    pub metrics: SocketAddr,
}

pub struct Proxy {
    pub ports: Ports,
    process: Child,
    _folder: TempDir,
}

impl Proxy {
    pub fn start(
        binary: &Path,
        profiles: &Path,
        backends: &Backends,
        certified: &CertifiedKey<KeyPair>,
        flags: &[&str],
    ) -> anyhow::Result<Self> {
        let probes = [(); 4].map(|()| TcpListener::bind("127.0.0.1:0"));
        let [http, https, tcp, metrics] = probes.map(|probe| probe?.local_addr());
        let (ports, folder) = (Ports { http: http?, https: https?, tcp: tcp?, metrics: metrics? }, TempDir::new()?);
        std::fs::write(folder.path().join("all.yaml"), manifests(backends, certified, ports.tcp))?;

        let mut command = Command::new(binary);
        command.args(["run", "--workers=1", "--http3", "--admin=off", "--tcp-services-configmap=default/tcp"]);
        command.arg("--shared-gateway=default/shared");
        for (name, address) in [("http", ports.http), ("https", ports.https), ("metrics", ports.metrics)] {
            command.arg(format!("--{name}={address}"));
        }
        command.arg("--from").arg(folder.path()).args(flags).env("LLVM_PROFILE_FILE", profiles.join("%p.profraw"));
        let process =
            command.stdout(Stdio::piped()).spawn().with_context(|| format!("cannot run {}", binary.display()))?;
        let mut proxy = Self { ports, process, _folder: folder };

        let mut log = BufReader::new(proxy.process.stdout.take().context("Brolly has no output")?).lines();
        loop {
            let line: Value = serde_json::from_str(&log.next().context("Brolly exited before it was ready")??)?;
            ensure!(line["level"] != "ERROR" && line["message"] != "cannot listen", "Brolly logged {line}");
            if line["message"] == "ready" {
                std::thread::spawn(move || log.count());
                return Ok(proxy);
            }
        }
    }

    /// The profile is written only on a clean exit.
    pub fn stop(mut self) -> anyhow::Result<()> {
        kill_process(Pid::from_child(&self.process), Signal::TERM)?;
        let status = self.process.wait()?;
        ensure!(status.success(), "Brolly ended with {status}");
        Ok(())
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}

fn manifests(backends: &Backends, certified: &CertifiedKey<KeyPair>, tcp: SocketAddr) -> String {
    let pair = json!({"tls.crt": certified.cert.pem(), "tls.key": certified.signing_key.serialize_pem()});
    let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "tls"}, "stringData": pair});
    let (busy, idle) = include_str!("sites.yaml").split_once("# IDLE").unwrap_or_default();
    let idle = (0..IDLE_SITES).map(|number| idle.replace("$NUMBER", &number.to_string()));
    format!("{secret}\n{busy}{}", String::from_iter(idle))
        .replace("$HTTP1_PORT", &backends.http1.port().to_string())
        .replace("$HTTP2_PORT", &backends.http2.port().to_string())
        .replace("$TCP_PORT", &tcp.port().to_string())
}
