//! Finds what is wrong with a pool: first from its configuration, and then from the evidence about its endpoints.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    cause::{Cause, PodLookup, Severity},
    configuration::Configuration,
    endpoint::{self, Fault, FaultKind, Scope},
    health_evidence::{Endpoint, Evidence},
    problems::{Finding, undecodable},
    text::first_few,
};
use crate::{
    api::{EndpointStatus, Reason},
    compile::origin,
    object_key::Key,
    report::endpoint_status::{NOT_READY, pool_name},
    snapshot::{ListenerProtocol, RouteConfig, RouteMode},
    source::{Content, Id, Kind},
    upstream::{
        Check, Pool,
        config::{Protocol, Strategy},
    },
};

/// A pool that requests go to, with what the objects say about it.
pub struct Destination {
    pub key: Key,
    pub pool: Arc<Pool>,
    /// The object from which the pool was compiled.
    pub owner: Id,
    /// How a test connection to an endpoint is made. `None` for UDP, and if no route shows what the protocol is.
    pub check: Option<Check>,
    /// One for each of the pool's backends.
    services: Vec<Option<ServicePort>>,
    /// Why backends have no endpoints.
    empty: Vec<Cause>,
    /// Whether there may be endpoints that the user cannot see.
    pub(super) is_incomplete: bool,
}

struct ServicePort {
    key: Key,
    number: u16,
    name: String,
}

impl Configuration<'_> {
    /// `route` is a route that uses the pool. `None` if the pool does not exist.
    pub(super) fn destination(&self, key: &Key, route: Option<&RouteConfig>) -> Option<Destination> {
        let (pool, owner) = (self.snapshot.pools.get(key)?, origin(Kind::Pool, key));
        let services = Vec::from_iter(pool.backends.iter().map(|backend| {
            let is_secure = pool.members[backend.members.clone()].first().is_some_and(|member| member.is_secure());
            self.service_port(backend.authority.to_str().ok().filter(|_| backend.preserve_host)?, is_secure)
        }));
        let hides = |kind| self.gaps.hides_kind(kind, key.namespace());
        let is_incomplete = [Kind::Service, Kind::EndpointSlice].into_iter().any(hides)
            || (owner.kind == Kind::Pool && hides(Kind::Backend))
            || (self.gaps.outside_cluster && pool.members.is_empty() && self.uses_dns(&owner));
        let mut empty = Vec::new();
        for (backend, service) in pool.backends.iter().zip(&services) {
            if backend.weight > 0 && backend.members.is_empty() && backend.not_ready.is_empty() {
                let object = backend.key.as_ref().map_or_else(|| owner.clone(), |key| Id::new(Kind::Backend, key));
                let user = route.map(|route| origin(Kind::Route, &route.placement.key));
                let mut causes = self.unresolved(key, &object);
                causes.extend(user.filter(|_| causes.is_empty()).iter().flat_map(|user| self.unresolved(key, user)));
                let is_unexplained = causes.is_empty() && !is_incomplete;
                causes.extend(service.as_ref().filter(|_| is_unexplained).map(|service| self.why_no_pods(service)));
                empty.append(&mut causes);
            }
        }
        let backends = self.objects.children(&owner).filter(|child| child.id.kind == Kind::Backend);
        for id in backends.map(|backend| &backend.id) {
            let invalid = self.findings(id).into_iter().filter(|finding| finding.is(&[Reason::Invalid]));
            empty.extend(invalid.map(|finding| self.cause_of(id, &finding)));
        }
        let check = route.and_then(|route| self.check_for(route));
        Some(Destination { key: key.clone(), pool: pool.clone(), owner, check, services, empty, is_incomplete })
    }

    fn check_for(&self, route: &RouteConfig) -> Option<Check> {
        let mut listeners = route.placement.matcher.listeners.iter().filter_map(|name| self.listeners.get(&**name));
        match route.mode() {
            RouteMode::Http => Some(Check::Http),
            _ if listeners.any(|listener| listener.protocol == ListenerProtocol::Udp) => None,
            _ => Some(Check::Connection),
        }
    }

    /// The compiler gives the backend of a Service an authority such as `web.shop.svc:8080`.
    fn service_port(&self, authority: &str, is_secure: bool) -> Option<ServicePort> {
        let (host, port) = authority.split_once(':').unwrap_or((authority, if is_secure { "443" } else { "80" }));
        let ((name, namespace), number) = (host.strip_suffix(".svc")?.rsplit_once('.')?, port.parse().ok()?);
        let key = Key::new(namespace, name);
        let Content::Service(service) = &self.objects.get(&Id::new(Kind::Service, &key))?.content else { return None };
        let name = service.ports.iter().find(|port| port.port == Some(number)).map(|port| port.name.to_string());
        Some(ServicePort { key, number, name: name.unwrap_or_default() })
    }

    fn uses_dns(&self, owner: &Id) -> bool {
        self.compiler.names().next().is_some()
            && !self.findings(owner).iter().any(|it| it.is(&[Reason::ServiceNotFound, Reason::PortNotFound]))
    }

    /// The problems of `object` that leave this pool without endpoints. An Ingress has those of all its Services.
    fn unresolved(&self, pool: &Key, object: &Id) -> Vec<Cause> {
        let name = pool_name(pool);
        let service = name.strip_prefix("Service ").and_then(|rest| rest.split_once(':'));
        let is_ours = |finding: &Finding| match service {
            Some((name, _)) if finding.is(&[Reason::ServiceNotFound]) => finding.text.contains(&format!("/{name} ")),
            Some((name, port)) if finding.is(&[Reason::PortNotFound]) => {
                finding.text.contains(&format!("Service {name} ")) && finding.text.contains(&format!("port {port};"))
            }
            _ => finding.is_about_endpoints(),
        };
        self.findings(object).iter().filter(|it| is_ours(it)).map(|it| self.cause_of(object, it)).collect()
    }

    fn why_no_pods(&self, port: &ServicePort) -> Cause {
        let id = Id::new(Kind::Service, &port.key);
        if let Some((slice, problem)) = self.objects.children(&id).find_map(|it| Some((&it.id, it.problem()?))) {
            return undecodable(slice, problem);
        }
        let has_pods = self.objects.children(&id).any(|slice| match &slice.content {
            Content::Slice(slice) => slice.endpoints.iter().any(|endpoint| !endpoint.is_terminating()),
            _ => false,
        });
        let target = self.objects.get(&id).and_then(|service| match &service.content {
            Content::Service(service) => service.ports.iter().find(|it| it.port == Some(port.number))?.target(),
            _ => None,
        });
        let cause = match target {
            Some(target @ crate::api::Port::Name(_)) if has_pods => Cause::fails(
                "WrongTargetPort",
                format_args!("the targetPort of {id} is {target}, and its pods have no port with that name"),
                "Set the Service's targetPort to the name or the number of a container's port.",
            ),
            _ if has_pods => Cause::fails(
                "WrongTargetPort",
                format_args!("the EndpointSlices of {id} have no port with the name of its port {}", port.number),
                "Give the port the same name in the Service and in its EndpointSlices.",
            ),
            _ => Cause::fails(
                "NoEndpoints",
                format_args!("{id} has no endpoints"),
                "Start its pods, or correct its selector.",
            ),
        };
        Cause { pods: Some(port.lookup(Vec::new(), None)), ..cause }
    }
}

