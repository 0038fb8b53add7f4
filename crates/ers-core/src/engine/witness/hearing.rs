//! Asking every member what its ledger says of some slots.

use std::collections::BTreeMap;

use super::{case::Case, desk::Desk, questions::Reply};
use crate::{
    MemberId, MemberSet, SlotName,
    question::{Answer, Question, Statement},
};

/// A member that so often makes all the others be asked again is left out.
const MAX_SHORTFALLS: u32 = 16;

/// For each member, how often it has spoken of far fewer slots than all but t others.
#[derive(Default)]
pub(super) struct Shortfalls(BTreeMap<MemberId, u32>);

impl Shortfalls {
    fn count(&mut self, desk: &mut Desk, statements: &BTreeMap<MemberId, Vec<Statement>>) {
        let mut lengths = Vec::from_iter(statements.values().map(Vec::len));
        lengths.sort_unstable();
        let usual = lengths
            .get(desk.cx.parameters().tolerated())
            .copied()
            .unwrap_or(0);
        for (&peer, _) in statements.iter().filter(|(_, said)| 2 * said.len() < usual) {
            let count = self.0.entry(peer).or_default();
            *count += 1;
            if *count == MAX_SHORTFALLS {
                desk.give_up_on(peer);
            }
        }
    }
}

pub(super) struct Hearing {
    names: Vec<SlotName>,
    awaited: MemberSet,
    statements: BTreeMap<MemberId, Vec<Statement>>,
}

impl Hearing {
    pub(super) fn start(desk: &mut Desk, names: Vec<SlotName>) -> Self {
        let awaited = desk.peers();
        for peer in awaited.iter() {
            desk.ask(peer, Question::Describe(names.clone()), None);
        }
        Self {
            names,
            awaited,
            statements: BTreeMap::new(),
        }
    }

    /// Once all have replied: the slots of which all have spoken, and the rest, which did not fit
    /// some answer.
    pub(super) fn advance(
        &mut self,
        desk: &mut Desk,
        shortfalls: &mut Shortfalls,
    ) -> Option<(Vec<Case>, Vec<SlotName>)> {
        while let Some((peer, reply)) = desk.reply() {
            self.awaited.remove(peer);
            match reply {
                Reply::Answer(Answer::Statements(said))
                    if (1..=self.names.len()).contains(&said.len()) =>
                {
                    self.statements.insert(peer, said);
                }
                _ => desk.give_up_on(peer),
            }
        }
        if !self.awaited.is_empty() {
            return None;
        }
        shortfalls.count(desk, &self.statements);
        let heard = self.statements.values().map(Vec::len).min();
        let rest = self.names.split_off(heard.unwrap_or(self.names.len()));
        let mut cases = Vec::from_iter(self.names.drain(..).map(Case::new));
        for (peer, said) in std::mem::take(&mut self.statements) {
            for (case, statement) in cases.iter_mut().zip(said) {
                case.add(peer, statement);
            }
        }
        Some((cases, rest))
    }
}
