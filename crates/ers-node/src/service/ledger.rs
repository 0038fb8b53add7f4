//! Reading the ledger.

use std::{io, sync::Arc};

use ers_core::{
    Name, Payload, Requesters, SlotName,
    ledger::{self, Entry, Page},
    spelling::Search,
    store::{Store, StoreError},
};
use futures_util::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};

use super::Service;
use crate::{
    Error, ErrorCode,
    api::{LedgerEntry, LedgerPage, LedgerQuery, Verdict},
    spool::checked_pieces,
};

/// The most entries that one request looks at, so that a rare filter does not hold the engine up.
const MAX_EXAMINED: usize = 1000;

impl LedgerQuery {
    fn admits(&self, entry: &Entry, search: Option<&Search>) -> bool {
        let header = &entry.envelope.header;
        let mentions = |search: &Search| {
            search.occurs_in(header.comment.as_bytes())
                || header.documents.iter().any(|d| search.occurs_in(&d.name))
        };
        self.before.is_none_or(|before| entry.sequence < before)
            && self
                .signer
                .as_ref()
                .is_none_or(|signer| *signer == header.slot.signer)
            && self
                .presenter
                .as_ref()
                .is_none_or(|presenter| *presenter == header.slot.presenter)
            && self
                .verdict
                .is_none_or(|verdict| verdict == Verdict::from(entry.verdict))
            && self.since.is_none_or(|since| since <= entry.recorded.0)
            && search.is_none_or(mentions)
    }

    fn is_filtered(&self) -> bool {
        self.signer.is_some()
            || self.presenter.is_some()
            || self.verdict.is_some()
            || self.since.is_some()
            || self.text.is_some()
            || self.token.is_some()
    }
}

/// An entry, and whether its documents are kept.
fn with_archived(store: &mut dyn Store, entry: Entry) -> Result<(Entry, bool), StoreError> {
    let archived = entry.payload(store)?.is_some();
    Ok((entry, archived))
}

fn no_entry(slot: &SlotName) -> Error {
    let hint = "`ers log` lists the ledger; a receiver has an entry once it has a verdict, and `ers sync` fetches those that it has missed";
    Error::new(
        ErrorCode::NotFound,
        format_args!("the ledger has no entry for the slot {slot}"),
        hint,
    )
}

impl Service {
    pub(crate) async fn ledger(&self, query: LedgerQuery) -> Result<LedgerPage, Error> {
        let limit = usize::from(query.limit.unwrap_or(100));
        if !(1..=MAX_EXAMINED).contains(&limit) {
            return Err(Error::bad_request(
                "the limit is out of range",
                format_args!("ask for 1 to {MAX_EXAMINED} entries"),
            ));
        }
        let start = query
            .after
            .map_or(Page::Before(query.before.unwrap_or(u64::MAX)), Page::After);
        let search = (query.text.as_deref()).map(|text| Search::new(text, query.ignore_case));
        let mut requesters = self.requesters();
        let (found, next) = self
            .driver
            .query(move |driver| {
                let (store, mut found, mut last) = (driver.engine.store(), Vec::new(), None);
                for entry in ledger::page(
                    store,
                    start,
                    if query.is_filtered() {
                        MAX_EXAMINED
                    } else {
                        limit
                    },
                )? {
                    last = Some(entry.sequence);
                    if query.admits(&entry, search.as_ref()) {
                        let token = requesters.of(store, &entry)?;
                        if query.token.is_none() || query.token == token {
                            found.push((with_archived(store, entry)?, token));
                        }
                    }
                    if found.len() == limit {
                        break;
                    }
                }
                let onward = |last| {
                    if query.after.is_some() {
                        Page::After(last)
                    } else {
                        Page::Before(last)
                    }
                };
                let rest =
                    last.map_or(Ok(Vec::new()), |last| ledger::page(store, onward(last), 1))?;
                let more = rest
                    .first()
                    .is_some_and(|entry| query.before.is_none_or(|before| entry.sequence < before));
                Ok((found, last.filter(|_| more)))
            })
            .await?;
        Ok(LedgerPage {
            entries: found
                .into_iter()
                .map(|((entry, archived), token)| LedgerEntry {
                    token,
                    ..LedgerEntry::new(&entry, archived)
                })
                .collect(),
            next,
        })
    }

    async fn find(&self, slot: &SlotName) -> Result<(Entry, Option<Payload>), Error> {
        let name = slot.clone();
        let found = self.driver.query(move |driver| {
            let engine = &mut driver.engine;
            ledger::entry(engine.store(), &name)?
                .map(|entry| engine.documents(&entry).map(|payload| (entry, payload)))
                .transpose()
        });
        found.await?.ok_or_else(|| no_entry(slot))
    }

    pub(crate) async fn entry(&self, slot: &SlotName) -> Result<LedgerEntry, Error> {
        let (entry, payload) = self.find(slot).await?;
        Ok(LedgerEntry {
            token: self.requester(slot).await?,
            ..LedgerEntry::new(&entry, payload.is_some())
        })
    }

    fn requesters(&self) -> Requesters {
        Requesters::new(self.roster.name(self.me).clone())
    }

    /// The token that asked this node for a signature, if one with a name did.
    pub(crate) async fn requester(&self, slot: &SlotName) -> Result<Option<Name>, Error> {
        let (slot, mut requesters) = (slot.clone(), self.requesters());
        let found = self.driver.query(move |driver| {
            let store = driver.engine.store();
            let entry = ledger::entry(store, &slot)?;
            entry.map_or(Ok(None), |entry| requesters.of(store, &entry))
        });
        found.await
    }

    /// Has the engine note that a slot's documents failed their check, and fetch them again.
    pub(super) fn report_damage(&self, slot: SlotName) {
        self.driver.act(move |driver| {
            // The engine tells of a damage only once, and a client may ask about it now.
            driver.audience.note_damage(&slot);
            driver.engine.report_damage(&slot)
        });
    }

    /// The entry, and the bytes of one document or else of all. These end in an error if one is damaged.
    pub(crate) async fn documents(
        self: Arc<Self>,
        slot: &SlotName,
        only: Option<usize>,
    ) -> Result<(Entry, BoxStream<'static, io::Result<Vec<u8>>>), Error> {
        let (entry, payload) = self.find(slot).await?;
        let documents = &entry.envelope.header.documents;
        let index = only.unwrap_or(0);
        let Some(document) = documents.get(index) else {
            let message = format_args!(
                "the signature covers {} documents, so there is none at index {index}",
                documents.len()
            );
            return Err(Error::new(
                ErrorCode::NotFound,
                message,
                "indexes start at 0",
            ));
        };
        let start: u64 = documents[..index]
            .iter()
            .map(|document| document.length)
            .sum();
        let range = match only {
            Some(_) => start..start + document.length,
            None => 0..entry.envelope.header.payload_bytes(),
        };
        let payload = payload.ok_or_else(|| {
            let hint = "ask another member for it; a copy from anywhere can still be verified here";
            Error::new(
                ErrorCode::NotFound,
                "this node does not keep the document: it was pruned or never archived",
                hint,
            )
        })?;
        let slot = slot.clone();
        let mut pieces = checked_pieces(payload, index, range)
            .inspect_err(move |_| self.report_damage(slot.clone()));
        // Most documents are one piece, whose damage can still be told in words.
        let first = pieces
            .try_next()
            .await
            .map_err(|_| Error::damaged_document())?;
        let rest = first.is_some().then_some(pieces);
        let pieces = stream::iter(first.map(Ok)).chain(stream::iter(rest).flatten());
        Ok((entry, pieces.boxed()))
    }
}
