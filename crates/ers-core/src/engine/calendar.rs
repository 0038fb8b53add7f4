//! How far this node believes its calendar. A wrong calendar may hold things up, but nothing is
//! deleted on its word alone.
//!
//! The node remembers the lowest reading of its calendar over the last slot lifetime of running
//! time, summed over its runs. Whatever it stamped with an earlier reading has really existed for
//! a lifetime, however the calendar has jumped.

use std::{collections::VecDeque, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Context, Disk, Fallible, Rows, Timestamp, store::Table};

const READINGS: Rows<Readings> = Rows::new(Table::Meta);
const KEY: &[u8] = b"calendar";

/// The readings of a lifetime are kept in so many periods.
const PERIODS: u64 = 16;
/// A crash loses at most so many seconds of running time.
const SAVE_EVERY: u64 = 60;
/// A calendar that moves so many seconds against the steady clock has jumped.
const JUMP: i64 = 3;

/// In `meta`. Times other than the readings are seconds of running.
#[derive(Default, Serialize, Deserialize)]
struct Readings {
    uptime: u64,
    /// When each period began, and its lowest reading.
    lowest: VecDeque<(u64, Timestamp)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Jump {
    Ahead,
    Back,
}

pub(crate) struct Calendar {
    readings: Readings,
    /// The steady time up to which the running time is counted.
    counted: Duration,
    /// The running time as last saved, unless there is a new lowest reading.
    saved: Option<u64>,
    /// The calendar less the steady clock.
    offset: i64,
    jump: Option<Jump>,
}

impl Calendar {
    pub(crate) fn open(cx: &Context, disk: &mut Disk) -> Fallible<Self> {
        Ok(Self {
            readings: READINGS.get(disk, KEY)?.unwrap_or_default(),
            counted: cx.now.steady,
            saved: None,
            offset: cx.now.offset(),
            jump: None,
        })
    }

    /// Notes the time, and returns the calendar as far as it is beyond doubt.
    pub(crate) fn read(&mut self, cx: &Context) -> Timestamp {
        let (lifetime, wall) = (cx.lifetime(), cx.now.wall);
        let (period, Readings { uptime, lowest }) =
            (lifetime.div_ceil(PERIODS), &mut self.readings);
        let elapsed = cx.now.steady.saturating_sub(self.counted).as_secs();
        self.counted += Duration::from_secs(elapsed);
        *uptime += elapsed;
        match lowest
            .back_mut()
            .filter(|(began, _)| *uptime < began + period)
        {
            Some((_, low)) if *low <= wall => {}
            Some((_, low)) => (*low, self.saved) = (wall, None),
            None => {
                lowest.push_back((*uptime, wall));
                lowest.retain(|(began, _)| *uptime < began + period + lifetime);
                self.saved = None;
            }
        }
        let moved = cx.now.offset() - self.offset;
        if moved.abs() >= JUMP {
            self.offset += moved;
            self.jump = Some(if moved < 0 {
                Jump::Back
            } else {
                self.jump.unwrap_or(Jump::Ahead)
            });
        }
        // What was stamped before these readings began is at least as old as they are.
        let lowest = lowest.iter().map(|&(_, low)| low).min();
        let settled = lowest.filter(|_| *uptime >= lifetime);
        settled.map_or(Timestamp(0), |low| wall.min(low.plus(lifetime)))
    }

    pub(crate) fn take_jump(&mut self) -> Option<Jump> {
        self.jump.take()
    }

    /// Goes into the same commit as whatever was stamped with a new lowest reading.
    pub(crate) fn save(&mut self, disk: &mut Disk) -> Fallible {
        let uptime = self.readings.uptime;
        if self.saved.is_some_and(|saved| uptime < saved + SAVE_EVERY) {
            return Ok(());
        }
        self.saved = Some(uptime);
        READINGS.put(disk, KEY, &self.readings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Policy, fixture::Site};

    const DAY: u64 = 86_400;

    /// The days until a slot that is dealt now has expired beyond doubt, with a restart each day.
    fn days_until_expiry(jump: impl Fn(u64, &mut Timestamp)) -> u64 {
        let mut site = Site::new(Policy::Sealed, 2);
        let mut calendar = Calendar::open(&site.cx, &mut site.disk).unwrap();
        let mut expires = Timestamp::MAX;
        for day in 0.. {
            jump(day, &mut site.cx.now.wall);
            if day == 40 {
                expires = site.cx.now.wall.plus(site.cx.lifetime());
            }
            if expires < calendar.read(&site.cx) {
                return day - 40;
            }
            calendar.save(&mut site.disk).unwrap();
            calendar = Calendar::open(&site.cx, &mut site.disk).unwrap();
            site.wait(DAY);
        }
        unreachable!()
    }

    #[test]
    fn a_slot_lasts_its_lifetime_however_the_calendar_jumps() {
        let year_ahead = |day, wall: &mut Timestamp| wall.0 += 365 * DAY * u64::from(day == 41);
        let dealt_behind = |day, wall: &mut Timestamp| match day {
            40 => wall.0 -= 365 * DAY,
            41 => wall.0 += 365 * DAY,
            _ => {}
        };
        for days in [
            days_until_expiry(|_, _| {}),
            days_until_expiry(year_ahead),
            days_until_expiry(dealt_behind),
        ] {
            assert!((31..=34).contains(&days), "{days}");
        }
    }

    #[test]
    fn a_jump_is_reported_once() {
        let mut site = Site::new(Policy::Sealed, 2);
        let mut calendar = Calendar::open(&site.cx, &mut site.disk).unwrap();
        for (step, jump) in [
            (1, None),
            (100, Some(Jump::Ahead)),
            (0, None),
            (-100, Some(Jump::Back)),
        ] {
            site.cx.now.wall.0 = site.cx.now.wall.0.saturating_add_signed(step);
            calendar.read(&site.cx);
            assert_eq!(calendar.take_jump(), jump);
        }
    }
}
