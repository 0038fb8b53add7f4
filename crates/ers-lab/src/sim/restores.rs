//! Members that go back to a backup, or start again on an empty disk.

use ers_core::{
    MemberId, maintenance,
    store::{Store, Table},
    testnet::SeededEntropy,
};
use rand::Rng;

use super::{marks::Mark, report::Checked, scenario::Loss, world::World};

impl World<'_> {
    pub(super) fn back_up(&mut self, member: MemberId) {
        self.note(member, format_args!("is backed up"));
        let node = &mut self.nodes[member.index()];
        node.backup = Some(node.store.backup());
    }

    /// Replaces a member's disk as its operator would.
    pub(super) fn lose_disk(&mut self, member: MemberId, loss: Loss) -> Checked {
        let mark = if loss == Loss::Wiped {
            Mark::Wiped
        } else {
            Mark::Restored
        };
        if self.nodes[member.index()].engine.is_some() {
            self.crash(member, mark)?;
        } else {
            self.inflict(member, mark);
        }
        let node = &mut self.nodes[member.index()];
        let backup = node.backup.take().filter(|_| loss != Loss::Wiped);
        let mut displaced = std::mem::replace(&mut node.store, backup.unwrap_or_default());
        maintenance::void_undecided(
            &mut node.store,
            &mut SeededEntropy::new(self.random.random()),
        )?;
        let mut keys_stay = false;
        if loss == Loss::Restored {
            let keys = displaced.scan(Table::Requests, &[], usize::MAX)?;
            let keys = keys.into_iter().map(|(key, _)| key).collect();
            keys_stay =
                maintenance::carry_requests(&mut displaced, keys, &mut node.store)?.complete;
        }
        node.displaced = Some(displaced);
        self.witness.forget(member);
        if !keys_stay {
            self.users.give_up_on(member, self.agenda.now());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ers_core::{
        MemberSet, Policy, Roster, RosterVersion, Settings, Terms, Verdict, ledger,
        testnet::{self, Lane},
    };

    use super::*;
    use crate::sim::{
        agenda::{Happening, SECOND},
        report::Check,
        scenario::{Scenario, Weather},
    };

    /// A dishonest signer and presenter have one name decided, and then once more with other
    /// documents. Before that, these receivers are restored from backups that predate the slot.
    fn decide_twice(restored: &[u8]) -> Checked {
        let mut terms = Terms::default();
        terms.policy = Policy::Threshold;
        let lane = Lane {
            signer: MemberId(0),
            presenter: MemberId(1),
        };
        let scenario = Scenario {
            roster: Arc::new(
                Roster::clone(&testnet::roster(terms, 4).unwrap()).with_version(RosterVersion::V1),
            ),
            settings: Settings::default(),
            liars: MemberSet::default(),
            requests: Vec::new(),
            outage: None,
            disk_loss: None,
            weather: Weather::default(),
            sharing: None,
            ..Scenario::draw(0)
        };
        let mut world = World::new(&scenario, 0, None);
        let ids = scenario.roster.ids();
        // With the same entropy, the signer's next run has the same number.
        world.nodes[0].entropy_seed = Some(1);
        ids.iter()
            .for_each(|member| world.agenda.at(0, member, Happening::Start));
        world.run_until(SECOND)?;
        ids.iter().for_each(|member| world.back_up(member));
        world.plan_request(SECOND, lane, true);
        world.run_until(100 * SECOND)?;
        let name = world.users.requests[0]
            .signed
            .clone()
            .unwrap()
            .header
            .slot
            .clone();

        for member in [lane.signer, lane.presenter] {
            world.lose_disk(member, Loss::Wiped)?;
        }
        for &member in restored {
            world.lose_disk(MemberId(member), Loss::Restored)?;
        }
        world.plan_request(200 * SECOND, lane, true);
        let second = world.run_until(300 * SECOND);
        assert_eq!(
            world.users.requests[1].signed.as_ref().unwrap().header.slot,
            name
        );
        let first = ledger::entry(&mut world.nodes[4].store, &name)?.unwrap();
        assert_eq!(
            (first.verdict, &*first.envelope.header.comment),
            (Some(Verdict::Valid), "0")
        );
        second
    }

    #[test]
    fn under_version_1_two_restored_receivers_let_a_name_be_decided_again_and_one_does_not() {
        assert!(decide_twice(&[2]).is_ok());
        assert_eq!(
            decide_twice(&[2, 3]).err().map(|violation| violation.check),
            Some(Check::Agreement)
        );
    }
}
