use ers_core::{Terms, testnet};

use super::*;

/// The rates of p0, among four receivers, with this `[limits]` table.
fn rates(limits: &str) -> Rates {
    let roster = testnet::roster(Terms::default(), 4).unwrap();
    let limits = toml::from_str(limits).unwrap();
    Rates::new(&roster, MemberId(0), &limits, &Settings::default())
}

const NOW: Duration = Duration::from_secs(20);

/// Has the link to `peer` give so many bits in each second until `NOW`, and be dry in between.
fn starve(rates: &mut Rates, peer: u8, bits: u64) {
    for now in (0..=NOW.as_secs()).map(Duration::from_secs) {
        rates.note(now, MemberId(peer), Answer::Key(bits));
        rates.note(now, MemberId(peer), Answer::Dry);
    }
}

fn source(rates: &Rates, now: Duration) -> (Basis, Option<u64>) {
    let limit = rates.limit(now);
    (limit.basis, limit.key_rate)
}

#[test]
fn the_slowest_stated_link_sets_the_limit() {
    let limit = rates("key_rate = '3kbit/s'").limit(NOW);
    assert_eq!(limit.flood_bits_per_second, 1950);
    assert!((2.9..3.0).contains(&limit.signer_per_second.unwrap()));

    let limit =
        rates("key_rate = 9000\npeer_key_rates.p2 = '250B/s'\nflood_percent = 10").limit(NOW);
    assert_eq!(
        (limit.key_rate, limit.flood_bits_per_second),
        (Some(2000), 200)
    );
}

#[test]
fn a_reload_keeps_what_was_measured() {
    let mut reloaded = rates("key_rate = 9000");
    starve(&mut reloaded, 2, 3000);
    let measured = reloaded.measured(NOW, MemberId(2)).unwrap();
    reloaded.restate(rates("key_rate = 5000"));
    assert_eq!(source(&reloaded, NOW), (Basis::Stated, Some(5000)));
    assert_eq!(reloaded.measured(NOW, MemberId(2)), Some(measured));
}

#[test]
fn without_a_rate_only_the_lanes_are_limited() {
    let limit = rates("").limit(NOW);
    assert_eq!(
        (limit.signer_per_second, limit.lane_per_second),
        (None, 100.0)
    );
    assert_eq!(limit.flood_bits_per_second, 400 * 519 * 33 / 32 + 1);
}

#[test]
fn one_peer_cannot_lower_the_limit_by_starving_its_link() {
    let mut rates = rates("");
    starve(&mut rates, 4, 100);
    assert_eq!(rates.measured(NOW, MemberId(4)), Some(KeyRate::new(100)));
    assert_eq!(source(&rates, NOW), (Basis::None, None));
    starve(&mut rates, 1, 3000);
    assert_eq!(source(&rates, NOW), (Basis::Measured, Some(3000)));
}

#[test]
fn a_measured_limit_has_a_floor_and_an_end() {
    let mut rates = rates("");
    (1..=4).for_each(|peer| starve(&mut rates, peer, 8));
    assert_eq!(rates.limit(NOW + HEEDED_FOR).signer_per_second, Some(1.0));
    assert_eq!(
        rates.limit(NOW + HEEDED_FOR + REVIEW).signer_per_second,
        None
    );
}

#[test]
fn no_measurement_overrules_the_operator() {
    for (limits, expected) in [
        ("key_rate = '1Mbit/s'", (Basis::Stated, Some(1_000_000))),
        ("presentations_per_second = 100", (Basis::None, None)),
        (
            "peer_key_rates.p1 = '1Mbit/s'",
            (Basis::Measured, Some(3000)),
        ),
    ] {
        let mut rates = rates(limits);
        (1..=4).for_each(|peer| starve(&mut rates, peer, 3000));
        assert_eq!(source(&rates, NOW), expected, "{limits}");
    }
}
