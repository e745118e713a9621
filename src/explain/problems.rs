//! Turns the problems that the compiler found in an object into causes.

use super::{cause::Cause, configuration::Configuration, unreadable_objects::Reported};
use crate::{
    api::{Problem, Reason},
    source::{DOES_NOT_EXIST, Id, Kind},
};

/// A problem that the compiler found, or that Brolly has reported about an object which the user cannot read.
#[derive(Clone)]
pub struct Finding {
    pub reason: String,
    /// The field and the message.
    pub text: String,
}

impl Finding {
    pub fn is(&self, reasons: &[Reason]) -> bool {
        reasons.iter().any(|reason| reason.to_string() == self.reason)
    }

    /// Whether it is about a certificate that clients are shown.
    pub fn is_about_certificate(&self) -> bool {
        let field = self.text.split(": ").next().unwrap_or_default();
        let is_secret = field.ends_with(".secretName") || field.ends_with(".defaultSecret");
        field.contains(".tls.certificateRefs")
            || (self.is(&[Reason::SecretNotFound, Reason::SecretInvalid]) && field.starts_with("spec.tls") && is_secret)
    }

    /// Whether it is why a backend has no endpoints.
    pub fn is_about_endpoints(&self) -> bool {
        use Reason::*;
        self.is(&[ServiceNotFound, PortNotFound, NameNotResolved, LocalUpstream, UpstreamNotAllowed])
    }

    /// Whether the object serves its requests in spite of it.
    pub fn is_tolerated(&self) -> bool {
        self.is(&[Reason::AnnotationIgnored, Reason::Shadowed, Reason::HostNotOwned, Reason::ListenerNotFound])
    }
}

impl Configuration<'_> {
    /// The object's problems. Where the user cannot read what the object refers to, Brolly's own report counts.
    pub(super) fn findings(&self, id: &Id) -> Vec<Finding> {
        let (unsure, sure): (Vec<_>, Vec<_>) = self.problems(id).into_iter().partition(|it| self.is_gap(id, it));
        let confirmed = self.gaps.reported(id).iter().filter(|reported| {
            let is_problem = !reported.reason.starts_with("Certificate");
            is_problem && unsure.iter().any(|problem| reported.message.starts_with(&format!("{}: ", problem.field)))
        });
        let own = sure.iter().map(|problem| Finding { reason: problem.reason.to_string(), text: problem.to_string() });
        own.chain(confirmed.cloned().map(|Reported { reason, message }| Finding { reason, text: message })).collect()
    }

    /// The problems that exist only because the user cannot read another object.
    pub(super) fn gaps_of(&self, id: &Id) -> Vec<Problem> {
        self.problems(id).into_iter().filter(|problem| self.is_gap(id, problem)).collect()
    }

    fn problems(&self, id: &Id) -> Vec<Problem> {
        let verdict = (self.visible)(id).then(|| self.compiler.verdict(id, self.objects)).flatten();
        verdict.unwrap_or_default().problems
    }

    fn is_gap(&self, id: &Id, problem: &Problem) -> bool {
        let hides = |kind| self.gaps.hides_kind(kind, id.key.namespace());
        let references = || self.objects.get(id).into_iter().flat_map(|it| it.parent.iter().chain(&it.references));
        match problem.reason {
            Reason::ServiceNotFound => hides(Kind::Service),
            Reason::BackendNotFound if problem.message.ends_with(DOES_NOT_EXIST) => {
                let namespace = problem.message.strip_prefix("Service ").and_then(|rest| rest.split_once('/'));
                namespace.is_some_and(|(namespace, _)| self.gaps.hides_kind(Kind::Service, namespace))
            }
            Reason::RefNotPermitted => self.gaps.partly_listed.contains_key(&Kind::ReferenceGrant),
            Reason::PoolNotFound => hides(Kind::Pool),
            Reason::ListenerNotFound => self.gaps.hides_kind(Kind::Listener, ""),
            Reason::NameNotResolved => self.gaps.outside_cluster,
            Reason::PoolInvalid if id.kind != Kind::Pool => references().any(|pool| {
                pool.kind == Kind::Pool && !self.gaps_of(pool).is_empty() && self.findings(pool).is_empty()
            }),
            _ => references().any(|other| self.gaps.hides(other) && problem.message.contains(&other.to_string())),
        }
    }

    pub(super) fn cause_of(&self, id: &Id, finding: &Finding) -> Cause {
        let decode_error = self.objects.get(id).and_then(|object| object.problem());
        if decode_error.is_some_and(|decode_error| decode_error.to_string() == finding.text) {
            return undecodable(id, &finding.text);
        }
        Cause::fails(&finding.reason, format_args!("{id}: {}", finding.text), advice(id, finding))
    }

    /// Why a route of this object answers 500. Empty if the user cannot tell.
    pub(super) fn why_broken(&self, id: &Id) -> Vec<Cause> {
        let mut findings = self.findings(id);
        findings.retain(|it| !it.is_tolerated() && !it.is_about_certificate());
        // An Ingress has such a problem for each of its Services, and they cause 503 and not 500.
        if findings.iter().any(|it| !it.is_about_endpoints()) {
            findings.retain(|it| !it.is_about_endpoints());
        }
        let named = self.objects.get(id).into_iter().flat_map(|it| it.parent.iter().chain(&it.references));
        let invalid_pools = named.filter(|it| it.kind == Kind::Pool && !self.snapshot.pools.contains_key(&it.key));
        let of_pools = Vec::from_iter(invalid_pools.flat_map(|pool| self.causes_of(pool)));
        // "The Pool is invalid" adds nothing to the Pool's own problem.
        let is_repeat =
            |it: &Finding| it.is(&[Reason::PoolInvalid, Reason::PoolNotFound]) && it.text.contains(" is invalid");
        findings.retain(|it| of_pools.is_empty() || !is_repeat(it));
        findings.iter().map(|finding| self.cause_of(id, finding)).chain(of_pools).collect()
    }

    pub(super) fn causes_of(&self, id: &Id) -> Vec<Cause> {
        self.findings(id).iter().map(|finding| self.cause_of(id, finding)).collect()
    }
}

