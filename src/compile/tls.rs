//! Compiles TLS settings.

use super::lookup::Lookup;
use crate::{
    api::{CipherSuite, PoolTls, Problem, TlsVersion},
    key::Key,
    tls::{self, Authorities, Suites, Version},
    upstream::{Connector, config::TlsConfig},
};

pub fn connector(pool: &Key, spec: &PoolTls, lookup: &mut Lookup<'_>) -> Result<Connector, Problem> {
    let suites = suites(&spec.min_version, &spec.max_version, &spec.cipher_suites)?;
    let authorities = match (&spec.ca_secret_name, spec.insecure_skip_verify) {
        (Some(_), true) => return Err(Problem::invalid("spec.tls", "insecureSkipVerify would ignore caSecretName")),
        (Some(name), false) => Some(lookup.authorities(&pool.sibling(name), "spec.tls.caSecretName")?),
        (None, skip) => (!skip).then(Authorities::system),
    };
    let identity = spec.client_secret_name.as_ref();
    let identity =
        identity.map(|name| lookup.key_pair(&pool.sibling(name), "spec.tls.clientSecretName")).transpose()?;
    Ok(Connector::new(TlsConfig { authorities, identity, suites, resumption: spec.session_resumption }))
}

pub fn suites(lowest: &TlsVersion, highest: &TlsVersion, ciphers: &[CipherSuite]) -> Result<Suites, Problem> {
    let version = |written: &TlsVersion| if *written == TlsVersion::V12 { Version::Tls12 } else { Version::Tls13 };
    let chosen: Vec<_> = ciphers.iter().filter_map(|name| tls::cipher_suite(&name.0)).collect();
    Suites::new(version(lowest), version(highest), &chosen).map_err(|why| Problem::invalid("spec.tls", why))
}

pub fn server_name(host: &str, field: &str) -> Result<rustls::pki_types::ServerName<'static>, Problem> {
    let host = host.trim_matches(['[', ']']).trim_end_matches('.');
    host.to_owned()
        .try_into()
        .map_err(|_| Problem::invalid(field, format_args!("{host} is no name that a certificate can have")))
}
