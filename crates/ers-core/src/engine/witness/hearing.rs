//! Asking every member what its ledger says of some slots.

use std::collections::BTreeMap;

use super::{case::Case, desk::Desk, questions::Reply};
use crate::{
    MemberId, MemberSet, SlotName,
    question::{Answer, Question, Statement},
};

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
    pub(super) fn advance(&mut self, desk: &mut Desk) -> Option<(Vec<Case>, Vec<SlotName>)> {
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
