//! Certificate selection by server name (SNI). It reuses the route index, matching on hosts only.

use std::sync::{Arc, Weak};

use foldhash::HashMap;
use http::{HeaderMap, Method};

use super::ocsp_stapling::{Ocsp, Stapler};
use crate::{
    routing::{HostOwners, Placement, RequestView, Routable, Router},
    tls::{Choice, KeyPair},
    upstream::Supervisor,
};

/// The TLS settings that a route or an Ingress contributes for its hosts.
#[derive(Clone, Debug, PartialEq)]
pub struct CertificateBinding {
    pub placement: Placement,
    pub pair: Option<KeyPair>,
    pub ocsp: Option<Arc<Ocsp>>,
    pub asks_for_certificate: bool,
}

impl Routable for CertificateBinding {
    fn placement(&self) -> &Placement {
        &self.placement
    }
}

#[derive(Clone, Default)]
pub struct Certificates {
    /// For a listener without a default certificate of its own.
    pub(super) default: Option<KeyPair>,
    key_pairs: Router<CertificateBinding>,
    /// The hosts for which the handshake requests a client certificate.
    client_auth: Router<CertificateBinding>,
    /// Keyed by certificate fingerprint. A stapler runs for as long as a route holds it.
    staplers: Arc<HashMap<u64, Weak<Stapler>>>,
}

impl Certificates {
    pub fn choose(&self, name: Option<&str>, listener: &str, default: Option<&KeyPair>, owners: &HostOwners) -> Choice {
        let host = name.unwrap_or_default().trim_end_matches('.');
        let headers = HeaderMap::new();
        let view = view(host, listener, &headers, owners);
        let pair =
            self.key_pairs.find(&view).and_then(|binding| binding.pair.as_ref()).or(default).or(self.default.as_ref());
        let stapled = pair.and_then(|pair| self.staplers.get(&pair.fingerprint)?.upgrade()?.stapled());
        Choice {
            certificate: stapled.or_else(|| Some(pair?.certified.clone())),
            requests_client_certificate: self.client_auth.find(&view).is_some(),
            is_http: true,
        }
    }

    /// Whether the `https` listener has a certificate bound to exactly this host. Wildcard bindings do not count.
    pub fn names(&self, host: &str, owners: &HostOwners) -> bool {
        let binding = self.key_pairs.find(&view(host, "https", &HeaderMap::new(), owners));
        binding.is_some_and(|binding| {
            binding.placement.matcher.hosts.iter().any(|pattern| pattern.is_exact() && pattern.tail() == host)
        })
    }

    /// Returns the OCSP stapler, if any. The caller must hold it for as long as the binding is in use.
    pub(super) fn insert(
        &mut self,
        binding: &Arc<CertificateBinding>,
        supervisor: &Supervisor,
    ) -> Option<Arc<Stapler>> {
        self.routers(binding).for_each(|router| router.insert(binding));
        let (pair, ocsp) = binding.pair.as_ref().zip(binding.ocsp.clone())?;
        if let Some(running) = self.staplers.get(&pair.fingerprint).and_then(Weak::upgrade) {
            running.configure(ocsp);
            return Some(running);
        }
        let (stapler, staplers) = (Stapler::start(pair, ocsp, supervisor), Arc::make_mut(&mut self.staplers));
        staplers.retain(|_, stapler| stapler.strong_count() > 0);
        staplers.insert(pair.fingerprint, Arc::downgrade(&stapler));
        Some(stapler)
    }

    pub(super) fn remove(&mut self, binding: &Arc<CertificateBinding>) {
        self.routers(binding).for_each(|router| router.remove(binding));
    }

    fn routers(&mut self, binding: &CertificateBinding) -> impl Iterator<Item = &mut Router<CertificateBinding>> {
        binding
            .pair
            .as_ref()
            .map(|_| &mut self.key_pairs)
            .into_iter()
            .chain(binding.asks_for_certificate.then_some(&mut self.client_auth))
    }
}

fn view<'a>(host: &'a str, listener: &'a str, headers: &'a HeaderMap, owners: &'a HostOwners) -> RequestView<'a> {
    RequestView {
        host,
        path: "/",
        query: "",
        method: const { &Method::GET },
        headers,
        listener,
        owners: owners.of(host),
    }
}
