//! Going through the other members' ledgers, a page of each in turn.

use std::collections::BTreeMap;

use super::{desk::Desk, questions::Reply};
use crate::{
    MemberId, MemberSet,
    question::{Answer, Listed, Question},
};

/// A liar's ledger need never end. The last t are cut off once they have given twice the pages of
/// any that has, and so many more.
const GRACE_PAGES: u64 = 16;

#[derive(Default)]
struct List {
    reached: u64,
    /// Where it ended at the first page. What is decided later reaches this node as usual.
    end: Option<u64>,
    pages: u64,
}

impl List {
    fn has_ended(&self) -> bool {
        self.end.is_some_and(|end| self.reached >= end)
    }
}

pub(super) enum Listing {
    Waiting,
    Page(Vec<Listed>),
    Ended,
}

pub(super) struct Lists {
    all: BTreeMap<MemberId, List>,
    asked: bool,
}

impl Lists {
    pub(super) fn new(peers: MemberSet) -> Self {
        let all = peers.iter().map(|peer| (peer, List::default())).collect();
        Self { all, asked: false }
    }

    pub(super) fn advance(&mut self, desk: &mut Desk) -> Listing {
        if let Some((peer, reply)) = desk.reply() {
            self.asked = false;
            let list = self.all.entry(peer).or_default();
            match reply {
                Reply::Answer(Answer::List(page))
                    if page.reached > list.reached || page.reached >= page.end =>
                {
                    (list.reached, list.pages) = (page.reached, list.pages + 1);
                    list.end = Some(list.end.map_or(page.end, |end| end.min(page.end)));
                    if page.withheld > 0 {
                        let withheld = desk.report.withheld.entry(peer).or_default();
                        *withheld = withheld.saturating_add(page.withheld);
                    }
                    return Listing::Page(page.slots);
                }
                _ => desk.give_up_on(peer),
            }
        }
        if !self.asked {
            let Some(peer) = self.next(desk) else {
                return Listing::Ended;
            };
            desk.ask(peer, Question::List(self.all[&peer].reached), None);
            self.asked = true;
        }
        Listing::Waiting
    }

    /// How far the list of middle length has come, and its end.
    pub(super) fn progress(&self) -> (u64, u64) {
        let known = self
            .all
            .values()
            .filter_map(|list| Some((list.end?, list.reached)));
        let mut known = Vec::from_iter(known);
        known.sort_unstable();
        let (end, reached) = known.get(known.len() / 2).copied().unwrap_or_default();
        (reached.min(end), end)
    }

    /// Whose turn it is.
    fn next(&self, desk: &mut Desk) -> Option<MemberId> {
        let ended = self.all.values().filter(|list| list.has_ended());
        let longest = ended.map(|list| list.pages).max().unwrap_or(0);
        let open = desk
            .peers()
            .iter()
            .filter(|peer| !self.all[peer].has_ended());
        let open = MemberSet::from_iter(open);
        let next = open.iter().min_by_key(|peer| self.all[peer].pages)?;
        if open.len() <= desk.cx.parameters().tolerated()
            && self.all[&next].pages > 2 * longest + GRACE_PAGES
        {
            open.iter().for_each(|peer| desk.give_up_on(peer));
            return None;
        }
        Some(next)
    }
}
