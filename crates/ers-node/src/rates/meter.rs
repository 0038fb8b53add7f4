//! Measuring a link's key rate. Between two moments at which its source is dry, the source has
//! given the two ends all that it made.

use std::time::Duration;

use super::KeyRate;

/// The shortest and the longest span of one measurement.
const SHORTEST: Duration = Duration::from_secs(10);
const LONGEST: Duration = Duration::from_secs(60);
/// A source that is not dry for this long may have filled up and dropped key, and one that gives
/// nothing for this long is out of order. Neither shows its rate.
const GAP: Duration = Duration::from_secs(10);

/// How a call to the source ended.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Answer {
    /// With so many bits, drawn by this end or fetched for the other.
    Key(u64),
    Dry,
    Failed,
}

/// A time in which the source has been dry again and again, and has given key in between.
struct Shortage {
    /// The start of the span that is being measured, and the key that has come in it.
    since: Option<Duration>,
    bits: u64,
    dry_at: Duration,
    key_at: Duration,
    /// Whether key has come since it was last dry.
    refilled: bool,
}

#[derive(Default)]
pub(super) struct Meter {
    shortage: Option<Shortage>,
    /// The last measurement, and when it ended.
    reading: Option<(KeyRate, Duration)>,
}

impl Meter {
    pub(super) fn note(&mut self, now: Duration, answer: Answer) {
        self.shortage
            .take_if(|shortage| now > shortage.dry_at.min(shortage.key_at) + GAP);
        match (answer, &mut self.shortage) {
            (Answer::Key(bits), Some(shortage)) => {
                shortage.bits += bits;
                (shortage.key_at, shortage.refilled) = (now, true);
            }
            (Answer::Dry, Some(shortage)) => {
                shortage.dry_at = now;
                // A span starts and ends just after key has come, so it borders on no outage.
                if !std::mem::take(&mut shortage.refilled) {
                    return;
                }
                let span = shortage.since.map(|since| now.saturating_sub(since));
                if let Some(span) = span.filter(|&span| span >= SHORTEST) {
                    let rate = shortage.bits as f64 / span.as_secs_f64();
                    self.reading = Some((KeyRate::new(rate.round() as u64), now));
                }
                if span.is_none_or(|span| span >= LONGEST) {
                    (shortage.since, shortage.bits) = (Some(now), 0);
                }
            }
            (Answer::Dry, None) => {
                self.shortage = Some(Shortage {
                    since: None,
                    bits: 0,
                    dry_at: now,
                    key_at: now,
                    refilled: false,
                });
            }
            (Answer::Key(_), None) | (Answer::Failed, _) => self.shortage = None,
        }
    }

    /// The last measurement, unless it is older than `age`.
    pub(super) fn rate(&self, now: Duration, age: Duration) -> Option<KeyRate> {
        let (rate, at) = self.reading?;
        (now <= at + age).then_some(rate)
    }
}

#[cfg(test)]
mod tests {
    use super::{Answer::*, *};

    /// The rate after a source has given these `answers` in each second of each phase.
    fn measured(phases: &[(u64, &[Answer])]) -> Option<u64> {
        let (mut meter, mut now) = (Meter::default(), Duration::ZERO);
        for &(seconds, answers) in phases {
            for _ in 0..seconds {
                now += Duration::from_secs(1);
                answers.iter().for_each(|&answer| meter.note(now, answer));
            }
        }
        meter.rate(now, 10 * LONGEST).map(KeyRate::bits)
    }

    const SHORT: &[Answer] = &[Key(1000), Key(2000), Dry];

    #[test]
    fn a_source_that_keeps_running_dry_shows_its_rate_and_not_its_store() {
        assert_eq!(measured(&[(60, &[Key(50_000)])]), None);
        assert_eq!(measured(&[(5, &[Key(50_000)]), (9, SHORT)]), None);
        assert_eq!(measured(&[(5, &[Key(50_000)]), (12, SHORT)]), Some(3000));
        assert_eq!(
            measured(&[(62, SHORT), (11, &[Key(9000), Dry])]),
            Some(9000)
        );
    }

    #[test]
    fn an_outage_or_a_pause_is_not_a_slow_link() {
        for lapse in [&[Dry][..], &[Failed], &[], &[Key(10)]] {
            assert_eq!(measured(&[(1, SHORT), (100, lapse)]), None);
            assert_eq!(measured(&[(20, SHORT), (100, lapse)]), Some(3000));
        }
        for lapse in [&[Failed][..], &[], &[Key(10)]] {
            assert_eq!(
                measured(&[(20, SHORT), (30, lapse), (12, SHORT)]),
                Some(3000)
            );
        }
    }

    #[test]
    fn a_measurement_starts_only_once_a_source_gives_key_again() {
        for outage in 20..40 {
            assert_eq!(measured(&[(outage, &[Dry]), (13, SHORT)]), Some(3000));
        }
    }
}
