//! Hot restart: on SIGUSR2, starts a new process that inherits the listening sockets.
//!
//! Both processes then accept connections, and the one that gets SIGTERM drains as usual. The sockets never close, so
//! no connection is refused during an upgrade or a rollback. They are passed over a unix socket, which is the new
//! process's standard input.

use std::{
    io,
    io::{IoSlice, IoSliceMut},
    mem::MaybeUninit,
    os::{
        fd::{AsFd, OwnedFd},
        unix::net::UnixStream,
    },
    path::PathBuf,
    process::{Child, Command},
    sync::Arc,
};

use anyhow::Context;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
    recvmsg, sendmsg,
};
use socket2::Socket;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::flags;
use crate::proxy::listener::manager::BoundSockets;

/// Set in the environment of a process that receives sockets on its standard input.
const INHERIT_ENV: &str = "BROLLY_INHERITS_SOCKETS";
/// The most file descriptors that Linux passes in one message.
const MAX_SOCKETS: usize = 253;
const MAX_LABELS: usize = 64 * 1024;

/// The hot restart state of this process. The pid file names the newest process that is ready.
pub struct HotRestart {
    pid_file: Option<PathBuf>,
    /// Why hot restart is not possible, if it is not.
    conflict: Option<&'static str>,
    inherited: bool,
    successor: Option<Child>,
    upgrade: Signal,
    child_ended: Signal,
}

impl HotRestart {
    /// Also returns the sockets inherited from the previous process.
    pub fn begin(flags: &flags::Run) -> anyhow::Result<(Self, BoundSockets)> {
        let in_pod = flags.scope.from.is_none() && std::env::var_os("KUBERNETES_SERVICE_HOST").is_some();
        let sockets = inherit().context("cannot receive the sockets of the earlier process")?;
        let hot_restart = Self {
            pid_file: flags.pid_file.clone(),
            conflict: in_pod
                .then_some("a pod is upgraded by a rollout")
                .or(flags.is_demo.then_some("this is the demo")),
            inherited: sockets.is_some(),
            successor: None,
            upgrade: signal(SignalKind::user_defined2())?,
            child_ended: signal(SignalKind::child())?,
        };
        Ok((hot_restart, sockets.unwrap_or_default()))
    }

    /// Whether another process may be serving the same sockets.
    pub fn shares_sockets(&self) -> bool {
        self.inherited || self.successor.is_some()
    }

    pub fn write_pid_file(&self) -> anyhow::Result<()> {
        let Some(path) = &self.pid_file else { return Ok(()) };
        std::fs::write(path, format!("{}\n", std::process::id()))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// Never returns. Cancel-safe.
    pub async fn follow(&mut self, sockets: impl Fn() -> Vec<(String, Arc<Socket>)>) {
        loop {
            tokio::select! {
                _ = self.upgrade.recv() => match self.conflict.or(self.successor.as_ref().map(|_| "a successor is running")) {
                    Some(why) => tracing::warn!(why, "ignoring SIGUSR2"),
                    None => match start_successor(&sockets()) {
                        Ok(child) => tracing::info!(pid = self.successor.insert(child).id(), "started a successor"),
                        Err(error) => tracing::error!(%error, "cannot start a successor"),
                    },
                },
                _ = self.child_ended.recv() => self.reap(),
            }
        }
    }

    fn reap(&mut self) {
        if let Some(status) = self.successor.as_mut().and_then(|child| child.try_wait().ok()?) {
            self.successor = None;
            // The successor may have started its own successor, which then owns the pid file.
            let is_free = self.pid_file.as_ref().is_some_and(|path| !path.exists() || !status.success());
            let error = is_free.then(|| self.write_pid_file().err()).flatten().map(|error| format!("{error:#}"));
            tracing::warn!(%status, error, "the successor has ended; this process carries on");
        }
    }
}

impl Drop for HotRestart {
    fn drop(&mut self) {
        let is_ours = |path: &&PathBuf| {
            std::fs::read_to_string(path).is_ok_and(|pid| pid.trim() == std::process::id().to_string())
        };
        self.pid_file.as_ref().filter(is_ours).map(std::fs::remove_file);
    }
}

/// Receives the sockets. `None` unless this process was started by a hot restart.
fn inherit() -> io::Result<Option<BoundSockets>> {
    if std::env::var_os(INHERIT_ENV).is_none() {
        return Ok(None);
    }
    let (mut labels, mut space) =
        (vec![0; MAX_LABELS], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_SOCKETS))]);
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let received = recvmsg(io::stdin(), &mut [IoSliceMut::new(&mut labels)], &mut control, RecvFlags::empty())?;
    let Some(RecvAncillaryMessage::ScmRights(descriptors)) = control.drain().next() else {
        return Ok(Some(BoundSockets::new()));
    };
    let labels = String::from_utf8_lossy(&labels[..received.bytes]);
    let sockets = labels.split('\0').zip(descriptors.map(Socket::from));
    sockets
        .map(|(label, socket)| socket.set_cloexec(true).map(|()| (label.into(), socket)))
        .collect::<io::Result<_>>()
        .map(Some)
}

/// Starts the new process with the same command line, whose program path now points to the new binary.
fn start_successor(sockets: &[(String, Arc<Socket>)]) -> io::Result<Child> {
    let descriptors: Vec<_> = sockets.iter().map(|(_, socket)| socket.as_fd()).collect();
    let labels: String = sockets.iter().map(|(label, _)| format!("{label}\0")).chain(["\0".into()]).collect();
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_SOCKETS))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if labels.len() > MAX_LABELS || !control.push(SendAncillaryMessage::ScmRights(&descriptors)) {
        return Err(io::Error::other(format!("more than {MAX_SOCKETS} sockets cannot be handed over")));
    }
    let (ours, theirs) = UnixStream::pair()?;
    sendmsg(&ours, &[IoSlice::new(labels.as_bytes())], &mut control, SendFlags::empty())?;

    let mut arguments = std::env::args_os();
    let program = arguments.next().unwrap_or_default();
    Command::new(program).args(arguments).env(INHERIT_ENV, "1").stdin(OwnedFd::from(theirs)).spawn()
}
