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

pub(super) fn ers(found: &ErsPaper, request: &Request) -> Plan {
    let links = [
        ("signer-receiver", found.y),
        ("presenter-receiver", found.presenter_link_bits()),
        ("receiver-receiver", found.receiver_link_bits()),
    ];
    let row = Row {
        protocol: Protocol::ErsPaper,
        key_bits: found.key_bits(),
        signature_bits: found.signature_bits(),
        forgery: found.forgery(),
        repudiation: found.repudiation(),
        parameters: found.parameters(),
        links: &links[..request.receivers.min(3)],
    };
    let warning = "a dishonest presenter forges at will, whatever epsilon is";
    Plan {
        warnings: vec![warning.to_owned()],
        ..row.plan(request)
    }
}

pub(super) fn yin(found: &Yin, request: &Request) -> Plan {
    let row = Row {
        protocol: Protocol::Yin,
        key_bits: found.key_bits(),
        signature_bits: found.signature_bits(),
        forgery: found.forgery(),
        repudiation: found.repudiation(),
        parameters: found.parameters(),
        links: &[
            ("signer-receiver", found.signer_link_bits()),
            ("receiver-receiver", found.receiver_link_bits()),
        ],
    };
    row.plan(request)
}

pub(super) fn garcia_cid(found: &GarciaCid, request: &Request) -> Plan {
    let row = Row {
        protocol: Protocol::GarciaCid,
        key_bits: found.key_bits(),
        signature_bits: found.signature_bits(),
        forgery: found.forgery(),
        repudiation: found.repudiation(),
        parameters: found.parameters(),
        links: &[
            ("signer-receiver", found.signer_link_bits()),
            ("receiver-receiver", found.receiver_link_bits()),
        ],
    };
    row.plan(request)
}

pub(super) fn amiri(found: &Amiri, request: &Request) -> Plan {
    let row = Row {
        protocol: Protocol::Amiri,
        key_bits: found.key_bits(),
        signature_bits: found.signature_bits(),
        forgery: found.forgery(),
        repudiation: found.repudiation(),
        parameters: found.parameters(),
        links: &[
            ("signer-receiver", found.signer_link_bits()),
            ("receiver-receiver", found.receiver_link_bits()),
        ],
    };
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
