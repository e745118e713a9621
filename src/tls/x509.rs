//! Reads the parts of X.509 structures as the bytes that were received.
//!
//! webpki refuses to parse some certificates that OpenSSL accepts, such as X.509 v1, and x509-cert keeps only decoded
//! values, which cannot be used to check a signature. Nothing here decides whether a certificate is trusted.

use std::sync::LazyLock;

use jiff::Timestamp;
use rustls::{crypto::WebPkiSupportedAlgorithms, pki_types::SignatureVerificationAlgorithm};
use x509_cert::{
    der::{
        Decode, Reader, SliceReader, Tag, Tagged,
        asn1::AnyRef,
        oid::{AssociatedOid, ObjectIdentifier, db::rfc4519::COMMON_NAME},
    },
    ext::pkix::{BasicConstraints, SubjectAltName, name::GeneralName},
    name::Name,
    time::Time,
};

use super::suites::default_provider;

/// The first byte of a DER element with the explicit tag `[0]`, and with `[3]`.
pub const TAG_0: u8 = 0xa0;
const TAG_3: u8 = 0xa3;

pub static ALGORITHMS: LazyLock<WebPkiSupportedAlgorithms> =
    LazyLock::new(|| default_provider().signature_verification_algorithms);

/// The contents of one DER element, without its tag and length.
pub fn contents(der: &[u8]) -> Option<&[u8]> {
    Some(AnyRef::from_der(der).ok()?.value())
}

/// The elements inside a DER SEQUENCE, each with its tag and length.
pub fn elements(der: &[u8]) -> Option<Vec<&[u8]>> {
    let mut reader = SliceReader::new(contents_of(der, Tag::Sequence)?).ok()?;
    std::iter::from_fn(|| (!reader.is_finished()).then(|| reader.tlv_bytes().ok())).collect()
}

/// The contents of a DER element, if it has this tag.
fn contents_of(der: &[u8], tag: Tag) -> Option<&[u8]> {
    AnyRef::from_der(der).ok().filter(|any| any.tag() == tag).map(AnyRef::value)
}

/// The bytes of a BIT STRING that has no unused bits.
fn bits(der: &[u8]) -> Option<&[u8]> {
    contents_of(der, Tag::BitString)?.strip_prefix(&[0])
}

/// A time that cannot be read, such as one before 1970, counts as long ago.
pub fn time(der: &[u8]) -> Timestamp {
    Time::from_der(der).map_or(Timestamp::UNIX_EPOCH, |time| time.to_system_time().try_into().unwrap_or(Timestamp::MAX))
}

/// A distinguished name in RFC 4514 format.
pub fn display_name(der: &[u8]) -> String {
    Name::from_der(der).map(|name| name.to_string()).unwrap_or_default()
}

/// The bytes of a serial number without leading zeros, so that different encodings compare equal.
pub fn serial_number(der: &[u8]) -> Option<&[u8]> {
    let bytes = contents(der)?;
    Some(&bytes[bytes.iter().position(|byte| *byte != 0).unwrap_or(bytes.len().saturating_sub(1))..])
}

/// Splits the contents of a SubjectPublicKeyInfo into the key's type and its bytes.
pub fn split_key(key: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut reader = SliceReader::new(key).ok()?;
    Some((contents(reader.tlv_bytes().ok()?)?, bits(reader.tlv_bytes().ok()?)?))
}

/// Checks a signature with the first of `algorithms` that fits `key`, the contents of a SubjectPublicKeyInfo.
pub fn is_signature_valid<'a>(
    algorithms: impl IntoIterator<Item = &'a &'static dyn SignatureVerificationAlgorithm>,
    key: &[u8],
    message: &[u8],
    signature: &[u8],
) -> bool {
    let verify = || {
        let (key_type, key) = split_key(key)?;
        let algorithm = algorithms.into_iter().find(|algorithm| *algorithm.public_key_alg_id() == *key_type)?;
        algorithm.verify_signature(key, message, signature).ok()
    };
    verify().is_some()
}

/// The outer structure that certificates, CRLs and OCSP responses share.
#[derive(Clone, Copy)]
pub struct Signed<'a> {
    /// The element that the signature covers.
    pub data: &'a [u8],
    algorithm: &'a [u8],
    signature: &'a [u8],
}

impl<'a> Signed<'a> {
    pub fn parse(der: &'a [u8]) -> Option<Self> {
        let [data, algorithm, signature, ..] = elements(der)?[..] else { return None };
        Some(Self { data, algorithm: contents_of(algorithm, Tag::Sequence)?, signature: bits(signature)? })
    }

    pub fn has_supported_algorithm(&self) -> bool {
        self.algorithms().next().is_some()
    }

