//! Several `brolly` processes that form a fleet on loopback.

use std::net::SocketAddr;

use tempfile::TempDir;

use super::*;

/// The flags of a fleet whose replicas are named `r0`, `r1` and so on. It starts no process by itself.
pub struct LocalFleet {
    pub addresses: Vec<SocketAddr>,
    folder: TempDir,
}

impl LocalFleet {
    pub fn new(size: u8) -> Self {
        // Each fleet has its own loopback addresses, so no other test can take the port before a replica binds it.
        let network = [fastrand::u8(1..), fastrand::u8(..)];
        let addresses = (1..=size).map(|host| ([127, network[0], network[1], host], 10290).into()).collect();
        let fleet = Self { addresses, folder: TempDir::new().unwrap() };
        (0..size).for_each(|at| fleet.set_key(at.into(), "a key that all replicas of this test share"));
        fleet
    }

    /// Starts every replica of a new fleet. The fleet must outlive them, because it holds their key files.
    pub async fn start(size: u8, manifest: &str, flags: &[&str]) -> (Self, Vec<Brolly>) {
        let fleet = Self::new(size);
        let replicas =
            futures_util::future::join_all((0..size).map(|at| fleet.replica(at.into(), manifest, flags))).await;
        (fleet, replicas)
    }

    pub async fn replica(&self, at: usize, manifest: &str, flags: &[&str]) -> Brolly {
        let own = self.flags(at);
        Brolly::with_flags(manifest, &Vec::from_iter(own.iter().map(String::as_str).chain(flags.iter().copied()))).await
    }

    pub fn flags(&self, at: usize) -> Vec<String> {
        let peers = Vec::from_iter(self.addresses.iter().enumerate().map(|(at, address)| format!("r{at}={address}")));
        vec![
            format!("--replica-name=r{at}"),
            format!("--fleet-listen={}", self.addresses[at]),
            format!("--fleet-peers={}", peers.join(",")),
            format!("--fleet-key-file={}", self.key_file(at).display()),
        ]
    }

    pub fn key_file(&self, at: usize) -> std::path::PathBuf {
        self.folder.path().join(format!("key-{at}"))
    }

    pub fn set_key(&self, at: usize, key: &str) {
        std::fs::write(self.key_file(at), key).unwrap();
    }
}