pub fn undecodable(id: &Id, problem: impl std::fmt::Display) -> Cause {
    let advice = format_args!("Correct that field in {id}. brolly check FILE shows its line.");
    Cause::fails("Undecodable", format_args!("{id} could not be decoded: {problem}"), advice)
}

fn advice(id: &Id, finding: &Finding) -> String {
    let namespace = id.key.namespace();
    match &*finding.reason {
        reason if reason.ends_with("NotFound") && finding.text.contains(" is invalid: ") => {
            "Correct the object that is invalid. brolly check FILE shows the line.".into()
        }
        "PortNotFound" => format!("In {id}, use one of the Service's ports: its port, and not its targetPort."),
        "ServiceNotFound" => {
            format!(
                "Create the Service, or correct its name in {id}. To list them: kubectl get services -n {namespace}"
            )
        }
        "PoolNotFound" if finding.text.contains("belongs to the class") => {
            format!("Give the Pool the same spec.ingressClassName as {id}.")
        }
        "PoolNotFound" => format!("Create the Pool in the namespace {namespace}, or correct its name in {id}."),
        "PoolInvalid" => format!("Correct the Pool. Its status has the details: kubectl describe bpool -n {namespace}"),
        "BackendNotFound" => format!("In {id}, name a Service that exists, and its port and not its targetPort."),
        "RefNotPermitted" => "Create a ReferenceGrant in the namespace of the object that is referred to.".into(),
        "NoMatchingParent" | "NotAllowedByListeners" | "NoMatchingListenerHostname" => {
            format!("Correct the parentRefs or the hostnames of {id}, or the Gateway's listeners.")
        }
        "SecretNotFound" | "InvalidCertificateRef" if finding.is_about_certificate() => format!(
            "Create the TLS Secret, or correct its name in {id}. If cert-manager issues it, see why it has not: kubectl \
             describe certificates -n {namespace}"
        ),
        "SecretNotFound" => format!("Create the Secret, or correct its name in {id}."),
        "SecretInvalid" => "Correct the content of the Secret.".into(),
        "ConfigMapNotFound" => format!("Create the ConfigMap, or correct its name in {id}."),
        "LeaseNotFound" => "Start the program that renews the Lease, or remove the Backend's heartbeat.".into(),
        "ListenerNotFound" => format!("Create the Listener, or correct its name in {id}."),
        "NameNotResolved" => format!("Correct the host name in {id}, or the DNS record."),
        "LocalUpstream" => "Use an address outside Brolly's pod, or run Brolly with --allow-local-upstreams.".into(),
        "UpstreamNotAllowed" => "Ask the operator of Brolly to add the host to --allowed-upstreams.".into(),
        "HostNotOwned" => "Move the object to the namespace that owns the host, or change --host-owner.".into(),
        "AnnotationRefused" => "Correct or remove the annotation. brolly check FILE tests a correction.".into(),
        "AnnotationIgnored" => "Remove the annotation, or list it in brolly.dev/waive.".into(),
        "Shadowed" => "Delete one of the two, or give it another host or path.".into(),
        "NoMainIngress" => "Create an Ingress with the same host and path and without the canary annotation.".into(),
        _ => format!("Correct that field in {id}. brolly check FILE shows its line."),
    }
}
