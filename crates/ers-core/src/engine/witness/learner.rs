//! Learning which names are taken, after a restore, on an empty disk, or on reaching version 2.
//!
//! A node that has forgotten its votes could help to decide a name again. Any echo quorum of old
//! has an honest member among those whose lists it hears, so afterwards it cannot.
//!
//! A list takes effect only when it is whole. A liar that could keep adding to one would name each
//! new run of a signer, and so keep this node from echoing for good.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{
    name_list::HEARSAY,
    questions::{Owner, Questions, Reply},
};
use crate::{
    Context, Disk, Event, Fallible, Fault, Links, MemberId, MemberSet, Name, Outputs, Rows, SlotId,
    engine::receiving::Taken,
    message::Message,
    question::{Answer, Bookmark, NamePage, Question},
    store::{Cursor, Table},
};

const PROGRESS: Rows<Heard> = Rows::new(Table::Meta);
const KEY: &[u8] = b"names";

/// In `meta`, before a member's name and a number: a page that has not taken effect.
const PAGE_PREFIX: &[u8] = b"listed:";
const PAGES: Rows<NamePage> = Rows::new(Table::Meta);

fn page_key(cx: &Context, from: MemberId, number: u64) -> Vec<u8> {
    [
        PAGE_PREFIX,
        cx.roster.name(from).as_str().as_bytes(),
        b":",
        &number.to_be_bytes(),
    ]
    .concat()
}

/// The most ranges and single names that are taken from one member's list.
const MAX_LISTED: usize = 1 << 20;
/// What a page counts for by itself, so that empty ones come to an end too.
const PAGE_WEIGHT: usize = 16;

/// In `meta`: whose lists this incarnation has heard to their end.
#[derive(Serialize, Deserialize)]
struct Heard {
    incarnation: u64,
    members: Vec<Name>,
}

/// How far one member's list has come in this run.
#[derive(Default)]
struct List {
    next: Bookmark,
    listed: usize,
    asked: bool,
    /// The pages that wait on the disk, and whether the last is among them.
    pages: u64,
    whole: bool,
}

pub(super) struct Learner {
    incarnation: u64,
    /// The lists that are still to be heard. It is empty once enough have been.
    open: BTreeMap<MemberId, List>,
}

impl Learner {
    pub(super) fn open(cx: &Context, disk: &mut Disk, incarnation: u64) -> Fallible<Self> {
        let heard = PROGRESS.get(disk, KEY)?;
        let heard = heard.filter(|heard| heard.incarnation == incarnation);
        let heard = heard.map(|heard| heard.members).unwrap_or_default();
        let unheard = |&peer: &MemberId| !heard.contains(cx.roster.name(peer));
        let peers = cx.peers().iter().filter(unheard);
        // Pages of an earlier run would only be asked for again.
        let mut stale = Cursor::new(Table::Meta, PAGE_PREFIX);
        stale.page_rows = 1;
        while let Some((key, _)) = stale.next_row(disk.store())? {
            PAGES.delete(disk, key)?;
        }
        let mut learner = Self {
            incarnation,
            open: peers.map(|peer| (peer, List::default())).collect(),
        };
        if !cx.speaks_version_2() || learner.has_heard_enough(cx) {
            learner.open.clear();
        }
        Ok(learner)
    }

    /// The members whose lists are awaited. Until there are none, this node counts among the t.
    pub(super) fn awaited(&self) -> MemberSet {
        self.open.keys().copied().collect()
    }

    /// Whoever signs, all but t of its receivers must have been heard, and this node is not one
    /// that can be.
    fn has_heard_enough(&self, cx: &Context) -> bool {
        self.open.len() < cx.parameters().tolerated().max(1)
    }

