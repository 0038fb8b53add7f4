//! Fetching documents from one member after another, until a copy is found to be the right one.

use super::{
    bundle::{self, Received},
    case::Claim,
    comparison::{Comparison, Exhibit},
    desk::Desk,
    questions::{Owner, Reply},
};
use crate::{
    Fingerprint, Header, MemberId, MemberSet, Payload,
    engine::body::Identity,
    question::{Answer, Question},
};

/// What makes a copy the right one.
pub(super) enum Need {
    /// The witnesses of this claim vouch for it too.
    Vouched(Claim),
    /// It has the private fingerprints that the node took when it had the documents.
    Known(Identity),
}

impl Need {
    fn header(&self) -> &Header {
        match self {
            Self::Vouched(claim) => &claim.envelope.header,
            Self::Known(identity) => &identity.envelope.header,
        }
    }
}

/// A copy of one slot's documents.
pub(super) struct Copy {
    pub(super) payload: Payload,
    pub(super) fingerprints: Vec<Fingerprint>,
    pub(super) witnesses: MemberSet,
}

struct Wanted {
    need: Need,
    untried: MemberSet,
}

#[derive(Default)]
enum Step {
    #[default]
    Idle,
    Fetching(Vec<Wanted>),
    Hashing(MemberId, Vec<Wanted>, Received),
    Comparing(Vec<(Wanted, Vec<Fingerprint>)>, Comparison),
}

#[derive(Default)]
pub(super) struct Gathering {
    pending: Vec<Wanted>,
    step: Step,
    ended: Vec<(Need, Option<Copy>)>,
}

impl Gathering {
    pub(super) fn add(&mut self, need: Need, sources: MemberSet) {
        let untried = sources;
        self.pending.push(Wanted { need, untried });
    }

    pub(super) fn is_idle(&self) -> bool {
        self.pending.is_empty() && matches!(self.step, Step::Idle)
    }

    /// Returns the needs that have ended, each with its copy unless there is none.
    pub(super) fn advance(&mut self, desk: &mut Desk) -> Vec<(Need, Option<Copy>)> {
        self.step = match std::mem::take(&mut self.step) {
            Step::Fetching(chunk) => match desk.reply() {
                Some((source, reply)) => self.on_reply(desk, source, chunk, reply),
                None => Step::Fetching(chunk),
            },
            Step::Hashing(source, chunk, bytes) => match desk.hashed.pop_front() {
                Some((_, hashed)) => self.on_hashed(
                    desk,
                    source,
                    chunk,
                    &bytes.payload,
                    bytes.fingerprints(hashed),
                ),
                None => Step::Hashing(source, chunk, bytes),
            },
            step => step,
        };
        self.compare(desk);
        if matches!(self.step, Step::Idle) {
            self.fetch(desk);
        }
        std::mem::take(&mut self.ended)
    }

    fn fetch(&mut self, desk: &mut Desk) {
        let sources = |wanted: &Wanted| wanted.untried.minus(desk.report.silent);
        let hopeless = self
            .pending
            .extract_if(.., |wanted| sources(wanted).is_empty());
        self.ended
            .extend(hopeless.map(|wanted| (wanted.need, None)));
        let Some(source) = self
            .pending
            .first()
            .and_then(|wanted| sources(wanted).iter().next())
        else {
            return;
        };
        let chunk = desk.chunk(&mut self.pending, |wanted| {
            wanted
                .untried
                .contains(source)
                .then(|| wanted.need.header())
        });
        let names = chunk.iter().map(|wanted| wanted.need.header().slot.clone());
        let (question, bytes) = (Question::Documents(names.collect()), sizes(&chunk).sum());
        desk.questions
            .put_for_bytes(Owner::Survey, source, question, None, bytes);
        self.step = Step::Fetching(chunk);
    }

