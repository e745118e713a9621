//! Turns a TLS failure with a client or a backend into a [`Refusal`] that names the cause.

use std::{
    fmt::Display,
    io,
    io::IoSlice,
    pin::Pin,
    task::{Context, Poll},
};

use rustls::{AlertDescription, CertificateError, Error, InvalidMessage, PeerIncompatible, PeerMisbehaved};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::verify::{Defect, Untrusted};
use crate::{telemetry::Refusal, wire::Io};

pub mod client {
    use super::Refusal;

    pub static PLAIN_HTTP: Refusal =
        Refusal::client("plain_http", "Use https://, or send plain HTTP to the HTTP port.");
    pub static UNEXPECTED_PROXY: Refusal = Refusal::client(
        "proxy_header_unexpected",
        "Enable the PROXY protocol on this listener, or disable it on the load balancer.",
    );
    pub static NO_CERTIFICATE: Refusal = Refusal::client(
        "no_server_certificate",
        "Add a certificate for this host to its Route or Ingress, or configure a default certificate.",
    );
    pub static VERSION: Refusal = Refusal::client(
        "tls_version",
        "Upgrade the client, or check the Listener's minVersion and maxVersion. TLS 1.0 and 1.1 are not supported.",
    );
    pub static CIPHERS: Refusal = Refusal::client(
        "tls_ciphers",
        "The client needs ECDHE with AES-GCM or ChaCha20. Check the Listener's cipherSuites and the certificate's key type.",
    );
    pub static ALPN: Refusal = Refusal::client("tls_alpn", "Make the client offer h2 or http/1.1, or no ALPN at all.");
    pub static ALERT: Refusal = Refusal::client(
        "tls_alert",
        "The client ended the connection. Check that it trusts the certificate, and that tls.crt has the whole chain.",
    );
    pub static PROTOCOL: Refusal = Refusal::client("tls_protocol", "Check that the client speaks TLS 1.2 or 1.3.");
    pub static MISDIRECTED: Refusal = Refusal::client(
        "certificate_not_requested",
        "The client must open a new connection whose server name (SNI) is the host of the request.",
    );
    pub static MISSING: Refusal =
        Refusal::client("certificate_missing", "Configure the client with a certificate and its key.");
    pub static ISSUER: Refusal = Refusal::client(
        "certificate_issuer",
        "Add the issuing CA to ca.crt, or make the client send its intermediate certificates.",
    );
    pub static EXPIRED: Refusal =
        Refusal::client("certificate_expired", "Renew the certificate, or correct the clock.");
    pub static REVOKED: Refusal = Refusal::client("certificate_revoked", "Issue a new certificate to the client.");
    pub static NO_CRL: Refusal =
        Refusal::client("certificate_crl", "Put a current CRL from each CA in the client's chain into ca.crl.");
    pub static UNUSABLE: Refusal = Refusal::client(
        "certificate_unusable",
        "Issue a new certificate for clientAuth, signed with SHA-256, with an RSA key of 2048 bits or more or an ECDSA key.",
    );
}

mod backend {
    use super::Refusal;

    pub static VERSION: Refusal = Refusal::backend(
        "tls_version",
        "Enable TLS 1.2 or 1.3 on the backend, and check the Pool's minVersion and maxVersion.",
    );
    pub static CIPHERS: Refusal = Refusal::backend(
        "tls_ciphers",
        "Enable ECDHE with AES-GCM or ChaCha20 on the backend. Check the Pool's cipherSuites, serverName and clientSecretName.",
    );
    pub static ALPN: Refusal = Refusal::backend("tls_alpn", "Set the Pool's protocol to one that the backend speaks.");
    pub static ALERT: Refusal = Refusal::backend(
        "tls_alert",
        "The backend ended the connection. Check its log, and the Pool's serverName and clientSecretName.",
    );
    pub static PROTOCOL: Refusal =
        Refusal::backend("tls_protocol", "Check that this port of the backend speaks TLS 1.2 or 1.3, not plain HTTP.");
    pub static ISSUER: Refusal = Refusal::backend(
        "certificate_issuer",
        "Add the issuing CA to ca.crt of the Pool's caSecretName, or make the backend send its intermediate certificates.",
    );
    pub static EXPIRED: Refusal =
        Refusal::backend("certificate_expired", "Renew the backend's certificate, or correct the clock.");
    pub static NAME: Refusal = Refusal::backend(
        "certificate_name",
        "Set the Pool's serverName, or the annotation proxy-ssl-name, to a name in the certificate.",
    );
    pub static UNUSABLE: Refusal = Refusal::backend(
        "certificate_unusable",
        "Issue a new certificate for serverAuth, signed with SHA-256, with an RSA key of 2048 bits or more or an ECDSA key.",
    );
}

/// Which peer Brolly is talking to.
#[derive(Clone, Copy)]
pub enum Side {
    Client,
    Backend,
}

impl Untrusted {
    /// The cause to report when this is a client's certificate.
    pub fn refusal(&self) -> &'static Refusal {
        self.defect.refusal(Side::Client)
    }
}

impl Defect {
    fn refusal(self, side: Side) -> &'static Refusal {
        match self {
            Self::UnknownIssuer => side.choose(&client::ISSUER, &backend::ISSUER),
            Self::Expired => side.choose(&client::EXPIRED, &backend::EXPIRED),
            Self::Unusable => side.choose(&client::UNUSABLE, &backend::UNUSABLE),
            Self::WrongName => &backend::NAME,
            Self::Revoked => &client::REVOKED,
            Self::NoCrl => &client::NO_CRL,
        }
    }
}

