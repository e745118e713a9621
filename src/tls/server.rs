//! TLS termination: a listener's settings, and the handshake.

use std::{fmt, io, net::IpAddr, sync::Arc};

use rustls::{
    NamedGroup, ServerConfig,
    crypto::CryptoProvider,
    server::{
        ClientHello, NoClientAuth, NoServerSessionStorage, ResolvesServerCert, ServerSessionMemoryCache,
        danger::ClientCertVerifier,
    },
    sign::CertifiedKey,
};

use super::{
    ALPN_HTTP1, ALPN_HTTP2, CipherSuites, ClientCa, Session, TicketKeys, protocol_detection,
    refusals::{ReportErrors, Side, client},
    tickets::Ticketer,
    verifiers::ClientVerifier,
};
use crate::wire::Stream;

/// A client sends a key share for its preferred group. rustls would choose by its own order and spend a round trip
/// asking for another share. So if the client prefers one of these groups, only that group is enabled.
const CURVES: [NamedGroup; 3] = [NamedGroup::X25519, NamedGroup::secp256r1, NamedGroup::secp384r1];

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub suites: CipherSuites,
    pub prefer_server_order: bool,
    pub tickets: bool,
    pub cache_size: usize,
    /// If set, every client must send a certificate issued by this CA.
    pub client_ca: Option<ClientCa>,
}

/// The routes' TLS settings for one server name.
pub struct Choice {
    pub certificate: Option<Arc<CertifiedKey>>,
    /// Whether to request a client certificate. Each route verifies the certificate itself, on every request.
    pub requests_client_certificate: bool,
    /// If false, no protocol is negotiated (ALPN), because Brolly does not know what the backend speaks.
    pub is_http: bool,
}

/// Performs a listener's handshakes. It holds the session cache, so it is replaced only when its settings change.
pub struct Acceptor {
    pub settings: Settings,
    /// Indexed by whether a client certificate is requested. In each list, the first configuration has every group, and
    /// each of the others has one of [`CURVES`].
    configs: [Vec<ServerConfig>; 2],
}

impl Acceptor {
    pub fn new(settings: Settings) -> Self {
        let requesting = Arc::new(ClientVerifier::new(settings.client_ca.clone()));
        let verifiers: [Arc<dyn ClientCertVerifier>; 2] = match &settings.client_ca {
            Some(_) => [requesting.clone(), requesting],
            // Routes of one host may trust different CAs, or need no certificate, so each route verifies the chain
            // later.
            None => [Arc::new(NoClientAuth), requesting],
        };
        Self { configs: verifiers.map(|verifier| configs(&settings, &verifier)), settings }
    }

    /// Performs the handshake. If the client is refused, this reports the cause.
    pub async fn accept(
        &self,
        stream: Stream,
        peer: IpAddr,
        (listener, ticket_keys): (&str, &Arc<TicketKeys>),
        choose: impl FnOnce(Option<&str>) -> Choice,
    ) -> io::Result<(Stream, Session)> {
        let start = protocol_detection::read(stream, peer).await?;
        let hello = start.client_hello();
        let Choice { certificate, requests_client_certificate, is_http } = choose(hello.server_name());
        let configs = &self.configs[usize::from(requests_client_certificate)];
        let is_supported = |group: &&NamedGroup| {
            configs[0].crypto_provider().kx_groups.iter().any(|supported| supported.name() == **group)
        };
        let preferred = hello.named_groups().unwrap_or_default().iter().find(is_supported);
        let mut config =
            configs[CURVES.iter().position(|curve| Some(curve) == preferred).map_or(0, |at| at + 1)].clone();
        let known_refusal = match certificate {
            None => Some((
                &client::NO_CERTIFICATE,
                match hello.server_name() {
                    Some(name) => format!("there is no certificate for the server name {name:?}"),
                    None => "the client sent no server name (SNI), and there is no default certificate".into(),
                },
            )),
            Some(_) if !is_http => {
                config.alpn_protocols.clear();
                None
            }
            Some(_) => negotiate_alpn(&hello, &mut config).err().map(|detail| (&client::ALPN, detail)),
        };
        if self.settings.tickets {
            config.ticketer = Arc::new(Ticketer {
                keys: ticket_keys.clone(),
                scope: self.ticket_scope(listener, requests_client_certificate),
            });
        }
        config.cert_resolver = Arc::new(FixedCertificate(certificate));
        // rustls sends the alert for a known refusal too, but its error lacks the detail.
        let stream = start.into_stream(config.into()).await.inspect_err(|error| match known_refusal {
            Some((refusal, detail)) => refusal.report(peer, detail),
            None => Side::Client.report(peer, error),
        })?;
        let session =
            Session::new(stream.get_ref().1.into(), requests_client_certificate, self.settings.client_ca.as_ref());
        Ok((Box::new(ReportErrors { stream, side: Side::Client, peer: Some(peer) }), session))
    }

