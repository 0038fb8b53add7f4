//! Finding out which members have the same documents as those at hand.
//!
//! A member that has the bytes gives one link fingerprint for all of them. If that settles too
//! little, the bytes are sent, and each member holds them against its private fingerprints.

use std::collections::BTreeMap;

use super::{bundle, desk::Desk, questions::Reply};
use crate::{
    MemberId, MemberSet, Payload, SlotName,
    question::{Answer, Question},
};

/// One slot's documents.
pub(super) struct Exhibit {
    pub(super) name: SlotName,
    pub(super) payload: Payload,
    /// Who is asked for a fingerprint, and who may be sent the bytes.
    pub(super) holders: MemberSet,
    pub(super) checkers: MemberSet,
    pub(super) same: MemberSet,
    pub(super) other: MemberSet,
}

pub(super) struct Comparison {
    exhibits: Vec<Exhibit>,
    /// The places of the exhibits that each member is being asked about.
    asked: BTreeMap<MemberId, Vec<usize>>,
    has_sent: bool,
}

impl Comparison {
    pub(super) fn start(desk: &mut Desk, exhibits: Vec<Exhibit>) -> Self {
        let mut comparison = Self {
            exhibits,
            asked: BTreeMap::new(),
            has_sent: false,
        };
        comparison.ask(desk, Question::Fingerprint, |_, exhibit| exhibit.holders);
        comparison
    }

    /// Returns the exhibits once nothing more can be learnt. `suffice` says whether it is enough
    /// that these members have the same as the exhibit at a place.
    pub(super) fn advance(
        &mut self,
        desk: &mut Desk,
        suffice: impl Fn(usize, MemberSet) -> bool,
    ) -> Option<Vec<Exhibit>> {
        while let Some((peer, reply)) = desk.reply() {
            let places = self.asked.remove(&peer).unwrap_or_default();
            let answers = match reply {
                Reply::Fingerprint(same) => vec![same; places.len()],
                Reply::Answer(Answer::Compared(answers)) if self.has_sent => answers,
                _ => Vec::new(),
            };
            for (place, same) in places.into_iter().zip(answers) {
                let exhibit = &mut self.exhibits[place];
                if same {
                    exhibit.same.insert(peer);
                    exhibit.other.remove(peer);
                } else {
                    exhibit.other.insert(peer);
                }
            }
        }
        if self.asked.is_empty() && !std::mem::replace(&mut self.has_sent, true) {
            self.ask(desk, Question::Compare, |place, exhibit| {
                match suffice(place, exhibit.same) {
                    true => MemberSet::default(),
                    false => exhibit.checkers,
                }
            });
        }
        self.asked
            .is_empty()
            .then(|| std::mem::take(&mut self.exhibits))
    }

    fn ask(
        &mut self,
        desk: &mut Desk,
        question: fn(Vec<SlotName>) -> Question,
        whom: impl Fn(usize, &Exhibit) -> MemberSet,
    ) {
        for (place, exhibit) in self.exhibits.iter().enumerate() {
            for peer in whom(place, exhibit).minus(exhibit.same).iter() {
                if desk.peers().contains(peer) {
                    self.asked.entry(peer).or_default().push(place);
                }
            }
        }
        for (&peer, places) in &self.asked {
            let exhibits = places.iter().map(|&place| &self.exhibits[place]);
            let payload = bundle::join(exhibits.clone().map(|exhibit| &exhibit.payload));
            let names = exhibits.map(|exhibit| exhibit.name.clone()).collect();
            desk.ask(peer, question(names), Some(payload));
        }
    }
}
