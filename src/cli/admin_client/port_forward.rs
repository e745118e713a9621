//! Sends HTTP requests to the admin port of a pod, through the API server's port forwarding.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::{Context, anyhow};
use bytes::Bytes;
use http::{Request, Response};
use http_body_util::Full;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use k8s_openapi::api::{
    authorization::v1::{ResourceAttributes, SelfSubjectAccessReview, SelfSubjectAccessReviewSpec},
    core::v1::Pod,
};
use kube::{Api, Client, api::PostParams};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    sync::Mutex,
};

use super::{Flags, Installation, describe, installation, is_forbidden, kubectl::KubectlForward};
use crate::wire::read_whole;

/// Longer than the admin port's own limit for a request, so that its error arrives first.
const TIMEOUT: Duration = Duration::from_secs(35);
/// The admin port closes a connection that has been idle for 30 seconds.
const MAX_IDLE: Duration = Duration::from_secs(10);
const MAX_RESPONSE_BYTES: usize = 64 << 20;

type Connection = SendRequest<Full<Bytes>>;

pub struct PortForward {
    client: Client,
    flags: Flags,
    installation: Installation,
    port: u16,
    /// Whether another pod may take the place of one that has gone.
    follows_rollouts: bool,
    target: Mutex<Target>,
    idle: Mutex<Vec<(Instant, Connection)>>,
}

struct Target {
    pod: String,
    kubectl: Option<(KubectlForward, SocketAddr)>,
}

impl PortForward {
    /// Without `pod`, it uses the best pod, and another one when that pod has gone.
    pub fn new(
        client: &Client,
        flags: &Flags,
        installation: &Installation,
        pod: Option<String>,
    ) -> anyhow::Result<Self> {
        let (port, best) = (installation.admin_port()?, installation.running_pods()?.remove(0));
        Ok(Self {
            client: client.clone(),
            flags: flags.clone(),
            installation: installation.clone(),
            port,
            follows_rollouts: pod.is_none(),
            target: Mutex::new(Target { pod: pod.unwrap_or(best), kubectl: None }),
            idle: Mutex::default(),
        })
    }

    pub async fn pod(&self) -> String {
        self.target.lock().await.pod.clone()
    }

    pub async fn send(&self, request: Request<Bytes>) -> anyhow::Result<Response<Bytes>> {
        let sent = tokio::time::timeout(TIMEOUT, self.send_on_any_connection(request)).await;
        sent.map_err(|_| anyhow!("{} did not respond within {TIMEOUT:?}", self.installation))?
    }

    async fn send_on_any_connection(&self, request: Request<Bytes>) -> anyhow::Result<Response<Bytes>> {
        if let Some(connection) = self.take_idle().await {
            match self.exchange(connection, request.clone()).await {
                Err(_) if request.method().is_safe() => {}
                result => return result,
            }
        }
        let result = match self.open().await {
            Ok(connection) => self.exchange(connection, request.clone()).await,
            Err(error) => Err(error),
        };
        if result.is_err() && self.move_to_another_pod().await && request.method().is_safe() {
            return self.exchange(self.open().await?, request).await;
        }
        result
    }

    async fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle.lock().await;
        idle.retain(|(since, connection)| since.elapsed() < MAX_IDLE && !connection.is_closed());
        idle.pop().map(|(_, connection)| connection)
    }

    async fn exchange(&self, mut connection: Connection, request: Request<Bytes>) -> anyhow::Result<Response<Bytes>> {
        let exchange = async {
            connection.ready().await?;
            let (head, body) = connection.send_request(request.map(Full::new)).await?.into_parts();
            let body = read_whole(body, MAX_RESPONSE_BYTES).await.map_err(anyhow::Error::from_boxed)?;
            anyhow::Ok(Response::from_parts(head, body))
        };
        match exchange.await {
            Ok(response) => {
                self.idle.lock().await.push((Instant::now(), connection));
                Ok(response)
            }
            Err(error) => {
                Err(error.context(format!("no response from port {} of pod {}", self.port, self.pod().await)))
            }
        }
    }

    async fn open(&self) -> anyhow::Result<Connection> {
        let namespace = &self.installation.namespace;
        let mut target = self.target.lock().await;
        if let Some((_, address)) = &target.kubectl {
            match TcpStream::connect(address).await {
                Ok(stream) => return handshake(stream).await,
                Err(_) => target.kubectl = None,
            }
        }
        let pod = target.pod.clone();
        drop(target);

        match Api::<Pod>::namespaced(self.client.clone(), namespace).portforward(&pod, &[self.port]).await {
            Ok(mut forward) => handshake(forward.take_stream(self.port).context("the port was not forwarded")?).await,
            Err(error) if !is_forbidden(&error) => {
                Err(describe(&error).context(format!("cannot forward a port to pod {namespace}/{pod}")))
            }
            Err(_) if self.may_create(&pod).await => {
                let mut target = self.target.lock().await;
                let address = match &target.kubectl {
                    Some((_, address)) => *address,
                    None => {
                        let started = KubectlForward::start(&self.flags, namespace, &pod, self.port).await;
                        target.kubectl.insert(started.with_context(|| self.missing("get"))?).1
                    }
                };
                handshake(TcpStream::connect(address).await?).await
            }
            Err(_) => Err(anyhow!(self.missing("get and create"))),
        }
    }

    fn missing(&self, verbs: &str) -> String {
        let role = self.installation.connect_role().map(|role| format!(". The Role {role} there grants that"));
        format!(
            "cannot forward Brolly's admin port: you need permission to {verbs} pods/portforward in namespace {}{}",
            self.installation.namespace,
            role.unwrap_or_default()
        )
    }

    async fn may_create(&self, pod: &str) -> bool {
        let attributes = ResourceAttributes {
            verb: Some("create".into()),
            resource: Some("pods".into()),
            subresource: Some("portforward".into()),
            namespace: Some(self.installation.namespace.clone()),
            name: Some(pod.into()),
            ..ResourceAttributes::default()
        };
        let spec = SelfSubjectAccessReviewSpec { resource_attributes: Some(attributes), non_resource_attributes: None };
        let review = SelfSubjectAccessReview { spec, ..SelfSubjectAccessReview::default() };
        let reviews = Api::<SelfSubjectAccessReview>::all(self.client.clone());
        let reviewed = reviews.create(&PostParams::default(), &review).await;
        reviewed.ok().and_then(|review| review.status).is_some_and(|status| status.allowed)
    }

    /// Returns true if the pod no longer runs, and another one has taken its place.
    async fn move_to_another_pod(&self) -> bool {
        if !self.follows_rollouts {
            return false;
        }
        let found = installation::in_namespace(&self.client, &self.installation.namespace).await.unwrap_or_default();
        let current = found.iter().find(|found| found.name == self.installation.name);
        let Some(mut pods) = current.and_then(|current| current.running_pods().ok()) else { return false };
        let mut target = self.target.lock().await;
        let has_gone = !pods.contains(&target.pod);
        if has_gone {
            *target = Target { pod: pods.remove(0), kubectl: None };
            self.idle.lock().await.clear();
        }
        has_gone
    }
}

async fn handshake(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> anyhow::Result<Connection> {
    let (connection, driver) = http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(driver);
    Ok(connection)
}