    fn on_reply(
        &mut self,
        desk: &mut Desk,
        source: MemberId,
        mut chunk: Vec<Wanted>,
        reply: Reply,
    ) -> Step {
        let lacking = match reply {
            Reply::Documents(bytes) if bytes.payload.length() == sizes(&chunk).sum::<u64>() => {
                let documents = chunk
                    .iter()
                    .flat_map(|wanted| &wanted.need.header().documents);
                let order = bytes.order(desk.links, documents.map(|d| d.length).collect());
                desk.hash(0, order);
                return Step::Hashing(source, chunk, bytes);
            }
            Reply::Answer(Answer::Unable(places)) => places,
            _ => Vec::new(),
        };
        // A source that names what it lacks is asked again for the rest.
        let named = lacking.iter().any(|&place| place < chunk.len());
        for (place, wanted) in chunk.iter_mut().enumerate() {
            if !named || lacking.contains(&place) {
                wanted.untried.remove(source);
            }
        }
        self.pending.append(&mut chunk);
        Step::Idle
    }

    fn on_hashed(
        &mut self,
        desk: &mut Desk,
        source: MemberId,
        mut chunk: Vec<Wanted>,
        whole: &Payload,
        fingerprints: Option<Vec<Fingerprint>>,
    ) -> Step {
        chunk
            .iter_mut()
            .for_each(|wanted| _ = wanted.untried.remove(source));
        let Some(mut all) = fingerprints.map(Vec::into_iter) else {
            self.pending.append(&mut chunk);
            return Step::Idle;
        };
        let (mut compared, mut exhibits) = (Vec::new(), Vec::new());
        let (parts, witnesses) = (
            bundle::split(whole, &Vec::from_iter(sizes(&chunk))),
            MemberSet::from_iter([source]),
        );
        for (wanted, payload) in chunk.into_iter().zip(parts) {
            let header = wanted.need.header();
            let fingerprints = Vec::from_iter(all.by_ref().take(header.documents.len()));
            match &wanted.need {
                Need::Known(identity) if *identity.fingerprints == *fingerprints => {
                    let copy = Copy {
                        payload,
                        fingerprints,
                        witnesses,
                    };
                    self.ended.push((wanted.need, Some(copy)));
                }
                Need::Known(_) => self.pending.push(wanted),
                Need::Vouched(claim) => {
                    let barred = claim.later.minus(desk.cx.settings.share_history);
                    exhibits.push(Exhibit {
                        name: header.slot.clone(),
                        payload,
                        holders: claim.holders,
                        checkers: claim.checkers.minus(barred),
                        same: witnesses,
                        other: MemberSet::default(),
                    });
                    compared.push((wanted, fingerprints));
                }
            }
        }
        Step::Comparing(compared, Comparison::start(desk, exhibits))
    }

    fn compare(&mut self, desk: &mut Desk) {
        let suffice = |wanted: &Wanted, same| match &wanted.need {
            Need::Vouched(claim) => claim.is_upheld_by(same),
            Need::Known(_) => false,
        };
        let Step::Comparing(compared, comparison) = &mut self.step else {
            return;
        };
        let Some(exhibits) =
            comparison.advance(desk, |place, same| suffice(&compared[place].0, same))
        else {
            return;
        };
        for ((wanted, fingerprints), exhibit) in compared.drain(..).zip(exhibits) {
            if matches!(&wanted.need, Need::Vouched(claim) if claim.is_carried_by(exhibit.same)) {
                let (payload, witnesses) = (exhibit.payload, exhibit.same);
                let copy = Copy {
                    payload,
                    fingerprints,
                    witnesses,
                };
                self.ended.push((wanted.need, Some(copy)));
            } else {
                self.pending.push(wanted);
            }
        }
        self.step = Step::Idle;
    }
}

fn sizes(chunk: &[Wanted]) -> impl Iterator<Item = u64> {
    chunk
        .iter()
        .map(|wanted| wanted.need.header().payload_bytes())
}
