//! The keys that verify signatures. Each key fixes the algorithms that it may be used with.

use std::fmt;

use base64::prelude::*;
use jsonwebtoken::{
    Algorithm::{self, *},
    DecodingKey,
};
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer, pem::PemObject};
use serde::Deserialize;
use serde_json::Value;
use x509_cert::{
    der::{Decode, asn1::UintRef},
    spki::SubjectPublicKeyInfoOwned,
};

use super::token::{Rejection, Token};

const MIN_RSA_BITS: usize = 2048;
/// The most signatures to check for one token. Several keys fit only if they or the token have no key id.
const MAX_CANDIDATES: usize = 8;

#[derive(Debug, PartialEq)]
pub struct KeySet(Vec<Key>);

struct Key {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    verifier: DecodingKey,
    /// The modulus, the point or the secret, by which keys are compared.
    material: Vec<u8>,
}

/// A JSON Web Key, of RFC 7517.
#[derive(Deserialize)]
struct Jwk {
    kty: String,
    kid: Option<String>,
    alg: Option<String>,
    r#use: Option<String>,
    key_ops: Option<Vec<String>>,
    crv: Option<String>,
    n: Option<String>,
    e: Option<String>,
    x: Option<String>,
    y: Option<String>,
    k: Option<String>,
}

impl KeySet {
    /// Reads a key set that anyone can download. A shared secret in it is no secret, and is left out.
    ///
    /// Also returns why each key was left out. Issuers list keys for other purposes too, so that is no error.
    pub fn from_public_jwks(json: &[u8]) -> Result<(Self, Vec<String>), String> {
        Self::read_jwks(json, false)
    }

    pub fn from_private_jwks(json: &[u8]) -> Result<Self, String> {
        match Self::read_jwks(json, true)? {
            (keys, skipped) if keys.is_empty() => Err(Self::describe_empty(&skipped)),
            (keys, _) => Ok(keys),
        }
    }

    /// Reads public keys and certificates. Of a certificate, only the key matters.
    pub fn from_pem(pem: &[u8]) -> Result<Self, String> {
        let bare = SubjectPublicKeyInfoDer::pem_slice_iter(pem)
            .map(|der| SubjectPublicKeyInfoOwned::from_der(&der.ok()?).ok());
        let certified = CertificateDer::pem_slice_iter(pem).map(|der| {
            Some(x509_cert::Certificate::from_der(&der.ok()?).ok()?.tbs_certificate.subject_public_key_info)
        });
        let keys = bare.chain(certified).map(|info| Key::from_spki(&info.ok_or("a PEM block is malformed")?));
        let keys = Self(keys.collect::<Result<_, String>>()?);
        if keys.is_empty() { Err("it has no PUBLIC KEY or CERTIFICATE block".into()) } else { Ok(keys) }
    }

    pub fn from_shared_secret(secret: &[u8]) -> Result<Self, String> {
        // Anyone who has the public key could then sign tokens.
        if secret.trim_ascii_start().starts_with(b"-----BEGIN") {
            return Err("a PEM block is not a shared secret; put it in key.pem".into());
        }
        Ok(Self(vec![Key::hmac(secret.into())?]))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn describe_empty(skipped: &[String]) -> String {
        skipped.iter().fold("it has no usable key".to_owned(), |text, why| format!("{text}; {why}"))
    }

    pub(super) fn verify(&self, token: &Token<'_>) -> Result<(), Rejection> {
        let named = self.0.iter().filter(|key| key.id.is_none() || token.key_id.is_none() || key.id == token.key_id);
        let mut fitting = named.clone().filter(|key| key.algorithms.contains(&token.algorithm)).peekable();
        if fitting.peek().is_none() {
            return Err(if named.count() == 0 { Rejection::UnknownKey } else { Rejection::Algorithm });
        }
        let is_signer = |key: &Key| {
            jsonwebtoken::crypto::verify(token.signature, token.signed.as_bytes(), &key.verifier, token.algorithm)
                .unwrap_or(false)
        };
        fitting.take(MAX_CANDIDATES).any(is_signer).then_some(()).ok_or(Rejection::Signature)
    }

    /// Whether the set has the very key that the token names.
    pub(super) fn has_key_of(&self, token: &Token<'_>) -> bool {
        token.key_id.is_some() && self.0.iter().any(|key| key.id == token.key_id)
    }

    fn read_jwks(json: &[u8], allows_secrets: bool) -> Result<(Self, Vec<String>), String> {
        // serde's errors are not shown, because they may quote a secret.
        let document: Value = serde_json::from_slice(json).or(Err("it is not JSON"))?;
        let listed = document["keys"].as_array().ok_or("it is not a JSON Web Key Set, which has a list named keys")?;
        let (mut keys, mut skipped) = (Vec::new(), Vec::new());
        for (at, jwk) in listed.iter().enumerate() {
            let jwk = Jwk::deserialize(jwk).or(Err("it is malformed".to_owned()));
            match jwk.and_then(|jwk| Key::from_jwk(jwk, allows_secrets)) {
                Ok(key) => keys.push(key),
                Err(why) => skipped.push(format!("keys[{at}]: {why}")),
            }
        }
        Ok((Self(keys), skipped))
    }
}

const UNSUPPORTED_TYPE: &str = "the key's type is not RSA, P-256, P-384 or Ed25519";

impl Key {
    fn from_jwk(jwk: Jwk, allows_secrets: bool) -> Result<Self, String> {
        let may_verify = jwk.key_ops.is_none_or(|operations| operations.iter().any(|it| it == "verify"));
        if !may_verify || jwk.r#use.is_some_and(|purpose| purpose != "sig") {
            return Err("the key is not for signatures".into());
        }
        let bytes = |field: &Option<String>| {
            let decoded =
                field.as_ref().and_then(|text| BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok());
            decoded.ok_or("a part of the key is missing, or is not base64url")
        };
        let point = || Ok::<_, &str>([vec![4], bytes(&jwk.x)?, bytes(&jwk.y)?].concat());
        let mut key = match (&*jwk.kty, jwk.crv.as_deref()) {
            ("RSA", _) => Self::rsa(&bytes(&jwk.n)?, &bytes(&jwk.e)?)?,
            ("EC", Some("P-256")) => Self::on_curve(ES256, point()?)?,
            ("EC", Some("P-384")) => Self::on_curve(ES384, point()?)?,
            ("OKP", Some("Ed25519")) => Self::on_curve(EdDSA, bytes(&jwk.x)?)?,
            ("oct", _) if allows_secrets => Self::hmac(bytes(&jwk.k)?)?,
            ("oct", _) => return Err("a shared secret must be in a Secret".into()),
            _ => return Err(UNSUPPORTED_TYPE.into()),
        };
        if let Some(name) = &jwk.alg {
            key.algorithms.retain(|algorithm| name.parse::<Algorithm>().is_ok_and(|only| only == *algorithm));
        }
        if key.algorithms.is_empty() { Err("alg does not fit the key".into()) } else { Ok(Self { id: jwk.kid, ..key }) }
    }

