//! The node's state in the format of Prometheus.

use std::sync::atomic::AtomicU64;

use axum::{
    extract::State,
    http::{HeaderMap, header},
    response::IntoResponse,
};
use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::Registry,
};

use super::{Shared, vitals};
use crate::{
    Error, ErrorCode,
    api::{Link, LinkState, Status, StuckLane},
};

type Labels = Vec<(&'static str, String)>;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PLAIN: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Read metrics
///
/// They come as OpenMetrics, or in Prometheus's older format if `Accept` names only `text/plain`.
#[utoipa::path(
    get, path = "/metrics", tag = "node",
    responses((status = 200, description = "The metrics", content((String = "application/openmetrics-text"), (String = "text/plain")))),
)]
pub(super) async fn metrics(
    State(service): Shared,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Error> {
    let (mut registry, status) = (Registry::with_prefix("ers"), service.brief_status().await?);
    register(&mut registry, &status);
    register_health(&mut registry, &status);
    register_rates(&mut registry, &status);
    vitals::register(&mut registry, &status);
    let help = "Time from the end of an upload to the verdict that it started";
    registry.register(
        "verdict_latency_seconds",
        help,
        service.counters.latency.clone(),
    );
    let mut text = String::new();
    encode(&mut text, &registry).map_err(|error| Error::new(ErrorCode::Io, error, "try again"))?;
    let accepts = |kind| {
        let mut values = headers.get_all(header::ACCEPT).iter();
        values.any(|value| value.to_str().is_ok_and(|value| value.contains(kind)))
    };
    let (kind, text) = match accepts("text/plain") && !accepts("application/openmetrics-text") {
        true => (PLAIN, in_older_format(&text)),
        false => (OPEN_METRICS, text),
    };
    Ok(([(header::CONTENT_TYPE, kind)], text))
}

/// The older format describes a counter under the name of its samples, with `_total`.
fn in_older_format(open_metrics: &str) -> String {
    let counters = open_metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    counters.fold(open_metrics.replace("# EOF\n", ""), |text, name| {
        text.replace(&format!(" {name} "), &format!(" {name}_total "))
    })
}

fn register(registry: &mut Registry, status: &Status) {
    let peer = |link: &Link| vec![("peer", link.peer.to_string())];
    let each_link = |value: fn(&Link) -> u64| {
        status
            .links
            .iter()
            .map(|link| (peer(link), value(link)))
            .collect::<Vec<_>>()
    };
    let spent = status.links.iter().flat_map(|link| {
        let parts = [
            ("setup", link.setup_bits),
            ("slot", link.slot_bits),
            ("tag", link.tag_bits),
            ("fingerprint", link.fingerprint_bits),
        ];
        parts.map(|(purpose, bits)| {
            (
                [peer(link), vec![("purpose", purpose.to_owned())]].concat(),
                bits,
            )
        })
    });
    let verdicts = [
        ("valid", status.verdicts.valid),
        ("invalid", status.verdicts.invalid),
    ];
    let faults = status.faults.iter().map(|f| {
        (
            vec![
                ("member", f.member.to_string()),
                ("proven", f.proven.to_string()),
            ],
            f.count,
        )
    });

    let counters: [(_, _, Vec<(Labels, u64)>); 8] = [
        (
            "verdicts",
            "Verdicts given",
            verdicts
                .map(|(kind, count)| (vec![("verdict", kind.to_owned())], count))
                .into(),
        ),
        ("key_used_bits", "Key used on a link", spent.collect()),
        (
            "key_drawn_bits",
            "Key that came from a link's source",
            each_link(|link| link.key_bits_drawn),
        ),
        (
            "bad_tags",
            "Bad tags met on a link",
            each_link(|link| link.bad_tags),
        ),
        (
            "epochs",
            "Epochs started on a link",
            each_link(|link| link.epochs),
        ),
        (
            "sent_bytes",
            "Bytes sent on a link",
            each_link(|link| link.bytes_sent),
        ),
        (
            "received_bytes",
            "Bytes received on a link",
            each_link(|link| link.bytes_received),
        ),
        ("faults", "Misbehaviour of a member", faults.collect()),
    ];
    for (name, help, values) in counters {
        let family = Family::<Labels, Counter>::default();
        values
            .iter()
            .for_each(|(labels, value)| _ = family.get_or_create(labels).inc_by(*value));
        registry.register(name, help, family);
    }
    for (name, help, values) in [
        (
            "link_up",
            "Whether a link is up",
            each_link(|link| (link.state == LinkState::Up).into()),
        ),
        (
            "link_dry",
            "Whether a link's source has no key",
            each_link(|link| link.dry.into()),
        ),
        (
            "key_reserve_bits",
            "Key drawn for a link and ready for use",
            each_link(|link| link.reserve_bits),
        ),
    ] {
        let family = Family::<Labels, Gauge>::default();
        values
            .iter()
            .for_each(|(labels, value)| _ = family.get_or_create(labels).set(*value as i64));
        registry.register(name, help, family);
    }
}

fn register_health(registry: &mut Registry, status: &Status) {
    let damage = &status.damage;
    for (name, help, value) in [
        (
            "damage_found",
            "Times that documents were damaged on this node's disk",
            damage.found,
        ),
        (
            "damage_repaired",
            "Times that a good copy took their place",
            damage.repaired,
        ),
    ] {
        let counter: Counter = Counter::default();
        counter.inc_by(value);
        registry.register(name, help, counter);
    }
    let unrepaired: Gauge = Gauge::default();
    unrepaired.set(damage.unrepaired as i64);
    registry.register(
        "damage_unrepaired",
        "Signatures whose documents await a good copy",
        unrepaired,
    );

    let each_lane = |value: fn(&StuckLane) -> i64| -> Vec<(Labels, i64)> {
        let labels = |lane: &StuckLane| {
            vec![
                ("signer", lane.signer.to_string()),
                ("presenter", lane.presenter.to_string()),
            ]
        };
        status
            .stuck_lanes
            .iter()
            .map(|lane| (labels(lane), value(lane)))
            .collect()
    };
    let offsets = status.links.iter().filter_map(|link| {
        Some((
            vec![("peer", link.peer.to_string())],
            link.clock_offset_seconds?,
        ))
    });
    for (name, help, values) in [
        (
            "stuck_signatures",
            "Stuck signatures in a lane",
            each_lane(|lane| lane.signatures as i64),
        ),
        (
            "lane_full",
            "Whether a lane has as many stuck signatures as it may",
            each_lane(|lane| lane.full.into()),
        ),
        (
            "clock_offset_seconds",
            "How far a peer's clock is ahead of this node's",
            offsets.collect(),
        ),
    ] {
        let family = Family::<Labels, Gauge>::default();
        for (labels, value) in values {
            family.get_or_create(&labels).set(value);
        }
        registry.register(name, help, family);
    }
}

fn register_rates(registry: &mut Registry, status: &Status) {
    let rates = Family::<Labels, Gauge>::default();
    for link in &status.links {
        for (basis, bits) in [
            ("stated", link.stated_key_rate),
            ("measured", link.measured_key_rate),
        ] {
            if let Some(bits) = bits {
                let labels = vec![("peer", link.peer.to_string()), ("basis", basis.to_owned())];
                rates.get_or_create(&labels).set(bits as i64);
            }
        }
    }
    registry.register("key_rate", "The bits that a link makes each second", rates);

    let limits = Family::<Labels, Gauge<f64, AtomicU64>>::default();
    let in_force = status.rate_limit.iter().flat_map(|limit| {
        [
            ("signer", limit.signer_per_second),
            ("lane", Some(limit.lane_per_second)),
        ]
    });
    for (each, per_second) in in_force {
        if let Some(per_second) = per_second {
            limits
                .get_or_create(&vec![("each", each.to_owned())])
                .set(per_second);
        }
    }
    registry.register(
        "slot_rate_limit",
        "The most slots that get a first vote each second",
        limits,
    );
}
