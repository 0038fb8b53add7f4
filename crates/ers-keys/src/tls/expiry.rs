//! When a chain of certificates stops being valid.

use ers_core::{Timestamp, text::Escaped};
use rustls::pki_types::CertificateDer;

use super::certificate::Certificate;

/// The certificate of a chain that expires first.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Expiry {
    /// Whom it names. This is safe to print.
    pub subject: String,
    /// The last second in which it is valid.
    pub not_after: Timestamp,
}

impl Expiry {
    /// Of a chain that begins with its owner's certificate. A root in it is left out, since only the
    /// checker's own copy counts.
    pub(super) fn of<'a>(chain: impl IntoIterator<Item = &'a CertificateDer<'a>>) -> Option<Self> {
        let dated = chain.into_iter().enumerate().filter_map(|(place, der)| {
            let certificate = Certificate::parse(der).ok()?;
            let not_after = certificate.not_after()?;
            (place == 0 || !certificate.is_issued_by(&certificate)).then(|| Self {
                subject: Escaped::short(&certificate.subject()).to_string(),
                not_after,
            })
        });
        dated.min_by_key(|expiry| expiry.not_after)
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, DnType, Issuer, KeyPair, date_time_ymd};

    use super::*;
    use crate::tls::asn1::{elements, sequence};

    #[test]
    fn the_first_to_expire_is_named_unless_it_is_the_root() {
        let params = |name: &str, year| {
            let mut params = CertificateParams::default();
            params.distinguished_name.push(DnType::CommonName, name);
            params.not_after = date_time_ymd(year, 1, 1);
            params
        };
        let key = KeyPair::generate().unwrap();
        let issuer = Issuer::new(params("root", 2030), &key);
        let [own, middle, root] =
            [("own", 2050), ("mid\x1bdle", 2040), ("root", 2030)].map(|(name, year)| {
                params(name, year)
                    .signed_by(&key, &issuer)
                    .unwrap()
                    .der()
                    .clone()
            });
        let first = |chain: &[&CertificateDer<'_>]| {
            Expiry::of(chain.iter().copied()).map(|e| format!("{} {}", e.subject, e.not_after))
        };
        assert_eq!(
            first(&[&own, &middle, &root]).unwrap(),
            "CN=mid\\u{1b}dle 2040-01-01T00:00:00Z"
        );
        assert_eq!(
            first(&[&own, &root]).unwrap(),
            "CN=own 2050-01-01T00:00:00Z"
        );
        assert_eq!(first(&[&root]).unwrap(), "CN=root 2030-01-01T00:00:00Z");
        assert_eq!(first(&[&vec![1, 2, 3].into()]), None);

        // In UTC this would be a day of the year 10000.
        let mut parts = elements(&own).unwrap();
        let mut fields = elements(&parts[0]).unwrap();
        let end = [&[0x18, 19][..], b"99991231235959-0100"].concat();
        fields[4] = sequence(&[end.clone(), end]);
        parts[0] = sequence(&fields);
        assert_eq!(first(&[&sequence(&parts).into()]), None);
    }
}
