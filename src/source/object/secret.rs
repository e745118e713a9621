//! The parts of a Secret that Brolly uses, parsed once, when it arrives.

use std::{collections::BTreeMap, fmt};

use base64::prelude::*;
use serde::{Serialize, Serializer};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    api::Problem,
    tls::{CaBundle, Crls, KeyPair},
};

#[derive(Clone)]
pub struct Secret {
    data: BTreeMap<String, Vec<u8>>,
    /// From `tls.crt` and `tls.key`.
    pub pair: Part<KeyPair>,
    /// From `ca.crt`.
    pub authorities: Part<CaBundle>,
    /// From `ca.crl`, if the Secret has that key. An invalid update never falls back on an older list.
    pub crls: Option<Result<Crls, String>>,
}

/// A parsed part of a Secret. After an invalid update both fields are set: the last valid value, and the new error.
#[derive(Clone, Debug)]
pub struct Part<T> {
    pub good: Option<T>,
    pub decode_error: Option<String>,
}

impl Secret {
    /// Decodes by hand, since serde's errors would quote the values.
    pub(super) fn decode(body: &Value) -> Result<Self, Problem> {
        let mut data = BTreeMap::new();
        for section in ["data", "stringData"] {
            for (key, value) in body[section].as_object().into_iter().flatten() {
                let invalid = |why| Problem::invalid(format!("{section}.{key}"), why);
                let text = value.as_str().ok_or_else(|| invalid("expected text"))?;
                let bytes = match section {
                    "data" => {
                        BASE64_STANDARD.decode(text.replace(['\r', '\n'], "")).map_err(|_| invalid("is not base64"))?
                    }
                    _ => text.into(),
                };
                data.insert(key.clone(), bytes);
            }
        }
        let get = |key| data.get(key).ok_or_else(|| format!("{key} is missing"));
        let pair = get("tls.crt").and_then(|chain| KeyPair::from_pem(chain, get("tls.key")?));
        let authorities = get("ca.crt").and_then(|bundle| CaBundle::from_pem(bundle));
        let crls = data.get("ca.crl").map(|file| Crls::parse(file));
        Ok(Self { pair: pair.into(), authorities: authorities.into(), crls, data })
    }

    pub fn get(&self, key: &str) -> Option<&[u8]> {
        self.data.get(key).map(Vec::as_slice)
    }

    pub fn entries(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.data.iter().map(|(key, value)| (key.as_str(), value.as_slice()))
    }

    pub fn only_value(&self) -> Option<&[u8]> {
        self.data.values().next().filter(|_| self.data.len() == 1).map(Vec::as_slice)
    }

    pub fn keep_last_valid(&mut self, earlier: &Self) {
        self.pair.good = self.pair.good.take().or_else(|| earlier.pair.good.clone());
        self.authorities.good = self.authorities.good.take().or_else(|| earlier.authorities.good.clone());
    }
}

impl<T> From<Result<T, String>> for Part<T> {
    fn from(result: Result<T, String>) -> Self {
        Self { decode_error: result.as_ref().err().cloned(), good: result.ok() }
    }
}

/// Serialises only a digest, which is enough to detect a change and reveals no value.
impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(xxh3_64(&serde_json::to_vec(&self.data).unwrap_or_default()))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Secret").field(&self.data.keys()).finish()
    }
}
