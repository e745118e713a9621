//! The TLS handshake of a QUIC connection.
//!
//! Over TCP, Brolly reads the ClientHello first and then chooses a configuration. QUIC needs the configuration first. So
//! each connection gets one of its own, which is completed when rustls asks for the certificate.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use quinn::crypto::rustls::{HandshakeData, QuicServerConfig};
use rustls::{
    NamedGroup, ServerConfig,
    crypto::aws_lc_rs::cipher_suite::TLS13_AES_128_GCM_SHA256,
    pki_types::CertificateDer,
    server::{ClientHello, NoServerSessionStorage, ProducesTickets, ResolvesServerCert, danger::ClientCertVerifier},
    sign::CertifiedKey,
};

use super::{Acceptor, Choice, Session, TicketKeys, session::Negotiated, tickets::Ticketer, verifiers::ClientVerifier};

const ALPN_HTTP3: &[u8] = b"h3";

type Choose = dyn Fn(Option<&str>) -> Option<Choice> + Send + Sync;

pub struct QuicHandshake {
    acceptor: Arc<Acceptor>,
    choose: Box<Choose>,
    verifier: Arc<ClientVerifier>,
    /// Indexed by whether a client certificate is requested.
    ticketers: [Ticketer; 2],
    accepted_ticket: AtomicBool,
}

impl QuicHandshake {
    /// `choose` gets the server name, and returns `None` to refuse it.
    pub fn new(
        acceptor: Arc<Acceptor>,
        (listener, ticket_keys): (&str, &Arc<TicketKeys>),
        choose: impl Fn(Option<&str>) -> Option<Choice> + Send + Sync + 'static,
    ) -> Arc<Self> {
        let scope = |is_requested| format!("quic {}", acceptor.ticket_scope(listener, is_requested));
        Arc::new(Self {
            ticketers: [false, true].map(|it| Ticketer { keys: ticket_keys.clone(), scope: scope(it) }),
            verifier: Arc::new(ClientVerifier::new(acceptor.settings.client_ca.clone())),
            acceptor,
            choose: Box::new(choose),
            accepted_ticket: AtomicBool::new(false),
        })
    }

    /// `None` if the listener does not allow TLS 1.3, which QUIC requires.
    pub fn config(self: &Arc<Self>) -> Option<Arc<QuicServerConfig>> {
        let settings = &self.acceptor.settings;
        let mut provider = settings.suites.provider();
        // rustls prefers these to X25519. Most clients support them but send no key share, which would cost a round trip.
        Arc::make_mut(&mut provider)
            .kx_groups
            .retain(|group| !matches!(group.name(), NamedGroup::secp384r1 | NamedGroup::secp521r1));
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])
            .ok()?
            .with_client_cert_verifier(self.verifier.clone())
            .with_cert_resolver(self.clone());
        config.alpn_protocols = vec![ALPN_HTTP3.into()];
        config.ignore_client_order = settings.prefer_server_order;
        // An attacker can replay 0-RTT data, and Brolly cannot know which requests are safe to repeat.
        config.max_early_data_size = 0;
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.ticketer = self.clone();
        // The first packets always use this suite, whichever ones the listener allows.
        let initial = TLS13_AES_128_GCM_SHA256.tls13()?.quic_suite()?;
        QuicServerConfig::with_initial(config.into(), initial).ok().map(Arc::new)
    }

    /// Describes the connection, once this handshake has completed.
    pub fn session(&self, connection: &quinn::Connection) -> Session {
        let data = connection.handshake_data().and_then(|data| data.downcast::<HandshakeData>().ok());
        let chain = connection.peer_identity().and_then(|chain| chain.downcast::<Vec<CertificateDer>>().ok());
        let negotiated = Negotiated {
            version: "1.3",
            // quinn does not report it.
            cipher_suite: None,
            server_name: data.and_then(|data| data.server_name),
            resumed: self.accepted_ticket.load(Relaxed),
            chain: chain.map(|chain| *chain).unwrap_or_default(),
        };
        Session::new(negotiated, self.verifier.offer_client_auth(), self.acceptor.settings.client_ca.as_ref())
    }

    fn ticketer(&self) -> &Ticketer {
        &self.ticketers[usize::from(self.verifier.offer_client_auth())]
    }
}

/// rustls calls this before it opens a ticket, and before it asks whether to request a client certificate.
impl ResolvesServerCert for QuicHandshake {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let choice = (self.choose)(hello.server_name())?;
        self.verifier.set_requested(choice.requests_client_certificate);
        choice.certificate
    }
}

impl ProducesTickets for QuicHandshake {
    fn enabled(&self) -> bool {
        self.acceptor.settings.tickets
    }

    fn lifetime(&self) -> u32 {
        self.ticketer().lifetime()
    }

    fn encrypt(&self, session: &[u8]) -> Option<Vec<u8>> {
        self.ticketer().encrypt(session)
    }

    fn decrypt(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        self.ticketer().decrypt(ticket).inspect(|_| self.accepted_ticket.store(true, Relaxed))
    }
}

impl fmt::Debug for QuicHandshake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.acceptor.fmt(f)
    }
}
