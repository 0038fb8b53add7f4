//! Time as the caller passes it in.

use std::{fmt, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};

use crate::text::ParseError;

/// Whole seconds since 1970, shown and parsed as RFC 3339.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// The last moment that can be shown, in the year 9999.
    pub(crate) const MAX: Self = Self(253_402_207_200);

    pub(crate) fn plus(self, seconds: u64) -> Self {
        Self(self.0.saturating_add(seconds)).min(Self::MAX)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.0.min(Self::MAX.0) as i64;
        jiff::Timestamp::from_second(seconds)
            .map_err(|_| fmt::Error)?
            .fmt(f)
    }
}

impl FromStr for Timestamp {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let time = text.parse::<jiff::Timestamp>().ok();
        time.and_then(|time| time.as_second().try_into().ok())
            .map(Self)
            .ok_or_else(|| ParseError::new("expected a time such as 2026-01-31T12:00:00Z"))
    }
}

/// One reading of both clocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Now {
    /// Time since any fixed moment. It never goes back, and drives the timers.
    pub steady: Duration,
    /// The calendar time, which dates signatures and expires slots.
    pub wall: Timestamp,
}

impl Now {
    /// The calendar less the steady clock, in seconds. It changes only when the calendar jumps.
    pub(crate) fn offset(self) -> i64 {
        self.wall.min(Timestamp::MAX).0 as i64 - self.steady.as_secs() as i64
    }
}

/// Allows a burst of events, and then one in each interval on average.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RateLimit {
    /// When the events so far will have been paid for.
    paid_at: Duration,
    closed_until: Duration,
}

impl RateLimit {
    /// Counts one event, or says when to try again. A limit that was hit opens again for a
    /// quarter of a burst, so that what was held back goes on together and shares its frames.
    pub(crate) fn take(
        &mut self,
        now: Duration,
        interval: Duration,
        burst: u32,
    ) -> Result<(), Duration> {
        let allowed_at = self
            .paid_at
            .saturating_sub(interval * burst.saturating_sub(1));
        if now < allowed_at {
            self.closed_until = allowed_at + interval * (burst / 4).saturating_sub(1);
        }
        if now < self.closed_until {
            return Err(self.closed_until);
        }
        self.paid_at = self.paid_at.max(now) + interval;
        Ok(())
    }
}

/// Like a [`RateLimit`], but what was held back goes on one event at a time, and the interval may
/// change between calls. It suits slow rates, at which a quarter of a burst is a long stall.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pace {
    /// When the events so far will have been paid for.
    paid_at: Duration,
}

impl Pace {
    /// Whether an event may happen now, or else when.
    pub(crate) fn check(
        &mut self,
        now: Duration,
        interval: Duration,
        burst: u32,
    ) -> Result<(), Duration> {
        let credit = interval.saturating_mul(burst.saturating_sub(1));
        // What is owed from a longer interval holds nothing back for more than one of these.
        let most = now.saturating_add(credit).saturating_add(interval);
        self.paid_at = self.paid_at.min(most);
        match self.paid_at.saturating_sub(credit) {
            allowed_at if now < allowed_at => Err(allowed_at),
            _ => Ok(()),
        }
    }

    /// Counts an event that [`check`](Self::check) has allowed.
    pub(crate) fn count(&mut self, now: Duration, interval: Duration) {
        self.paid_at = self.paid_at.max(now).saturating_add(interval);
    }
}

/// A pause that doubles each time, from one second to a minute.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Backoff {
    steps: u32,
}

impl Backoff {
    pub(crate) fn next(&mut self) -> Duration {
        let pause = Duration::from_secs((1 << self.steps).min(60));
        self.steps = (self.steps + 1).min(6);
        pause
    }
}
