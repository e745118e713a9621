//! A plain HTTP proxy in front of the real API server, which records requests and answers chosen ones with an error.

use std::{
    convert::Infallible,
    sync::{Arc, Mutex},
    time::Instant,
};

use http::{Request, Response};
use http_body_util::BodyExt;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use kube::client::Body;
use serde_json::json;

use crate::{cluster::*, harness::*};

/// A client with the permissions of the cluster's administrator.
pub fn api_client() -> kube::Client {
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    kube::config::Kubeconfig::read_from(setting("KUBECONFIG")).unwrap().try_into().unwrap()
}

pub struct ApiProxy {
    pub server: Server,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// The text that a request's target must contain, the status to answer with, and its `Retry-After`.
    faults: Vec<(String, u16, Option<u32>)>,
    requests: Vec<(String, Instant)>,
}

impl ApiProxy {
    pub fn start() -> Self {
        let (client, state) = (api_client(), Arc::<Mutex<State>>::default());
        let shared = state.clone();
        let server = Server::raw(move |stream| {
            let (client, state) = (client.clone(), shared.clone());
            let service = service_fn(move |request| forward(request, client.clone(), state.clone()));
            async move { drop(http1::Builder::new().serve_connection(TokioIo::new(stream), service).await) }
        });
        Self { server, state }
    }

    pub fn fail(&self, target: &str, status: u16, retry_after: Option<u32>) {
        self.state.lock().unwrap().faults.push((target.into(), status, retry_after));
    }

    pub fn recover(&self, target: &str) {
        self.state.lock().unwrap().faults.retain(|(text, ..)| text != target);
    }

    /// Ends every open watch.
    pub async fn disconnect(&self) {
        self.server.stop().await;
        self.server.resume();
    }

    /// When each request arrived whose target contains this text.
    pub fn arrivals(&self, target: &str) -> Vec<Instant> {
        let state = self.state.lock().unwrap();
        state.requests.iter().filter(|(seen, _)| seen.contains(target)).map(|(_, time)| *time).collect()
    }

    /// A Brolly that serves `namespace` through this proxy. It may not be ready yet.
    pub async fn controller(&self, namespace: &Namespace, flags: &[&str]) -> Brolly {
        let mut config = namespace.kubeconfig().await;
        config["clusters"][0]["cluster"] = json!({"server": self.server.url()});
        config["users"][0]["user"] = json!({});
        let (folder, mut command) = (tempfile::tempdir().unwrap(), run_command());
        let file = folder.path().join("kubeconfig");
        std::fs::write(&file, config.to_string()).unwrap();
        command.env("KUBECONFIG", file).env("BROLLY_NAMESPACES", &namespace.name).args(flags);
        Brolly::spawn(command, folder).await
    }
}

async fn forward(
    request: Request<Incoming>,
    client: kube::Client,
    state: Arc<Mutex<State>>,
) -> Result<Response<Body>, Infallible> {
    let target = request.uri().to_string();
    let fault = {
        let mut state = state.lock().unwrap();
        state.requests.push((target.clone(), Instant::now()));
        state.faults.iter().find(|(text, ..)| target.contains(text)).cloned()
    };
    if let Some((_, status, retry_after)) = fault {
        let head = retry_after.iter().fold(Response::builder(), |head, seconds| head.header("retry-after", *seconds));
        let body = json!({"kind": "Status", "status": "Failure", "message": "injected", "code": status});
        return Ok(head.status(status).body(body.to_string().into_bytes().into()).unwrap());
    }
    let (mut head, body) = request.into_parts();
    head.headers.remove("host");
    let body = body.collect().await.map(|body| body.to_bytes()).unwrap_or_default();
    Ok(client.send(Request::from_parts(head, body.into())).await.unwrap())
}
