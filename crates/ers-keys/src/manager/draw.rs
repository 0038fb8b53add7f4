//! Drawing new keys as the master.
//!
//! A refusal can mean an empty pool or a request beyond an undeclared limit, and its code does
//! not tell which. So a draw asks for less and less. If the smaller requests then yield all that
//! was refused, the cause was a limit, and it is remembered.

use std::{
    collections::HashSet,
    sync::atomic::Ordering::Relaxed,
    time::{Duration, Instant},
};

use ers_core::key::{Demand, Key, MAX_BYTES_PER_DRAW, MAX_KEYS_PER_DRAW};
use hyper::StatusCode;

use super::{
    ManagerSource,
    dialect::Refusal,
    limits::{Shape, Sizing},
};
use crate::{KeyError, source::bounds};

/// After this long, a draw that has the least it needs asks for no more.
const TOP_UP_TIME: Duration = Duration::from_millis(500);
const FIRST_BACK_OFF: Duration = Duration::from_millis(25);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(1);

/// What one link has drawn but not yet handed out.
#[derive(Default)]
pub(super) struct Stock {
    keys: Vec<Key>,
    /// The last back-off, while the pool stays dry.
    back_off: Option<Duration>,
}

impl Stock {
    fn bytes(&self) -> usize {
        self.keys.iter().map(|key| key.expose().len()).sum()
    }

    fn add(&mut self, keys: Vec<Key>) -> Result<(), KeyError> {
        let mut ids: HashSet<_> = keys.iter().map(|key| key.id().canonical()).collect();
        if ids.len() < keys.len()
            || self
                .keys
                .iter()
                .any(|key| ids.remove(&key.id().canonical()))
        {
            return Err(KeyError::BadReply("repeats a key ID"));
        }
        self.keys.extend(keys);
        Ok(())
    }

    /// Hands out as much as one draw may hold, if that is enough.
    fn take(&mut self, least: usize) -> Result<Vec<Key>, KeyError> {
        let (mut count, mut bytes) = (0, 0);
        for key in self.keys.iter().take(MAX_KEYS_PER_DRAW) {
            if bytes + key.expose().len() > MAX_BYTES_PER_DRAW as usize {
                break;
            }
            (count, bytes) = (count + 1, bytes + key.expose().len());
        }
        if bytes < least {
            return Err(KeyError::config(
                format!("this key manager's keys cannot make up {least} bytes in one draw"),
                "allow larger keys at the key manager",
            ));
        }
        self.back_off = None;
        Ok(self.keys.drain(..count).collect())
    }
}

impl ManagerSource {
    pub(super) async fn draw_keys(&self, demand: Demand) -> Result<Vec<Key>, KeyError> {
        let (least, most) = bounds(demand)?;
        let mut stock = self.stock.lock().await;
        match self.gather(&mut stock, least, most).await {
            Ok(Some(refusal)) if stock.bytes() < least => {
                Err(self.dry(&mut stock, refusal).await?)
            }
            Err(error) if stock.bytes() < least => Err(error),
            _ => stock.take(least),
        }
    }

    /// Fills the stock towards `most` bytes. Returns the refusal that stopped it, if one did.
    async fn gather(
        &self,
        stock: &mut Stock,
        least: usize,
        most: usize,
    ) -> Result<Option<Refusal>, KeyError> {
        self.manager.refresh_limits(&self.link).await?;
        let started = Instant::now();
        let single = self.single_request.load(Relaxed);
        let mut limits = *self.manager.limits();
        // The most to ask for at once, which shrinks in a shortage.
        let mut ration = most;
        // The stock at which the last refusal turns out not to have been a shortage.
        let mut disproved_at = None;
        loop {
            let (held, room) = (
                stock.bytes(),
                MAX_KEYS_PER_DRAW.saturating_sub(stock.keys.len()),
            );
            let content = single || ration < most || started.elapsed() > TOP_UP_TIME;
            if held >= most || room == 0 || (held >= least && content) {
                return Ok(None);
            }
            let shape = limits.shape(ration.min(most - held), room);
            let left_open = limits.sizing == Sizing::LeftOpen;
            let refusal = match self.manager.new_keys(&self.link, shape, left_open).await? {
                Ok(keys) => {
                    let longest = keys.iter().map(|key| key.expose().len()).max().unwrap_or(1);
                    let served = Shape {
                        count: keys.len(),
                        bytes: longest,
                    };
                    stock.add(keys)?;
                    let mut shared = self.manager.limits();
                    shared.note_served(served);
                    limits.note_served(served);
                    if longest < shape.bytes {
                        limits.most.bytes = longest;
                        limits.step = limits.step.min(longest);
                    }
                    let disproved = disproved_at.is_some_and(|at| stock.bytes() >= at);
                    if longest < shape.bytes || disproved || left_open {
                        shared.adopt(&limits);
                    }
                    continue;
                }
                Err(refusal) => refusal,
            };
            if refusal.status == StatusCode::SERVICE_UNAVAILABLE || limits.has_served(shape) {
                let missing = least.saturating_sub(held);
                // Less than is missing would have to wait in stock for a second request.
                let floor = if single || shape.total() > missing.next_multiple_of(limits.step) {
                    missing
                } else {
                    limits.native
                };
                ration = (shape.total() / 4).max(floor);
                if missing == 0 || limits.shape(ration, room).total() >= shape.total() {
                    return Ok(Some(refusal));
                }
            } else if limits.narrow(shape) {
                disproved_at = Some(held + shape.total());
            } else {
                return Ok(Some(refusal));
            }
        }
    }

    /// A key manager that still reports on the link has only run out of key.
    async fn dry(&self, stock: &mut Stock, refusal: Refusal) -> Result<KeyError, KeyError> {
        if refusal.status != StatusCode::SERVICE_UNAVAILABLE {
            let ambiguous = matches!(refusal.status.as_u16(), 400 | 401 | 404 | 429);
            if !ambiguous || self.manager.status(&self.link).await?.is_err() {
                return Err(self.refused(refusal));
            }
        }
        let retry_after = stock
            .back_off
            .map_or(FIRST_BACK_OFF, |last| LONGEST_BACK_OFF.min(last * 2));
        stock.back_off = Some(retry_after);
        Ok(KeyError::Dry {
            answer: refusal.answer,
            retry_after,
        })
    }
}
