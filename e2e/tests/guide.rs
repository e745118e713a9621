//! Follows a page of docs/guides as a reader would: saves its manifest, runs its commands and compares their output.

use std::{net::SocketAddr, path::PathBuf, time::Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{cluster::*, harness::*};

pub struct Guide {
    pub page: Page,
    /// The certificate authority that the guide's commands trust. Its certificate is in `ca.pem`.
    pub authority: Authority,
    /// The working directory of the commands.
    folder: TempDir,
}

impl Guide {
    pub fn read(name: &str) -> Self {
        let page = Page::read(format!("docs/guides/{name}.md"));
        let guide = Self { page, authority: Authority::new(), folder: TempDir::new().unwrap() };
        guide.write("ca.pem", &guide.authority.pem());
        guide
    }

    /// Replaces something that only the reader's environment has, such as the name of a server.
    pub fn replace(&mut self, theirs: &str, ours: &str) {
        assert!(self.page.text.contains(theirs), "the guide no longer has {theirs}");
        self.page.text = self.page.text.replace(theirs, ours);
    }

    pub fn write(&self, name: &str, content: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        std::fs::write(&path, content).unwrap();
        path
    }

    /// The guide's whole manifests, in order.
    pub fn manifest(&self, index: usize) -> Block {
        self.page.valid_manifests().swap_remove(index)
    }

    /// Makes `kubectl` in the commands use this namespace.
    pub async fn use_namespace(&self, namespace: &Namespace) {
        self.write("kubeconfig", &namespace.kubeconfig().await.to_string());
    }

    /// Takes the place of DNS: makes `curl` in the commands connect to these addresses for the ports 80 and 443.
    pub fn point_dns_at(&self, http: SocketAddr, https: SocketAddr) {
        let addresses = format!("--connect-to :80:{http}\n--connect-to :443:{https}\n");
        self.write(".curlrc", &(addresses + "--cacert ca.pem\n--noproxy *\n--max-time 20\n"));
    }

    /// Returns all that the script printed, whether or not it failed.
    pub async fn shell(&self, script: &str) -> String {
        let (folder, peers) = (self.folder.path().display(), setting("PEERS"));
        let environment = format!("export CURL_HOME=$PWD KUBECONFIG=$PWD/kubeconfig PATH='{peers}':$PATH");
        let output = tool("bash", &["-c", &format!("cd '{folder}' && {environment} && exec 2>&1\n{script}")], "").await;
        output.unwrap_or_else(|output| output)
    }

    /// Runs every command of the `console` blocks. Each is repeated until it prints what the guide shows.
    pub async fn run_commands(&self) {
        let commands: Vec<_> = self.page.blocks().iter().flat_map(Block::commands).collect();
        assert!(!commands.is_empty());
        for (line, shown) in commands {
            let began = Instant::now();
            loop {
                let printed = self.shell(&line).await;
                if printed == shown {
                    break;
                }
                assert!(began.elapsed() < PATIENCE * 2, "$ {line}printed:\n{printed}but the guide shows:\n{shown}");
                tokio::time::sleep(std::time::Duration::from_millis(250)).await;
            }
        }
    }
}

/// Takes the place of the reader's pods: an EndpointSlice that adds `address` to the named port of a Service.
pub fn endpoint(service: &str, port: &str, address: SocketAddr) -> String {
    to_manifest([json!({
        "apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice", "addressType": "IPv4",
        "metadata": {"name": format!("{service}-test"), "labels": {"kubernetes.io/service-name": service}},
        "ports": [{"name": port, "port": address.port()}], "endpoints": [{"addresses": [address.ip()]}],
    })])
}

/// False for the kinds of other projects, whose CRDs the test cluster does not have.
pub fn is_installed_kind(object: &Value) -> bool {
    let group = object["apiVersion"].as_str().unwrap().rsplit_once('/').map_or("", |(group, _)| group);
    let is_built_in = !group.contains('.') || (group.ends_with(".k8s.io") && !group.starts_with("gateway."));
    is_built_in || group == "brolly.dev"
}
