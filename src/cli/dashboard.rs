//! `brolly dashboard`: serves a running Brolly's dashboard on a local port, already logged in.
//!
//! Every user of this machine can connect to that port. So the login is added only to requests that have the key from
//! the printed URL, and the browser never sees the Kubernetes token.

use std::{
    convert::Infallible,
    io,
    io::{IsTerminal, Write},
    net::Ipv4Addr,
    process::{Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::Context;
use aws_lc_rs::constant_time::verify_slices_are_equal;
use base64::prelude::*;
use bytes::Bytes;
use http::{HeaderValue, Request, Response, StatusCode, header};
use http_body_util::Full;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use serde_json::{Value, json};
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
    task::{LocalSet, spawn_local},
};

use super::{
    admin_client,
    admin_client::{AdminClient, LazyConnection},
};
use crate::wire::{headers, read_whole};

/// More than the admin port accepts, so that the admin port reports the error.
const MAX_REQUEST_BYTES: usize = 2 << 20;
const LOGOUT: &str = "/api/v1/auth/logout";

#[derive(clap::Args)]
pub struct Flags {
    /// The port to listen on, at 127.0.0.1 [default: a free port]
    #[arg(long, value_name = "PORT", default_value_t = 0, hide_default_value = true)]
    port: u16,
    /// Only print the URL. This is the default when the output is not a terminal
    #[arg(long)]
    no_browser: bool,
    #[command(flatten)]
    remote: admin_client::Flags,
}

struct Relay {
    admin: AdminClient,
    /// Browsers share cookies between the ports of a host, so the name contains the port.
    cookie_name: String,
    key: String,
    /// The key in the browser's command line, which other users can read. It works once.
    launch_key: String,
    is_launch_key_used: AtomicBool,
}

pub async fn run(Flags { port, no_browser, remote }: Flags) -> anyhow::Result<()> {
    anyhow::ensure!(
        remote.replica.is_none(),
        "--replica does not apply here; choose the replica in the dashboard's sidebar"
    );
    let admin = LazyConnection::new(remote).local_or_admin().await?;
    let session: Value = admin.get("/auth/session").await?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
    let listener = listener.with_context(|| format!("cannot listen on 127.0.0.1:{port}"))?;
    let address = listener.local_addr()?;
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let relay = Arc::new(Relay {
        admin,
        cookie_name: format!("brolly_dashboard_{}", address.port()),
        key: random_key()?,
        launch_key: random_key()?,
        is_launch_key_used: AtomicBool::new(false),
    });

    let replica = session["replica"].as_str().unwrap_or_default().escape_debug();
    let user = session["user"].as_str().map(|user| format!(" as {}", user.escape_debug())).unwrap_or_default();
    let read_only = if relay.admin.is_read_only() { ", which is read-only" } else { "" };
    eprintln!("Connected to {replica}{user}{read_only}. Open this URL, and press Ctrl-C to stop:");
    writeln!(io::stdout(), "http://{address}/?key={}", relay.key)?;
    if !no_browser && io::stdout().is_terminal() {
        open_browser(format!("http://{address}/?key={}", relay.launch_key));
    }
    let connections = LocalSet::new();
    tokio::select! {
        () = connections.run_until(serve(listener, relay)) => {}
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    Ok(())
}

fn random_key() -> anyhow::Result<String> {
    let mut key = [0; 24];
    aws_lc_rs::rand::fill(&mut key).ok().context("cannot get random bytes")?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(key))
}

/// A failure is not reported, because the URL has been printed.
fn open_browser(url: String) {
    let mut command = Command::new(if cfg!(target_os = "macos") { "open" } else { "xdg-open" });
    std::thread::spawn(move || {
        command.arg(url).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).status()
    });
}

async fn serve(listener: TcpListener, relay: Arc<Relay>) {
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let relay = relay.clone();
        let service = service_fn(move |request| relay.clone().respond(request));
        spawn_local(http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service));
    }
}

impl Relay {
    async fn respond(self: Arc<Self>, request: Request<Incoming>) -> Result<Response<Full<Bytes>>, Infallible> {
        let response = self.forward(request).await.unwrap_or_else(|error| {
            let mut response = Response::new(json!({"error": format!("{error:#}")}).to_string().into());
            *response.status_mut() = StatusCode::BAD_GATEWAY;
            response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
            response
        });
        Ok(response.map(Full::new))
    }

    /// `Host` and `Origin` are forwarded unchanged, so the admin port's checks against other sites still apply.
    async fn forward(&self, request: Request<Incoming>) -> anyhow::Result<Response<Bytes>> {
        let (mut head, body) = request.into_parts();
        let body = read_whole(body, MAX_REQUEST_BYTES).await.map_err(anyhow::Error::from_boxed)?;
        let url_key = head.uri.query().and_then(|query| query.strip_prefix("key="));
        let logs_in = url_key.is_some_and(|key| self.accepts(key.as_bytes()));
        let logs_out = head.uri.path() == LOGOUT;
        let is_logged_in =
            headers::cookie(&head.headers, &self.cookie_name).is_some_and(|key| is_equal(key, &self.key));

        let target = head.uri.path_and_query().filter(|_| url_key.is_none()).map(|target| target.as_str());
        head.uri = target.unwrap_or(head.uri.path()).parse()?;
        head.headers.remove(header::TRANSFER_ENCODING);
        let request = Request::from_parts(head, body);
        let mut response = match is_logged_in {
            true => self.admin.send_logged_in(request).await?,
            false => self.admin.send(request).await?,
        };

        response.headers_mut().remove(header::TRANSFER_ENCODING);
        if logs_in || (logs_out && response.status().is_success()) {
            let value = if logs_in { self.key.as_str() } else { "; Max-Age=0" };
            let cookie = format!("{}={value}; Path=/api; HttpOnly; SameSite=Strict", self.cookie_name);
            response.headers_mut().append(header::SET_COOKIE, cookie.try_into()?);
        }
        Ok(response)
    }

    fn accepts(&self, key: &[u8]) -> bool {
        is_equal(key, &self.key)
            || (is_equal(key, &self.launch_key) && !self.is_launch_key_used.swap(true, Ordering::Relaxed))
    }
}

fn is_equal(given: &[u8], secret: &str) -> bool {
    verify_slices_are_equal(given, secret.as_bytes()).is_ok()
}
