//! Keeping key that was stocked earlier out of a measurement.

use std::time::Duration;

use super::sample::Sample;

/// Scarce key is drawn in batches that take some seconds to gather.
const SCARCE_ROUND: Duration = Duration::from_secs(4);
/// A round of warming up may use so much more key than was made in it, and still be the last.
const SLACK: f64 = 1.15;
const MAX_ROUNDS: u32 = 15;

/// The bits a second that each link makes, if that is limited and known.
#[derive(Clone, Copy)]
pub(super) struct Supply(pub(super) Option<u64>);

impl Supply {
    /// The time that a sample stands for: its own, or that which its key takes to make if longer.
    pub(super) fn seconds(self, sample: &Sample) -> f64 {
        self.longer(sample.elapsed, sample.busiest_link_bits())
    }

    fn longer(self, elapsed: Duration, link_bits: u64) -> f64 {
        let making = self.0.map_or(0.0, |rate| link_bits as f64 / rate as f64);
        elapsed.as_secs_f64().max(making)
    }

    /// Runs rounds of at least `span` until one has not lived on stocked key.
    pub(super) async fn warm_up<E>(
        self,
        span: Duration,
        mut round: impl AsyncFnMut(Duration) -> Result<Sample, E>,
    ) -> Result<(), E> {
        let span = self.0.map_or(span, |_| span.max(SCARCE_ROUND));
        for _ in 0..MAX_ROUNDS {
            let sample = round(span).await?;
            if self.seconds(&sample) <= SLACK * sample.elapsed.as_secs_f64() {
                break;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stocked_key_is_paid_for_with_the_time_that_it_takes_to_make() {
        let elapsed = Duration::from_secs(2);
        assert_eq!(Supply(Some(3000)).longer(elapsed, 15_000), 5.0);
        assert_eq!(Supply(Some(3000)).longer(elapsed, 300), 2.0);
        assert_eq!(Supply(None).longer(elapsed, 15_000), 2.0);
    }
}
