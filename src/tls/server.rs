//! Terminating TLS: a listener's settings, and the handshake.

use std::{fmt, io, sync::Arc};

use rustls::{
    NamedGroup, ServerConfig,
    crypto::CryptoProvider,
    server::{
        ClientHello, NoClientAuth, NoServerSessionStorage, ResolvesServerCert, ServerSessionMemoryCache,
        danger::ClientCertVerifier,
    },
    sign::CertifiedKey,
};
use tokio_rustls::LazyConfigAcceptor;

use super::{ALPN_HTTP1, ALPN_HTTP2, CipherSuites, ClientCa, NoVerification, Session};
use crate::wire::Stream;

/// A client sends a key for its favourite group. rustls would go by its own ranking, and spend a round trip on asking
/// for another, so a client whose favourite is one of these is offered that alone.
const CURVES: [NamedGroup; 3] = [NamedGroup::X25519, NamedGroup::secp256r1, NamedGroup::secp384r1];

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub suites: CipherSuites,
    pub prefer_server_order: bool,
    pub tickets: bool,
    pub cache_size: usize,
    /// Every client must show a certificate from it.
    pub client_ca: Option<ClientCa>,
}

/// What the routes have to say about one server name.
pub struct Choice {
    pub certificate: Option<Arc<CertifiedKey>>,
    /// A route wants a client certificate, which it checks itself on each request.
    pub asks: bool,
}

/// It holds the listener's sessions, so it is replaced only when its settings change.
pub struct Acceptor {
    pub settings: Settings,
    /// By whether it asks for a certificate. The first of each has every group, and the others one of [`CURVES`].
    configs: [Vec<ServerConfig>; 2],
}

impl Acceptor {
    pub fn new(settings: Settings) -> Self {
        let algorithms = settings.suites.provider().signature_verification_algorithms;
        let verifiers: [Arc<dyn ClientCertVerifier>; 2] = match &settings.client_ca {
            Some(required) => [required.verifier.clone(), required.verifier.clone()],
            // The routes of one host may trust different authorities, or want none, so each judges the chain for itself.
            None => [Arc::new(NoClientAuth), Arc::new(NoVerification(algorithms))],
        };
        Self { configs: verifiers.map(|verifier| configs(&settings, &verifier)), settings }
    }

    pub async fn accept(
        &self,
        stream: Stream,
        choose: impl FnOnce(Option<&str>) -> Choice,
    ) -> io::Result<(Stream, Session)> {
        let start = LazyConfigAcceptor::new(Default::default(), stream).await?;
        let hello = start.client_hello();
        let Choice { certificate, asks } = choose(hello.server_name());
        let configs = &self.configs[usize::from(asks)];
        let is_ours =
            |group: &&NamedGroup| configs[0].crypto_provider().kx_groups.iter().any(|ours| ours.name() == **group);
        let favourite = hello.named_groups().unwrap_or_default().iter().find(is_ours);
        let mut config =
            configs[CURVES.iter().position(|curve| Some(curve) == favourite).map_or(0, |at| at + 1)].clone();
        config.cert_resolver = Arc::new(Chosen(certificate));
        let stream = start.into_stream(config.into()).await?;
        let session = Session::new(stream.get_ref().1, asks, self.settings.client_ca.as_ref());
        Ok((Box::new(stream), session))
    }
}

/// They share their sessions. A session made without asking for a certificate must not resume where one is wanted.
fn configs(settings: &Settings, verifier: &Arc<dyn ClientCertVerifier>) -> Vec<ServerConfig> {
    let build = |provider: Arc<CryptoProvider>| {
        let builder = settings.suites.begin(ServerConfig::builder_with_provider(provider));
        let mut config = builder.with_client_cert_verifier(verifier.clone()).with_cert_resolver(Arc::new(Chosen(None)));
        config.alpn_protocols = vec![ALPN_HTTP2.into(), ALPN_HTTP1.into()];
        config.ignore_client_order = settings.prefer_server_order;
        config
    };
    let with_only = |curve: NamedGroup| {
        let mut provider = settings.suites.provider();
        Arc::make_mut(&mut provider).kx_groups.retain(|group| group.name() == curve);
        provider
    };
    let ticketer = settings.tickets.then(rustls::crypto::aws_lc_rs::Ticketer::new).and_then(Result::ok);
    let cache = (settings.cache_size > 0).then(|| ServerSessionMemoryCache::new(settings.cache_size));
    let providers = [settings.suites.provider()].into_iter().chain(CURVES.map(with_only));
    providers
        .map(build)
        .map(|mut config| {
            config.ticketer = ticketer.clone().unwrap_or(config.ticketer);
            config.session_storage =
                cache.clone().map_or_else(|| Arc::new(NoServerSessionStorage {}) as _, |cache| cache as _);
            config
        })
        .collect()
}

impl PartialEq for Acceptor {
    fn eq(&self, other: &Self) -> bool {
        self.settings == other.settings
    }
}

impl fmt::Debug for Acceptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.settings.fmt(f)
    }
}

#[derive(Debug)]
struct Chosen(Option<Arc<CertifiedKey>>);

impl ResolvesServerCert for Chosen {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.0.clone()
    }
}
