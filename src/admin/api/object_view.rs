//! An object as the API shows it: its spec, and its current state.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::{
    gateway_view,
    ingress_view::{self, IngressPath},
};
use crate::{
    admin::peers::ObservedSnapshot,
    api::{EndpointStatus, Reason, Status},
    compile::Verdict,
    controller::Controller,
    fleet::Coverage,
    object_key::Key,
    report::{
        Subject,
        endpoint_status::{self, ObservedEndpoint},
    },
    snapshot::Snapshot,
    source::{Content, Id, Kind, Object},
    upstream::Pool,
};

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct View {
    api_version: &'static str,
    kind: String,
    metadata: Metadata,
    /// The spec, with its defaults filled in. `kubectl explain` describes the fields.
    spec: Value,
    status: RuntimeState,
    /// The same spec as a YAML manifest, for editing. Omitted in lists.
    #[serde(skip_serializing_if = "Option::is_none")]
    manifest: Option<String>,
    /// Which replicas this includes. Omitted in lists, and if no other replica was asked.
    #[serde(default, skip_serializing_if = "Coverage::is_alone")]
    replicas: Coverage,
}

#[derive(Serialize, JsonSchema)]
struct Metadata {
    name: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    namespace: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    generation: Option<i64>,
}

#[derive(Default, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RuntimeState {
    pub ready: bool,
    /// The reason of the Ready condition.
    reason: String,
    message: String,
    /// The object's problems, each as `field: cause`.
    problems: Vec<String>,
    /// A Route's match, a Pool's or Backend's target, or a Listener's address.
    pub summary: String,
    healthy_endpoints: Option<i32>,
    total_endpoints: Option<i32>,
    /// The endpoints of a Pool, a Backend or an Ingress, unhealthy ones first. Omitted in lists.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    endpoints: Vec<LiveEndpoint>,
    /// The paths of an Ingress or the rules of a Gateway API route, unhealthy ones first. Omitted in lists.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    paths: Vec<IngressPath>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct LiveEndpoint {
    #[serde(flatten)]
    status: EndpointStatus,
    healthy: bool,
    in_flight: u32,
}

/// An object's state, copied from the controller. The view is then built on the admin thread.
pub struct ObjectState {
    pub object: Arc<Object>,
    verdict: Verdict,
    /// Those of an Ingress, or of a route of Gateway API.
    routes: Vec<Key>,
    binding: Option<Result<String, String>>,
}

impl ObjectState {
    /// `None` if the object does not exist, or belongs to another controller.
    pub fn by(controller: &Controller, id: &Id) -> Option<Self> {
        let objects = &controller.receiver.objects;
        Some(Self {
            object: objects.get(id)?.clone(),
            verdict: controller.compiler.verdict(id, objects)?,
            routes: controller.compiler.routes_of(id),
            binding: controller.binding(id),
        })
    }

    /// The view of an object that this replica does not serve, or has not seen yet.
    pub fn unserved(object: &Object) -> View {
        let live = RuntimeState {
            reason: "NotServed".into(),
            message: "this replica does not serve the object, or has not seen it yet".into(),
            ..RuntimeState::default()
        };
        view(object, live)
    }

    pub fn live(&self, snapshot: &ObservedSnapshot) -> RuntimeState {
        let Self { object, verdict, binding, .. } = self;
        let faults =
            verdict.certificate_faults(jiff::Timestamp::now()).map(|fault| format!("spec.tls: {}", fault.message));
        let problems: Vec<_> = verdict.problems.iter().map(ToString::to_string).chain(faults).collect();
        if object.id.kind == Kind::Ingress {
            return self.live_ingress(problems, snapshot);
        }
        if object.id.kind.is_gateway_api() {
            return self.live_gateway_object(problems, snapshot);
        }
        let subject = Subject {
            object,
            verdict: verdict.clone(),
            pool: self.pool(snapshot),
            health: &snapshot.health,
            binding: binding.clone(),
        };
        let mut status = subject.status(&Status::default(), "", jiff::Timestamp::now());
        let (ready, reason, message) =
            status.conditions.pop().map(|it| (it.status == "True", it.reason, it.message)).unwrap_or_default();
        let service = match &object.content {
            Content::Pool(spec) => spec.service.as_ref().map(|service| format!("{}:{}", &*service.name, service.port)),
            _ => None,
        };
        let summary = [status.hosts, status.path, status.target, status.protocol, status.address, service];
        let summary = summary.into_iter().flatten().collect::<Vec<_>>().join(" ");
        let live = RuntimeState { ready, reason, message, problems, summary, ..RuntimeState::default() };
        if object.pool().is_some() || status.total_endpoints.is_some() {
            live.with_endpoints(&self.endpoints(snapshot))
        } else {
            live
        }
    }

    /// An Ingress is ready unless one of its paths cannot be served.
    fn live_ingress(&self, problems: Vec<String>, snapshot: &ObservedSnapshot) -> RuntimeState {
        let endpoints = self.endpoints(snapshot);
        let is_unrouted = self.routes.is_empty() && !self.verdict.problems.is_empty();
        let ready = !is_unrouted && !ingress_view::has_path_down(&self.routes, snapshot);
        let cause = self.verdict.problems.iter().find(|problem| problem.reason != Reason::AnnotationIgnored);
        let (reason, message) = match cause {
            _ if ready => ("Ready".into(), problems.join("; ")),
            Some(problem) => (problem.reason.to_string(), problems.join("; ")),
            None => {
                let (reason, summary) = ingress_view::why_down(&self.object.id.key, &self.routes, snapshot);
                let parts = Vec::from_iter([summary].into_iter().chain(endpoint_status::describe_down(&endpoints)));
                (reason.into(), parts.join("; "))
            }
        };
        let live = RuntimeState {
            ready,
            reason,
            message,
            problems,
            summary: ingress_view::hosts(&self.object),
            ..RuntimeState::default()
        };
        live.with_endpoints(&endpoints)
    }