impl ServicePort {
    fn lookup(&self, names: Vec<String>, port: Option<u16>) -> PodLookup {
        PodLookup { namespace: self.key.namespace().into(), service: self.key.name().into(), names, port }
    }
}

impl Destination {
    pub(super) fn endpoints<'a>(&self, evidence: &'a Evidence) -> &'a [Endpoint] {
        evidence.endpoints.get(&self.key).map_or(&[], Vec::as_slice)
    }

    /// The index of the backend that an endpoint belongs to.
    pub(super) fn backend_of(&self, endpoint: &EndpointStatus) -> Option<usize> {
        let name = endpoint.backend.as_deref();
        self.pool.backends.iter().position(|backend| backend.key.as_ref().map(Key::name) == name)
    }

    /// `route` selects the sampled requests that count. Without it, all of the pool's count.
    pub(super) fn match_and_rank(&self, evidence: &Evidence, route: Option<&str>, scope: Scope<'_>) -> Vec<Cause> {
        let has_weight = |it: &&Endpoint| {
            self.backend_of(&it.observed.status).is_none_or(|backend| self.pool.backends[backend].weight > 0)
        };
        let key = self.key.to_string();
        let requests = evidence.requests.iter().filter(|it| route.map_or(it.pool == key, |route| it.route == route));
        let requests = Vec::from_iter(requests);
        let judged = Vec::from_iter(self.endpoints(evidence).iter().filter(has_weight).map(|it| {
            let own = Vec::from_iter(
                requests.iter().copied().filter(|request| request.endpoint == it.observed.status.address),
            );
            (it, endpoint::match_and_rank(it, &own, scope))
        }));
        // Only some endpoints of a large pool get a test connection. If all of those fail it, the others would too.
        let mut checks = judged.iter().filter_map(|(it, _)| it.check.as_ref()).peekable();
        let all_checks_fail = checks.peek().is_some() && checks.all(Result::is_err);
        let can_serve = judged.iter().any(|(endpoint, fault)| match fault {
            None => endpoint.check.is_some() || !all_checks_fail,
            Some(fault) if fault.kind == FaultKind::EndpointDown => self.pool.policy.fail_open,
            Some(fault) => fault.severity != Severity::Fails,
        });

        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (endpoint, fault) in judged.iter().filter_map(|(endpoint, fault)| Some((*endpoint, fault.as_ref()?))) {
            let severity = match fault.severity {
                Severity::Fails if !can_serve => Severity::Fails,
                Severity::Warning => Severity::Warning,
                _ if self.is_avoided(endpoint, fault) => Severity::Warning,
                _ => Severity::Partial,
            };
            groups.entry((fault.kind, severity)).or_default().push((&endpoint.observed.status, fault));
        }
        let mut causes = Vec::from_iter(groups.iter().map(|((kind, severity), all)| self.cause(*kind, *severity, all)));
        let limit = if can_serve { Severity::Warning } else { Severity::Fails };
        causes.extend(self.empty.iter().map(|cause| cause.clone().at_most(limit)));
        if causes.is_empty() && judged.is_empty() && !self.is_incomplete {
            let (message, advice) = match self.pool.backends.is_empty() {
                true => ("has no backends", "Set its spec.service, or create and enable a Backend that names it."),
                false => ("has no endpoint with a weight above 0", "Raise the weight of a Backend that has endpoints."),
            };
            causes.push(Cause::fails("NoEndpoints", format_args!("{} {message}", self.name()), advice));
        }
        if scope.focus.is_some() && causes.is_empty() && judged.iter().all(|(it, _)| it.check.is_none()) {
            causes.extend(self.guess_protocol());
        }
        causes
    }

    /// Whether Brolly sends the endpoint's requests to another endpoint.
    fn is_avoided(&self, endpoint: &Endpoint, fault: &Fault) -> bool {
        use FaultKind::*;
        let policy = &self.pool.policy;
        // Outlier detection never moves a sticky or hashed client.
        let is_pinned = policy.sticky.is_some() || matches!(policy.strategy, Strategy::Hash(_));
        match fault.kind {
            // A request that could not be sent goes to the next endpoint.
            PortRefused | Unreachable | BackendWithoutTls | BackendTlsFails | BackendNeedsHttp1 | PodNotReady => true,
            EndpointDown => true,
            _ => !(endpoint.observed.healthy || (is_pinned && policy.outlier_detection.is_some())),
        }
    }

    /// As its user knows it, such as `Pool shop/web` or `Service web:80 of Ingress shop/web`.
    pub(super) fn name(&self) -> String {
        match self.owner.kind {
            Kind::Pool | Kind::Service => self.owner.to_string(),
            _ => format!("{} of {}", pool_name(&self.key), self.owner),
        }
    }

    fn cause(&self, kind: FaultKind, severity: Severity, all: &[(&EndpointStatus, &Fault)]) -> Cause {
        let parts = Vec::from_iter(all.iter().map(|(endpoint, fault)| format!("{} {}", label(endpoint), fault.detail)));
        let (first, _) = all[0];
        let service = self.backend_of(first).and_then(|backend| self.services[backend].as_ref());
        let port = port_of(first);
        let mut message = format!("in {}, {}", self.name(), first_few(&parts, "; "));
        if severity == Severity::Warning && kind != FaultKind::EndpointSlow && all[0].1.severity != Severity::Warning {
            message.push_str(". Requests go to the other endpoints");
        }
        let pods = Vec::from_iter(all.iter().filter_map(|(endpoint, _)| endpoint.pod.clone()));
        let is_about_pods = matches!(kind, FaultKind::PodNotReady | FaultKind::PortRefused) && !pods.is_empty();
        let lookup = service.filter(|_| is_about_pods);
        Cause {
            pods: lookup.map(|service| service.lookup(pods, port.filter(|_| kind == FaultKind::PortRefused))),
            ..Cause::new(severity, format_args!("{kind:?}"), message, self.advice(kind, first, service))
        }
    }

    fn advice(&self, kind: FaultKind, endpoint: &EndpointStatus, service: Option<&ServicePort>) -> String {
        const ANNOTATION: &str = "the annotation nginx.ingress.kubernetes.io/backend-protocol";
        let (owner, port) = (&self.owner, port_of(endpoint).unwrap_or_default());
        let namespace = service.map_or(self.key.namespace(), |service| service.key.namespace());
        let kubectl = |verb: &str| match &endpoint.pod {
            Some(pod) => format!(": kubectl {verb} -n {namespace} {pod}"),
            None => ".".into(),
        };
        match (kind, owner.kind) {
            (FaultKind::BackendSpeaksTls, Kind::Ingress) => format!("Set {ANNOTATION} of {owner} to HTTPS."),
            (FaultKind::BackendSpeaksTls, Kind::Pool) if service.is_some() => {
                format!("Set spec.tls in {owner}, with caSecretName for the backend's CA.")
            }
            (FaultKind::BackendSpeaksTls, Kind::Pool) => "Write https:// in the Backend's URL.".into(),
            (FaultKind::BackendSpeaksTls, _) => "Create a BackendTLSPolicy for the Service.".into(),
            (FaultKind::BackendWithoutTls, Kind::Ingress) => {
                format!("Remove {ANNOTATION} from {owner}, and appProtocol: https from the Service's port.")
            }
            (FaultKind::BackendWithoutTls, _) => {
                format!("Remove the TLS settings of {owner}, and appProtocol: https from the Service's port.")
            }
            (FaultKind::BackendNeedsHttp2, Kind::Pool) => format!("Set spec.protocol of {owner} to HTTP2."),
            (FaultKind::BackendNeedsHttp2, _) => "Set appProtocol: kubernetes.io/h2c on the Service's port.".into(),
            (FaultKind::BackendNeedsHttp1, _) => format!(
                "Remove what asks for HTTP/2: the protocol in {owner}, or the appProtocol of the Service's port. gRPC \
                 needs a backend with HTTP/2."
            ),
            (FaultKind::BackendTlsFails, _) => {
                format!("Give {owner} the backend's CA and the server name that its certificate has.")
            }
            (FaultKind::BackendNotHttp, _) => format!("Port {port} serves another protocol. Use the HTTP port."),
            (FaultKind::PortRefused, _) => match service {
                Some(service) => format!(
                    "Nothing listens on port {port}. Correct the targetPort of Service {}, or make the container \
                     listen on that port, on all addresses and not only on localhost.",
                    service.key
                ),
                None => format!("Nothing listens on port {port}. Start the server, or correct the Backend's URL."),
            },
            (FaultKind::Unreachable, _) => "Check that NetworkPolicies and firewalls let Brolly's pods connect.".into(),
            (FaultKind::EndpointFailing, _) => format!("The error is the backend's. Read its log{}", kubectl("logs")),
            (FaultKind::EndpointTimesOut, _) => {
                format!("Raise the timeout, or find out why the backend is slow{}", kubectl("logs"))
            }
            (FaultKind::EndpointDown, _) => {
                format!("Check the health check's path and port, and read the backend's log{}", kubectl("logs"))
            }
            (FaultKind::PodNotReady, _) => format!("See why the pod is not ready{}", kubectl("describe pod")),
            (FaultKind::EndpointSlow, _) => format!("Check the backend's CPU, memory and log{}", kubectl("logs")),
        }
    }

    /// Without a test connection, the name of the Service's port is the only sign of its protocol.
    fn guess_protocol(&self) -> Option<Cause> {
        self.pool.backends.iter().zip(&self.services).find_map(|(backend, service)| {
            let (service, member) = (service.as_ref()?, self.pool.members[backend.members.clone()].first()?);
            let prefix = service.name.split('-').next().unwrap_or_default();
            let (kind, guess) = match prefix {
                _ if member.is_secure() || self.check != Some(Check::Http) => return None,
                "https" | "tls" => (FaultKind::BackendSpeaksTls, "speaks TLS, but Brolly sends it plain HTTP"),
                "grpc" | "h2c" | "http2" if member.protocol() != Protocol::Http2 => {
                    (FaultKind::BackendNeedsHttp2, "speaks only HTTP/2, but Brolly sends it HTTP/1.1")
                }
                _ => return None,
            };
            let endpoint =
                crate::report::endpoint_status::observe(&self.pool, backend.key.as_ref()).into_iter().next()?;
            let message = format!("the port {} of Service {} probably {guess}", service.name, service.key);
            Some(Cause::warning(format_args!("{kind:?}"), message, self.advice(kind, &endpoint.status, Some(service))))
        })
    }

    /// One ready pod of each Service, with the port that Brolly connects to.
    pub fn pod_ports(&self) -> Vec<PodLookup> {
        let backends = self.pool.backends.iter().zip(&self.services);
        let lookups = backends.filter_map(|(backend, service)| {
            let member = self.pool.members[backend.members.clone()].first()?;
            let port = member.address().rsplit_once(':')?.1.parse().ok()?;
            Some(service.as_ref()?.lookup(vec![member.pod.as_deref()?.into()], Some(port)))
        });
        lookups.collect()
    }
}

/// As in `10.0.0.7:80 (pod web-1)`.
pub fn label(endpoint: &EndpointStatus) -> String {
    endpoint.pod.as_ref().map_or_else(|| endpoint.address.clone(), |pod| format!("{} (pod {pod})", endpoint.address))
}

pub fn is_ready(endpoint: &Endpoint) -> bool {
    endpoint.observed.status.state != NOT_READY
}

fn port_of(endpoint: &EndpointStatus) -> Option<u16> {
    endpoint.address.rsplit_once(':')?.1.parse().ok()
}
