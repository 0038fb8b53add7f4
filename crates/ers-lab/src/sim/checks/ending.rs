//! The promises that are checked once the faults have stopped and the network has had its time.

use ers_core::{MemberId, SlotName, Verdict, ledger, store::Table};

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
                .filter(|_| scenario.promises_agreement(slot.lane))
            {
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
        for (index, request) in self.users.requests.iter().enumerate() {
            if !scenario.promises_progress(request.lane) {
                continue;
            }
            let Some(envelope) = &request.signed else {
                return Check::Progress.fail(format_args!("request {index} was never signed"));
            };
            let name = &envelope.header.slot;
            for member in honest.iter() {
                let verdict = self.verdict(member, name)?;
                let expired = verdict.is_none() && scenario.expiring && !request.probe;
                Check::Progress.require(verdict == Some(Verdict::Valid) || expired, || {
                    format!("p{} has {verdict:?} for the honest {name}", member.0)
                })?;
                if !expired && !scenario.liars.is_empty() {
                    self.marks.set(Mark::DespiteLiars);
                }
            }
        }
        self.check_key_accounts()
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
