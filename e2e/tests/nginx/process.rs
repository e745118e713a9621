//! Runs Debian's nginx.

use std::{
    net::TcpListener,
    path::Path,
    process::{Command, Stdio},
};

use tempfile::TempDir;
use tokio::process::Child;

use super::{backends::Backends, cases::Case, client::Listeners, config, secrets::Secrets};
use crate::harness::until;

const BINARY: &str = "/usr/sbin/nginx";
const MODULES: [&str; 3] = ["ndk_http", "ngx_http_headers_more_filter", "ngx_http_lua"];
const PACKAGES: &str = "nginx-light libnginx-mod-http-headers-more-filter libnginx-mod-http-lua";

pub struct Nginx {
    pub listeners: Listeners,
    _child: Child,
    _folder: TempDir,
}

impl Nginx {
    pub async fn start(cases: &[Case], backends: &Backends, secrets: &Secrets) -> Self {
        let folder = TempDir::new().unwrap();
        let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
        for (secret, entries) in secrets.all() {
            entries.iter().for_each(|(key, value)| write(&format!("{secret}.{key}"), value));
        }
        write("default.tls.crt", &secrets.stranger.certificate);
        write("default.tls.key", &secrets.stranger.key);
        // On an address of its own, where no other test can take the ports before nginx binds them.
        let own = [127, 1, fastrand::u8(..), fastrand::u8(1..255)];
        let free = [(); 3].map(|()| TcpListener::bind(std::net::SocketAddr::from((own, 0))).unwrap());
        let [http, https, not_found] = free.map(|listener| listener.local_addr().unwrap());
        let listeners = Listeners { http, https };
        let http_block = config::http_block(cases, backends, listeners, not_found);
        let mut command = tokio::process::Command::from(command(folder.path(), &http_block));
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        let mut child = command.stderr(log).kill_on_drop(true).spawn().unwrap();
        until("nginx has started", async || {
            let log = || std::fs::read_to_string(folder.path().join("log")).unwrap();
            assert!(child.try_wait().unwrap().is_none(), "{}: nginx has exited: {}", cases[0].file, log());
            folder.path().join("pid").exists()
        })
        .await;
        Self { listeners, _child: child, _folder: folder }
    }
}

/// Whether nginx, with its modules, has a directive of this name.
pub fn has_directive(name: &str) -> bool {
    let folder = TempDir::new().unwrap();
    let output = command(folder.path(), &format!("{name};")).arg("-t").output().unwrap();
    !String::from_utf8_lossy(&output.stderr).contains("unknown directive")
}

fn command(folder: &Path, http_block: &str) -> Command {
    let modules = MODULES.map(|name| format!("/usr/lib/nginx/modules/{name}_module.so"));
    for file in modules.iter().map(String::as_str).chain([BINARY]) {
        assert!(Path::new(file).exists(), "{file} is missing. Run: apt-get install {PACKAGES}");
    }
    let loads = modules.map(|file| format!("load_module {file};\n")).concat();
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|it| format!("{it}_temp_path {it};\n"));
    let main = "daemon off; master_process off; pid pid; events {}";
    let text = format!("{loads}{main}\nhttp {{\n{}{http_block}\n}}\n", temporary.concat());
    std::fs::write(folder.join("nginx.conf"), text).unwrap();
    let mut command = Command::new(BINARY);
    command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder).stdin(Stdio::null());
    command
}
