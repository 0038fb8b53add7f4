//! A bounded record of each link's key, kept in memory.

use std::{
    collections::VecDeque,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::sleep;

use super::{Service, find_member};
use crate::{
    Error,
    api::{History, HistoryQuery, Sample},
};

const INTERVAL: Duration = Duration::from_secs(2);
/// Each takes 16 bytes a link, which makes 3.7 MB in the largest roster.
const READINGS: usize = 900;

struct Reading {
    uptime: Duration,
    /// The bits in reserve and the bits used, for each peer in roster order.
    links: Box<[(u64, u64)]>,
}

#[derive(Default)]
pub(super) struct Readings(Mutex<VecDeque<Reading>>);

impl Readings {
    fn lock(&self) -> MutexGuard<'_, VecDeque<Reading>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn push(&self, reading: Reading) {
        let mut readings = self.lock();
        if readings.len() == READINGS {
            readings.pop_front();
        }
        readings.push_back(reading);
    }

    /// The samples of one link, or the sums over all.
    fn samples(&self, link: Option<usize>) -> Vec<Sample> {
        let sample = |reading: &Reading| {
            let links = link.map_or(&*reading.links, |link| &reading.links[link..=link]);
            Sample {
                uptime_ms: reading.uptime.as_millis() as u64,
                reserve_bits: links.iter().map(|(reserve, _)| reserve).sum(),
                key_bits_used: links.iter().map(|(_, used)| used).sum(),
            }
        };
        self.lock().iter().map(sample).collect()
    }
}

impl Service {
    /// Takes readings until the engine stops.
    pub(crate) async fn keep_history(&self) {
        let peers = self.roster.ids().without(self.me);
        let read = || {
            self.driver.query(move |driver| {
                let links = peers.iter().map(|peer| driver.engine.link_status(peer));
                Ok(links
                    .map(|link| (link.reserve_bits, link.usage.used_bits()))
                    .collect())
            })
        };
        while let Ok(links) = read().await {
            let uptime = self.clock.now().steady;
            self.counters.readings.push(Reading { uptime, links });
            sleep(INTERVAL).await;
        }
    }

    pub(crate) fn history(&self, query: &HistoryQuery) -> Result<History, Error> {
        let position = |name| {
            let (peer, peers) = (
                find_member(&self.roster, name)?,
                self.roster.ids().without(self.me),
            );
            peers.iter().position(|id| id == peer).ok_or_else(|| {
                Error::bad_request("a node has no link to itself", "name another member")
            })
        };
        let link = query.peer.as_ref().map(position).transpose()?;
        Ok(History {
            samples: self.counters.readings.samples(link),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_readings_make_room() {
        let readings = Readings::default();
        for second in 0..READINGS as u64 + 5 {
            readings.push(Reading {
                uptime: Duration::from_secs(second),
                links: [(1, second), (10, 100)].into(),
            });
        }
        let oldest = |reserve_bits, key_bits_used| Sample {
            uptime_ms: 5000,
            reserve_bits,
            key_bits_used,
        };
        assert_eq!(readings.samples(None).len(), READINGS);
        assert_eq!(readings.samples(None)[0], oldest(11, 105));
        assert_eq!(readings.samples(Some(1))[0], oldest(10, 100));
    }
}
