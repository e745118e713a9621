//! An object as the API shows it: its spec, and its current state on this replica.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use crate::{
    api::{EndpointStatus, Status},
    compile::Verdict,
    controller::Controller,
    report::{Subject, endpoint_status},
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
    status: Live,
    /// The same spec as a YAML manifest, for editing. Omitted in lists.
    #[serde(skip_serializing_if = "Option::is_none")]
    manifest: Option<String>,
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
pub struct Live {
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
    /// The endpoints of a Pool or a Backend, unhealthy ones first. Omitted in lists.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    endpoints: Vec<LiveEndpoint>,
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
    binding: Option<Result<String, String>>,
}

impl ObjectState {
    /// `None` if the object does not exist, or belongs to another controller.
    pub fn by(controller: &Controller, id: &Id) -> Option<Self> {
        let objects = &controller.intake.objects;
        Some(Self {
            object: objects.get(id)?.clone(),
            verdict: controller.compiler.verdict(id, objects)?,
            binding: controller.binding(id),
        })
    }

    /// The view of an object that this replica does not serve, or has not seen yet.
    pub fn unserved(object: &Object) -> View {
        let live = Live {
            reason: "NotServed".into(),
            message: "this replica does not serve the object, or has not seen it yet".into(),
            ..Live::default()
        };
        view(object, live)
    }

    pub fn live(&self, snapshot: &Snapshot) -> Live {
        let Self { object, verdict, binding } = self;
        let problems: Vec<_> = verdict.problems.iter().map(ToString::to_string).collect();
        if object.id.kind == Kind::Ingress {
            let reason = verdict.problems.first().map_or("Ready".into(), |problem| problem.reason.to_string());
            return Live {
                ready: problems.is_empty(),
                reason,
                message: problems.join("; "),
                problems,
                summary: ingress_hosts(object),
                ..Live::default()
            };
        }
        let subject = Subject { object, verdict: verdict.clone(), pool: self.pool(snapshot), binding: binding.clone() };
        let mut status = subject.status(&Status::default(), "", jiff::Timestamp::now());
        let (ready, reason, message) =
            status.conditions.pop().map(|it| (it.status == "True", it.reason, it.message)).unwrap_or_default();
        let service = match &object.content {
            Content::Pool(spec) => spec.service.as_ref().map(|service| format!("{}:{}", &*service.name, service.port)),
            _ => None,
        };
        let summary = [status.hosts, status.path, status.target, status.protocol, status.address, service];
        Live {
            ready,
            reason,
            message,
            problems,
            summary: summary.into_iter().flatten().collect::<Vec<_>>().join(" "),
            healthy_endpoints: status.healthy_endpoints,
            total_endpoints: status.total_endpoints,
            endpoints: Vec::new(),
        }
    }

    pub fn list_view(&self, live: Live) -> View {
        view(&self.object, live)
    }

    pub fn detail_view(&self, snapshot: &Snapshot) -> View {
        let (mut view, id) = (self.list_view(self.live(snapshot)), &self.object.id);
        if let Some(pool) = self.pool(snapshot).filter(|_| id.kind != Kind::Route) {
            let own =
                pool.members.iter().filter(|member| id.kind == Kind::Pool || pool.backend_key(member) == Some(&id.key));
            view.status.endpoints.extend(own.map(|member| {
                let (status, healthy) = endpoint_status(pool, member);
                LiveEndpoint { status, healthy, in_flight: member.in_flight() }
            }));
            view.status.endpoints.sort_by_key(|endpoint| endpoint.healthy);
        }
        let manifest = serde_json::json!({"apiVersion": view.api_version, "kind": view.kind, "metadata": view.metadata, "spec": view.spec});
        View { manifest: serde_saphyr::to_string(&manifest).ok(), ..view }
    }

    fn pool<'a>(&self, snapshot: &'a Snapshot) -> Option<&'a Pool> {
        snapshot.pools.get(&self.object.pool()?.key).map(|pool| &**pool)
    }
}

impl Live {
    /// The sort key that puts failing objects first.
    pub fn rank(&self) -> u8 {
        match (self.ready, self.healthy_endpoints < self.total_endpoints || !self.problems.is_empty()) {
            (false, _) if self.reason != "Disabled" => 0,
            (_, true) => 1,
            _ => 2,
        }
    }
}

fn view(object: &Object, status: Live) -> View {
    let (Id { kind, key }, generation) = (&object.id, object.stored.as_ref().map(|stored| stored.generation));
    let metadata = Metadata { name: key.name().into(), namespace: key.namespace().into(), generation };
    View {
        api_version: kind.api_version(),
        kind: kind.to_string(),
        metadata,
        spec: object.spec(),
        status,
        manifest: None,
    }
}

fn ingress_hosts(object: &Object) -> String {
    let Content::Ingress(spec) = &object.content else { return String::new() };
    let hosts: std::collections::BTreeSet<_> =
        spec.rules.iter().map(|rule| if rule.host.is_empty() { "*" } else { &rule.host }).collect();
    Vec::from_iter(hosts).join(",")
}
