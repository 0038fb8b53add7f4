//! The names that other members have said are taken. They hold back a first ECHO, and nothing else.

use std::collections::BTreeSet;

use crate::{
    Context, Disk, Fallible, Header, MemberSet, Name, SlotName,
    store::{self, Records, Table},
};

/// In `meta`, before the last name of a range of decided slots. The value is its first counter.
pub(crate) const DECIDED: &[u8] = b"taken:";
/// In `meta`, before a name that was undecided. The value is who had voted on it.
const VOTED: &[u8] = b"voted:";

fn key(prefix: &[u8], name: &SlotName) -> Vec<u8> {
    [prefix, &name.key()].concat()
}

/// The name in a row's key, if it has this prefix and the lane and run of `like`.
fn in_run(prefix: &[u8], key: &[u8], like: &SlotName) -> Option<SlotName> {
    let name = SlotName::from_key(key.strip_prefix(prefix)?)?;
    (name.with_counter(like.counter) == *like).then_some(name)
}

/// The rows with those prefixes.
pub(crate) struct Taken;

impl Taken {
    /// Notes that the slots from `first` to the counter `last` are decided.
    pub(crate) fn add_decided(disk: &mut Disk, first: &SlotName, mut last: u64) -> Fallible {
        let mut start = first.counter;
        let before = first.with_counter(start.saturating_sub(1));
        while let Some((from, to)) = Self::next_range(disk, &before)?
            && from <= last.saturating_add(1)
        {
            if from <= start && last <= to {
                return Ok(());
            }
            (start, last) = (start.min(from), last.max(to));
            let merged = key(DECIDED, &first.with_counter(to));
            disk.write(|store| store.delete(Table::Meta, &merged))?;
        }
        let key = key(DECIDED, &first.with_counter(last));
        disk.write(|store| store.write(Table::Meta, &key, &start))
    }

    /// Notes that `voter` had voted on an undecided slot.
    pub(crate) fn add_voted(disk: &mut Disk, name: &SlotName, voter: &Name) -> Fallible {
        let mut voters = Self::voters(disk, name)?;
        if voters.insert(voter.clone()) {
            disk.write(|store| store.write(Table::Meta, &key(VOTED, name), &voters))?;
        }
        Ok(())
    }

    /// Whether some member has said that this name is decided.
    pub(crate) fn is_decided(disk: &mut Disk, name: &SlotName) -> Fallible<bool> {
        Ok(Self::next_range(disk, name)?.is_some_and(|(from, _)| from <= name.counter))
    }

    /// Whether a body with this header may get a first ECHO, given who has voted for it.
    ///
    /// A name that was only voted on may, once all who said so have voted for this very body.
    /// Then no other can have had a quorum, and a signature that was under way goes on.
    pub(super) fn allow(
        cx: &Context,
        disk: &mut Disk,
        header: &Header,
        backers: MemberSet,
    ) -> Fallible<bool> {
        let name = &header.slot;
        let backs = |voter: &Name| cx.roster.find(voter).is_some_and(|id| backers.contains(id));
        if Self::is_decided(disk, name)? || !Self::voters(disk, name)?.iter().all(backs) {
            return Ok(false);
        }
        if !header.is_shared() {
            return Ok(true);
        }
        let [first, last] = name.call_names();
        let decided = Self::next_range(disk, &first)?.is_some_and(|(from, _)| from <= last.counter);
        let voted = [&first, &last].map(|name| key(VOTED, name));
        Ok(!decided && !disk.has_between(Table::Meta, &voted)?)
    }

    /// The highest counter that is taken in the lane and run of `like`.
    pub(crate) fn highest(disk: &mut Disk, like: &SlotName) -> Fallible<Option<u64>> {
        let mut highest = None;
        for prefix in [DECIDED, VOTED] {
            let end = [key(prefix, &like.with_counter(u64::MAX)), vec![0]].concat();
            let row = disk.store().scan_back(Table::Meta, &end, 1)?.pop();
            let name = row.and_then(|(key, _)| in_run(prefix, &key, like));
            highest = highest.max(name.map(|name| name.counter));
        }
        Ok(highest)
    }

    fn voters(disk: &mut Disk, name: &SlotName) -> Fallible<BTreeSet<Name>> {
        let voters = disk.store().read(Table::Meta, &key(VOTED, name))?;
        Ok(voters.unwrap_or_default())
    }

    /// The counters of the first range in its run that does not end before `name`.
    fn next_range(disk: &mut Disk, name: &SlotName) -> Fallible<Option<(u64, u64)>> {
        let row = disk
            .store()
            .scan(Table::Meta, &key(DECIDED, name), 1)?
            .pop();
        let row = row.and_then(|(key, value)| Some((in_run(DECIDED, &key, name)?, value)));
        row.map(|(last, first)| Ok((store::parse(Table::Meta, &first)?, last.counter)))
            .transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy, RunId,
        fixture::{P, Site, slot},
    };

    #[test]
    fn ranges_merge_and_leave_their_gaps_and_other_runs_free() {
        let mut site = Site::new(Policy::Sealed, 2);
        let name = |counter| slot(counter).name(&site.cx.roster);
        let ranges = [
            (4, 5),
            (9, 9),
            (0, 1),
            (7, 7),
            (5, 8),
            (4, 4),
            (12, u64::MAX),
        ];
        for (first, last) in ranges {
            Taken::add_decided(&mut site.disk, &name(first), last).unwrap();
        }
        let taken = (0..14).filter(|&n| Taken::is_decided(&mut site.disk, &name(n)).unwrap());
        assert_eq!(Vec::from_iter(taken), [0, 1, 4, 5, 6, 7, 8, 9, 12, 13]);
        assert_eq!(
            site.disk
                .store()
                .scan(Table::Meta, DECIDED, 9)
                .unwrap()
                .len(),
            3
        );
        for run in [RunId(6), RunId(8)] {
            let other = SlotName { run, ..name(4) };
            assert!(!Taken::is_decided(&mut site.disk, &other).unwrap());
            assert_eq!(Taken::highest(&mut site.disk, &other).unwrap(), None);
        }
        assert_eq!(
            Taken::highest(&mut site.disk, &name(0)).unwrap(),
            Some(u64::MAX)
        );
    }

    #[test]
    fn a_name_that_was_voted_on_is_echoed_only_for_the_body_of_those_votes() {
        let mut site = Site::new(Policy::Threshold, 2);
        let header = site.body(slot(3), b"yes").envelope.header.clone();
        for voter in [P[1], P[3]] {
            Taken::add_voted(&mut site.disk, &header.slot, site.cx.roster.name(voter)).unwrap();
        }
        for (backers, allowed) in [(&[P[1], P[4]], false), (&[P[1], P[3]], true)] {
            let backers = backers.iter().copied().collect();
            let answer = Taken::allow(&site.cx, &mut site.disk, &header, backers);
            assert_eq!(answer.unwrap(), allowed);
        }
    }
}
