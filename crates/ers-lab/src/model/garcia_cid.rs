//! Protocol 2, by García Cid et al., as the paper modifies it.
//!
//! Blocks 0 to n - 1 are Bob's key with Alice, and blocks n to 2n - 1 are Charlie's.

use rand::seq::index::sample;

use super::bits::{Bits, position_bits};
use super::channel::{Abort, Kind, Message};
use super::hashing::{random_polynomial, sign_once, verify_once};
use super::network::{Links, Network, Party};
use super::yin::{BOB, CHARLIE};
use super::{Random, SIGNER, fork, verdict_of};
use crate::{Verdict, lemmas};

/// Alice, with all 2n key blocks.
pub(crate) struct Signer {
    blocks: Vec<Bits>,
    random: Random,
}

impl Signer {
    /// Steps 2.1 and 2.2: a one-time signature under every block.
    pub(crate) fn sign(mut self, document: &[u8]) -> Message {
        let mut signature = Bits::default();
        for block in &self.blocks {
            let polynomial = random_polynomial(block.len() / 3, &mut self.random);
            signature.append(&sign_once(block, &polynomial, document));
        }
        Message::new(SIGNER, BOB, Kind::Signed, Bits::pair(document, &signature))
    }
}

/// Bob or Charlie.
pub(crate) struct Receiver {
    rank: usize,
    n: usize,
    b_h: usize,
    /// The mismatches that it accepts: none for Bob, and e_max for Charlie.
    tolerance: usize,
    /// The blocks that it holds, with their numbers.
    blocks: Vec<(usize, Bits)>,
    /// The other receiver's blocks, until their positions arrive.
    unplaced: Option<Bits>,
    verdict: Option<Verdict>,
}

/// Step 1: keys with Alice, and the exchange of a random half of each.
pub(crate) fn distribute(
    parameters: &lemmas::GarciaCid,
    random: &mut Random,
) -> Result<(Signer, Network<Receiver>), Abort> {
    let (n, b_h) = (parameters.n as usize, parameters.b_h as usize);
    let mut links = Links::new(2, parameters.b_auth as usize, random);
    let mut draw =
        |party, peer| Vec::from_iter((0..n).map(|_| links.end(party, peer).draw(3 * b_h)));
    let signer = Signer {
        blocks: [draw(SIGNER, BOB), draw(SIGNER, CHARLIE)].concat(),
        random: fork(random),
    };
    let receivers =
        [(BOB, 0), (CHARLIE, parameters.e_max as usize)].map(|(rank, tolerance)| Receiver {
            rank,
            n,
            b_h,
            tolerance,
            blocks: ((rank - 1) * n..).zip(draw(rank, SIGNER)).collect(),
            unplaced: None,
            verdict: None,
        });
    let exchange = receivers
        .iter()
        .flat_map(|r| r.exchange(&mut fork(random)))
        .collect();
    let mut network = Network::new(links, receivers.into());
    network.deliver(exchange)?;
    Ok((signer, network))
}

impl Receiver {
    pub(crate) fn blocks(&self) -> &[(usize, Bits)] {
        &self.blocks
    }

    fn peer(&self) -> usize {
        BOB + CHARLIE - self.rank
    }

    /// Steps 1.2 and 1.3.
    fn exchange(&self, random: &mut Random) -> [Message; 2] {
        let (mut blocks, mut positions) = (Bits::default(), Bits::default());
        for position in sample(random, self.n, self.n / 2) {
            blocks.append(&self.blocks[position].1);
            positions.push(position_bits(self.n), position as u128);
        }
        [(Kind::Exchange, blocks), (Kind::Positions, positions)]
            .map(|(kind, body)| Message::new(self.rank, self.peer(), kind, body))
    }

    fn place(&mut self, positions: &Bits) {
        let (width, block_bits, count) = (position_bits(self.n), 3 * self.b_h, self.n / 2);
        let Some(blocks) = self.unplaced.take() else {
            return;
        };
        if (blocks.len(), positions.len()) != (count * block_bits, count * width) {
            return;
        }
        for index in 0..count {
            let position = positions.get(index * width, width) as usize % self.n;
            let block = blocks.part(index * block_bits, block_bits);
            self.blocks
                .push(((self.peer() - 1) * self.n + position, block));
        }
    }

    /// Steps 2.3 and 2.4: check the 3n/2 signatures whose blocks it holds.
    fn accepts(&self, pair: &Bits) -> bool {
        let each = 2 * self.b_h;
        pair.split_pair(2 * self.n * each)
            .is_some_and(|(document, signature)| {
                let fails = |(number, block): &&(usize, Bits)| {
                    !verify_once(block, &signature.part(number * each, each), document)
                };
                self.blocks.iter().filter(fails).count() <= self.tolerance
            })
    }
}

impl Party for Receiver {
    fn handle(&mut self, Message { kind, body, .. }: Message) -> Vec<Message> {
        match (self.rank, kind) {
            _ if self.verdict.is_some() => {}
            (_, Kind::Exchange) => self.unplaced = Some(body),
            (_, Kind::Positions) => self.place(&body),
            (BOB, Kind::Signed) => {
                self.verdict = Some(verdict_of(self.accepts(&body)));
                return vec![match self.verdict {
                    Some(Verdict::Valid) => Message::new(BOB, CHARLIE, Kind::Forward, body),
                    _ => Message::new(BOB, CHARLIE, Kind::Rejected, Bits::default()),
                }];
            }
            (CHARLIE, Kind::Forward) => self.verdict = Some(verdict_of(self.accepts(&body))),
            (CHARLIE, Kind::Rejected) => self.verdict = Some(Verdict::Invalid),
            _ => {}
        }
        Vec::new()
    }

    fn verdict(&self) -> Option<Verdict> {
        self.verdict
    }
}
