//! Forwards a port with kubectl, for a user who may `create` pods/portforward but not `get` it.
//!
//! A WebSocket needs `get`. Many roles grant only `create`, which is enough for kubectl's older SPDY protocol.

use std::{
    io::{self, BufRead, BufReader},
    net::SocketAddr,
    process::{Child, Command, Stdio},
};

use anyhow::Context;
use tokio::sync::oneshot;

use super::Flags;

/// Dropping it ends the process.
pub struct KubectlForward(Child);

impl KubectlForward {
    /// Also returns the local address that leads to the pod.
    pub async fn start(flags: &Flags, namespace: &str, pod: &str, port: u16) -> anyhow::Result<(Self, SocketAddr)> {
        let mut command = Command::new("kubectl");
        command.args(["port-forward", "--address=127.0.0.1"]);
        command.args([format!("--namespace={namespace}"), format!("pod/{pod}"), format!(":{port}")]);
        command.args(flags.context.iter().map(|context| format!("--context={context}")));
        if let Some(path) = &flags.kubeconfig {
            command.arg("--kubeconfig").arg(path);
        }
        let spawned = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        let mut forward = Self(spawned.context("cannot run kubectl")?);

        let mut output = BufReader::new(forward.0.stdout.take().context("kubectl has no output")?);
        let (sender, first_line) = oneshot::channel();
        std::thread::spawn(move || {
            let mut line = String::new();
            let _ = output.read_line(&mut line);
            let _ = sender.send(line);
            // kubectl prints a line for each connection, and would block on a full pipe.
            io::copy(&mut output, &mut io::sink())
        });
        // Forwarding from 127.0.0.1:41234 -> 9091
        let address = first_line.await?.split(' ').find_map(|word| word.parse().ok());
        Ok((forward, address.context("kubectl port-forward failed")?))
    }
}

impl Drop for KubectlForward {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
