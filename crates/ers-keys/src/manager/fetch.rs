//! Fetching the peer's keys as the slave.

use std::{
    collections::HashMap,
    sync::atomic::Ordering::Relaxed,
    time::{Duration, Instant},
};

use ers_core::key::{Key, KeyTicket};
use zeroize::Zeroizing;

use super::{Dialect, ManagerSource, dialect::Answer};
use crate::{KeyError, source::check_tickets};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// The keys fetched so far, by the position of their tickets.
type Fetched = Vec<Option<Key>>;

impl ManagerSource {
    pub(super) async fn fetch_keys(&self, tickets: &[KeyTicket]) -> Result<Vec<Key>, KeyError> {
        check_tickets(tickets)?;
        let mut batch = match self.manager.dialect {
            Dialect::Etsi014 => self.manager.limits().fetch_count,
            Dialect::Skip => 1,
        };
        let mut fetched: Fetched = tickets.iter().map(|_| None).collect();
        let mut pause = FIRST_PAUSE;
        let mut late_since = None;
        // Batches in a row that were refused although their first key was there.
        let mut refused_batches = 0;
        loop {
            let missing = (0..tickets.len()).filter(|&i| fetched[i].is_none());
            let wanted: Vec<_> = missing.take(batch).collect();
            if wanted.is_empty() {
                break;
            }
            let mut answer = self.ask(tickets, &wanted, &mut fetched).await?;
            if answer.is_ok() {
                refused_batches = 0;
            } else if wanted.len() > 1 {
                answer = self.ask(tickets, &wanted[..1], &mut fetched).await?;
                refused_batches += usize::from(answer.is_ok());
                // Once may be a late key that arrived between the two requests.
                if refused_batches == 2 {
                    batch = 1;
                    // Only if no key was late are the batches surely at fault.
                    if late_since.is_none() {
                        self.manager.limits().fetch_count = 1;
                    }
                }
            }
            let Err(refusal) = answer else { continue };
            let waited = late_since.get_or_insert_with(Instant::now).elapsed();
            if waited >= self.link.patience {
                if self.was_discarded(tickets, wanted[0], &mut fetched).await {
                    return Err(KeyError::Discarded);
                }
                // A key manager that will not report on the link was never going to serve it.
                return Err(match self.manager.status(&self.link).await {
                    Ok(Err(refusal)) => self.refused(refusal),
                    _ => KeyError::Abandoned {
                        answer: refusal.answer,
                    },
                });
            }
            tokio::time::sleep(pause.min(self.link.patience - waited)).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
        Ok(fetched.into_iter().flatten().collect())
    }

    /// Asks for the tickets at `wanted`, and files the keys by ID, in whatever order they come.
    async fn ask(
        &self,
        tickets: &[KeyTicket],
        wanted: &[usize],
        fetched: &mut Fetched,
    ) -> Answer<()> {
        let ids: Vec<_> = wanted.iter().map(|&i| tickets[i].id.as_str()).collect();
        let keys = match self.manager.known_keys(&self.link, &ids).await? {
            Ok(keys) => keys,
            Err(refusal) => return Ok(Err(refusal)),
        };
        let mut places: HashMap<_, _> = wanted
            .iter()
            .map(|&i| (tickets[i].id.canonical(), i))
            .collect();
        for key in keys {
            let place = places.remove(&key.id().canonical());
            let place = place.ok_or(KeyError::BadReply("holds a key that was not asked for"))?;
            let ticket = &tickets[place];
            if key.expose().len() != ticket.bytes as usize {
                return Err(KeyError::BadReply(
                    "holds a key of another length than the peer announced",
                ));
            }
            fetched[place] = Some(Key::new(
                ticket.id.clone(),
                Zeroizing::new(key.expose().to_vec()),
            ));
        }
        Ok(Ok(()))
    }

    /// Whether the draw's last key is there while its first is not. This end's key manager is
    /// then likely to discard unfetched keys as well, so its own draws become single requests.
    async fn was_discarded(
        &self,
        tickets: &[KeyTicket],
        lost: usize,
        fetched: &mut Fetched,
    ) -> bool {
        let last = tickets.len() - 1;
        let discarded = lost == 0
            && last > 0
            && matches!(self.ask(tickets, &[last], fetched).await, Ok(Ok(())));
        self.single_request.fetch_or(discarded, Relaxed);
        discarded
    }
}