    /// It is ready if its conditions report no problem, and none of its rules is down.
    fn live_gateway_object(&self, problems: Vec<String>, snapshot: &ObservedSnapshot) -> RuntimeState {
        let (status, endpoints) = (self.verdict.gateway_status.as_ref(), self.endpoints(snapshot));
        let failed = status.and_then(gateway_view::failed_condition).map(|it| (it.reason.clone(), it.message.clone()));
        let broken = self.verdict.problems.first().filter(|_| self.verdict.broken);
        let failed = failed.or(broken.map(|problem| (problem.reason.to_string(), problem.to_string()))).or_else(|| {
            ingress_view::has_path_down(&self.routes, snapshot).then(|| {
                let (reason, summary) = ingress_view::why_down(&self.object.id.key, &self.routes, snapshot);
                (reason.into(), endpoint_status::with_causes(&summary, &endpoints))
            })
        });
        let (ready, summary) = (failed.is_none(), gateway_view::summary(&self.object, status));
        let (reason, message) = failed.unwrap_or(("Ready".into(), String::new()));
        let live = RuntimeState { ready, reason, message, problems, summary, ..RuntimeState::default() };
        if self.object.id.kind.is_gateway_route() { live.with_endpoints(&endpoints) } else { live }
    }

    fn endpoints(&self, snapshot: &ObservedSnapshot) -> Vec<ObservedEndpoint> {
        let Id { kind, key } = &self.object.id;
        match self.pool(snapshot) {
            Some(pool) => snapshot.health.observe(pool, (*kind == Kind::Backend).then_some(key)),
            None => ingress_view::observe(key, &self.routes, snapshot),
        }
    }

    pub fn list_view(&self, live: RuntimeState) -> View {
        view(&self.object, live)
    }

    pub fn detail_view(&self, snapshot: &ObservedSnapshot) -> View {
        let (mut view, id) = (self.list_view(self.live(snapshot)), &self.object.id);
        if id.kind != Kind::Route {
            let observed = self.endpoints(snapshot).into_iter();
            view.status.endpoints.extend(observed.map(|it| LiveEndpoint {
                status: it.status,
                healthy: it.healthy,
                in_flight: it.in_flight,
            }));
            view.status.endpoints.sort_by_key(|endpoint| endpoint.healthy);
        }
        let mut manifest = serde_json::json!({"apiVersion": view.api_version, "kind": view.kind, "metadata": view.metadata, "spec": view.spec});
        if id.kind == Kind::Ingress {
            view.status.paths = ingress_view::paths(&self.routes, snapshot);
            ingress_view::correct_manifest(&mut manifest, self.object.class.as_deref());
        } else if id.kind.is_gateway_api() {
            view.status.paths = ingress_view::paths(&self.routes, snapshot);
            gateway_view::remove_unset(&mut manifest["spec"]);
        }
        View { manifest: serde_saphyr::to_string(&manifest).ok(), replicas: snapshot.health.coverage.clone(), ..view }
    }

    fn pool<'a>(&self, snapshot: &'a Snapshot) -> Option<&'a Pool> {
        snapshot.pools.get(&self.object.pool()?.key).map(|pool| &**pool)
    }
}

impl View {
    /// A listener that flags define, and that no Listener object replaces.
    pub fn of_built_in_listener(name: &str, binding: Result<String, String>) -> Self {
        let status = match binding {
            Ok(summary) => RuntimeState { ready: true, reason: "Ready".into(), summary, ..RuntimeState::default() },
            Err(message) => RuntimeState { reason: "BindFailed".into(), message, ..RuntimeState::default() },
        };
        let (kind, metadata) =
            (Kind::Listener, Metadata { name: name.into(), namespace: String::new(), generation: None });
        Self {
            api_version: kind.api_version(),
            kind: kind.to_string(),
            metadata,
            spec: serde_json::json!({}),
            status,
            manifest: None,
            replicas: Coverage::default(),
        }
    }
}

impl RuntimeState {
    /// Counts the endpoints. If there is nothing else to say, the message names those that are down.
    fn with_endpoints(mut self, all: &[ObservedEndpoint]) -> Self {
        self.healthy_endpoints = Some(all.iter().filter(|endpoint| endpoint.healthy).count() as i32);
        self.total_endpoints = Some(all.len() as i32);
        if self.message.is_empty() {
            self.message = endpoint_status::describe_down(all).unwrap_or_default();
        }
        self
    }

    /// The sort key that puts failing objects first.
    pub fn rank(&self) -> u8 {
        match (self.ready, self.healthy_endpoints < self.total_endpoints || !self.problems.is_empty()) {
            (false, _) if self.reason != "Disabled" => 0,
            (_, true) => 1,
            _ => 2,
        }
    }
}

fn view(object: &Object, status: RuntimeState) -> View {
    let (Id { kind, key }, generation) = (&object.id, object.stored.as_ref().map(|stored| stored.generation));
    let metadata = Metadata { name: key.name().into(), namespace: key.namespace().into(), generation };
    View {
        api_version: kind.api_version(),
        kind: kind.to_string(),
        metadata,
        spec: object.spec(),
        status,
        manifest: None,
        replicas: Coverage::default(),
    }
}
