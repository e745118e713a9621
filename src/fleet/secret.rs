//! The secret that all replicas share, and the keys that are derived from it.

use aws_lc_rs::{hkdf, rand};
use base64::prelude::*;

const MIN_BYTES: usize = 32;

#[derive(Clone, PartialEq)]
pub struct SharedSecret(std::sync::Arc<[u8]>);

impl SharedSecret {
    /// White space around the key is ignored, because editors add a final newline.
    pub fn new(key: &[u8]) -> Result<Self, String> {
        match key.trim_ascii() {
            key if key.len() >= MIN_BYTES => Ok(Self(key.into())),
            key => Err(format!(
                "the key has {} bytes and needs at least {MIN_BYTES}; `openssl rand -base64 32` makes one",
                key.len()
            )),
        }
    }

    /// A new random key, as text.
    pub fn generate() -> Result<String, String> {
        let mut bytes = [0; MIN_BYTES];
        rand::fill(&mut bytes).or(Err("the system has no random numbers"))?;
        Ok(BASE64_STANDARD.encode(bytes))
    }

    /// A key for the purpose that `label` names. It reveals neither the secret nor the key of another label.
    pub fn derive(&self, label: &[u8]) -> [u8; 32] {
        let (mut key, extracted) = ([0; 32], hkdf::Salt::new(hkdf::HKDF_SHA256, b"brolly fleet").extract(&self.0));
        let filled = extracted.expand(&[label], hkdf::HKDF_SHA256).and_then(|output| output.fill(&mut key));
        filled.expect("SHA-256 has 32 bytes");
        key
    }
}
