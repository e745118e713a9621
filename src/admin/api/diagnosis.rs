//! The operations behind `brolly explain`, `brolly status` and the dashboard's route tester.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::Deserialize;

use super::diagnosis_evidence::{self, Probes, Routes};
use crate::{
    admin::{
        auth::{request, request::ApiRequest},
        error::{Error, Result},
    },
    explain,
    explain::{Cause, Configuration, Explanation, Gaps, Status, TestRequest, pods},
    object_key::Key,
    source::{Id, Kind},
};

const EXPLAIN_PROBES: Probes = Probes { per_pool: 16, total: 64 };
const STATUS_PROBES: Probes = Probes { per_pool: 3, total: 256 };

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct ExplainRequest {
    url: String,
    method: Option<String>,
    /// Each as `Name: value`.
    #[serde(default)]
    headers: Vec<String>,
    /// By default, the one that the URL leads to.
    listener: Option<String>,
    client: Option<IpAddr>,
    /// Whether the client accepts any server certificate.
    #[serde(default)]
    insecure: bool,
    /// Whether the client has a certificate that the route trusts.
    #[serde(default)]
    client_certificate: bool,
    /// Whether to open test connections to the endpoints, to check their port and protocol. The request is not sent.
    #[serde(default)]
    probe: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StatusQuery {
    /// Only the objects in this namespace.
    namespace: Option<String>,
    /// Whether to open test connections to some endpoints of each pool, to check their port and protocol.
    #[serde(default)]
    probe: bool,
}

pub async fn explain(request: ApiRequest) -> Result<Explanation> {
    request.permissions().await?;
    let explain_request: ExplainRequest = request::json(&request.body)?;
    let (probes, test_request) = (explain_request.probe.then_some(EXPLAIN_PROBES), explain_request.test_request()?);
    let trace = examine(&request, move |configuration| configuration.trace(&test_request)).await?;
    let pools = Vec::from_iter(trace.pools.iter().map(|share| &share.destination));
    let route = trace.route.as_ref().filter(|_| !pools.is_empty()).map(Key::to_string);
    let evidence = diagnosis_evidence::gather(&request, &pools, Routes::One(route), probes).await?;
    let mut explanation = trace.conclude(&evidence);
    inspect_pods(&request, explanation.causes.iter_mut().collect()).await;
    explanation.update();
    Ok(explanation)
}

pub async fn status(request: ApiRequest, StatusQuery { namespace, probe }: StatusQuery) -> Result<Status> {
    let survey = examine(&request, move |configuration| configuration.survey(namespace.as_deref())).await?;
    let pools = Vec::from_iter(survey.pools.values());
    let evidence =
        diagnosis_evidence::gather(&request, &pools, Routes::WithErrors, probe.then_some(STATUS_PROBES)).await?;
    let mut status = survey.conclude(&evidence);
    inspect_pods(&request, status.causes_mut().collect()).await;
    status.update();
    Ok(status)
}

/// Runs `read` on the controller's state, as the caller may see it.
async fn examine<T: Send + 'static>(
    request: &ApiRequest,
    read: impl FnOnce(&Configuration<'_>) -> T + Send + 'static,
) -> Result<T> {
    let (permissions, health) = (request.permissions().await?, request.health().await);
    let query = request.ask(move |controller| {
        let (snapshot, listeners) = (controller.publisher.current(), controller.publisher.listeners().borrow().clone());
        read(&Configuration {
            snapshot: &snapshot,
            listeners: &listeners,
            compiler: &controller.compiler,
            objects: &controller.receiver.objects,
            visible: &|id| permissions.can_list(id),
            bind_error: &|name| {
                health.binding(name, controller.binding(&Id::new(Kind::Listener, &Key::new("", name)))?).err()
            },
            gaps: &Gaps::default(),
        })
    });
    query.await
}

/// If the caller's token may not read pods, the causes say which pods to read, and the command tries its kubeconfig.
async fn inspect_pods(request: &ApiRequest, causes: Vec<&mut Cause>) {
    if let Some(user) = &request.user {
        pods::inspect(&user.client, causes).await;
    }
}

impl ExplainRequest {
    fn test_request(self) -> Result<TestRequest> {
        let Self { url, method, headers, listener, client, insecure, client_certificate, probe: _ } = self;
        let invalid = |field: &'static str| move |why: &str| Error::invalid(format_args!("{field}: {why}"));
        let method = method.as_deref().unwrap_or("GET").parse().or(Err("expected a method such as GET"));
        let headers = headers.iter().map(|line| explain::header_line(line).map_err(invalid("headers")));
        Ok(TestRequest {
            url: explain::url(&url).map_err(invalid("url"))?,
            method: method.map_err(invalid("method"))?,
            headers: headers.collect::<Result<_>>()?,
            listener,
            client: client.unwrap_or(explain::SOME_CLIENT),
            insecure,
            client_certificate,
        })
    }
}
