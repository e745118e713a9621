//! The token that a command sends to Brolly's admin port.

use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use http::HeaderValue;
use k8s_openapi::api::{
    authentication::v1::{TokenRequest, TokenRequestSpec},
    core::v1::ServiceAccount,
};
use kube::{Api, Client, api::PostParams};
use tokio::sync::Mutex;

use super::{Installation, describe, is_forbidden, kubeconfig::TokenSource};

/// The shortest lifetime that the API server grants.
const VIEWER_TOKEN_SECONDS: i64 = 600;
const RENEW_AFTER: Duration = Duration::from_secs(300);

pub enum Login {
    /// Enough for a Brolly that runs from files.
    None,
    /// From `--token`.
    Given(HeaderValue),
    Kubeconfig(TokenSource),
    Viewer(Box<Viewer>),
}

/// Short-lived tokens for the chart's read-only ServiceAccount. The API server decides whether the user may have one.
pub struct Viewer {
    accounts: Api<ServiceAccount>,
    namespace: String,
    name: String,
    token: Mutex<Option<(Instant, HeaderValue)>>,
}

impl Login {
    pub fn given(token: Option<&str>) -> anyhow::Result<Self> {
        token.map_or(Ok(Self::None), |token| bearer(token).map(Self::Given).context("--token is malformed"))
    }

    /// Requests the first token, so that a missing permission is reported at once.
    pub async fn viewer(client: &Client, installation: &Installation) -> anyhow::Result<Self> {
        let name = installation.viewer().with_context(|| {
            format!(
                "{installation} has no read-only ServiceAccount. Pass --token, or upgrade the chart with admin.viewer=true"
            )
        })?;
        let viewer = Viewer {
            accounts: Api::namespaced(client.clone(), &installation.namespace),
            namespace: installation.namespace.clone(),
            name: name.into(),
            token: Mutex::default(),
        };
        viewer.header().await?;
        Ok(Self::Viewer(Box::new(viewer)))
    }

    /// The value of the `Authorization` header.
    pub async fn header(&self) -> anyhow::Result<Option<HeaderValue>> {
        Ok(match self {
            Self::None => None,
            Self::Given(header) => Some(header.clone()),
            Self::Kubeconfig(source) => Some(source.header().await?),
            Self::Viewer(viewer) => Some(viewer.header().await?),
        })
    }

    /// What to add to the message of a refusal with this status.
    pub fn hint(&self, status: u16) -> &'static str {
        match (self, status) {
            (Self::None | Self::Given(_), 401) => " (--token)",
            (Self::Viewer(_), 403) => {
                ". Your kubeconfig has no token for Brolly, so the command used this read-only account. \
                 To do more, pass --token"
            }
            _ => "",
        }
    }
}

impl Viewer {
    async fn header(&self) -> anyhow::Result<HeaderValue> {
        let mut token = self.token.lock().await;
        if let Some((_, header)) = token.as_ref().filter(|(issued, _)| issued.elapsed() < RENEW_AFTER) {
            return Ok(header.clone());
        }
        let header = self.request_token().await?;
        *token = Some((Instant::now(), header.clone()));
        Ok(header)
    }

    async fn request_token(&self) -> anyhow::Result<HeaderValue> {
        let Self { namespace, name, .. } = self;
        let spec = TokenRequestSpec { expiration_seconds: Some(VIEWER_TOKEN_SECONDS), ..TokenRequestSpec::default() };
        let request = TokenRequest { spec, ..TokenRequest::default() };
        let issued = self.accounts.create_token_request(name, &PostParams::default(), &request).await;
        let issued = issued.map_err(|error| match is_forbidden(&error) {
            true => anyhow!(
                "you may not create serviceaccounts/token for the read-only ServiceAccount {name} in namespace \
                 {namespace}. Pass --token, or ask for the Role {name}-login in that namespace"
            ),
            false => describe(&error).context(format!("cannot get a token for ServiceAccount {namespace}/{name}")),
        })?;
        bearer(&issued.status.context("the API server returned no token")?.token)
    }
}

fn bearer(token: &str) -> anyhow::Result<HeaderValue> {
    let mut header = HeaderValue::try_from(format!("Bearer {}", token.trim()))?;
    header.set_sensitive(true);
    Ok(header)
}
