//! Loads the user's kubeconfig, and makes a client for the API server from it.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, anyhow};
use http::{HeaderValue, Request, Response, header};
use kube::{
    Client, Config,
    client::{Body, ConfigExt, middleware::AuthLayer},
    config::{KubeConfigOptions, Kubeconfig},
};
use tower::{BoxError, Layer, ServiceExt, service_fn};

use super::Flags;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Cluster {
    pub client: Client,
    /// `None` if the kubeconfig has no token that Brolly could accept as this user's.
    pub token: Option<TokenSource>,
}

/// The kubeconfig's token, token file or exec plugin. It renews a token that is about to expire.
#[derive(Clone)]
pub struct TokenSource(Arc<AuthLayer>);

pub async fn load(flags: &Flags) -> anyhow::Result<Config> {
    let options = KubeConfigOptions { context: flags.context.clone(), ..KubeConfigOptions::default() };
    let unusable = |error: kube::config::KubeconfigError| anyhow!("cannot use the kubeconfig: {error}");
    let mut config = match (&flags.kubeconfig, &flags.context) {
        (Some(path), _) => {
            let file = Kubeconfig::read_from(path).map_err(unusable)?;
            Config::from_custom_kubeconfig(file, &options).await.map_err(unusable)?
        }
        (None, Some(_)) => Config::from_kubeconfig(&options).await.map_err(unusable)?,
        (None, None) => match Config::from_kubeconfig(&options).await {
            Ok(config) => config,
            Err(error) => Config::incluster().map_err(|_| anyhow!("no cluster found; set KUBECONFIG ({error})"))?,
        },
    };
    if let Some(namespace) = &flags.namespace {
        config.default_namespace = namespace.to_string();
    }
    config.default_retry = false;
    config.connect_timeout = Some(CONNECT_TIMEOUT);
    Ok(config)
}

/// A plugin that returns a token runs only once. The kube crate would run it three times for each client.
pub async fn connect(config: &Config) -> anyhow::Result<Cluster> {
    let unusable = |error: kube::Error| anyhow!("cannot use the kubeconfig's credentials: {error}");
    let Some(layer) = config.auth_layer().map_err(unusable)? else {
        return Ok(Cluster { client: Client::try_from(config.clone()).map_err(unusable)?, token: None });
    };
    let mut without_token = config.clone();
    let user = &mut without_token.auth_info;
    (user.exec, user.auth_provider, user.token, user.token_file, user.password) = (None, None, None, None, None);
    let inner = Client::try_from(without_token).map_err(unusable)?;
    let send = service_fn(move |request: Request<Body>| {
        let inner = inner.clone();
        async move { inner.send(request).await.map_err(BoxError::from) }
    });
    let client = Client::new(layer.layer(send), config.default_namespace.clone());

    // With impersonation, the token belongs to another user, who has more permissions than the context does.
    let source = TokenSource(Arc::new(layer));
    let is_own = config.auth_info.impersonate.is_none() && source.header().await?.as_bytes().starts_with(b"Bearer ");
    Ok(Cluster { client, token: is_own.then_some(source) })
}

impl TokenSource {
    /// The value of the `Authorization` header.
    pub async fn header(&self) -> anyhow::Result<HeaderValue> {
        // The kube crate reveals the token only by adding it to a request.
        let capture = service_fn(|mut request: Request<String>| {
            std::future::ready(Ok::<_, BoxError>(Response::new(request.headers_mut().remove(header::AUTHORIZATION))))
        });
        let captured = self.0.layer(capture).oneshot(Request::new(String::new())).await;
        let captured = captured.map_err(|error| anyhow!("cannot renew the kubeconfig's token: {error}"))?;
        captured.into_body().context("the kubeconfig has no token")
    }
}
