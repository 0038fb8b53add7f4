//! This node as a witness: the others' questions, answered one at a time and at a limited rate.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use super::{
    Hashing,
    bundle::{self, Received},
    name_list,
    records::{Held, Records},
};
use crate::{
    Connection, Context, Disk, Fallible, Fault, Fingerprint, Links, MemberId, MemberSet, Outputs,
    Payload, SlotName,
    engine::{
        jobs::{Jobs, Order, Purpose, Results},
        receiving::Instances,
    },
    message::{Message, Parcel},
    question::{Answer, MAX_BATCH, Question, QuestionId, Testimony, Word},
    store::StoreError,
};

/// The most questions of one member that wait. An honest one has three at a time.
const MAX_WAITING: usize = 4;

/// So many rows, or bytes of documents, count as one more question toward the rate.
const ROWS_PER_QUESTION: u64 = 256;
const BYTES_PER_QUESTION: u64 = 1 << 20;

/// The most slots that are remembered as damaged.
const MAX_DAMAGED: usize = 16_384;

struct Waiting {
    id: QuestionId,
    text: Vec<u8>,
    bytes: Option<Received>,
}

#[derive(Default)]
struct Asker {
    waiting: VecDeque<Waiting>,
    /// Whether a question waits for a job. That outlives its epoch, and so does the rate.
    busy: bool,
    free_at: Duration,
}

/// An answer that waits for a pass over documents.
pub(crate) struct Answering {
    connection: Connection,
    id: QuestionId,
    task: Task,
}

enum Task {
    /// Stored documents, with what they must hash to, and whether they are to be sent.
    Stored(Vec<SlotName>, Payload, Vec<Vec<Fingerprint>>, bool),
    Compare(Received, Vec<Vec<Fingerprint>>),
    Check(Received, Word, Vec<Fingerprint>),
}

/// What it takes to answer a question.
enum Work {
    Done(Answer),
    Hash(Task, Order),
    Malformed,
}

#[derive(Default)]
pub(super) struct Answers {
    askers: BTreeMap<MemberId, Asker>,
    /// The slots whose documents have failed their check. They are not offered again.
    damaged: BTreeSet<SlotName>,
}

impl Answers {
    /// A question that finds no room is dropped, and its asker's patience runs out.
    pub(super) fn on_question(
        &mut self,
        from: MemberId,
        id: QuestionId,
        text: Vec<u8>,
        bytes: Option<Received>,
    ) {
        let waiting = &mut self.askers.entry(from).or_default().waiting;
        if waiting.len() < MAX_WAITING {
            waiting.push_back(Waiting { id, text, bytes });
        }
    }

    pub(super) fn on_link_down(&mut self, peer: MemberId) {
        self.askers
            .entry(peer)
            .and_modify(|asker| asker.waiting.clear());
    }

    pub(super) fn on_repaired(&mut self, slot: &SlotName) {
        self.damaged.remove(slot);
    }

    pub(super) fn advance(
        &mut self,
        cx: &Context,
        (disk, instances): (&mut Disk, &Instances),
        (links, jobs, out): (&mut Links, &mut Jobs, &mut Outputs),
    ) -> Fallible {
        for (&peer, asker) in &mut self.askers {
            // Answers must not pile up before a member that does not read them.
            if asker.busy || asker.waiting.is_empty() || links[peer].is_backed_up(cx) {
                continue;
            }
            if cx.is_due(asker.free_at)
                && let Some(Waiting { id, text, bytes }) = asker.waiting.pop_front()
            {
                let planner = Planner {
                    cx,
                    links,
                    instances,
                    damaged: &self.damaged,
                    peer,
                };
                let (work, rows) = match planner.plan(disk, &text, bytes) {
                    // Another member's question must not stop this node.
                    Err(StoreError::Damaged(_)) => (Work::Done(Answer::Unable(Vec::new())), 0),
                    planned => planned?,
                };
                let mut cost = 1 + rows as u64 / ROWS_PER_QUESTION;
                match work {
                    Work::Done(answer) => send(cx, links, peer, id, &answer),
                    Work::Hash(task, order) => {
                        cost += order.bytes() / BYTES_PER_QUESTION;
                        let connection = links[peer].connection();
                        let answering = Answering {
                            connection,
                            id,
                            task,
                        };
                        jobs.start(Purpose::Witness(Hashing::Answer(answering)), order);
                        asker.busy = true;
                    }
                    Work::Malformed => out.blame(peer, Fault::Malformed),
                }
                let cost = u32::try_from(cost).unwrap_or(u32::MAX);
                asker.free_at = cx.now.steady + cx.settings.question_interval.saturating_mul(cost);
            }
            if !asker.busy && !asker.waiting.is_empty() {
                cx.wake_at(asker.free_at);
            }
        }
        Ok(())
    }

