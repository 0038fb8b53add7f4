//! What each step of a survey works with.

use std::collections::VecDeque;

use super::{
    Hashing,
    questions::{Owner, Questions, Reply},
    report::SurveyReport,
};
use crate::{
    Context, Header, Links, MAX_DOCUMENTS, MemberId, MemberSet, Payload,
    engine::jobs::{Jobs, Order, Purpose, Results},
    question::Question,
};

/// The documents of several slots travel together up to this size.
const CHUNK_BYTES: u64 = 4 << 20;

pub(super) struct Desk<'a> {
    pub(super) cx: &'a Context,
    pub(super) links: &'a Links,
    pub(super) jobs: &'a mut Jobs,
    pub(super) questions: &'a mut Questions,
    pub(super) report: &'a mut SurveyReport,
    pub(super) hashed: &'a mut VecDeque<(usize, Results)>,
}

impl Desk<'_> {
    /// The members that still answer.
    pub(super) fn peers(&self) -> MemberSet {
        self.cx.peers().minus(self.report.silent)
    }

    pub(super) fn ask(&mut self, peer: MemberId, question: Question, payload: Option<Payload>) {
        self.questions.put(Owner::Survey, peer, question, payload);
    }

    /// The next reply. A member that has failed to give one is not asked again.
    pub(super) fn reply(&mut self) -> Option<(MemberId, Reply)> {
        let (peer, reply) = self.questions.take(Owner::Survey)?;
        if matches!(reply, Reply::Silence) {
            self.give_up_on(peer);
        }
        Some((peer, reply))
    }

    pub(super) fn give_up_on(&mut self, peer: MemberId) {
        self.report.silent.insert(peer);
    }

    /// The result comes to `hashed` with this `place`.
    pub(super) fn hash(&mut self, place: usize, order: Order) {
        let purpose = Hashing::Survey(self.report.number, place);
        self.jobs.start(Purpose::Witness(purpose), order);
    }

    /// Takes from `pending` as many slots as one question may be about. Those for which `header`
    /// gives none stay.
    pub(super) fn chunk<T>(
        &self,
        pending: &mut Vec<T>,
        header: impl Fn(&T) -> Option<&Header>,
    ) -> Vec<T> {
        let most = CHUNK_BYTES.min(self.cx.roster.terms().max_document_bytes);
        let (mut bytes, mut documents) = (0_u64, 0);
        let fits = |item: &mut T| {
            header(item).is_some_and(|header| {
                let first = documents == 0;
                bytes = bytes.saturating_add(header.payload_bytes());
                documents += header.documents.len();
                first || (bytes <= most && documents <= MAX_DOCUMENTS)
            })
        };
        pending.extract_if(.., fits).collect()
    }
}