    pub(super) fn advance(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        (links, out): (&mut Links, &mut Outputs),
        questions: &mut Questions,
    ) -> Fallible {
        while let Some((peer, reply)) = questions.take(Owner::Learner) {
            let Some(list) = self.open.get_mut(&peer) else {
                continue;
            };
            match reply {
                Reply::Answer(Answer::Names(page)) if list.takes(&page) => {
                    PAGES.put(disk, page_key(cx, peer, list.pages), &page)?;
                    list.pages += 1;
                    match page.next.filter(|_| list.listed <= MAX_LISTED) {
                        Some(next) => (list.next, list.asked) = (next, false),
                        None => list.whole = true,
                    }
                }
                Reply::Silence => list.asked = false,
                // It stays `asked`, so its list never closes.
                _ => out.blame(peer, Fault::Malformed),
            }
        }
        if let Some((&peer, list)) = self.open.iter_mut().find(|(_, list)| list.whole) {
            list.pages -= 1;
            let key = page_key(cx, peer, list.pages);
            let mut page = PAGES.get(disk, &key)?.unwrap_or_default();
            // A signer could take back what it has signed, by calling it taken.
            let signer = cx.roster.name(peer);
            page.voted.retain(|name| name.signer != *signer);
            page.decided.retain(|(name, _)| name.signer != *signer);
            learn(cx, disk, links, peer, &page)?;
            PAGES.delete(disk, key)?;
            if list.pages == 0 {
                self.close(cx, disk, out, peer)?;
            }
            cx.wake_at(cx.now.steady);
        }
        for (&peer, list) in self.open.iter_mut().filter(|(_, list)| !list.asked) {
            if links[peer].is_up() {
                list.asked = true;
                questions.put(
                    Owner::Learner,
                    peer,
                    Question::Names(list.next.clone()),
                    None,
                );
            }
        }
        Ok(())
    }

    fn close(
        &mut self,
        cx: &Context,
        disk: &mut Disk,
        out: &mut Outputs,
        peer: MemberId,
    ) -> Fallible {
        self.open.remove(&peer);
        let heard = Heard {
            incarnation: self.incarnation,
            members: cx.roster.names(cx.peers().minus(self.awaited())),
        };
        PROGRESS.put(disk, KEY, &heard)?;
        if self.has_heard_enough(cx) {
            self.open.clear();
            disk.require_sync();
            out.emit(Event::NamesLearnt);
        }
        Ok(())
    }
}

impl List {
    /// Counts a page, unless it is malformed or goes beyond the limit. What a member has only heard
    /// is cut off there instead, since one liar can have told it that much.
    fn takes(&mut self, page: &NamePage) -> bool {
        self.listed += page.voted.len() + page.decided.len() + PAGE_WEIGHT;
        let hearsay = page.next.as_ref().is_none_or(|next| next.table >= HEARSAY);
        (self.listed <= MAX_LISTED || hearsay)
            && page.next.as_ref().is_none_or(|next| *next > self.next)
            && page
                .decided
                .iter()
                .all(|(first, last)| first.counter <= *last)
    }
}

/// Lets a page take effect, and tells each signer of whose unused slots it names some.
fn learn(
    cx: &Context,
    disk: &mut Disk,
    links: &mut Links,
    from: MemberId,
    page: &NamePage,
) -> Fallible {
    for name in &page.voted {
        Taken::add_voted(disk, name, cx.roster.name(from))?;
    }
    for (first, last) in &page.decided {
        Taken::add_decided(disk, first, *last)?;
    }
    let names = page
        .voted
        .iter()
        .chain(page.decided.iter().map(|(first, _)| first));
    let runs = names.filter_map(|name| name.with_counter(0).id(&cx.roster));
    for run in BTreeSet::from_iter(runs) {
        warn_signer(cx, disk, links, run)?;
    }
    Ok(())
}

/// Tells the signer if this node holds a slot from `first` on that it will not echo. A liar can
/// list names that are not used yet, and the signer then starts a run that no list can have named.
pub(crate) fn warn_signer(
    cx: &Context,
    disk: &mut Disk,
    links: &mut Links,
    first: SlotId,
) -> Fallible {
    if cx.speaks_version_2()
        && let Some(counter) = Taken::highest(disk, &first.name(&cx.roster))?
        && let highest = (SlotId { counter, ..first })
        && disk.has_between(Table::Slots, &[first.key(), highest.key()])?
    {
        links.send(cx, first.lane.signer, Message::Taken(highest));
    }
    Ok(())
}

/// The same for each of a signer's runs, as far as an honest one has them, since a warning is lost with its epoch.
pub(crate) fn warn_again(
    cx: &Context,
    disk: &mut Disk,
    links: &mut Links,
    signer: MemberId,
) -> Fallible {
    const RUNS: usize = 64;
    let mut slots = Cursor::new(Table::Slots, &[signer.0]);
    slots.page_rows = 1;
    for _ in 0..RUNS * cx.peers().len() {
        let Some(slot) = slots
            .next_row(disk.store())?
            .and_then(|(key, _)| SlotId::from_key(&key))
        else {
            break;
        };
        warn_signer(cx, disk, links, slot)?;
        slots.seek(
            [
                SlotId {
                    counter: u64::MAX,
                    ..slot
                }
                .key(),
                vec![0],
            ]
            .concat(),
        );
    }
    Ok(())
}
