//! Plans for the paper's four protocols, from the rows of its Table II.

use super::{Plan, Request};
use crate::lemmas::{Amiri, ErsPaper, GarciaCid, Yin};
use crate::{Named, Probability, Protocol, Quantity};

/// One row of the table, with its key split by link.
struct Row<'a> {
    protocol: Protocol,
    key_bits: f64,
    signature_bits: f64,
    forgery: Probability,
    repudiation: Probability,
    parameters: Named<Quantity>,
    links: &'a [(&'static str, f64)],
}

/// The row of any of the four types in `lemmas`, whose methods have the same names. The older
/// protocols have no presenter, and so only two kinds of link.
macro_rules! row {
    ($protocol:expr, $found:ident) => {
        row!(
            $protocol,
            $found,
            &[
                ("signer-receiver", $found.signer_link_bits()),
                ("receiver-receiver", $found.receiver_link_bits()),
            ]
        )
    };
    ($protocol:expr, $found:ident, $links:expr) => {
        Row {
            protocol: $protocol,
            key_bits: $found.key_bits(),
            signature_bits: $found.signature_bits(),
            forgery: $found.forgery(),
            repudiation: $found.repudiation(),
            parameters: $found.parameters(),
            links: $links,
        }
    };
}

impl Row<'_> {
    fn plan(self, request: &Request) -> Plan {
        let round = |bits| Quantity(request.lengths.round(bits));
        let terms = [("forgery", self.forgery), ("repudiation", self.repudiation)];
        Plan {
            protocol: self.protocol,
            doc_bits: request.doc_bits,
            receivers: request.receivers,
            lengths: request.lengths,
            key_bits: round(self.key_bits),
            signature_bits: round(self.signature_bits),
            epsilon: self.forgery + self.repudiation,
            parameters: self.parameters,
            terms: terms.into_iter().collect(),
            other_bounds: Named::default(),
            link_key_bits: self
                .links
                .iter()
                .map(|&(link, bits)| (link, round(bits)))
                .collect(),
            batched: None,
            warnings: Vec::new(),
        }
    }
}

pub(super) fn ers_paper(found: &ErsPaper, request: &Request) -> Plan {
    let links = [
        ("signer-receiver", found.y),
        ("presenter-receiver", found.presenter_link_bits()),
        ("receiver-receiver", found.receiver_link_bits()),
    ];
    let row = row!(
        Protocol::ErsPaper,
        found,
        &links[..request.receivers.min(3)]
    );
    let warning = "a dishonest presenter forges at will, whatever epsilon is";
    Plan {
        warnings: vec![warning.to_owned()],
        ..row.plan(request)
    }
}

pub(super) fn yin(found: &Yin, request: &Request) -> Plan {
    row!(Protocol::Yin, found).plan(request)
}

pub(super) fn garcia_cid(found: &GarciaCid, request: &Request) -> Plan {
    row!(Protocol::GarciaCid, found).plan(request)
}

pub(super) fn amiri(found: &Amiri, request: &Request) -> Plan {
    let row = row!(Protocol::Amiri, found);
    let disputes = [
        ("dispute_forgery", found.dispute_forgery()),
        (
            "dispute_forgery_as_printed",
            found.dispute_forgery_as_printed(),
        ),
    ];
    let mut warnings = Vec::new();
    if found.dispute_forgery().value() > request.epsilon {
        warnings.push(format!(
            "a forgery that wins the majority vote is bounded only by {}, not by epsilon",
            found.dispute_forgery()
        ));
    }
    let incoming = (request.receivers - 1) as f64 * found.exchange_bits();
    warnings.push(format!(
        "a receiver also draws about {incoming:.0} bits to decrypt what the others send it, \
         which the paper's formula leaves out"
    ));
    Plan {
        other_bounds: disputes.into_iter().collect(),
        warnings,
        ..row.plan(request)
    }
}