    /// `key` is the contents of a SubjectPublicKeyInfo.
    pub fn is_signed_by(&self, key: &[u8]) -> bool {
        is_signature_valid(self.algorithms(), key, self.data, self.signature)
    }

    fn algorithms(&self) -> impl Iterator<Item = &'static &'static dyn SignatureVerificationAlgorithm> {
        ALGORITHMS.all.iter().filter(|known| *known.signature_alg_id() == *self.algorithm)
    }
}

/// An extension of a certificate or a CRL. Its ID stays encoded, because x509-cert cannot decode every valid ID.
pub struct Extension<'a> {
    id: &'a [u8],
    pub critical: bool,
    value: &'a [u8],
}

impl<'a> Extension<'a> {
    /// Reads the explicitly tagged list of extensions.
    pub fn parse_all(tagged: &'a [u8]) -> Option<Vec<Self>> {
        let parse = |der| match elements(der)?[..] {
            [id, value] => Some(Self { id: contents(id)?, critical: false, value: contents(value)? }),
            [id, critical, value] => {
                Some(Self { id: contents(id)?, critical: contents(critical)? != [0], value: contents(value)? })
            }
            _ => None,
        };
        elements(contents(tagged)?)?.into_iter().map(parse).collect()
    }

    pub fn is(&self, id: ObjectIdentifier) -> bool {
        self.id == id.as_bytes()
    }

    pub fn display_id(&self) -> String {
        ObjectIdentifier::from_bytes(self.id).map_or_else(|_| format!("{:02x?}", self.id), |id| id.to_string())
    }
}

/// A certificate of any X.509 version.
pub struct Certificate<'a> {
    pub der: &'a [u8],
    pub signed: Signed<'a>,
    /// Version 1, or the equally old version 2. Neither has extensions.
    pub is_v1: bool,
    pub serial_number: &'a [u8],
    pub serial_number_der: &'a [u8],
    pub issuer: &'a [u8],
    pub subject: &'a [u8],
    pub not_before: Timestamp,
    pub not_after: Timestamp,
    /// The contents of the SubjectPublicKeyInfo.
    pub key: &'a [u8],
    pub extensions: Vec<Extension<'a>>,
}

impl<'a> Certificate<'a> {
    pub fn parse(der: &'a [u8]) -> Option<Self> {
        let signed = Signed::parse(der)?;
        let mut fields = elements(signed.data)?;
        let version = fields.first()?.starts_with(&[TAG_0]).then(|| fields.remove(0));
        let [serial, _, issuer, validity, subject, key, ref optional @ ..] = fields[..] else { return None };
        let [not_before, not_after] = elements(validity)?[..] else { return None };
        let extensions = match optional.iter().find(|field| field.starts_with(&[TAG_3])) {
            Some(tagged) => Extension::parse_all(tagged)?,
            None => Vec::new(),
        };
        Some(Self {
            der,
            signed,
            is_v1: version.is_none_or(|version| !version.ends_with(&[2])),
            serial_number: serial_number(serial)?,
            serial_number_der: serial,
            issuer,
            subject,
            not_before: time(not_before),
            not_after: time(not_after),
            key: contents(key)?,
            extensions,
        })
    }

    /// `None` if the certificate does not have the extension, and `Some(None)` if the extension is malformed.
    pub fn extension<'b, T: AssociatedOid + Decode<'b>>(&'b self) -> Option<Option<T>> {
        let found = self.extensions.iter().find(|extension| extension.is(T::OID))?;
        Some(T::from_der(found.value).ok())
    }

    pub fn is_ca(&self) -> bool {
        self.extension::<BasicConstraints>().flatten().is_some_and(|constraints| constraints.ca)
    }

    pub fn is_issued_by(&self, issuer: &Certificate<'_>) -> bool {
        self.issuer == issuer.subject && self.signed.is_signed_by(issuer.key)
    }

    pub fn alternative_names(&self) -> Vec<GeneralName> {
        self.extension::<SubjectAltName>().flatten().map(|names| names.0).unwrap_or_default()
    }

    pub fn dns_names(&self) -> Vec<String> {
        let dns = |name| if let GeneralName::DnsName(host) = name { Some(host.to_string()) } else { None };
        self.alternative_names().into_iter().filter_map(dns).collect()
    }

    /// The subject's common name, if it has the form of a host name or an IPv4 address, perhaps after `*.`.
    pub fn common_host_name(&self) -> Option<String> {
        let subject = Name::from_der(self.subject).ok()?;
        let attribute = subject.0.iter().flat_map(|part| part.0.iter()).rfind(|it| it.oid == COMMON_NAME)?;
        let name = std::str::from_utf8(attribute.value.value()).ok()?;
        let is_label = |label: &str| {
            !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        name.strip_prefix("*.").unwrap_or(name).split('.').all(is_label).then(|| name.to_ascii_lowercase())
    }
}
