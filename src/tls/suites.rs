//! The TLS versions and cipher suites that one side of a connection allows.

use std::sync::Arc;

use rustls::{
    ConfigBuilder, ConfigSide, SupportedCipherSuite, WantsVerifier, WantsVersions,
    crypto::{CryptoProvider, aws_lc_rs},
};

use super::p521::P521;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Version {
    Tls12,
    Tls13,
}

/// Cipher suites in order of preference. A TLS version is enabled if it has at least one suite.
#[derive(Clone, Debug, PartialEq)]
pub struct CipherSuites(Vec<SupportedCipherSuite>);

impl CipherSuites {
    /// As in OpenSSL and Go, a list that names only TLS 1.2 suites keeps the default TLS 1.3 suites.
    pub fn new(lowest: Version, highest: Version, chosen: &[SupportedCipherSuite]) -> Result<Self, &'static str> {
        let is_default = |suite: &&SupportedCipherSuite| {
            chosen.is_empty() || (suite.tls13().is_some() && chosen.iter().all(|chosen| chosen.tls13().is_none()))
        };
        let all = aws_lc_rs::DEFAULT_CIPHER_SUITES.iter().filter(is_default).chain(chosen).copied();
        let version = |suite: &SupportedCipherSuite| suite.tls13().map_or(Version::Tls12, |_| Version::Tls13);
        let suites: Vec<_> = all.filter(|suite| (lowest..=highest).contains(&version(suite))).collect();
        match suites.is_empty() {
            true if lowest > highest => Err("minVersion is above maxVersion"),
            true => Err("none of cipherSuites belongs to a version that is allowed"),
            false => Ok(Self(suites)),
        }
    }

    pub fn allows_tls13(&self) -> bool {
        self.0.iter().any(|suite| suite.tls13().is_some())
    }

    pub fn provider(&self) -> Arc<CryptoProvider> {
        Arc::new(CryptoProvider { cipher_suites: self.0.clone(), ..default_provider() })
    }

    /// Sets the TLS versions on a builder that was created with [`Self::provider`].
    pub fn begin<Side: ConfigSide>(
        &self,
        builder: ConfigBuilder<Side, WantsVersions>,
    ) -> ConfigBuilder<Side, WantsVerifier> {
        let versions: Vec<_> = self.0.iter().map(SupportedCipherSuite::version).collect();
        builder.with_protocol_versions(&versions).expect("each of these versions has a cipher")
    }
}

impl Default for CipherSuites {
    fn default() -> Self {
        Self(aws_lc_rs::DEFAULT_CIPHER_SUITES.to_vec())
    }
}

pub(super) fn default_provider() -> CryptoProvider {
    let mut provider = aws_lc_rs::default_provider();
    provider.kx_groups.push(&P521);
    provider
}

pub(super) fn iana_name(suite: &SupportedCipherSuite) -> String {
    format!("{:?}", suite.suite()).replace("TLS13_", "TLS_")
}

pub fn cipher_suite_names() -> impl Iterator<Item = String> {
    aws_lc_rs::DEFAULT_CIPHER_SUITES.iter().map(iana_name)
}

pub fn cipher_suite(name: &str) -> Option<SupportedCipherSuite> {
    aws_lc_rs::DEFAULT_CIPHER_SUITES.iter().find(|suite| iana_name(suite) == name).copied()
}
