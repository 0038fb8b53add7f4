//! The promises that are checked once the faults have stopped and the network has had its time.

use ers_core::{
    MemberId, MemberSet, RosterVersion, SlotName, Stage, Standing, Verdict, ledger, store::Table,
};

use crate::sim::{
    marks::Mark,
    report::{Check, Checked},
    world::{PATIENCE, World},
};

impl World<'_> {
    pub(in crate::sim) fn check_outcome(&mut self) -> Checked {
        let (scenario, roster) = (self.scenario, &self.scenario.roster);
        let honest = roster.ids().minus(scenario.liars);
        for (&(member, slot), &verdict) in &self.witness.reported {
            let name = slot.name(roster);
            Check::Durability.require(self.verdict(member, &name)? == Some(verdict), || {
                format!("p{} lost the verdict that it reported for {name}", member.0)
            })?;
        }
        // What one honest receiver has decided, all do, and the signer learns of what it signed.
        for (&slot, (first, entry, _)) in &self.witness.decisions {
            let name = slot.name(roster);
            for member in honest
                .iter()
                .filter(|_| scenario.tolerates_faults(slot.lane))
            {
                // A restored signer can ask for its verdicts from version 2 on.
                let asks = member == slot.lane.signer && roster.version() >= RosterVersion::V2;
                if scenario.forgetful().contains(member) && !asks {
                    continue;
                }
                let mut store = self.nodes[member.index()].store.clone();
                let verdict = match ledger::entry(&mut store, &name)? {
                    None if member == slot.lane.signer => continue,
                    entry => entry.and_then(|entry| entry.verdict),
                };
                let detail =
                    || format!("p{} decided {name}, p{} has {verdict:?}", first.0, member.0);
                Check::Progress.require(verdict.is_some(), detail)?;
                Check::Agreement.require(verdict == entry.verdict, detail)?;
            }
        }
        self.check_names()?;
        self.check_causes()?;
        self.check_key_accounts()
    }

    /// Every honest signature is `valid`, unless it has expired, a lost disk has taken its slot, or
    /// the list of a liar or of that disk's member has named it.
    pub(in crate::sim) fn check_requests(&mut self) -> Checked {
        let scenario = self.scenario;
        let honest = scenario.roster.ids().minus(scenario.liars);
        for (index, request) in self.users.requests.iter().enumerate() {
            if !scenario.promises_progress(request.lane) || request.abandoned || request.withdrawn {
                continue;
            }
            let Some(envelope) = &request.signed else {
                return Check::Progress.fail(format_args!("request {index} was never signed"));
            };
            let name = &envelope.header.slot;
            for member in honest.iter() {
                let verdict = self.verdict(member, name)?;
                let lost = scenario.may_lose(request.lane) || scenario.forgetful().contains(member);
                let listed = self.marks.has(Mark::PoisonedList) || self.witness.lists_lost_votes;
                let excused = scenario.expiring || lost || listed;
                let expired = verdict.is_none() && excused && !request.probe;
                Check::Progress.require(verdict == Some(Verdict::Valid) || expired, || {
                    format!("p{} has {verdict:?} for the honest {name}", member.0)
                })?;
                if !expired && !scenario.liars.is_empty() {
                    self.marks.set(Mark::DespiteLiars);
                }
            }
        }
        Ok(())
    }

    /// A signature that is stuck because a receiver has lost its disk is known to wait for that one.
    fn check_causes(&mut self) -> Checked {
        let (scenario, roster) = (self.scenario, &self.scenario.roster);
        let loss = scenario
            .disk_loss
            .filter(|_| scenario.liars.is_empty() && !scenario.expiring);
        // Whoever has heard of its lost votes withholds an ECHO, and is rightly named too.
        let loss = loss.filter(|_| !self.witness.lists_lost_votes);
        let Some(victim) = loss.map(|loss| loss.member) else {
            return Ok(());
        };
        for index in 0..self.users.count() {
            let request = &self.users.requests[index];
            let (lane, Some(envelope)) = (request.lane, request.signed.clone()) else {
                continue;
            };
            let mut members = MemberSet::from_iter([lane.presenter]);
            if roster.version() >= RosterVersion::V2 {
                members = roster.ids().without(victim);
            }
            for member in members
                .iter()
                .filter(|_| ![lane.signer, lane.presenter].contains(&victim))
            {
                let name = &envelope.header.slot;
                if let Standing::Undecided(progress, _) = self.engine(member).standing(name)? {
                    let last_copy_lost = progress.stage == Stage::NoCopy
                        && self.has_only_copy(member, lane.signer, name)?;
                    Check::Blame.require(
                        progress.awaited == MemberSet::from_iter([victim]) || last_copy_lost,
                        || {
                            let (stage, awaited) = (progress.stage, progress.awaited);
                            format!(
                                "p{} says of {name} that {stage}, and waits for {awaited:?}",
                                member.0
                            )
                        },
                    )?;
                }
            }
        }
        Ok(())
    }

    /// Whether `member` has the failing disk, and no other receiver's ledger has the documents.
    fn has_only_copy(&self, member: MemberId, signer: MemberId, name: &SlotName) -> Checked<bool> {
        let others = self.scenario.roster.ids().without(member).without(signer);
        for other in others.iter() {
            let store = &mut self.nodes[other.index()].store.clone();
            if let Some(entry) = ledger::entry(store, name)?
                && entry.payload(store)?.is_some()
            {
                return Ok(false);
            }
        }
        let failing = self.scenario.weather.bad_disk;
        Ok(failing.is_some_and(|(failing, _)| failing == member))
    }

    /// Secrets that overlap without being equal show here, as more key than was ever drawn.
    fn check_key_accounts(&self) -> Checked {
        for engine in self.nodes.iter().filter_map(|node| node.engine.as_ref()) {
            for link in self
                .scenario
                .roster
                .ids()
                .iter()
                .map(|peer| engine.link_status(peer))
            {
                let (held, drawn) = (
                    link.usage.used_bits() + link.reserve_bits,
                    link.usage.drawn_bits,
                );
                Check::KeyReuse.require(held <= drawn, || {
                    format!("a link has used or holds {held} bits, and drew {drawn}")
                })?;
            }
        }
        Ok(())
    }

    /// For a network without liars, whose members have collected their acknowledgements.
    pub(in crate::sim) fn check_rest(&self) -> Checked {
        let silence = self.agenda.now() - self.wires.last_used;
        Check::Rest.require(silence > PATIENCE / 2, || {
            "the members still talk".to_owned()
        })?;
        if self.scenario.disk_loss.is_some() {
            return Ok(());
        }
        let mut leftovers = vec![Table::Settling];
        if !self.scenario.expiring {
            leftovers.extend([Table::Votes, Table::Awaiting, Table::Handing, Table::Shares]);
        }
        for (index, node) in self.nodes.iter().enumerate() {
            for &table in &leftovers {
                Check::Rest.require(node.store.rows(table) == 0, || {
                    format!("p{index} keeps rows in the table `{}`", table.name())
                })?;
            }
            let open = node
                .engine
                .as_ref()
                .map_or(0, |engine| engine.instance_count());
            Check::Rest.require(open == 0 || self.scenario.expiring, || {
                format!("p{index} keeps {open} slots in memory")
            })?;
        }
        Ok(())
    }

    fn verdict(&self, member: MemberId, slot: &SlotName) -> Checked<Option<Verdict>> {
        let mut store = self.nodes[member.index()].store.clone();
        Ok(ledger::entry(&mut store, slot)?.and_then(|entry| entry.verdict))
    }
}
