//! What a flooding signer can take from a link between two honest members. docs/limits.md derives
//! both bounds.

use ers_core::Parameters;

/// Announcing pads takes at most one tag in 32 while a link has key.
const ANNOUNCING: f64 = 1.0 + 1.0 / 32.0;

/// The most bits, for each first ECHO that a limit allows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Drain {
    /// Under the limit of each lane, of which the flooder has one for each presenter.
    pub(super) by_lanes: f64,
    /// Under the limit of each signer.
    pub(super) by_signer: f64,
}

impl Drain {
    pub(super) fn of(parameters: &Parameters) -> Self {
        let (tag, fingerprint) = (
            f64::from(parameters.link_tag_bits()),
            f64::from(parameters.fingerprint_bits()),
        );
        let receivers = parameters.receivers() as f64;
        let quorum = ((parameters.receivers() + parameters.tolerated()) / 2 + 1) as f64;
        // Both ends echo at the limit. A quorum of ECHOs is enough to set off all later votes, and
        // the receivers need not echo the same slots.
        let (echoes, later_votes) = (2.0 * (tag + fingerprint), 7.0 * tag + 2.0 * fingerprint);
        Self {
            by_lanes: ANNOUNCING * receivers * (echoes + later_votes),
            by_signer: ANNOUNCING * (echoes + receivers / quorum * later_votes),
        }
    }
}
