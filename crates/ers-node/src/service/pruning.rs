//! Dropping documents at the operator's word, and giving their space back.

use std::time::Duration;

use ers_core::{SlotName, Timestamp, maintenance, store::Reclaim};
use tokio::time::{Instant, sleep};

use super::Service;
use crate::{
    Error, ErrorCode,
    api::{PruneOptions, Pruned},
    store::{PacksLock, room_to_move},
};

/// How long pruning waits for the acknowledgements that it has asked for.
const ACKNOWLEDGEMENTS: Duration = Duration::from_millis(500);
/// How long it waits for a backup to end, and how often it looks.
const BUSY_PATIENCE: Duration = Duration::from_secs(60);
const BUSY_POLL: Duration = Duration::from_millis(100);

impl Pruned {
    fn add(&mut self, page: maintenance::Pruned) {
        self.signatures += page.signatures;
        self.bytes += page.bytes;
        self.held += page.held;
    }
}

/// The documents that are to go.
enum Choice<'a> {
    Before(Timestamp),
    One(&'a SlotName),
}

impl Service {
    pub(crate) async fn prune(&self, options: &PruneOptions) -> Result<Pruned, Error> {
        let before = Timestamp((self.clock.now().wall.0 + 1).saturating_sub(options.older_than));
        let pruned = self
            .prune_chosen(Choice::Before(before), options.force)
            .await?;
        let recount = self
            .driver
            .query(|driver| maintenance::recount(driver.engine.store()));
        recount.await.map(|()| pruned)
    }

    pub(crate) async fn prune_one(&self, slot: &SlotName, force: bool) -> Result<Pruned, Error> {
        self.entry(slot).await?;
        self.prune_chosen(Choice::One(slot), force).await
    }

    async fn prune_chosen(&self, choice: Choice<'_>, force: bool) -> Result<Pruned, Error> {
        let mut total = Pruned::default();
        self.prune_pass(&choice, false, &mut total).await?;
        if std::mem::take(&mut total.held) > 0 {
            // An idle network holds its last acknowledgements back to save their tags.
            self.driver.act(|driver| {
                driver.engine.collect_acknowledgements();
                Ok(())
            });
            sleep(ACKNOWLEDGEMENTS).await;
            self.prune_pass(&choice, force, &mut total).await?;
        }
        self.reclaim().await?;
        Ok(total)
    }

    async fn prune_pass(
        &self,
        choice: &Choice<'_>,
        force: bool,
        total: &mut Pruned,
    ) -> Result<(), Error> {
        let before = match *choice {
            Choice::Before(before) => before,
            Choice::One(slot) => return self.cut(slot, force).await.map(|one| total.add(one)),
        };
        let mut next = Some(0);
        while let Some(after) = next {
            let page = self.driver.query(move |driver| {
                let roster = driver.engine.roster().clone();
                maintenance::prune(driver.engine.store(), &roster, after, before, force)
            });
            let page = page.await?;
            total.add(page);
            next = page.resume_after;
        }
        Ok(())
    }

    /// Drops one signature's documents. Those of the calls beside it move, which a backup must not see.
    async fn cut(&self, slot: &SlotName, force: bool) -> Result<maintenance::Pruned, Error> {
        let deadline = Instant::now() + BUSY_PATIENCE;
        let lock = loop {
            let lock = PacksLock::for_moving(&self.data);
            match lock.map_err(|error| Error::file("read", &self.data, &error))? {
                Some(lock) => break lock,
                None if Instant::now() < deadline => sleep(BUSY_POLL).await,
                None => return Err(busy("nothing was dropped, since a backup is under way")),
            }
        };
        let (slot, data) = (slot.clone(), self.data.clone());
        let pruned = self.driver.query(move |driver| {
            let (roster, _lock) = (driver.engine.roster().clone(), lock);
            let free = room_to_move(&data);
            maintenance::prune_one(driver.engine.store(), &roster, &slot, force, free)
        });
        pruned.await?.map_err(|cause| {
            let hint = "free some space, or prune by age, which needs none";
            Error::new(ErrorCode::DiskFull, cause, hint)
        })
    }

    /// Takes all that was ever dropped off the disk. Votes go on between the steps.
    async fn reclaim(&self) -> Result<(), Error> {
        let (mut below, mut deadline) = (u64::MAX, Instant::now() + BUSY_PATIENCE);
        loop {
            let step = self
                .driver
                .query(move |driver| driver.engine.store().reclaim(below));
            match step.await? {
                Reclaim::Done => return Ok(()),
                Reclaim::Below(next) => (below, deadline) = (next, Instant::now() + BUSY_PATIENCE),
                Reclaim::Busy if Instant::now() < deadline => sleep(BUSY_POLL).await,
                Reclaim::Busy => {
                    return Err(busy(
                        "the documents were dropped, but some of their bytes are still on the \
                         disk, in a file that a backup or a download is reading or that cannot be written",
                    ));
                }
            }
        }
    }
}

fn busy(message: &str) -> Error {
    let hint = "prune again once that has ended; the node's log names a file that is at fault";
    Error::new(ErrorCode::Unavailable, message, hint)
}
