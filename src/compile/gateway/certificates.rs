//! The certificates that a Gateway or a ListenerSet refers to: its own, and the CAs of its clients.

use crate::{
    api::{
        Problem, Reason,
        gateway::{ClientValidation, FrontendTls, ObjectRef, ValidationMode},
    },
    compile::shared::{grants, lookup::Lookup},
    object_key::Key,
    source::{Id, Kind},
    tls::{CaBundle, ClientCa, KeyPair},
};

/// Returns the Secret's key and its certificate. `reason` is that of every problem but a missing ReferenceGrant.
pub fn key_pair(
    owner: &Id,
    reference: &ObjectRef,
    (reason, field): (Reason, &str),
    lookup: &mut Lookup<'_>,
) -> Result<(Key, KeyPair), Problem> {
    let id = Id::of_certificate(reference, &owner.key).filter(|id| id.kind == Kind::Secret);
    let id = id.ok_or_else(|| Problem::new(reason, field, "must refer to a Secret, in the core group"))?;
    grants::require(owner, &id, field, lookup)?;
    let pair = lookup.key_pair(&id.key, field).map_err(|problem| Problem { reason, ..problem })?;
    Ok((id.key, pair))
}

/// How the HTTPS listeners of one port verify their clients.
#[derive(Clone)]
pub struct ClientCheck {
    /// The CAs of all valid references. With none, the listeners are not accepted.
    pub ca: Result<ClientCa, Problem>,
    /// Whether a client without a trusted certificate is served too.
    pub is_optional: bool,
    pub unresolved: Vec<Problem>,
}

/// `None` if clients on this port need no certificate.
pub fn client_check(gateway: &Id, tls: &FrontendTls, port: u16, lookup: &mut Lookup<'_>) -> Option<ClientCheck> {
    let (field, settings) = match tls.per_port.iter().enumerate().find(|(_, entry)| entry.port == port) {
        Some((index, entry)) => (format!("spec.tls.frontend.perPort[{index}].tls.validation"), &entry.tls),
        None => ("spec.tls.frontend.default.validation".into(), &tls.default),
    };
    let ClientValidation { ca_certificate_refs, mode } = settings.validation.as_ref()?;
    let (mut pem, mut unresolved) = (Vec::new(), Vec::new());
    for (index, reference) in ca_certificate_refs.iter().enumerate() {
        match authorities(gateway, reference, &format!("{field}.caCertificateRefs[{index}]"), lookup) {
            Ok(bundle) => pem.extend(bundle.iter().chain(b"\n")),
            Err(problem) => unresolved.push(problem),
        }
    }
    let ca = match mode {
        ValidationMode::Other(mode) => {
            Err(Problem::new(Reason::UnsupportedValue, format!("{field}.mode"), format_args!("{mode:?} is unknown")))
        }
        _ => CaBundle::from_pem(&pem).map(ClientCa::new).map_err(|_| {
            Problem::new(Reason::NoValidCACertificate, field, "no CA certificate is usable, so all clients are refused")
        }),
    };
    Some(ClientCheck { ca, is_optional: *mode == ValidationMode::AllowInsecureFallback, unresolved })
}

/// The checked `ca.crt` of a ConfigMap or a Secret.
fn authorities<'a>(
    gateway: &Id,
    reference: &ObjectRef,
    field: &str,
    lookup: &mut Lookup<'a>,
) -> Result<&'a [u8], Problem> {
    let id = Id::of_certificate(reference, &gateway.key).ok_or_else(|| {
        let why = format_args!("the kind {:?} is not supported; use a ConfigMap or a Secret", reference.kind);
        Problem::new(Reason::InvalidCACertificateKind, field, why)
    })?;
    grants::require(gateway, &id, field, lookup)?;
    let invalid = |why: String| Problem::new(Reason::InvalidCACertificateRef, field, why);
    let pem = match id.kind {
        Kind::Secret => lookup.secret(&id.key, field).map(|secret| secret.get("ca.crt")),
        _ => lookup.config_map(&id.key, field).map(|map| map.data.get("ca.crt").map(String::as_bytes)),
    };
    let pem = pem.map_err(|problem| invalid(problem.message))?.ok_or_else(|| invalid(format!("{id} has no ca.crt")))?;
    CaBundle::from_pem(pem).map(|_| pem).map_err(|why| invalid(format!("{id}: {why}")))
}
