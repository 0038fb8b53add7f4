//! Whether the limit on first ECHOs fits the links' key rates, put into words.

use ers_core::Name;

use crate::{
    KeyRate,
    api::{Basis, Notice, RateLimit, Topic},
};

/// A measurement may be this much of the true rate.
const PRECISION: f64 = 0.75;

/// Fewer slots a second for each signer suggest that a rate was stated without its unit.
const CRAWL: f64 = 0.1;

/// `measured` has the links whose rate has been measured.
pub(super) fn notices<'a>(
    limit: &RateLimit,
    measured: impl Iterator<Item = (&'a Name, u64)>,
) -> impl Iterator<Item = Notice> {
    let slowest = measured.min_by_key(|&(_, bits)| bits);
    let too_loose = provisional(limit).or_else(|| too_loose(limit, slowest?));
    let found = too_loose
        .into_iter()
        .chain(too_tight(limit))
        .chain(crawling(limit));
    found.map(|(detail, remedy)| Notice {
        topic: Topic::KeyRate,
        failure: false,
        detail,
        remedy,
    })
}

/// Two digits are all that a measurement is good for.
fn rounded(bits: u64) -> KeyRate {
    let step = 10u64.pow(bits.max(10).ilog10() - 1);
    KeyRate::new((bits + step / 2) / step * step)
}

fn state(rate: KeyRate) -> String {
    format!("set `key_rate = \"{rate}\"` under [limits] at every site")
}

fn provisional(limit: &RateLimit) -> Option<(String, String)> {
    let rate = rounded(limit.key_rate.filter(|_| limit.basis == Basis::Measured)?);
    let detail = format!(
        "links have run dry at about {rate} and have no stated rate, so signers are limited only for a while"
    );
    Some((detail, state(rate)))
}

fn too_loose(limit: &RateLimit, (peer, bits): (&Name, u64)) -> Option<(String, String)> {
    let (flood, percent) = (limit.flood_bits_per_second, limit.flood_percent);
    let allowed = bits as f64 * f64::from(percent) / 100.0;
    (PRECISION * flood as f64 > allowed).then(|| {
        let (rate, flood) = (rounded(bits), rounded(flood));
        let detail = format!(
            "the link to {peer} gave about {rate} while it was dry, and the limit lets a flooding \
             signer take {flood}, which is more than {percent}% of that"
        );
        let remedy = format!(
            "if that is the link's rate, {}; if not, find what else draws its key, here or at {peer}",
            state(rate)
        );
        (detail, remedy)
    })
}

/// The lanes' default is no choice of the operator's, and is fast enough with shared slots.
fn too_tight(limit: &RateLimit) -> Option<(String, String)> {
    let (lane, signer) = (limit.lane_per_second, limit.signer_per_second?);
    let usual = 1.0 / ers_core::Settings::default().echo_interval.as_secs_f64();
    (lane < signer.min(usual)).then(|| {
        let detail = format!(
            "`presentations_per_second` holds each lane to {lane:.0} a second, and the links afford a signer {signer:.1}"
        );
        let remedy = "remove it from [limits]; the key rate already bounds a flood, and \
                      `flood_percent` tightens that bound";
        (detail, remedy.to_owned())
    })
}

fn crawling(limit: &RateLimit) -> Option<(String, String)> {
    let pause = 1.0 / limit.signer_per_second.filter(|&rate| rate < CRAWL)?;
    let (rate, percent) = (KeyRate::new(limit.key_rate?), limit.flood_percent);
    let detail =
        format!("{percent}% of the stated {rate} leaves each signer one slot in {pause:.0} s");
    let remedy = "check `flood_percent` and the units of the key rates under [limits]; a bare number counts bits";
    Some((detail, remedy.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    const STATED: RateLimit = RateLimit {
        signer_per_second: Some(3.0),
        lane_per_second: 100.0,
        basis: Basis::Stated,
        key_rate: Some(3000),
        flood_percent: 65,
        flood_bits_per_second: 1950,
    };

    fn said(limit: &RateLimit, measured: &[u64]) -> String {
        let names = ["p1", "p2"].map(|name| name.parse::<Name>().unwrap());
        let notices = notices(limit, names.iter().zip(measured.iter().copied()));
        notices
            .map(|notice| notice.detail + "; " + &notice.remedy)
            .collect()
    }

    #[test]
    fn a_limit_that_fits_is_not_remarked_on() {
        assert_eq!(said(&STATED, &[]) + &said(&STATED, &[2400, 90_000]), "");
    }

    #[test]
    fn each_misfit_comes_with_its_remedy() {
        let slower = said(&STATED, &[3000, 1043]);
        assert!(slower.contains("link to p2") && slower.contains("`key_rate = \"1kbit/s\"`"));
        let basis = Basis::Measured;
        assert!(
            said(&RateLimit { basis, ..STATED }, &[3000, 3000])
                .contains("`key_rate = \"3kbit/s\"`")
        );
        let signer_per_second = Some(0.003);
        assert!(
            said(
                &RateLimit {
                    signer_per_second,
                    ..STATED
                },
                &[]
            )
            .contains("one slot in 333 s")
        );
        let lane_per_second = 1.0;
        assert!(
            said(
                &RateLimit {
                    lane_per_second,
                    ..STATED
                },
                &[]
            )
            .contains("remove it")
        );
    }
}