    fn from_spki(info: &SubjectPublicKeyInfoOwned) -> Result<Self, String> {
        let bytes = info.subject_public_key.raw_bytes();
        let curve =
            info.algorithm.parameters.as_ref().and_then(|it| it.decode_as::<x509_cert::spki::ObjectIdentifier>().ok());
        match &*curve.unwrap_or(info.algorithm.oid).to_string() {
            "1.2.840.113549.1.1.1" => match Vec::<UintRef<'_>>::from_der(bytes).as_deref() {
                Ok([modulus, exponent]) => Self::rsa(modulus.as_bytes(), exponent.as_bytes()),
                _ => Err("the RSA key is malformed".into()),
            },
            "1.2.840.10045.3.1.7" => Self::on_curve(ES256, bytes.into()),
            "1.3.132.0.34" => Self::on_curve(ES384, bytes.into()),
            "1.3.101.112" => Self::on_curve(EdDSA, bytes.into()),
            _ => Err(UNSUPPORTED_TYPE.into()),
        }
    }

    fn rsa(modulus: &[u8], exponent: &[u8]) -> Result<Self, String> {
        // Some issuers write a sign byte first.
        let [modulus, exponent] =
            [modulus, exponent].map(|number| &number[number.iter().take_while(|byte| **byte == 0).count()..]);
        let bits = modulus.len() * 8 - modulus.first().map_or(0, |first| first.leading_zeros() as usize);
        if bits < MIN_RSA_BITS {
            return Err(format!("the RSA key has {bits} bits, and needs at least {MIN_RSA_BITS}"));
        }
        Ok(Self {
            id: None,
            algorithms: vec![RS256, RS384, RS512, PS256, PS384, PS512],
            verifier: DecodingKey::from_rsa_raw_components(modulus, exponent),
            material: [modulus, exponent].concat(),
        })
    }

    fn on_curve(algorithm: Algorithm, point: Vec<u8>) -> Result<Self, String> {
        let verifier = match (algorithm, point.len()) {
            (ES256, 65) | (ES384, 97) => DecodingKey::from_ec_der(&point),
            (EdDSA, 32) => DecodingKey::from_ed_der(&point),
            _ => return Err("the key's size does not fit its curve".into()),
        };
        Ok(Self { id: None, algorithms: vec![algorithm], verifier, material: point })
    }

    /// RFC 7518 requires a secret that is at least as long as the hash.
    fn hmac(secret: Vec<u8>) -> Result<Self, String> {
        let fitting = [(HS256, 32), (HS384, 48), (HS512, 64)].into_iter().filter(|(_, least)| secret.len() >= *least);
        let algorithms = Vec::from_iter(fitting.map(|(algorithm, _)| algorithm));
        let verifier = DecodingKey::from_secret(&secret).ok().filter(|_| !algorithms.is_empty());
        let verifier = verifier.ok_or("a shared secret needs at least 32 bytes")?;
        Ok(Self { id: None, algorithms, verifier, material: secret })
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        (&self.id, &self.algorithms, &self.material) == (&other.id, &other.algorithms, &other.material)
    }
}

/// Leaves out the material, which may be secret.
impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Key").field(&self.id).field(&self.algorithms).finish()
    }
}
