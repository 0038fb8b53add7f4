//! Plans for the repaired policies. Every number comes from the code that the node runs.

use ers_core::{LinkCost, Parameters, Policy, Terms};

use super::{Batched, Lengths, Plan, Request};
use crate::{Error, Named, Probability, Protocol, Quantity};

/// The terms of a roster that runs one of the three ERS protocols for this request.
pub(crate) fn terms(protocol: Protocol, request: &Request) -> Terms {
    let mut terms = Terms::default();
    terms.policy = match protocol {
        Protocol::ErsThreshold => Policy::Threshold,
        Protocol::ErsPaper => Policy::Paper,
        _ => Policy::Sealed,
    };
    terms.allow_forgeable = terms.policy == Policy::Paper;
    terms.epsilon = request.epsilon;
    terms.max_document_bytes = request.doc_bits.div_ceil(8);
    terms
}

pub(crate) fn parameters(protocol: Protocol, request: &Request) -> Result<Parameters, Error> {
    let parameters = Parameters::new(&terms(protocol, request), request.receivers);
    parameters.map_err(|error| Error::Unreachable {
        protocol,
        reason: match error {
            ers_core::ParametersError::Unreachable(_) => "it would need hashes wider than 128 bits",
            _ => "a roster cannot allow documents of this size",
        }
        .to_owned(),
    })
}

/// The node's lengths, under the paper's symbols where it has one.
pub(crate) fn lengths(parameters: &Parameters) -> Named<Quantity> {
    let lengths = [
        ("b_H", parameters.tag_bits()),
        ("b_auth", parameters.link_tag_bits()),
        ("y", parameters.hash_key_bits()),
        ("m", parameters.block_bits()),
        ("w", parameters.word_bits()),
        ("b_fingerprint", parameters.fingerprint_bits()),
        ("b_delivery", parameters.delivery_tag_bits()),
        ("t", parameters.tolerated() as u32),
    ];
    Named::quantities(&lengths.map(|(name, bits)| (name, f64::from(bits))))
}

pub(super) fn plan(protocol: Protocol, request: &Request) -> Result<Plan, Error> {
    let parameters = parameters(protocol, request)?;
    let (bound, cost) = (parameters.error_bound(), parameters.key_cost());
    let terms = [
        ("forgery", bound.forgery),
        ("seals", bound.seals),
        ("links", bound.links),
        ("fingerprints", bound.fingerprints),
        ("delivery", bound.delivery),
        ("ledger", bound.ledger),
        ("witnesses", bound.witnesses),
    ];
    let mut links = vec![
        ("signer-presenter", cost.signer_presenter),
        ("signer-receiver", cost.signer_receiver),
        ("presenter-receiver", cost.presenter_receiver),
    ];
    if request.receivers > 2 {
        links.push(("receiver-receiver", cost.receiver_receiver));
    }
    let bits = |bits: u64| Quantity(bits as f64);
    type Count = fn(&LinkCost) -> u64;
    let busiest = |count: Count| bits(count(&cost.presenter).max(count(&cost.receiver)));
    let by_link = |count: Count| {
        links
            .iter()
            .map(|(name, link)| (*name, bits(count(link))))
            .collect()
    };
    Ok(Plan {
        protocol,
        doc_bits: request.doc_bits,
        receivers: request.receivers,
        lengths: Lengths::Whole,
        key_bits: busiest(LinkCost::alone),
        signature_bits: bits(parameters.signature_bits().into()),
        epsilon: Probability::new(bound.total()),
        parameters: lengths(&parameters),
        terms: terms
            .into_iter()
            .map(|(name, p)| (name, Probability::new(p)))
            .collect(),
        other_bounds: Named::default(),
        link_key_bits: by_link(LinkCost::alone),
        batched: Some(Batched {
            key_bits: busiest(LinkCost::shared),
            link_key_bits: by_link(LinkCost::shared),
        }),
        warnings: Vec::new(),
    })
}
