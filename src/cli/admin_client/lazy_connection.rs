//! What the connection flags give access to. Each step runs when it is first needed, and only once.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, anyhow, bail};
use http::StatusCode;
use serde::Deserialize;
use tokio::{sync::OnceCell, time::timeout};

use super::{
    AdminClient, ApiError, Flags, Installation, installation, kubeconfig, kubeconfig::Cluster, login::Login,
    port_forward::PortForward,
};

/// Where `brolly demo` and `brolly run` listen by default.
const LOCAL_ADMIN: &str = "http://127.0.0.1:9091";
const LOCAL_TIMEOUT: Duration = Duration::from_secs(5);
const DISCOVERY_TIMEOUT: Duration = Duration::from_secs(15);

/// A failure is kept too, as text, so that a second caller neither waits for it again nor gets a second login prompt.
type Cached<T> = OnceCell<Result<T, String>>;

pub struct LazyConnection {
    flags: Flags,
    config: Cached<kube::Config>,
    cluster: Cached<Cluster>,
    installations: Cached<Vec<Installation>>,
}

#[derive(Deserialize)]
struct Session {
    #[serde(rename = "replica")]
    _replica: String,
}

impl LazyConnection {
    pub fn new(flags: Flags) -> Self {
        Self { flags, config: Cached::new(), cluster: Cached::new(), installations: Cached::new() }
    }

    /// The value of `-n`.
    pub fn namespace(&self) -> Option<&str> {
        self.flags.namespace.as_deref()
    }

    /// The namespace to limit the output to: the value of `-n`, unless that selects an installation.
    pub async fn namespace_filter(&self) -> Option<&str> {
        let namespace = self.namespace()?;
        let selects_installation = !self.has_admin_url()
            && self.flags.controller_namespace.is_none()
            && self.installations().await.is_ok_and(|found| found.iter().any(|it| it.namespace == namespace));
        (!selects_installation).then_some(namespace)
    }

    pub fn has_admin_url(&self) -> bool {
        self.flags.admin.is_some()
    }

    pub async fn config(&self) -> anyhow::Result<&kube::Config> {
        cached(&self.config, kubeconfig::load(&self.flags)).await
    }

    pub async fn client(&self) -> anyhow::Result<&kube::Client> {
        Ok(&self.cluster().await?.client)
    }

    async fn cluster(&self) -> anyhow::Result<&Cluster> {
        cached(&self.cluster, async { kubeconfig::connect(self.config().await?).await }).await
    }

    /// The installations that the flags select. There is at least one.
    pub async fn installations(&self) -> anyhow::Result<&[Installation]> {
        let find = async {
            let found = timeout(DISCOVERY_TIMEOUT, installation::find(self.client().await?, &self.flags)).await;
            found.map_err(|_| anyhow!("the API server did not respond within {DISCOVERY_TIMEOUT:?}"))?
        };
        Ok(cached(&self.installations, find).await?)
    }

    /// The only installation that the flags select.
    pub async fn installation(&self) -> anyhow::Result<&Installation> {
        match self.installations().await? {
            [only] => Ok(only),
            several => bail!(
                "Brolly is installed more than once: {}. Select one with -n or --release",
                installation::names(several)
            ),
        }
    }

    /// A client for `--admin`, or else for a pod of the only installation.
    pub async fn admin(&self) -> anyhow::Result<AdminClient> {
        match &self.flags.admin {
            Some(url) => Ok(AdminClient::at_url(url, self.given_login()?).only_for(&self.flags.replica)),
            None => self.admin_of(self.installation().await?).await,
        }
    }

    /// Forwards the admin port of a pod, and logs in.
    pub async fn admin_of(&self, installation: &Installation) -> anyhow::Result<AdminClient> {
        let Cluster { client, token } = self.cluster().await?;
        let forward = PortForward::new(client, &self.flags, installation, self.flags.pod.clone())?;
        let login = match (self.given_login()?, token) {
            (Login::None, Some(token)) => Login::Kubeconfig(token.clone()),
            (given, _) => given,
        };
        let mut admin = AdminClient::in_pod(forward, login.into());
        let why = match (admin.get::<Session>("/auth/session").await, &*admin.login) {
            (Ok(_), _) => return Ok(admin.only_for(&self.flags.replica)),
            (Err(error), _) if ApiError::status_of(&error) != Some(StatusCode::UNAUTHORIZED) => return Err(error),
            (Err(error), Login::Given(_)) => return Err(error),
            // A token for an authenticating proxy, such as Rancher, means nothing to the API server behind it.
            (_, Login::Kubeconfig(_)) => {
                "cannot log in to Brolly, because a TokenReview rejects the kubeconfig's token"
            }
            _ => "cannot log in to Brolly, because the kubeconfig has no token for this user",
        };
        admin.login = Arc::new(Login::viewer(client, installation).await.context(why)?);
        Ok(admin.only_for(&self.flags.replica))
    }

    /// Like [`Self::admin`], but a Brolly on this machine comes first, unless a flag refers to a cluster.
    pub async fn local_or_admin(&self) -> anyhow::Result<AdminClient> {
        if !self.may_be_local() {
            return self.admin().await;
        }
        // The first request has no token, because any program may listen there.
        let anonymous = AdminClient::at_url(LOCAL_ADMIN, Login::None);
        let needs_login = match timeout(LOCAL_TIMEOUT, anonymous.get::<Session>("/auth/session")).await {
            Ok(Ok(_)) => return Ok(anonymous.only_for(&self.flags.replica)),
            Ok(Err(error)) => ApiError::status_of(&error) == Some(StatusCode::UNAUTHORIZED),
            Err(_) => false,
        };
        if needs_login && self.flags.token.is_some() {
            return Ok(AdminClient::at_url(LOCAL_ADMIN, self.given_login()?).only_for(&self.flags.replica));
        }
        self.config().await.with_context(|| match needs_login {
            true => format!("Brolly's admin port at {LOCAL_ADMIN} needs a login (--token)"),
            false => format!("cannot reach Brolly's admin port at {LOCAL_ADMIN}"),
        })?;
        self.admin().await
    }

    /// Clients for the other running pods of the installation, with the login of `first`.
    pub async fn other_replicas(&self, first: &AdminClient) -> anyhow::Result<Vec<AdminClient>> {
        let Some(connected) = first.pod().await.filter(|_| self.flags.replica.is_none()) else { return Ok(Vec::new()) };
        let (client, installation) = (self.client().await?, self.installation().await?);
        let others = installation.running_pods()?.into_iter().filter(|pod| *pod != connected);
        let forwards = others.map(|pod| PortForward::new(client, &self.flags, installation, Some(pod)));
        forwards.map(|forward| Ok(AdminClient::in_pod(forward?, first.login.clone()))).collect()
    }

    fn may_be_local(&self) -> bool {
        let Flags { kubeconfig, context, namespace, controller_namespace, release, pod, admin, token: _, replica: _ } =
            &self.flags;
        kubeconfig.is_none()
            && [namespace, controller_namespace].iter().all(|flag| flag.is_none())
            && [context, release, pod, admin].iter().all(|flag| flag.is_none())
            && !crate::cli::kubectl_plugin::is_kubectl_plugin()
    }

    fn given_login(&self) -> anyhow::Result<Login> {
        Login::given(self.flags.token.as_deref())
    }
}

async fn cached<T>(cell: &Cached<T>, compute: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<&T> {
    let result = cell.get_or_init(|| async { compute.await.map_err(|error| format!("{error:#}")) }).await;
    result.as_ref().map_err(|error| anyhow!("{error}"))
}
