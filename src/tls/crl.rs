//! Certificate revocation lists, from a Secret's `ca.crl`.
//!
//! The rules are those of nginx's `ssl_crl`: each certificate in a chain needs a current CRL from its issuer. webpki's
//! CRL support is not used, because it refuses the version 1 CRLs that `openssl ca -gencrl` writes by default.

use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use rustls::pki_types::{CertificateRevocationListDer, pem::PemObject};
use x509_cert::der::{Tag, oid::db::rfc5280::ID_CE_ISSUING_DISTRIBUTION_POINT};
use xxhash_rust::xxh3::xxh3_64;

use super::{
    CaBundle,
    verify::{Defect, Untrusted},
    x509,
    x509::{Certificate, Extension, Signed},
};

#[derive(Clone)]
pub struct Crls {
    lists: Arc<[Crl]>,
    pub(super) fingerprint: u64,
}

struct Crl {
    der: Vec<u8>,
    issuer: Vec<u8>,
    next_update: Option<Timestamp>,
    /// Sorted serial numbers.
    revoked: Vec<Box<[u8]>>,
    /// The key that signed the list, once one is found. A large list is slow to verify for every client.
    signer: OnceLock<Vec<u8>>,
}

impl Crls {
    /// Reads one or more CRLs in PEM, or one in DER.
    pub fn parse(file: &[u8]) -> Result<Self, String> {
        let lists = match Signed::parse(file) {
            Some(_) => vec![file.into()],
            None => CertificateRevocationListDer::pem_slice_iter(file)
                .collect::<Result<_, _>>()
                .or(Err("ca.crl is not valid PEM"))?,
        };
        if lists.is_empty() {
            return Err("ca.crl holds no CRL in PEM or DER".into());
        }
        let parse = |der: &CertificateRevocationListDer<'_>| {
            let (crl, extensions) = Crl::parse(der).ok_or("ca.crl has a CRL that is malformed")?;
            // A delta CRL, for example, would pass for a complete one.
            match extensions.iter().find(|it| it.critical && !it.is(ID_CE_ISSUING_DISTRIBUTION_POINT)) {
                Some(unknown) => Err(format!("ca.crl has the unsupported critical extension {}", unknown.display_id())),
                None => Ok(crl),
            }
        };
        Ok(Self { lists: lists.iter().map(parse).collect::<Result<_, _>>()?, fingerprint: xxh3_64(file) })
    }

    /// Fails if a CRL names one of these CAs as its issuer, but none of them signed it.
    pub(super) fn check_signatures(&self, authorities: &CaBundle) -> Result<(), String> {
        let authorities: Vec<_> = authorities.parsed().collect();
        for crl in self.lists.iter() {
            let mut named = authorities.iter().filter(|ca| ca.subject == crl.issuer).peekable();
            if named.peek().is_some() && !named.any(|ca| crl.is_signed_by(ca.key)) {
                let issuer = x509::display_name(&crl.issuer);
                return Err(format!("ca.crl has a CRL of {issuer:?} whose signature does not verify with ca.crt"));
            }
        }
        Ok(())
    }

    /// Fails if the certificate is revoked, or if there is no current CRL from its issuer.
    pub(super) fn check(&self, certificate: &Certificate<'_>, key: &[u8], now: Timestamp) -> Result<(), Untrusted> {
        self.check_not_listed(certificate, key)?;
        let issuer = || x509::display_name(certificate.issuer);
        match self.of_issuer(certificate, key).map(|crl| crl.next_update.unwrap_or(Timestamp::MAX)).max() {
            Some(expires) if now <= expires => Ok(()),
            Some(expires) => Err(Defect::NoCrl.because(format_args!("the CRL of {:?} expired at {expires}", issuer()))),
            None => Err(Defect::NoCrl.because(format_args!("ca.crl has no CRL that is signed by {:?}", issuer()))),
        }
    }

    /// Fails only if the certificate is revoked. `key` is the key of its issuer.
    pub(super) fn check_not_listed(&self, certificate: &Certificate<'_>, key: &[u8]) -> Result<(), Untrusted> {
        let lists_it = |crl: &Crl| crl.revoked.binary_search_by(|it| (**it).cmp(certificate.serial_number)).is_ok();
        if self.of_issuer(certificate, key).any(lists_it) {
            let subject = x509::display_name(certificate.subject);
            return Err(Defect::Revoked.because(format_args!("{subject:?} is listed in ca.crl")));
        }
        Ok(())
    }

    fn of_issuer(&self, certificate: &Certificate<'_>, key: &[u8]) -> impl Iterator<Item = &Crl> {
        self.lists.iter().filter(move |crl| crl.issuer == certificate.issuer && crl.is_signed_by(key))
    }
}

impl Crl {
    fn parse(der: &[u8]) -> Option<(Self, Vec<Extension<'_>>)> {
        let mut fields = x509::elements(Signed::parse(der)?.data)?.into_iter().peekable();
        let mut take = |tags: &[u8]| fields.next_if(|field| tags.contains(&field[0]));
        let (sequence, time) = ([Tag::Sequence.octet()], [Tag::UtcTime.octet(), Tag::GeneralizedTime.octet()]);
        let _version = take(&[Tag::Integer.octet()]);
        let (_algorithm, issuer, _this_update) = (take(&sequence)?, take(&sequence)?, take(&time)?);
        let next_update = take(&time).map(x509::time);
        let entries = take(&sequence).map_or(Some(Vec::new()), x509::elements)?;
        let extensions = match take(&[x509::TAG_0]) {
            Some(tagged) => Extension::parse_all(tagged)?,
            None => Vec::new(),
        };
        let serial_number = |entry| Some(x509::serial_number(x509::elements(entry)?.first()?)?.into());
        let mut revoked = entries.into_iter().map(serial_number).collect::<Option<Vec<_>>>()?;
        revoked.sort_unstable();
        let crl = Self { der: der.into(), issuer: issuer.into(), next_update, revoked, signer: OnceLock::new() };
        fields.next().is_none().then_some((crl, extensions))
    }

    fn is_signed_by(&self, key: &[u8]) -> bool {
        match self.signer.get() {
            Some(signer) => signer == key,
            None if Signed::parse(&self.der).is_some_and(|signed| signed.is_signed_by(key)) => {
                self.signer.get_or_init(|| key.into()) == key
            }
            None => false,
        }
    }
}

super::certificates::by_fingerprint!(Crls);
