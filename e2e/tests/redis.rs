//! A real Redis server that a test can stop, freeze and start again.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    process::Stdio,
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tokio::{
    net::TcpStream,
    process::{Child, Command},
};

use crate::{cluster::*, harness::*};

/// It has characters that a URL would have to escape.
pub const PASSWORD: &str = "p@ss/w:rd#1";

pub struct Redis {
    pub address: SocketAddr,
    /// It has issued the server's certificate and [`Self::client`].
    pub authority: Authority,
    pub client: Identity,
    folder: TempDir,
    /// The tests' own commands use this unix socket.
    socket: PathBuf,
    process: Option<Child>,
}

impl Redis {
    /// A server that requires TLS, a client certificate and [`PASSWORD`].
    pub async fn start(ip: IpAddr) -> Self {
        let address = std::net::TcpListener::bind((ip, 0)).unwrap().local_addr().unwrap();
        let (folder, authority) = (TempDir::new().unwrap(), Authority::new());
        let (server, client) = (authority.issue(&ip.to_string()), authority.issue("brolly"));
        let config = format!(
            "bind {ip}\nport 0\ntls-port {}\ntls-cert-file server.crt\ntls-key-file server.key\ntls-ca-cert-file ca.crt\n\
             unixsocket socket\nrequirepass \"{PASSWORD}\"\nsave \"\"\n",
            address.port()
        );
        for (name, content) in [
            ("redis.conf", config.as_str()),
            ("ca.crt", &authority.pem()),
            ("server.crt", &server.certificate),
            ("server.key", &server.key),
            ("tls.crt", &client.certificate),
            ("tls.key", &client.key),
            ("password", &format!("{PASSWORD}\n")),
        ] {
            std::fs::write(folder.path().join(name), content).unwrap();
        }
        let mut redis =
            Self { address, authority, client, socket: folder.path().join("socket"), folder, process: None };
        redis.restart().await;
        redis
    }

    pub fn url(&self) -> String {
        format!("rediss://{}", self.address)
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The flags with which Brolly uses this server.
    pub fn flags(&self) -> Vec<String> {
        let files = [("password", "password"), ("ca", "ca.crt"), ("cert", "tls.crt"), ("key", "tls.key")];
        let flags = files.map(|(flag, name)| format!("--rate-limit-store-{flag}-file={}", self.file(name).display()));
        flags.into_iter().chain([format!("--rate-limit-store={}", self.url())]).collect()
    }

    pub async fn stop(&mut self) {
        self.process.take().unwrap().kill().await.unwrap();
    }

    /// The server starts empty.
    pub async fn restart(&mut self) {
        let mut command = Command::new("redis-server");
        command.arg("./redis.conf").current_dir(&self.folder).stdout(Stdio::null()).kill_on_drop(true);
        self.process = Some(command.spawn().expect("install Redis: apt-get install redis-server"));
        until("Redis listens", async || TcpStream::connect(self.address).await.is_ok()).await;
        until("Redis answers", async || self.try_command("PING").await.is_ok_and(|answer| answer == "PONG")).await;
    }

    pub fn signal(&self, signal: Signal) {
        let pid = self.process.as_ref().unwrap().id().unwrap();
        kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
    }

    pub async fn command(&self, line: &str) -> String {
        self.try_command(line).await.unwrap()
    }

    async fn try_command(&self, line: &str) -> Result<String, String> {
        let options = ["-s", self.socket.to_str().unwrap(), "-a", PASSWORD, "--no-auth-warning", "-e"];
        let arguments = Vec::from_iter(options.into_iter().chain(line.split(' ')));
        tool("redis-cli", &arguments, "").await.map(|answer| answer.trim().into())
    }
}
