//! What this node's ledger may tell one member.

use crate::{
    Context, Disk, Fallible, Fingerprint, MAX_DOCUMENTS, MemberId, MemberSet, Payload, Rows,
    SlotName,
    engine::{
        receiving::Instances,
        records::{JOINED, Joined},
    },
    ledger::{Entry, Page, Row},
    question::{Description, Listed, Signed, SlotPage, Statement, Testimony, Word},
    store::Table,
};

/// A page of slots ends after so many, or once they name so many documents.
const PAGE_SLOTS: usize = 4096;
const PAGE_DOCUMENTS: usize = 4 * MAX_DOCUMENTS;

/// An answer takes no further statement once it has so many bytes.
const FULL_ANSWER_BYTES: usize = 384 << 10;

/// Who was a member when an entry was made, as far as this node knows.
pub(crate) struct Membership(Joined);

impl Membership {
    pub(crate) fn read(disk: &mut Disk) -> Fallible<Self> {
        let joined = Rows::<Joined>::new(Table::Meta).get(disk, JOINED)?;
        Ok(Self(joined.unwrap_or_default()))
    }

    fn covers(&self, cx: &Context, member: MemberId, entry: &Entry) -> bool {
        let (name, slot) = (cx.roster.name(member), &entry.envelope.header.slot);
        // A witnessed entry is older than its place in the ledger.
        let later = entry
            .witnessed()
            .is_some_and(|mark| mark.later.contains(name));
        let noted = self
            .0
            .get(name)
            .is_some_and(|&joined| joined < entry.sequence);
        (noted && !later) || [&slot.signer, &slot.presenter].contains(&name)
    }

    /// The present members that may have joined since.
    pub(super) fn later(&self, cx: &Context, entry: &Entry) -> MemberSet {
        let members = cx.roster.ids().iter();
        members
            .filter(|&member| !self.covers(cx, member, entry))
            .collect()
    }

    /// Whether `member` may have the entry's header and documents.
    pub(crate) fn allows(&self, cx: &Context, member: MemberId, entry: &Entry) -> bool {
        cx.settings.share_history.contains(member) || self.covers(cx, member, entry)
    }
}

/// What a node has of one slot's documents.
pub(super) struct Held {
    pub(super) fingerprints: Vec<Fingerprint>,
    pub(super) payload: Option<Payload>,
}

/// The ledger as one asker may see it.
pub(super) struct Records<'a> {
    cx: &'a Context,
    disk: &'a mut Disk,
    asker: MemberId,
    membership: Membership,
    /// The rows and documents that were read.
    pub(super) work: usize,
}

impl<'a> Records<'a> {
    pub(super) fn open(cx: &'a Context, disk: &'a mut Disk, asker: MemberId) -> Fallible<Self> {
        Ok(Self {
            membership: Membership::read(disk)?,
            cx,
            disk,
            asker,
            work: 0,
        })
    }

    pub(super) fn list(&mut self, after: u64) -> Fallible<SlotPage> {
        let mut page = SlotPage {
            reached: after,
            end: self.disk.last_sequence(),
            ..SlotPage::default()
        };
        for key in Row::keys(self.disk.store(), Page::After(after), PAGE_SLOTS)? {
            if self.work >= PAGE_DOCUMENTS {
                break;
            }
            let row = Row::at(self.disk.store(), &key)?;
            let (sequences, entry) = (row.sequences(), &row.entry);
            let signatures = sequences.end - sequences.start;
            page.reached = sequences.end - 1;
            self.work += entry.envelope.header.documents.len().max(1);
            match entry.verdict {
                Some(verdict) if self.allows(entry) => page.slots.push(Listed {
                    name: entry.envelope.header.slot.clone(),
                    verdict,
                }),
                Some(_) => page.withheld += signatures,
                None => {}
            }
        }
        Ok(page)
    }

    /// A statement for each of the first names. Documents that are `damaged` count as not held.
    pub(super) fn describe(
        &mut self,
        instances: &Instances,
        names: &[SlotName],
        damaged: impl Fn(&SlotName) -> bool,
    ) -> Fallible<Vec<Statement>> {
        let (mut statements, mut bytes) = (Vec::new(), 0);
        for name in names {
            if bytes >= FULL_ANSWER_BYTES {
                break;
            }
            let statement = match self.entry(name)? {
                Ok(entry) => Statement::Entry(Box::new(Description {
                    signed: Signed::of(&entry.envelope),
                    delivery_tag: entry.envelope.delivery_tag.clone(),
                    word: self.word(&entry),
                    has_documents: !damaged(name) && self.payload(&entry)?.is_some(),
                    later: self.membership.later(self.cx, &entry),
                })),
                Err(Statement::Unknown) if instances.is_deciding(self.cx, name) => {
                    Statement::Deciding
                }
                Err(other) => other,
            };
            bytes += crate::codec::size(&statement);
            statements.push(statement);
        }
        Ok(statements)
    }

    /// What is held of each slot, unless that is more than one question may be about.
    pub(super) fn held(&mut self, names: &[SlotName]) -> Fallible<Option<Vec<Option<Held>>>> {
        let mut all = Vec::new();
        for name in names {
            let entry = self.entry(name)?.ok().filter(Entry::can_check);
            if self.work > MAX_DOCUMENTS + names.len() {
                return Ok(None);
            }
            all.push(match entry {
                Some(entry) => Some(Held {
                    payload: self.payload(&entry)?,
                    fingerprints: entry.fingerprints,
                }),
                None => None,
            });
        }
        Ok(Some(all))
    }

    /// What the ledger says of a signature, and its entry if a file can be held against that. The
    /// asker has the header already and learns no other, so it need not have been a member.
    pub(super) fn check(
        &mut self,
        name: &SlotName,
        signed: &Signed,
    ) -> Fallible<(Testimony, Option<Entry>)> {
        let Some(entry) = self.disk.signature(name)? else {
            let unsigned = self.disk.is_decided_as_shared(name)?;
            return Ok((
                if unsigned {
                    Testimony::Other
                } else {
                    Testimony::Unknown
                },
                None,
            ));
        };
        self.work += entry.envelope.header.documents.len();
        Ok(match entry.verdict {
            _ if Signed::of(&entry.envelope) == *signed => (
                Testimony::Entry(self.word(&entry)),
                Some(entry).filter(Entry::can_check),
            ),
            Some(_) => (Testimony::Other, None),
            None => (Testimony::Unknown, None),
        })
    }

    /// A slot's whole entry, or else what to say in its place.
    fn entry(&mut self, name: &SlotName) -> Fallible<Result<Entry, Statement>> {
        self.work += 1;
        let row = match self.disk.row(name)? {
            Some(row) if self.allows(&row.entry) => row,
            Some(_) => return Ok(Err(Statement::Withheld)),
            None => return Ok(Err(Statement::Unknown)),
        };
        let entry = row.whole(self.disk.store())?;
        self.work += entry.envelope.header.documents.len();
        Ok(Ok(entry))
    }

    /// Documents that the present roster would not let over a link count as not held.
    fn payload(&mut self, entry: &Entry) -> Fallible<Option<Payload>> {
        let fits =
            |payload: &Payload| payload.length() <= self.cx.roster.terms().max_document_bytes;
        Ok(entry.payload(self.disk.store())?.filter(fits))
    }

    fn allows(&self, entry: &Entry) -> bool {
        self.membership.allows(self.cx, self.asker, entry)
    }

    fn word(&self, entry: &Entry) -> Word {
        Word::of(entry, self.cx.roster.name(self.cx.me))
    }
}
