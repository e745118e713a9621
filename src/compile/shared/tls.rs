//! Compiles TLS settings.

use std::sync::Arc;

use super::{
    lookup::{Lookup, bad_secret},
    pool,
};
use crate::{
    api,
    api::{CipherSuite, ListenerTls, PoolTls, Problem, RouteTls, TlsVersion, WebUrl},
    object_key::Key,
    routing::{HostPattern, Matcher, Placement},
    snapshot::{CertificateBinding, Ocsp},
    tls,
    tls::{Acceptor, CaBundle, CipherSuites, ClientCa, KeyPair, Version, ocsp::StatusRequest},
    upstream::{Connector, config::TlsConfig},
};

pub fn connector(pool: &Key, spec: &PoolTls, lookup: &mut Lookup<'_>) -> Result<Connector, Problem> {
    let suites = suites(&spec.min_version, &spec.max_version, &spec.cipher_suites)?;
    spec.server_name.iter().try_for_each(|name| server_name(name, "spec.tls.serverName").map(drop))?;
    let authorities = match (&spec.ca_secret_name, spec.insecure_skip_verify) {
        (Some(_), true) => return Err(Problem::invalid("spec.tls", "insecureSkipVerify would ignore caSecretName")),
        (Some(name), false) => Some(lookup.authorities(&pool.sibling(name), "spec.tls.caSecretName")?),
        (None, skip) => (!skip).then(CaBundle::system),
    };
    let identity = spec.client_secret_name.as_ref();
    let identity =
        identity.map(|name| lookup.key_pair(&pool.sibling(name), "spec.tls.clientSecretName")).transpose()?;
    Ok(Connector::new(TlsConfig {
        authorities,
        alternative_names: Vec::new(),
        identity,
        suites,
        resumption: spec.session_resumption,
    }))
}

pub fn acceptor(spec: &ListenerTls, client_ca: Option<ClientCa>) -> Result<Acceptor, Problem> {
    Ok(Acceptor::new(tls::Settings {
        suites: suites(&spec.min_version, &spec.max_version, &spec.cipher_suites)?,
        prefer_server_order: spec.prefer_server_cipher_suites,
        tickets: spec.session_tickets,
        cache_size: spec.session_cache_size.0 as usize,
        client_ca,
    }))
}

pub fn client_ca(secret: &Key, field: &str, lookup: &mut Lookup<'_>) -> Result<ClientCa, Problem> {
    lookup.authorities(secret, field).map(ClientCa::new)
}

/// Like [`client_ca`], but also applies the Secret's `ca.crl` if it has one, as ingress-nginx does.
///
/// Routes and Listeners have always ignored that key, so a stale one must not start to lock their clients out.
pub fn client_ca_with_crls(secret: &Key, field: &str, lookup: &mut Lookup<'_>) -> Result<ClientCa, Problem> {
    let Some(crls) = lookup.secret(secret, field)?.crls.clone() else { return client_ca(secret, field, lookup) };
    let authorities = lookup.authorities(secret, field)?;
    crls.and_then(|crls| ClientCa::with_crls(authorities, crls)).map_err(|why| bad_secret(secret, field, why))
}

/// The Route keeps serving if its certificate is missing, so that an ACME issuer can complete its challenge.
pub fn certificate_binding(
    route: &Placement,
    spec: &RouteTls,
    lookup: &mut Lookup<'_>,
) -> Option<Arc<CertificateBinding>> {
    let secret = spec.secret_name.as_ref().map(|name| route.key.sibling(name));
    let pair = secret.as_ref().and_then(|key| lookup.tolerate(|lookup| lookup.key_pair(key, "spec.tls.secretName")));
    let ocsp = spec.ocsp.as_ref().and_then(|spec| match &secret {
        Some(secret) => {
            lookup.tolerate(|lookup| pair.as_ref().map(|pair| ocsp(spec, secret, pair, lookup)).transpose())?
        }
        None => lookup.tolerate(|_| Err(Problem::invalid("spec.tls.ocsp", "needs secretName"))),
    });
    // Hosts that a Route lists take precedence over names taken from a certificate. Ties go to the oldest Route.
    let (priority, hosts) = match pair.as_ref().filter(|_| route.matcher.hosts.is_empty()) {
        Some(pair) if pair.hosts.is_empty() => return None,
        Some(pair) => (1, pair.hosts.iter().map(|host| HostPattern::new(host)).collect()),
        None => (0, route.matcher.hosts.clone()),
    };
    let matcher = Matcher { hosts, listeners: route.matcher.listeners.clone(), ..Matcher::default() };
    let placement = Placement { key: route.key.clone(), priority, created: route.created, matcher };
    Some(Arc::new(CertificateBinding {
        placement,
        pair,
        ocsp,
        asks_for_certificate: spec.client_ca_secret_name.is_some(),
    }))
}

pub fn ocsp(spec: &api::Ocsp, secret: &Key, pair: &KeyPair, lookup: &mut Lookup<'_>) -> Result<Arc<Ocsp>, Problem> {
    const FIELD: &str = "spec.tls.ocsp";
    let others = lookup.secret(secret, FIELD)?.get("ca.crt").unwrap_or_default();
    let request = StatusRequest::new(pair, others).map_err(|why| bad_secret(secret, FIELD, why))?;
    let named: Vec<WebUrl> = request.responders.iter().filter_map(|url| url.parse().ok()).take(8).collect();
    let urls = if spec.responders.is_empty() { &named[..] } else { &spec.responders };
    if urls.is_empty() {
        return Err(bad_secret(secret, FIELD, "the certificate has no OCSP responder URL; set responders"));
    }
    let responders = urls.iter().map(|url| pool::callout(secret, url, FIELD, lookup)).collect::<Result<_, _>>()?;
    let (period, check_signature) = (spec.period.get(), !spec.skip_signature_check);
    Ok(Arc::new(Ocsp { secret: secret.clone(), request, responders, period, check_signature }))
}

fn suites(lowest: &TlsVersion, highest: &TlsVersion, ciphers: &[CipherSuite]) -> Result<CipherSuites, Problem> {
    let version = |written: &TlsVersion| if *written == TlsVersion::V12 { Version::Tls12 } else { Version::Tls13 };
    let chosen: Vec<_> = ciphers.iter().filter_map(|name| tls::cipher_suite(&name.0)).collect();
    CipherSuites::new(version(lowest), version(highest), &chosen).map_err(|why| Problem::invalid("spec.tls", why))
}

pub fn server_name(host: &str, field: &str) -> Result<rustls::pki_types::ServerName<'static>, Problem> {
    let host = host.trim_matches(['[', ']']).trim_end_matches('.');
    host.to_owned()
        .try_into()
        .map_err(|_| Problem::invalid(field, format_args!("{host} is not a valid DNS name or IP address")))
}
