//! BackendTLSPolicy: which policy applies to a Service port, the TLS settings that it gives, and its status.

use std::{collections::BTreeSet, sync::Arc};

use rustls::pki_types::ServerName;

use crate::{
    api::{
        Problem, Reason,
        gateway::{
            AncestorStatus, BackendTlsPolicy, BackendValidation, Condition, ConditionType, ObjectRef, ParentRef,
            PolicyTarget, Status, SubjectAltName, SubjectAltNameType,
        },
    },
    compile::shared::{Settings, lookup::Lookup, tls, verdict::Verdict},
    object_key::Key,
    source::{Content, Id, Kind, Object, Objects, Service},
    tls::{AlternativeName, CaBundle, CipherSuites, KeyPair},
    upstream::{Connector, config::TlsConfig},
};

/// The limit of `status.ancestors`.
const MAX_ANCESTORS: usize = 16;

pub type Policy<'a> = (&'a Object, &'a BackendTlsPolicy);

/// What a backend's certificate must be.
struct Expectation {
    server_name: ServerName<'static>,
    authorities: CaBundle,
    alternative_names: Vec<AlternativeName>,
}

/// The policies that name the Service.
pub fn targeting<'a>(service: &Key, objects: &'a Objects, settings: &Settings) -> impl Iterator<Item = Policy<'a>> {
    let referrers = objects.referrers(&Id::new(Kind::Service, service));
    referrers.filter_map(move |object| match &object.content {
        Content::BackendTlsPolicy(spec) if settings.serves(object, objects) => Some((&**object, &**spec)),
        _ => None,
    })
}

/// A policy for one port goes before a policy for the whole Service. An invalid policy applies too, so that traffic
/// that should be encrypted fails instead of being sent in plain text.
pub fn find<'a>(service: &Key, port: u16, objects: &'a Objects, settings: &Settings) -> Option<Policy<'a>> {
    let port = service_of(service, objects)?.ports.iter().find(|it| it.is_tcp() && it.port == Some(port));
    let for_port = port.and_then(|port| winner(service, Some(&port.name), objects, settings));
    for_port.or_else(|| winner(service, None, objects, settings))
}

/// The oldest policy with exactly this target.
fn winner<'a>(service: &Key, section: Option<&str>, objects: &'a Objects, settings: &Settings) -> Option<Policy<'a>> {
    let is_target =
        |it: &PolicyTarget| is_service(it) && *it.name == *service.name() && it.section_name.as_deref() == section;
    targeting(service, objects, settings)
        .filter(|(_, spec)| spec.target_refs.iter().any(is_target))
        .min_by_key(|&(object, _)| (object.created.unwrap_or(i64::MAX), &object.id.key))
}

fn is_service(target: &PolicyTarget) -> bool {
    target.group.is_empty() && &*target.kind == "Service"
}

fn service_of<'a>(key: &Key, objects: &'a Objects) -> Option<&'a Service> {
    match &objects.get(&Id::new(Kind::Service, key))?.content {
        Content::Service(service) => Some(&**service),
        _ => None,
    }
}

/// The pool's TLS settings, and the server name to send.
pub fn connector(
    policy: Policy<'_>,
    identity: Option<&KeyPair>,
    lookup: &mut Lookup<'_>,
) -> Result<(Connector, Arc<ServerName<'static>>), Problem> {
    lookup.read(policy.0);
    lookup.add_dependency_hash(identity.map_or(0, |pair| pair.fingerprint));
    let known = lookup.problems.len();
    let expectation = expectation(policy, lookup);
    // These are reported in the policy's own status.
    lookup.problems.truncate(known);
    let Expectation { server_name, authorities, alternative_names } = expectation.map_err(|problem| {
        Problem::new(Reason::BackendTLSPolicyInvalid, "", format_args!("{} is invalid: {problem}", policy.0.id))
    })?;
    let config = TlsConfig {
        authorities: Some(authorities),
        alternative_names,
        identity: identity.cloned(),
        suites: CipherSuites::default(),
        resumption: true,
    };
    Ok((Connector::new(config), Arc::new(server_name)))
}

/// Each invalid CA reference is recorded in `lookup`.
fn expectation((object, spec): Policy<'_>, lookup: &mut Lookup<'_>) -> Result<Expectation, Problem> {
    object.problem().cloned().map_or(Ok(()), Err)?;
    let names = spec.validation.subject_alt_names.iter().enumerate();
    Ok(Expectation {
        authorities: authorities(&object.id.key, &spec.validation, lookup)?,
        server_name: tls::server_name(&spec.validation.hostname, "spec.validation.hostname")?,
        alternative_names: names.map(|(at, name)| alternative_name(at, name)).collect::<Result<_, _>>()?,
    })
}

