//! Members as witnesses for one that lacks verdicts: it has lost its disk, was restored, or joined late.

mod answers;
mod bundle;
mod case;
mod clerk;
mod comparison;
mod desk;
mod gathering;
mod hearing;
mod inquiry;
mod inspection;
mod learner;
mod lists;
mod name_list;
mod questions;
mod quorum;
mod records;
mod report;
mod survey;

use std::collections::VecDeque;

use self::{
    answers::{Answering, Answers},
    bundle::Received,
    clerk::Clerk,
    desk::Desk,
    learner::Learner,
    questions::{Owner, Questions},
    survey::Survey,
};
pub(super) use self::{
    clerk::Change,
    inquiry::Inquiry,
    learner::{warn_again, warn_signer},
    records::Membership,
};
pub use self::{
    inquiry::Opinion,
    report::{Finding, Goal, Matter, SurveyReport},
};
use super::{
    jobs::{Jobs, Results},
    receiving::Instances,
    signing::Reports,
};
use crate::{
    Context, Disk, Event, Fallible, Fault, Links, MemberId, MemberSet, Outputs, RequestId,
    SlotName,
    message::{Message, Parcel},
    question::QuestionId,
};

/// What a pass over documents is for.
pub(crate) enum Hashing {
    Question(QuestionId),
    Answer(Answering),
    /// The number of the survey, and a place in its step.
    Survey(u64, usize),
}

pub(crate) struct Witness {
    questions: Questions,
    answers: Answers,
    learner: Learner,
    /// The first is under way.
    inquiries: VecDeque<Inquiry>,
    survey: Option<Survey>,
    /// That of the latest survey, which outlives it.
    report: Option<SurveyReport>,
    hashed: VecDeque<(usize, Results)>,
}

impl Witness {
    pub(super) fn open(cx: &Context, disk: &mut Disk, incarnation: u64) -> Fallible<Self> {
        Ok(Self {
            questions: Questions::default(),
            answers: Answers::default(),
            learner: Learner::open(cx, disk, incarnation)?,
            inquiries: VecDeque::new(),
            survey: None,
            report: None,
            hashed: VecDeque::new(),
        })
    }

    pub(super) fn unheard(&self) -> MemberSet {
        self.learner.awaited()
    }

    /// Says whether it has started, which it does unless another is under way.
    pub(super) fn start_survey(
        &mut self,
        cx: &Context,
        disk: &Disk,
        goal: Goal,
        without: MemberSet,
    ) -> bool {
        if self.survey.is_some() {
            return false;
        }
        self.survey = Some(Survey::new(&goal, cx.peers(), disk));
        self.report = Some(SurveyReport::new(
            self.latest() + 1,
            goal,
            without.without(cx.me),
        ));
        self.hashed.clear();
        true
    }

    /// The number of the latest survey, which tells its jobs from those of one that was stopped.
    fn latest(&self) -> u64 {
        self.report.as_ref().map_or(0, |report| report.number)
    }

    pub(super) fn stop_survey(&mut self) {
        self.survey = None;
        self.questions.withdraw(Owner::Survey);
    }

    /// The report of the latest survey, and whether that is under way.
    pub(super) fn survey(&self) -> Option<(&SurveyReport, bool)> {
        Some((self.report.as_ref()?, self.survey.is_some()))
    }

    pub(super) fn inquire(&mut self, inquiry: Inquiry) {
        self.inquiries.push_back(inquiry);
    }

    pub(super) fn withdraw(&mut self, request: RequestId) {
        if self
            .inquiries
            .front()
            .is_some_and(|first| first.request == request)
        {
            self.questions.withdraw(Owner::Inquiry);
        }
        self.inquiries.retain(|inquiry| inquiry.request != request);
    }

    /// Takes a question or an answer.
    pub(super) fn on_message(
        &mut self,
        (links, jobs, out): (&Links, &mut Jobs, &mut Outputs),
        from: MemberId,
        parcel: Parcel,
    ) {
        let bytes = parcel.payload.map(|(payload, digest)| Received {
            payload: payload.unchecked(),
            digest: (links[from].connection(), digest),
        });
        match parcel.message {
            Message::Question(id, _, text) => self.answers.on_question(from, id, text, bytes),
            Message::Attest(id, fingerprint) => {
                self.questions
                    .on_fingerprint(links, jobs, (from, id), fingerprint)
            }
            Message::Answer(id, _, text) if self.questions.on_answer(from, id, &text, bytes) => {}
            _ => out.blame(from, Fault::Malformed),
        }
    }

    /// Returns the slots whose stored documents have turned out damaged.
    pub(super) fn on_hashed(
        &mut self,
        cx: &Context,
        (disk, links): (&Disk, &mut Links),
        purpose: Hashing,
        hashed: Results,
    ) -> Vec<SlotName> {
        match purpose {
            Hashing::Answer(answering) => {
                return self.answers.on_hashed(cx, (disk, links), answering, hashed);
            }
            Hashing::Question(id) => self.questions.on_digested(cx, links, id, hashed),
            Hashing::Survey(number, place) if number == self.latest() => {
                self.hashed.push_back((place, hashed))
            }
            Hashing::Survey(..) => {}
        }
        Vec::new()
    }

    pub(super) fn on_repaired(&mut self, slot: &SlotName) {
        self.answers.on_repaired(slot);
    }

    pub(super) fn on_link_down(&mut self, peer: MemberId) {
        self.questions.on_link_down(peer);
        self.answers.on_link_down(peer);
    }

    pub(super) fn advance(
        &mut self,
        cx: &Context,
        (disk, instances, reports): (&mut Disk, &Instances, &Reports),
        (links, jobs, out): (&mut Links, &mut Jobs, &mut Outputs),
    ) -> Fallible<Vec<Change>> {
        let (questions, mut changes) = (&mut self.questions, Vec::new());
        questions.expire(cx, links);
        self.answers
            .advance(cx, (disk, instances), (links, jobs, out))?;
        self.learner.advance(cx, disk, (links, out), questions)?;
        while let Some(inquiry) = self.inquiries.front_mut()
            && let Some(opinion) = inquiry.advance(cx, questions)
        {
            out.emit(Event::Asked(inquiry.request, opinion));
            questions.withdraw(Owner::Inquiry);
            self.inquiries.pop_front();
        }
        if let (Some(survey), Some(report)) = (&mut self.survey, &mut self.report) {
            let mut desk = Desk {
                cx,
                links,
                jobs,
                questions,
                report,
                hashed: &mut self.hashed,
            };
            let changes = &mut changes;
            let mut clerk = Clerk {
                cx,
                disk,
                instances,
                reports,
                changes,
            };
            survey.advance(&mut desk, &mut clerk)?;
            if report.finished {
                self.survey = None;
                out.emit(Event::Surveyed);
            }
        }
        questions.send(cx, links, jobs);
        Ok(changes)
    }
}