impl Side {
    /// The cause and a description of a TLS error. `None` for other I/O errors, such as a closed connection.
    pub fn explain(self, error: &io::Error) -> Option<(&'static Refusal, String)> {
        use PeerIncompatible::*;
        let error: &Error = error.get_ref()?.downcast_ref()?;
        let [version, ciphers, alpn, alert, protocol] = match self {
            Self::Client => [&client::VERSION, &client::CIPHERS, &client::ALPN, &client::ALERT, &client::PROTOCOL],
            Self::Backend => {
                [&backend::VERSION, &backend::CIPHERS, &backend::ALPN, &backend::ALERT, &backend::PROTOCOL]
            }
        };
        let (refusal, detail) = match error {
            Error::InvalidCertificate(error) => return Some(self.explain_certificate(error)),
            Error::NoCertificatesPresented => {
                (self.choose(&client::MISSING, protocol), "the peer sent no certificate")
            }
            Error::PeerIncompatible(
                ServerDoesNotSupportTls12Or13
                | ServerTlsVersionIsDisabledByOurConfig
                | SupportedVersionsExtensionRequired
                | Tls12NotOffered
                | Tls12NotOfferedOrEnabled
                // This extension was introduced with TLS 1.2.
                | SignatureAlgorithmsExtensionRequired,
            )
            | Error::AlertReceived(AlertDescription::ProtocolVersion) => (version, "there is no TLS version in common"),
            Error::PeerIncompatible(NoCipherSuitesInCommon) => (ciphers, "there is no cipher suite in common"),
            Error::PeerIncompatible(NoKxGroupsInCommon) => (ciphers, "there is no key exchange group in common"),
            Error::PeerIncompatible(NoSignatureSchemesInCommon) => {
                (ciphers, "the peer supports no signature scheme for the certificate's key")
            }
            Error::AlertReceived(AlertDescription::HandshakeFailure | AlertDescription::InsufficientSecurity) => {
                (ciphers, "the peer sent handshake_failure: no cipher suite in common, or it needs a certificate")
            }
            Error::NoApplicationProtocol | Error::AlertReceived(AlertDescription::NoApplicationProtocol) => {
                (alpn, "there is no ALPN protocol in common")
            }
            Error::AlertReceived(which) => return Some((alert, format!("the peer sent the TLS alert {which:?}"))),
            Error::InvalidMessage(InvalidMessage::InvalidContentType | InvalidMessage::UnknownProtocolVersion) => {
                (protocol, "the peer sent bytes that are not TLS")
            }
            Error::PeerMisbehaved(PeerMisbehaved::ServerNameMustContainOneHostName) => {
                (protocol, "the server name (SNI) is not a valid host name; it must not include a port")
            }
            other => return Some((protocol, other.to_string())),
        };
        Some((refusal, detail.into()))
    }

    /// Reports `error` if it is a TLS error.
    pub fn report(self, peer: impl Display, error: &io::Error) {
        if let Some((refusal, detail)) = self.explain(error) {
            refusal.report(peer, detail);
        }
    }

    fn explain_certificate(self, error: &CertificateError) -> (&'static Refusal, String) {
        let (defect, detail) = match error {
            CertificateError::Other(other) if let Some(untrusted) = other.0.downcast_ref::<Untrusted>() => {
                (untrusted.defect, untrusted.to_string())
            }
            CertificateError::UnknownIssuer => {
                (Defect::UnknownIssuer, "the issuer does not chain to a trusted CA".into())
            }
            CertificateError::Expired => (Defect::Expired, "the certificate has expired or is not valid yet".into()),
            CertificateError::Revoked => (Defect::Revoked, "the certificate is listed in ca.crl".into()),
            CertificateError::BadSignature => (
                Defect::Unusable,
                "the handshake signature does not verify: the key is not the certificate's, or is RSA below 2048 bits"
                    .into(),
            ),
            other => (Defect::Unusable, format!("the certificate is invalid: {other}")),
        };
        (defect.refusal(self), detail)
    }

    fn choose(self, client: &'static Refusal, backend: &'static Refusal) -> &'static Refusal {
        match self {
            Self::Client => client,
            Self::Backend => backend,
        }
    }
}

/// A TLS stream that reports the errors which occur after the handshake, such as a corrupt record or an alert.
pub struct ReportErrors<S, P> {
    pub stream: S,
    pub side: Side,
    /// Taken when an error is reported, so that a connection counts once.
    pub peer: Option<P>,
}

impl<S: Io, P: Display + Send + Unpin> Io for ReportErrors<S, P> {
    fn reset_on_close(&self) {
        self.stream.reset_on_close();
    }

    fn cap_receive_buffer(&self, size: usize) -> bool {
        self.stream.cap_receive_buffer(size)
    }
}

impl<S: Io, P: Display + Unpin> AsyncRead for ReportErrors<S, P> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer).map_err(|error| {
            if let Some(peer) = self.peer.take() {
                self.side.report(peer, &error);
            }
            error
        })
    }
}

impl<S: Io, P: Unpin> AsyncWrite for ReportErrors<S, P> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, data)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
