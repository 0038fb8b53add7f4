//! The part of a node's status that shows trouble while all links are up.

mod notices;

use std::{
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use ers_core::{Census, Outstanding, Roster, WindowUse};
use tokio::{task::spawn_blocking, time::sleep};

use crate::{
    Error, Provisions,
    api::{KeyFile, OldestUndecided, Status, Window},
    driver::{Clock, Handle},
    http::ApiTls,
};

/// A signature that is undecided for this long is late, and a full window that stands still for
/// this long is clogged.
const LATE: Duration = Duration::from_secs(300);
/// The least pause between two censuses in the background.
const PAUSE: Duration = Duration::from_secs(2);
/// The pause is also so many times as long as the last one kept the engine.
const REST: u32 = 100;

pub(crate) struct Vitals {
    driver: Handle,
    data: PathBuf,
    api: Option<Arc<ApiTls>>,
    /// The last census that took several steps. A status waits for one step only.
    last_long_census: Mutex<Option<Outstanding>>,
}

impl Vitals {
    pub(crate) fn new(driver: Handle, data: PathBuf, api: Option<Arc<ApiTls>>) -> Self {
        let last_long_census = Mutex::default();
        Self {
            driver,
            data,
            api,
            last_long_census,
        }
    }

    fn last_long_census(&self) -> MutexGuard<'_, Option<Outstanding>> {
        self.last_long_census
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts again and again, until the engine stops.
    pub(crate) async fn keep_counting(&self) {
        loop {
            let (mut census, mut steps, mut spent) = (Some(Census::default()), 0, Duration::ZERO);
            while let Some(mut unfinished) = census.take_if(|census| !census.is_complete()) {
                let step = self.driver.query(move |driver| {
                    let started = Instant::now();
                    driver.engine.count(&mut unfinished)?;
                    Ok((unfinished, started.elapsed()))
                });
                match step.await {
                    Ok((further, took)) => {
                        (census, steps, spent) = (Some(further), steps + 1, spent + took)
                    }
                    Err(error) if error == Error::stopping() => return,
                    // The status meets a damaged row itself, and says so.
                    Err(_) => {}
                }
            }
            *self.last_long_census() = census.filter(|_| steps > 1).map(Census::finish);
            sleep(PAUSE.max(spent * REST)).await;
        }
    }

    /// Fills its fields of a status, whose links are there, and adds its notices.
    pub(crate) async fn add_to(&self, status: &mut Status, roster: &Roster) -> Result<(), Error> {
        let peers = Vec::from_iter(
            status
                .links
                .iter()
                .filter_map(|link| roster.find(&link.peer)),
        );
        let asked = peers.clone();
        let reading = self.driver.query(move |driver| {
            let mut census = Census::default();
            driver.engine.count(&mut census)?;
            let sources = asked.into_iter().filter_map(|peer| {
                let name = driver.engine.roster().name(peer);
                Some((name.clone(), driver.sources.get(peer)?.clone()))
            });
            Ok((census, driver.engine.windows(), Vec::from_iter(sources)))
        });
        let (census, windows, sources) = reading.await?;
        let longer = self
            .last_long_census()
            .clone()
            .filter(|_| !census.is_complete());
        let outstanding = longer.unwrap_or_else(|| census.finish());

        let (data, api) = (
            self.data.clone(),
            self.api.as_ref().and_then(|api| api.expiry()),
        );
        let from_disk = spawn_blocking(move || {
            let remainders = sources.iter().map(|(_, source)| source.remainder());
            (
                Vec::from_iter(remainders),
                Provisions::read(&data, api, &sources),
            )
        });
        let (remainders, provisions) = from_disk.await.map_err(|_| Error::stopping())?;

        for ((link, peer), remainder) in status.links.iter_mut().zip(peers).zip(remainders) {
            link.backlog = outstanding.backlog(peer);
            link.key_file = remainder.map(|remainder| KeyFile {
                left_bits: remainder.left_bits,
                size_bits: remainder.size_bits,
            });
        }
        let now = Clock::start().now().wall;
        status.oldest_undecided = outstanding.oldest().map(|oldest| OldestUndecided {
            signer: roster.name(oldest.signer).clone(),
            presenter: roster.name(oldest.presenter).clone(),
            age_seconds: now.0.saturating_sub(oldest.since.0),
        });
        status.windows = Vec::from_iter(windows.iter().map(|used| window(roster, used)));
        status.notices.extend(notices::of(status));
        status.notices.extend(provisions.notices());
        status.notices.sort_by_key(|notice| !notice.failure);
        (status.disk, status.certificates) = (provisions.disk, provisions.certificates);
        Ok(())
    }
}

fn window(roster: &Roster, window: &WindowUse) -> Window {
    Window {
        signer: roster.name(window.signer).clone(),
        presenter: roster.name(window.presenter).clone(),
        slots: window.slots as u64,
        used: window.used,
        still_seconds: window.still_for.as_secs(),
        clogged: window.used >= 1.0 && window.still_for >= LATE,
    }
}
