//! Compiles the `jwt` filter, for a Route or for an Ingress's annotation.

use http::{HeaderName, header};

use super::{
    lookup::{Lookup, bad_secret},
    pool,
    pool_policy::parse,
    tls,
};
use crate::{
    api::{self, HeaderText, JwtAlgorithm, PoolTls, Problem},
    filter::jwt::{Algorithm, ClaimRules, Jwks, Jwt, KeySet, KeySource, RequiredClaim},
    object_key::Key,
    source::Secret,
    wire::headers,
};

const MAX_HEADERS: usize = 32;

/// `path` is the field path of the filter, such as `spec.filters[0].jwt`.
pub fn compile(owner: &Key, spec: &api::Jwt, path: &str, lookup: &mut Lookup<'_>) -> Result<Jwt, Problem> {
    let field = |name: &str| format!("{path}.{name}");
    if spec.issuer.is_empty() {
        return Err(Problem::invalid(field("issuer"), "must not be empty"));
    }
    let keys = match (&spec.jwks_url, &spec.secret_name) {
        (Some(url), None) => KeySource::Url(jwks(owner, spec, url, path, lookup)?),
        (None, Some(_)) if spec.ca_secret_name.is_some() => {
            return Err(Problem::invalid(field("caSecretName"), "needs jwksUrl"));
        }
        (None, Some(name)) => {
            let (key, field) = (owner.sibling(name), field("secretName"));
            let keys = keys_in(lookup.secret(&key, &field)?).map_err(|why| bad_secret(&key, &field, why))?;
            KeySource::Fixed(keys.into())
        }
        _ => return Err(Problem::invalid(path, "set exactly one of jwksUrl and secretName")),
    };
    let texts = |list: &[HeaderText]| Vec::from_iter(list.iter().map(|text| Box::<str>::from(&**text)));
    let required = spec.required_claims.iter().map(|claim| RequiredClaim {
        name: (*claim.name).into(),
        values: texts(claim.values.as_deref().unwrap_or_default()),
    });
    Ok(Jwt {
        keys,
        algorithms: spec.algorithms.as_ref().map(|listed| listed.iter().copied().map(algorithm).collect()),
        rules: ClaimRules {
            issuer: (*spec.issuer).into(),
            audiences: texts(&spec.audiences),
            required: required.collect(),
            clock_skew: spec.clock_skew.get(),
        },
        headers: claim_headers(spec, &field("claimsToHeaders"))?,
    })
}

/// If the URL has no usable address, every token is rejected.
fn jwks(owner: &Key, spec: &api::Jwt, url: &str, path: &str, lookup: &mut Lookup<'_>) -> Result<Jwks, Problem> {
    let mut callout = pool::callout(owner, url, &format!("{path}.jwksUrl"), lookup)?;
    if let Some(name) = &spec.ca_secret_name {
        let field = format!("{path}.caSecretName");
        if !url.starts_with("https:") {
            return Err(Problem::invalid(field, "needs an https URL in jwksUrl"));
        }
        let trusted = PoolTls { ca_secret_name: Some(name.clone()), ..PoolTls::default() };
        let connector = tls::connector(owner, &trusted, lookup).map_err(|problem| Problem { field, ..problem })?;
        callout.config.policy.tls = Some(connector.into());
    }
    Ok(Jwks::new(owner, url, spec.ca_secret_name.as_deref(), spec.refresh_interval.get(), callout))
}

/// The name of the Secret's key decides how its value is read, so a public key can never become a shared secret.
fn keys_in(secret: &Secret) -> Result<KeySet, String> {
    match ["jwks.json", "key.pem", "hmac"].map(|name| secret.get(name)) {
        [Some(json), None, None] => KeySet::from_private_jwks(json).map_err(|why| format!("jwks.json: {why}")),
        [None, Some(pem), None] => KeySet::from_pem(pem).map_err(|why| format!("key.pem: {why}")),
        [None, None, Some(bytes)] => KeySet::from_shared_secret(bytes).map_err(|why| format!("hmac: {why}")),
        _ => Err("it needs exactly one of the keys jwks.json, key.pem and hmac".into()),
    }
}

fn claim_headers(spec: &api::Jwt, field: &str) -> Result<Vec<(Box<str>, HeaderName)>, Problem> {
    if spec.claims_to_headers.len() > MAX_HEADERS {
        return Err(Problem::invalid(field, format_args!("has more than {MAX_HEADERS} entries")));
    }
    let mut all: Vec<(Box<str>, HeaderName)> = Vec::new();
    for (claim, name) in &spec.claims_to_headers {
        let name: HeaderName = parse(name, field)?;
        let is_reserved = [header::CONTENT_LENGTH, header::HOST, header::AUTHORIZATION].contains(&name);
        if is_reserved || headers::is_hop_by_hop(name.as_str()) {
            return Err(Problem::invalid(field, format_args!("the header {name} cannot carry a claim")));
        }
        if all.iter().any(|(_, other)| *other == name) {
            return Err(Problem::invalid(field, format_args!("two claims have the header {name}")));
        }
        all.push((claim.as_str().into(), name));
    }
    Ok(all)
}

fn algorithm(written: JwtAlgorithm) -> Algorithm {
    match written {
        JwtAlgorithm::Rs256 => Algorithm::RS256,
        JwtAlgorithm::Rs384 => Algorithm::RS384,
        JwtAlgorithm::Rs512 => Algorithm::RS512,
        JwtAlgorithm::Ps256 => Algorithm::PS256,
        JwtAlgorithm::Ps384 => Algorithm::PS384,
        JwtAlgorithm::Ps512 => Algorithm::PS512,
        JwtAlgorithm::Es256 => Algorithm::ES256,
        JwtAlgorithm::Es384 => Algorithm::ES384,
        JwtAlgorithm::EdDsa => Algorithm::EdDSA,
        JwtAlgorithm::Hs256 => Algorithm::HS256,
        JwtAlgorithm::Hs384 => Algorithm::HS384,
        JwtAlgorithm::Hs512 => Algorithm::HS512,
    }
}
