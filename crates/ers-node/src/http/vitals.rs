//! The metrics of what can fall behind, fill up or run out.

use std::sync::atomic::AtomicU64;

use prometheus_client::{
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};

use crate::api::{Certificate, Link, SignerUsage, Status, Window};

type Labels = Vec<(&'static str, String)>;
type Number = Gauge<f64, AtomicU64>;

pub(super) fn register(registry: &mut Registry, status: &Status) {
    let age = status
        .oldest_undecided
        .as_ref()
        .map_or(0, |oldest| oldest.age_seconds);
    let plain = [
        (
            "disk_room_bytes",
            "What new documents may take before they wait",
            Some(status.archive.room_bytes),
        ),
        (
            "reload_refused",
            "Whether the last reload was refused",
            Some(status.reloads.error.is_some().into()),
        ),
        (
            "oldest_undecided_seconds",
            "The age of the oldest undecided signature that was sent or presented",
            Some(age),
        ),
        (
            "disk_free_bytes",
            "The free space on the node's disk",
            status.disk.map(|disk| disk.free_bytes),
        ),
        (
            "disk_size_bytes",
            "The size of the node's disk",
            status.disk.map(|disk| disk.size_bytes),
        ),
    ];
    for (name, help, value) in plain {
        if let Some(value) = value {
            let gauge: Gauge = Gauge::default();
            gauge.set(value.try_into().unwrap_or(i64::MAX));
            registry.register(name, help, gauge);
        }
    }

    let each_window = |value: fn(&Window) -> f64| {
        Vec::from_iter(status.windows.iter().map(|window| {
            let labels = [("signer", &window.signer), ("presenter", &window.presenter)];
            (
                labels.map(|(label, name)| (label, name.to_string())).into(),
                value(window),
            )
        }))
    };
    let each_link = |value: fn(&Link) -> Option<u64>| {
        let sample =
            |link: &Link| Some((vec![("peer", link.peer.to_string())], value(link)? as f64));
        Vec::from_iter(status.links.iter().filter_map(sample))
    };
    let labelled: [(_, _, Vec<(Labels, f64)>); 7] = [
        (
            "quota_used_ratio",
            "The share of its quota that a signer's valid documents take",
            status
                .archive
                .signers
                .iter()
                .filter_map(quota_used)
                .collect(),
        ),
        (
            "window_used_ratio",
            "The share of its window that a lane uses",
            each_window(|window| window.used),
        ),
        (
            "window_still_seconds",
            "For how long nothing in a lane's window has got further",
            each_window(|window| window.still_seconds as f64),
        ),
        (
            "backlog_slots",
            "The slots that are kept for a peer",
            each_link(|link| Some(link.backlog)),
        ),
        (
            "key_file_left_bits",
            "The key left in the emptier half of a link's key file",
            each_link(|link| Some(link.key_file?.left_bits)),
        ),
        (
            "key_file_size_bits",
            "The key that each half of a link's key file had at first",
            each_link(|link| Some(link.key_file?.size_bits)),
        ),
        (
            "certificate_left_seconds",
            "The time until a certificate that is checked by date expires",
            status.certificates.iter().flat_map(time_left).collect(),
        ),
    ];
    for (name, help, samples) in labelled {
        let family = Family::<Labels, Number>::default();
        for (labels, value) in samples {
            family.get_or_create(&labels).set(value);
        }
        registry.register(name, help, family);
    }
}

fn quota_used(usage: &SignerUsage) -> Option<(Labels, f64)> {
    let used = match usage.quota_bytes? {
        0 => 1.0,
        quota => usage.valid_bytes as f64 / quota as f64,
    };
    Some((vec![("signer", usage.signer.to_string())], used))
}

/// A sample for each link that depends on it. Its subject is another party's text, and no label.
fn time_left(certificate: &Certificate) -> Vec<(Labels, f64)> {
    let role = ("role", certificate.role.as_str().to_owned());
    let seconds = (certificate.days_left * 86_400.0).round();
    if certificate.peers.is_empty() {
        return vec![(vec![role], seconds)];
    }
    let sample = |peer: &ers_core::Name| (vec![role.clone(), ("peer", peer.to_string())], seconds);
    certificate.peers.iter().map(sample).collect()
}
