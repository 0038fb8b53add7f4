//! The last part of some runs: members lose their disks, and get their history from the others.

use ers_core::{
    Goal, Matter, MemberId, MemberSet, Payload, Policy, RequestId, RosterVersion, SurveyReport,
};
use rand::Rng;

use super::{
    agenda::{MILLISECOND, SECOND, Time},
    marks::Mark,
    media::bytes_of,
    report::{Check, Checked},
    scenario::{Loss, pick},
    world::World,
};

/// Each silent liar costs a question half a minute, or four times that while key is short.
const SYNC_PATIENCE: Time = 3600 * SECOND;

/// The most requests whose files are put to the others.
const MAX_ASKED: usize = 3;

impl World<'_> {
    pub(super) fn run_syncs(&mut self) -> Checked {
        let scenario = self.scenario;
        if scenario.roster.version() < RosterVersion::V2 || !self.random.random_bool(0.4) {
            return Ok(());
        }
        self.witness.syncing = true;
        let honest = scenario.roster.ids().minus(scenario.liars);
        let (all, signer) = (Vec::from_iter(honest.iter()), scenario.requests[0].1.signer);
        let mut askers =
            MemberSet::from_iter([pick(&mut self.random, &all), pick(&mut self.random, &all)]);
        if honest.contains(signer) && self.random.random_bool(0.2) {
            askers.insert(signer);
        }
        for member in askers.minus(scenario.forgetful()).iter() {
            self.lose_disk(member, Loss::Wiped)?;
        }
        if honest.len() == 2
            && askers == honest
            && honest.contains(signer)
            && scenario.roster.terms().policy == Policy::Sealed
        {
            self.marks.set(Mark::PerjuryByAll);
        }
        self.pass(60 * SECOND)?;
        let owed = self.owed_entries(askers)?;
        let asker = pick(&mut self.random, &Vec::from_iter(askers.iter()));
        self.put_files(asker)?;

        let waives = self.random.random_bool(0.2);
        let waive = if waives {
            scenario.roster.names(scenario.roster.ids())
        } else {
            Vec::new()
        };
        let sync = Goal::Sync { waive };
        if self.random.random_bool(0.3) {
            self.start_surveys(askers, &sync)?;
            let moment = self.random.random_range(0..100 * MILLISECOND);
            self.pass(moment)?;
            askers
                .iter()
                .try_for_each(|member| self.crash(member, Mark::CrashBeforeCommit))?;
            self.pass(60 * SECOND)?;
        }
        for report in self.survey(askers, &sync)? {
            if report.counts.contains_key(&Matter::NeedsSigner) {
                self.marks.set(Mark::SignerNeeded);
            }
        }
        self.check_owed(&owed)?;
        for report in self.survey(askers, &Goal::Audit { repair: true })? {
            self.check_audit(&report)?;
        }
        Ok(())
    }

    fn pass(&mut self, span: Time) -> Checked {
        self.run_until(self.agenda.now() + span)
    }

    fn start_surveys(&mut self, members: MemberSet, goal: &Goal) -> Checked {
        for member in members.iter() {
            let started = self
                .input(member)
                .start_survey(goal.clone(), MemberSet::default());
            started.or_else(|why| Check::Progress.fail(why))?;
        }
        Ok(())
    }

    fn survey(&mut self, members: MemberSet, goal: &Goal) -> Checked<Vec<SurveyReport>> {
        self.start_surveys(members, goal)?;
        self.pass(SYNC_PATIENCE)?;
        let report = |member: MemberId| match self.engine(member).survey() {
            Some((report, _)) if report.finished => Ok(report.clone()),
            _ => Check::Progress.fail(format_args!("p{} never ends its {goal:?}", member.0)),
        };
        members.iter().map(report).collect()
    }

    /// Asks about the first document of some requests under an even ID, and about another under an odd one.
    fn put_files(&mut self, member: MemberId) -> Checked {
        for index in 0..self.users.count().min(MAX_ASKED) {
            let asked = &self.users.requests[index];
            let Some(envelope) = asked.signed.clone() else {
                continue;
            };
            let mut file = bytes_of(&asked.request.payload);
            file.truncate(asked.request.documents[0].length as usize);
            for id in [2 * index as u64, 2 * index as u64 + 1] {
                let put = self.input(member).ask(
                    RequestId(id),
                    envelope.clone(),
                    Payload::new(file.clone()),
                    false,
                );
                put.or_else(|why| Check::Progress.fail(why))?;
                file[0] ^= 1;
            }
        }
        self.pass(SYNC_PATIENCE)
    }
}