    /// Sends the answer, and returns the slots whose documents have turned out damaged.
    pub(super) fn on_hashed(
        &mut self,
        cx: &Context,
        (disk, links): (&Disk, &mut Links),
        Answering {
            connection,
            id,
            task,
        }: Answering,
        mut hashed: Results,
    ) -> Vec<SlotName> {
        let (peer, mut damaged) = (connection.peer(), Vec::new());
        self.askers.entry(peer).or_default().busy = false;
        if !links[peer].carries(connection) {
            return damaged;
        }
        let unable = Answer::Unable(Vec::new());
        let answer = match task {
            Task::Stored(..) if hashed.damaged => unable,
            Task::Stored(names, payload, expected, send_bytes) => {
                let same = compare(&expected, &hashed.fingerprints);
                let changed = Vec::from_iter((0..names.len()).filter(|&place| !same[place]));
                if let Some((_, digest)) = hashed.digests.pop().filter(|_| changed.is_empty()) {
                    let parcel = match links[peer].epoch().filter(|_| !send_bytes) {
                        Some(epoch) => {
                            Message::Attest(id, epoch.auth.attest(&names, &digest)).into()
                        }
                        None => Parcel {
                            message: Message::Answer(id, true, Answer::Documents.encode()),
                            payload: Some((
                                disk.checked(&payload, &hashed.fingerprints.into()),
                                digest,
                            )),
                        },
                    };
                    links.send(cx, peer, parcel);
                    return damaged;
                }
                damaged.extend(changed.iter().map(|&place| names[place].clone()));
                Answer::Unable(changed)
            }
            Task::Compare(bytes, expected) => {
                let found = bytes.fingerprints(hashed);
                found.map_or(unable, |found| Answer::Compared(compare(&expected, &found)))
            }
            Task::Check(file, word, documents) => {
                file.fingerprints(hashed).map_or(unable, |file| {
                    let places = (0..documents.len())
                        .filter(|&place| file.first() == Some(&documents[place]));
                    Answer::Checked(Testimony::Matched(word, places.collect()))
                })
            }
        };
        send(cx, links, peer, id, &answer);
        let room = MAX_DAMAGED.saturating_sub(self.damaged.len());
        self.damaged.extend(damaged.iter().take(room).cloned());
        damaged
    }
}

fn send(cx: &Context, links: &mut Links, peer: MemberId, id: QuestionId, answer: &Answer) {
    links.send(cx, peer, Message::Answer(id, false, answer.encode()));
}

/// For each slot in turn, whether the next of `found` are its fingerprints.
pub(super) fn compare(expected: &[Vec<Fingerprint>], mut found: &[Fingerprint]) -> Vec<bool> {
    let same = |expected: &Vec<Fingerprint>| found.split_off(..expected.len()) == Some(expected);
    expected.iter().map(same).collect()
}

pub(super) fn lengths(expected: &[Vec<Fingerprint>]) -> Vec<u64> {
    expected.iter().flatten().map(Fingerprint::length).collect()
}

