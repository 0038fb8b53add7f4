//! Carries messages between the parties, in order, past an adversary.

use std::collections::VecDeque;

use super::channel::{Abort, Link, Message};
use super::{Random, fork};
use crate::Verdict;

/// A receiver's state machine.
pub(crate) trait Party {
    /// Takes one message that its channel has let through, and returns what it sends in answer.
    fn handle(&mut self, message: Message) -> Vec<Message>;

    /// `None` until it decides, and for ever in what the paper calls Abort.
    fn verdict(&self) -> Option<Verdict>;
}

/// Where an adversary gets hold of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// Before its pad and tag. Only a dishonest party's messages may be read or changed here.
    Composed,
    /// On the wire, where anyone's may.
    InTransit,
}

/// Both ends of the link between every two parties.
pub(crate) struct Links {
    /// Row `a` holds party a's ends, by peer.
    ends: Vec<Vec<Link>>,
}

impl Links {
    pub(crate) fn new(receivers: usize, tag_bits: usize, random: &mut Random) -> Self {
        let source = fork(random);
        let end = |a: usize, b: usize| {
            let mut stream = source.clone();
            stream.set_stream((a.min(b) * (receivers + 1) + a.max(b)) as u64);
            Link::new(stream, tag_bits)
        };
        let row = |a| (0..=receivers).map(|b| end(a, b)).collect();
        Self {
            ends: (0..=receivers).map(row).collect(),
        }
    }

    /// The end that `party` holds of its link with `peer`.
    pub(crate) fn end(&mut self, party: usize, peer: usize) -> &mut Link {
        &mut self.ends[party][peer]
    }

    /// A count summed over all of one party's ends.
    pub(crate) fn total(&self, party: usize, count: fn(&Link) -> u64) -> u64 {
        self.ends[party].iter().map(count).sum()
    }
}

/// The receivers of one signature, and everybody's links.
pub(crate) struct Network<P> {
    pub(crate) links: Links,
    receivers: Vec<P>,
}

impl<P: Party> Network<P> {
    pub(crate) fn new(links: Links, receivers: Vec<P>) -> Self {
        Self { links, receivers }
    }

    /// The receiver of this rank, from 1.
    pub(crate) fn receiver(&self, rank: usize) -> &P {
        &self.receivers[rank - 1]
    }

    pub(crate) fn verdicts(&self) -> Vec<Option<Verdict>> {
        self.receivers.iter().map(P::verdict).collect()
    }

    /// Delivers these messages and all that they cause.
    pub(crate) fn deliver(&mut self, messages: Vec<Message>) -> Result<(), Abort> {
        self.deliver_past(messages, |_, _| ())
    }

    /// The same, with an adversary who sees each message at both stages.
    pub(crate) fn deliver_past(
        &mut self,
        messages: Vec<Message>,
        mut adversary: impl FnMut(Stage, &mut Message),
    ) -> Result<(), Abort> {
        let mut queue = VecDeque::from(messages);
        while let Some(mut message) = queue.pop_front() {
            let (from, to) = (message.from, message.to);
            if from != to {
                adversary(Stage::Composed, &mut message);
                let tag = self.links.end(from, to).seal(&mut message);
                adversary(Stage::InTransit, &mut message);
                self.links.end(to, from).open(&mut message, tag)?;
            }
            queue.extend(self.receivers[to - 1].handle(message));
        }
        Ok(())
    }
}