fn authorities(policy: &Key, spec: &BackendValidation, lookup: &mut Lookup<'_>) -> Result<CaBundle, Problem> {
    const FIELD: &str = "spec.validation.caCertificateRefs";
    match (&*spec.ca_certificate_refs, spec.well_known_ca_certificates.as_deref().unwrap_or_default()) {
        ([], "System") => Ok(CaBundle::system()),
        ([], "") | ([_, ..], "System") => {
            Err(Problem::invalid("spec.validation", "set exactly one of caCertificateRefs and wellKnownCACertificates"))
        }
        (references, "") => {
            let valid = references.iter().enumerate().filter_map(|(at, reference)| {
                lookup.tolerate(|lookup| authority(policy, reference, &format!("{FIELD}[{at}]"), lookup))
            });
            valid
                .reduce(|all, next| all.union(&next))
                .ok_or_else(|| Problem::new(Reason::NoValidCACertificate, FIELD, "has no valid CA certificate"))
        }
        _ => Err(Problem::invalid("spec.validation.wellKnownCACertificates", "the only supported value is System")),
    }
}

fn authority(policy: &Key, reference: &ObjectRef, field: &str, lookup: &mut Lookup<'_>) -> Result<CaBundle, Problem> {
    let id = Id::of_certificate(reference, policy).ok_or_else(|| {
        let why = format_args!("the kind {} is not supported; use a ConfigMap or a Secret", reference.kind);
        Problem::new(Reason::InvalidKind, field, why)
    })?;
    let invalid = |why: &str| Problem::invalid(field, format_args!("{id}: {why}"));
    let bundle = match id.kind {
        _ if id.key.namespace() != policy.namespace() => Err(invalid("it must be in the policy's namespace")),
        Kind::Secret => lookup.authorities(&id.key, field),
        _ => lookup.config_map(&id.key, field).and_then(|config_map| {
            let pem = config_map.data.get("ca.crt").ok_or_else(|| invalid("it has no key ca.crt"))?;
            CaBundle::from_pem(pem.as_bytes()).map_err(|why| invalid(&why))
        }),
    };
    bundle.map_err(|problem| Problem { reason: Reason::InvalidCACertificateRef, ..problem })
}

fn alternative_name(at: usize, name: &SubjectAltName) -> Result<AlternativeName, Problem> {
    match (&name.kind, name.hostname.as_deref(), name.uri.as_deref()) {
        (SubjectAltNameType::Hostname, Some(host), _) => Ok(AlternativeName::Dns(host.into())),
        (SubjectAltNameType::Uri, _, Some(uri)) => Ok(AlternativeName::Uri(uri.into())),
        _ => Err(Problem::invalid(
            format!("spec.validation.subjectAltNames[{at}]"),
            "needs the type Hostname and a hostname, or the type URI and a uri",
        )),
    }
}

pub fn verdict(object: &Object, gateways: BTreeSet<&Key>, objects: &Objects, settings: &Settings) -> Verdict {
    let mut lookup = Lookup::new(object, objects, settings);
    let refusals: Vec<_> = match &object.content {
        Content::BackendTlsPolicy(spec) => {
            let targets = spec.target_refs.iter().enumerate();
            let targets = targets.filter_map(|(at, target)| check_target(object, at, target, objects, settings).err());
            targets.chain(expectation((object, spec), &mut lookup).err()).collect()
        }
        _ => vec![object.decode_error()],
    };
    let conditions = vec![
        Condition::unless(ConditionType::Accepted, &refusals),
        Condition::unless(ConditionType::ResolvedRefs, &lookup.problems),
    ];
    let ancestors = gateways
        .into_iter()
        .take(MAX_ANCESTORS)
        .map(|gateway| AncestorStatus { ancestor_ref: ParentRef::to_gateway(gateway), conditions: conditions.clone() });
    Verdict {
        broken: !refusals.is_empty(),
        gateway_status: Some(Status::Policy { ancestors: ancestors.collect() }),
        problems: lookup.problems.into_iter().chain(refusals).collect(),
        ..Verdict::default()
    }
}

fn check_target(
    policy: &Object,
    at: usize,
    target: &PolicyTarget,
    objects: &Objects,
    settings: &Settings,
) -> Result<(), Problem> {
    let (field, key) = (format!("spec.targetRefs[{at}]"), policy.id.key.sibling(&target.name));
    let section = target.section_name.as_deref();
    let (reason, why) = match (service_of(&key, objects), section) {
        _ if !is_service(target) => (Reason::Invalid, "only a Service is supported as the target".into()),
        (None, _) => (Reason::TargetNotFound, format!("Service {key} does not exist")),
        (Some(service), Some(name)) if service.ports.iter().all(|port| *port.name != *name) => {
            (Reason::TargetNotFound, format!("Service {key} has no port named {name}"))
        }
        _ => match winner(&key, section, objects, settings).filter(|(winner, _)| winner.id != policy.id) {
            Some((winner, _)) => (Reason::Conflicted, format!("{} has the same target, and comes first", winner.id)),
            None => return Ok(()),
        },
    };
    Err(Problem::new(reason, field, why))
}