/// Reads what one member's question is about.
struct Planner<'a> {
    cx: &'a Context,
    links: &'a Links,
    instances: &'a Instances,
    damaged: &'a BTreeSet<SlotName>,
    peer: MemberId,
}

impl Planner<'_> {
    /// The work, and the number of rows that were read for it.
    fn plan(
        &self,
        disk: &mut Disk,
        text: &[u8],
        bytes: Option<Received>,
    ) -> Fallible<(Work, usize)> {
        let question = Question::decode(text);
        if let Some(Question::Names(from)) = &question {
            let (page, rows) = name_list::page(self.cx, disk, from)?;
            return Ok((Work::Done(Answer::Names(page)), rows));
        }
        let mut records = Records::open(self.cx, disk, self.peer)?;
        let batch = |names: &[SlotName]| (1..=MAX_BATCH).contains(&names.len());
        let work = match (question, bytes) {
            (Some(Question::List(after)), None) => Work::Done(Answer::List(records.list(after)?)),
            (Some(Question::Describe(names)), None) if batch(&names) => {
                let damaged = |name: &SlotName| self.damaged.contains(name);
                Work::Done(Answer::Statements(records.describe(
                    self.instances,
                    &names,
                    damaged,
                )?))
            }
            (Some(Question::Documents(names)), None) if batch(&names) => {
                self.stored(records.held(&names)?, names, true)
            }
            (Some(Question::Fingerprint(names)), None) if batch(&names) => {
                self.stored(records.held(&names)?, names, false)
            }
            (Some(Question::Compare(names)), Some(bytes)) if batch(&names) => {
                self.compare(records.held(&names)?, bytes)
            }
            (Some(Question::Check(name, signed)), file) => {
                match (records.check(&name, &signed)?, file) {
                    ((Testimony::Entry(word), Some(entry)), Some(file)) => {
                        let order = file.order(self.links, vec![file.payload.length()]);
                        Work::Hash(Task::Check(file, word, entry.fingerprints), order)
                    }
                    ((testimony, _), _) => Work::Done(Answer::Checked(testimony)),
                }
            }
            _ => Work::Malformed,
        };
        Ok((work, records.work))
    }

    fn stored(&self, held: Option<Vec<Option<Held>>>, names: Vec<SlotName>, send: bool) -> Work {
        let Some(held) = held else {
            return Work::Malformed;
        };
        let (mut payloads, mut expected, mut lacking) = (Vec::new(), Vec::new(), Vec::new());
        for (place, held) in held.into_iter().enumerate() {
            match held.and_then(|held| Some((held.payload?, held.fingerprints))) {
                Some((payload, fingerprints)) => {
                    payloads.push(payload);
                    expected.push(fingerprints);
                }
                None => lacking.push(place),
            }
        }
        let payload = bundle::join(&payloads);
        // The error bound counts no longer input to a digest.
        if !lacking.is_empty() || payload.length() > self.cx.roster.terms().max_document_bytes {
            return Work::Done(Answer::Unable(lacking));
        }
        let order = Order::new(&payload, []).lengths(lengths(&expected));
        let order = order.digests(self.links, MemberSet::from_iter([self.peer]));
        Work::Hash(Task::Stored(names, payload, expected, send), order)
    }

    fn compare(&self, held: Option<Vec<Option<Held>>>, bytes: Received) -> Work {
        let Some(held) = held else {
            return Work::Malformed;
        };
        let expected: Option<Vec<_>> = held
            .into_iter()
            .map(|held| Some(held?.fingerprints))
            .collect();
        let fits =
            |expected: &Vec<_>| lengths(expected).iter().sum::<u64>() == bytes.payload.length();
        let Some(expected) = expected.filter(fits) else {
            return Work::Done(Answer::Unable(Vec::new()));
        };
        let order = bytes.order(self.links, lengths(&expected));
        Work::Hash(Task::Compare(bytes, expected), order)
    }
}