    /// A resumed handshake asks for no client certificate. So a ticket is valid only on its own listener, and only
    /// while the policy for client certificates is the one under which it was issued.
    pub(super) fn ticket_scope(&self, listener: &str, requests_client_certificate: bool) -> String {
        format!(
            "{listener} {requests_client_certificate} {:?}",
            self.settings.client_ca.as_ref().map(|ca| ca.fingerprint)
        )
    }
}

/// Lets a client that offers only older or unofficial names for HTTP connect, and speak HTTP/1.
///
/// A client that offers only other protocols is refused, as RFC 7301 requires. That prevents cross-protocol attacks.
fn negotiate_alpn(hello: &ClientHello<'_>, config: &mut ServerConfig) -> Result<(), String> {
    let offered = || hello.alpn().into_iter().flatten();
    if hello.alpn().is_none() || offered().any(|name| config.alpn_protocols.iter().any(|ours| ours == name)) {
        return Ok(());
    }
    let names: Vec<_> = offered().map(|name| String::from_utf8_lossy(name).to_ascii_lowercase()).collect();
    if !names.iter().any(|name| name.contains("http") || name.starts_with("spdy/") || name.starts_with("h2")) {
        return Err(format!("the client offers only the ALPN protocols {names:?}"));
    }
    // If this list is empty, the handshake selects no protocol, and the client falls back to HTTP/1.1.
    config.alpn_protocols =
        offered().filter(|name| matches!(*name, b"http/1.0" | b"http/0.9")).map(Vec::from).collect();
    Ok(())
}

/// The returned configurations share one session store. Each call creates a new store, because a session made without a
/// client certificate must not be resumed where one is required.
fn configs(settings: &Settings, verifier: &Arc<dyn ClientCertVerifier>) -> Vec<ServerConfig> {
    let build = |provider: Arc<CryptoProvider>| {
        let builder = settings.suites.begin(ServerConfig::builder_with_provider(provider));
        let mut config =
            builder.with_client_cert_verifier(verifier.clone()).with_cert_resolver(Arc::new(FixedCertificate(None)));
        config.alpn_protocols = vec![ALPN_HTTP2.into(), ALPN_HTTP1.into()];
        config.ignore_client_order = settings.prefer_server_order;
        config
    };
    let with_only = |curve: NamedGroup| {
        let mut provider = settings.suites.provider();
        Arc::make_mut(&mut provider).kx_groups.retain(|group| group.name() == curve);
        provider
    };
    let cache = (settings.cache_size > 0).then(|| ServerSessionMemoryCache::new(settings.cache_size));
    let providers = [settings.suites.provider()].into_iter().chain(CURVES.map(with_only));
    providers
        .map(build)
        .map(|mut config| {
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
struct FixedCertificate(Option<Arc<CertifiedKey>>);

impl ResolvesServerCert for FixedCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.0.clone()
    }
}
