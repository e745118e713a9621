//! Computes an object's status from its verdict, the health of its endpoints and its stored status.

use std::collections::HashMap;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;

use super::{
    FleetHealth,
    endpoint_status::{NOT_READY, ObservedEndpoint, describe_down, identity, in_seconds, is_down, with_causes},
};
use crate::{
    api::{EndpointStatus, Problem, Reason, RouteSpec, Status},
    compile::{Idle, Verdict},
    source::{Content, Kind, Object},
    upstream::{Pool, State},
};

pub const ACCEPTED: &str = "Accepted";
pub const RESOLVED_REFS: &str = "ResolvedRefs";
pub const BIND_FAILED: &str = "BindFailed";
const READY: &str = "Ready";
const ENDPOINTS_HEALTHY: &str = "EndpointsHealthy";
const CERTIFICATE_VALID: &str = "CertificateValid";
const MAX_MESSAGE: usize = 2048;

pub struct Subject<'a> {
    pub object: &'a Object,
    pub verdict: Verdict,
    /// The Pool itself, or the one that the object refers to.
    pub pool: Option<&'a Pool>,
    pub health: &'a FleetHealth,
    /// A Listener's address, or why it is not bound.
    pub binding: Option<Result<String, String>>,
}

/// The status, reason and message of a condition.
type ConditionState = (&'static str, String, String);

impl Subject<'_> {
    /// The new status, with every endpoint listed. If nothing has changed, the result equals `stored`.
    pub fn status(&self, stored: &Status, replica: &str, now: Timestamp) -> Status {
        let generation = self.object.stored.as_ref().map(|stored| stored.generation);
        let mut endpoints = self.endpoints(stored, now);
        let findings = [
            (ACCEPTED, Some(self.accepted())),
            (RESOLVED_REFS, Some(self.resolved_refs())),
            (CERTIFICATE_VALID, self.certificate_valid(now)),
            (ENDPOINTS_HEALTHY, self.endpoints_healthy(&endpoints)),
            (READY, Some(self.ready(&endpoints))),
        ];
        let findings = findings.into_iter().filter_map(|(kind, state)| Some((kind, state?)));
        let conditions = findings.map(|(kind, (status, reason, message))| {
            let unchanged = stored.conditions.iter().find(|old| old.type_ == kind && old.status == status);
            Condition {
                type_: kind.into(),
                status: status.into(),
                reason,
                message: super::truncate(&message, MAX_MESSAGE),
                observed_generation: generation,
                last_transition_time: unchanged.map_or_else(|| in_seconds(now), |old| old.last_transition_time.clone()),
            }
        });
        let mut status =
            Status { observed_generation: generation, conditions: conditions.collect(), ..Status::default() };
        match &self.object.content {
            Content::Route(spec) => (status.hosts, status.path) = (Some(hosts(spec)), Some(path(spec))),
            Content::Listener(spec) => {
                status.protocol = Some(format!("{:?}", spec.protocol(self.object.id.key.name())).to_uppercase());
                status.address = self.binding.clone().and_then(Result::ok).or(spec.address.as_deref().map(Into::into));
                status.observed_by = Some(replica.into());
            }
            Content::Backend(spec) => {
                let service = spec.service.as_ref().map(|service| format!("{}:{}", &*service.name, service.port));
                status.target = spec.url.as_deref().map(str::to_owned).or(service);
            }
            _ => {}
        }
        if matches!(self.object.id.kind, Kind::Pool | Kind::Backend) {
            let healthy = endpoints.iter().filter(|observed| observed.healthy).count();
            status.healthy = Some(format!("{healthy}/{}", endpoints.len()));
            (status.healthy_endpoints, status.total_endpoints) = (Some(healthy as i32), Some(endpoints.len() as i32));
            // A Backend without a Pool has no class, so controllers of all classes write its status and must agree.
            status.observed_by = self.pool.map(|_| replica.into());
            if self.object.id.kind == Kind::Pool {
                status.missing_replicas = self.health.missing();
            }
            endpoints.sort_by_key(|observed| observed.healthy);
            status.endpoints = endpoints.into_iter().map(|observed| observed.status).collect();
        }
        status
    }

    fn problems(&self, invalid: bool) -> Option<(String, String)> {
        let problems = self.verdict.problems.iter().filter(|problem| (problem.reason == Reason::Invalid) == invalid);
        let message = problems.clone().map(Problem::to_string).collect::<Vec<_>>().join("; ");
        problems.map(|first| (first.reason.to_string(), message.clone())).next()
    }

    fn accepted(&self) -> ConditionState {
        self.problems(true).map_or_else(|| satisfied(ACCEPTED), |(reason, message)| ("False", reason, message))
    }

    fn resolved_refs(&self) -> ConditionState {
        match (self.problems(true), self.problems(false)) {
            (Some((reason, _)), _) => ("Unknown", reason, "the spec is invalid".into()),
            (None, Some((reason, message))) => ("False", reason, message),
            (None, None) => satisfied(RESOLVED_REFS),
        }
    }

    fn ready(&self, endpoints: &[ObservedEndpoint]) -> ConditionState {
        let weighted = || endpoints.iter().filter(|observed| observed.weighted);
        let (reason, message) = match (self.problems(true), &self.verdict.idle) {
            (Some(problem), _) => problem,
            (_, Some(Idle::Disabled)) => ("Disabled".into(), "spec.enabled is false".into()),
            (_, Some(Idle::Shadowed(by))) => {
                ("Shadowed".into(), format!("Route {by} has the same match and comes first"))
            }
            _ if self.verdict.broken => self.problems(false).unwrap_or_default(),
            _ if self.object.id.kind == Kind::Listener => {
                match self.binding.clone().map(|own| self.health.binding(self.object.id.key.name(), own)) {
                    Some(Ok(_)) => return satisfied(READY),
                    Some(Err(why)) => (BIND_FAILED.into(), why),
                    None => ("Pending".into(), "the address is not bound yet".into()),
                }
            }
            _ if self.object.id.kind == Kind::FilterSet => return satisfied(READY),
            _ if self.object.id.kind == Kind::Route && self.object.parent.is_none() => return satisfied(READY),
            _ if self.object.id.kind == Kind::Backend
                && self.pool.is_some_and(|pool| pool.is_heartbeat_expired(&self.object.id.key)) =>
            {
                self.problems(false)
                    .unwrap_or(("NoHeartbeat".into(), "the Backend's Lease is not being renewed".into()))
            }
            _ if weighted().any(|observed| observed.healthy) => return satisfied(READY),
            _ if weighted().next().is_some() => ("AllDown".into(), with_causes("every endpoint is down", endpoints)),
            _ if endpoints.iter().any(|observed| observed.healthy) => {
                ("NoWeight".into(), "every endpoint has a weight of 0".into())
            }
            _ => self.problems(false).unwrap_or(("NoEndpoints".into(), none_ready(endpoints))),
        };
        ("False", reason, message)
    }

    /// Only for a Route that has a certificate.
    fn certificate_valid(&self, now: Timestamp) -> Option<ConditionState> {
        self.verdict.certificates.first()?;
        let faults = Vec::from_iter(self.verdict.certificate_faults(now));
        let message = faults.iter().map(|fault| &*fault.message).collect::<Vec<_>>().join("; ");
        Some(
            faults
                .first()
                .map_or_else(|| satisfied(CERTIFICATE_VALID), |first| ("False", first.reason.into(), message)),
        )
    }

    /// Only for a Route that has a Pool. Ready stays true for as long as one endpoint is left.
    fn endpoints_healthy(&self, endpoints: &[ObservedEndpoint]) -> Option<ConditionState> {
        let pool = self.pool.filter(|_| self.object.id.kind == Kind::Route)?;
        Some(match describe_down(endpoints) {
            _ if pool.members.is_empty() => ("False", "NoEndpoints".into(), none_ready(endpoints)),
            Some(causes) => ("False", "EndpointsDown".into(), causes),
            None => satisfied(ENDPOINTS_HEALTHY),
        })
    }

    fn endpoints(&self, stored: &Status, now: Timestamp) -> Vec<ObservedEndpoint> {
        let Some(pool) = self.pool else { return Vec::new() };
        let known: HashMap<_, &EndpointStatus> = stored.endpoints.iter().map(|old| (identity(old), old)).collect();
        let id = &self.object.id;
        let mut all = self.health.observe(pool, (id.kind == Kind::Backend).then_some(&id.key));
        for ObservedEndpoint { status, healthy, .. } in &mut all {
            match known.get(&identity(status)).copied() {
                Some(old) if (&old.state, &old.circuit) == (&status.state, &status.circuit) => {
                    status.since.clone_from(&old.since)
                }
                Some(_) if status.state == NOT_READY => status.since = Some(in_seconds(now)),
                // A replica that has just started has no health check result yet, so keep the previous leader's result.
                Some(old)
                    if status.state == State::Unknown.name()
                        && status.cause.is_none()
                        && ![&*status.state, NOT_READY].contains(&&*old.state) =>
                {
                    *healthy = !is_down(old);
                    *status = EndpointStatus { pod: status.pod.take(), ..old.clone() };
                }
                _ => {}
            }
        }
        all
    }
}

fn none_ready(endpoints: &[ObservedEndpoint]) -> String {
    with_causes(if endpoints.is_empty() { "there are no endpoints" } else { "no pod is ready" }, endpoints)
}

fn satisfied(condition: &str) -> ConditionState {
    ("True", condition.into(), String::new())
}

fn hosts(spec: &RouteSpec) -> String {
    match &spec.matches.hosts[..] {
        [] => "*".into(),
        [one] => one.to_string(),
        [one, two] => format!("{},{}", &**one, &**two),
        [one, more @ ..] => format!("{} + {} more", &**one, more.len()),
    }
}

fn path(spec: &RouteSpec) -> String {
    let Some(path) = &spec.matches.path else { return "/".into() };
    let forms = [
        ("", path.prefix.as_deref()),
        ("=", path.exact.as_deref()),
        ("", path.glob.as_deref()),
        ("~", path.regex.as_deref()),
    ];
    forms
        .into_iter()
        .find_map(|(sign, text)| Some(super::truncate(&format!("{sign}{}", text?), 60)))
        .unwrap_or_default()
}
