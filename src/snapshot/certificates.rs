//! Which certificate a server name gets. It is the router over again, with hosts alone.

use std::sync::{Arc, Weak};

use foldhash::HashMap;
use http::{HeaderMap, Method};

use super::ocsp_stapling::{Ocsp, Stapler};
use crate::{
    routing::{Owners, Placement, RequestView, Routable, Router},
    tls::{Choice, KeyPair},
    upstream::Supervisor,
};

/// What a route brings to the handshakes for its hosts.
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
    pairs: Router<CertificateBinding>,
    askers: Router<CertificateBinding>,
    /// By a certificate's fingerprint. The routes that want a staple keep its stapler alive.
    staplers: Arc<HashMap<u64, Weak<Stapler>>>,
}

impl Certificates {
    pub fn choose(&self, name: Option<&str>, listener: &str, default: Option<&KeyPair>, owners: &Owners) -> Choice {
        let host = name.unwrap_or_default().trim_end_matches('.');
        let headers = HeaderMap::new();
        let view = view(host, listener, &headers, owners);
        let pair = self.pairs.find(&view).and_then(|certificate_binding| certificate_binding.pair.as_ref()).or(default);
        let stapled = pair.and_then(|pair| self.staplers.get(&pair.fingerprint)?.upgrade()?.stapled());
        Choice {
            certificate: stapled.or_else(|| Some(pair?.certified.clone())),
            asks: self.askers.find(&view).is_some(),
        }
    }

    /// Whether the listener named https has a certificate for a host by its full name, and not just by a wildcard.
    pub fn names(&self, host: &str, owners: &Owners) -> bool {
        let certificate_binding = self.pairs.find(&view(host, "https", &HeaderMap::new(), owners));
        certificate_binding.is_some_and(|certificate_binding| {
            certificate_binding.placement.matcher.hosts.iter().any(|own| own.is_exact() && own.tail() == host)
        })
    }

    /// Returns the stapler, which the caller must hold for as long as the claim stands.
    pub(super) fn insert(
        &mut self,
        certificate_binding: &Arc<CertificateBinding>,
        supervisor: &Supervisor,
    ) -> Option<Arc<Stapler>> {
        self.routers(certificate_binding).for_each(|router| router.insert(certificate_binding));
        let (pair, ocsp) = certificate_binding.pair.as_ref().zip(certificate_binding.ocsp.clone())?;
        if let Some(running) = self.staplers.get(&pair.fingerprint).and_then(Weak::upgrade) {
            running.configure(ocsp);
            return Some(running);
        }
        let (stapler, staplers) = (Stapler::start(pair, ocsp, supervisor), Arc::make_mut(&mut self.staplers));
        staplers.retain(|_, stapler| stapler.strong_count() > 0);
        staplers.insert(pair.fingerprint, Arc::downgrade(&stapler));
        Some(stapler)
    }

    pub(super) fn remove(&mut self, certificate_binding: &Arc<CertificateBinding>) {
        self.routers(certificate_binding).for_each(|router| router.remove(certificate_binding));
    }

    fn routers(
        &mut self,
        certificate_binding: &CertificateBinding,
    ) -> impl Iterator<Item = &mut Router<CertificateBinding>> {
        certificate_binding
            .pair
            .as_ref()
            .map(|_| &mut self.pairs)
            .into_iter()
            .chain(certificate_binding.asks_for_certificate.then_some(&mut self.askers))
    }
}

fn view<'a>(host: &'a str, listener: &'a str, headers: &'a HeaderMap, owners: &'a Owners) -> RequestView<'a> {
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
