//! What a site has that runs out by itself: its disk, and the time of its certificates.

use std::{path::Path, sync::Arc};

use ers_core::{Name, Timestamp};
use ers_keys::{KeySource, tls::Expiry};

use crate::{
    Config,
    api::{Certificate, CertificateRole, DiskSpace, Notice, Topic},
    driver::Clock,
    http::ApiTls,
};

/// A disk is low once less than a tenth of it is free, and less than this.
const LOW_DISK_BYTES: u64 = 10 << 30;
/// A certificate is due for renewal so many days before it expires.
const RENEWAL_DAYS: f64 = 30.0;

/// A site's disk and certificates at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Provisions {
    /// The space on its disk, if the system tells.
    pub disk: Option<DiskSpace>,
    /// The certificates that are checked by date, the first to expire first.
    pub certificates: Vec<Certificate>,
}

impl Provisions {
    /// Those of a stopped node, from its files. A key manager's certificate is among them if one of
    /// its `sources` has been probed.
    pub fn of_site(config: &Config, sources: &[(Name, Arc<dyn KeySource>)]) -> Self {
        let api = ApiTls::load(config).ok().flatten();
        Self::read(
            &config.data_dir(),
            api.and_then(|api| api.expiry()),
            sources,
        )
    }

    /// This blocks.
    pub(crate) fn read(
        data: &Path,
        api: Option<Expiry>,
        sources: &[(Name, Arc<dyn KeySource>)],
    ) -> Self {
        let mut found =
            Vec::from_iter(api.map(|expiry| (CertificateRole::Api, expiry, Vec::new())));
        for (peer, source) in sources {
            let expiries = source.expiries();
            for (role, expiry) in [
                (CertificateRole::KeyClient, expiries.client),
                (CertificateRole::KeyManager, expiries.manager),
            ] {
                let Some(expiry) = expiry else { continue };
                match found
                    .iter_mut()
                    .find(|known| (known.0, &known.1) == (role, &expiry))
                {
                    Some((.., peers)) => peers.push(peer.clone()),
                    None => found.push((role, expiry, vec![peer.clone()])),
                }
            }
        }
        found.sort_by_key(|(_, expiry, _)| expiry.not_after);
        let Timestamp(now) = Clock::start().now().wall;
        let certificates = found.into_iter().map(|(role, expiry, peers)| Certificate {
            role,
            peers,
            expires: expiry.not_after.to_string(),
            days_left: (expiry.not_after.0 as f64 - now as f64) / 86_400.0,
            subject: expiry.subject,
        });
        Self {
            disk: disk_space(data),
            certificates: certificates.collect(),
        }
    }

    /// What is about to run out, or has.
    pub fn notices(&self) -> Vec<Notice> {
        let certificates = self.certificates.iter().filter_map(certificate_notice);
        certificates
            .chain(self.disk.and_then(disk_notice))
            .collect()
    }
}

/// A directory that is still to be made will lie on the file system of the nearest that exists.
fn disk_space(data: &Path) -> Option<DiskSpace> {
    let data = std::path::absolute(data).ok()?;
    let system = data
        .ancestors()
        .find_map(|dir| rustix::fs::statvfs(dir).ok())?;
    Some(DiskSpace {
        free_bytes: system.f_bavail.saturating_mul(system.f_frsize),
        size_bytes: system.f_blocks.saturating_mul(system.f_frsize),
    })
}

fn disk_notice(disk: DiskSpace) -> Option<Notice> {
    (disk.free_bytes < LOW_DISK_BYTES.min(disk.size_bytes / 10)).then(|| Notice {
        topic: Topic::Disk,
        failure: false,
        detail: format!("the node's disk has only {disk}"),
        remedy: "drop old documents with `ers prune`, or give `data` a larger volume".to_owned(),
    })
}

fn certificate_notice(certificate: &Certificate) -> Option<Notice> {
    let remedy = match certificate.role {
        CertificateRole::KeyManager => "have the key manager's operator renew it",
        CertificateRole::KeyClient => {
            "get a new one from the key manager's operator, install it, and run `ers reload`"
        }
        _ => "install a new one, and run `ers reload`",
    };
    (certificate.days_left < RENEWAL_DAYS).then(|| Notice {
        topic: Topic::Certificate,
        failure: certificate.days_left < 0.0,
        detail: certificate.to_string(),
        remedy: remedy.to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disk_is_low_by_its_share_and_by_its_bytes_together() {
        let notice = |free: u64, size: u64| {
            let (free_bytes, size_bytes) = (free << 20, size << 20);
            disk_notice(DiskSpace {
                free_bytes,
                size_bytes,
            })
            .map(|notice| notice.detail)
        };
        assert_eq!(notice(100, 1000).or(notice(10 << 10, 4 << 20)), None);
        assert_eq!(
            notice(99, 1000).unwrap(),
            "the node's disk has only 99.0 MiB free of 1000.0 MiB"
        );
        assert!(
            notice(9 << 10, 4 << 20)
                .unwrap()
                .ends_with("9.0 GiB free of 4096.0 GiB")
        );
    }
}
