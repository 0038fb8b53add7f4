//! A record of all that receivers take and do, for the replay against the proofs' model.
//! docs/proofs.md has the format. It holds secrets, and only a simulation turns it on.

use std::{
    cell::RefCell,
    collections::HashMap,
    fmt::{Display, Write},
    marker::PhantomData,
};

use crate::{
    Bits, Lane, MemberId, Verdict,
    protocol::{
        bracha::OwnVotes,
        policy::{Part, Rank, Scheme},
        receiver::{BodyId, Input, Outcome, Saved, Statement, Step},
    },
};

thread_local! {
    static LOG: RefCell<Option<Log>> = const { RefCell::new(None) };
}

/// While one lives, the steps of the receivers that start on its thread are written down.
#[derive(Debug)]
pub struct StepWatch(PhantomData<*const ()>);

impl StepWatch {
    /// Starts to watch this thread.
    pub fn start() -> Self {
        LOG.set(Some(Log::default()));
        Self(PhantomData)
    }

    /// The record, a line for each event.
    pub fn finish(self) -> String {
        LOG.take().map(|log| log.text).unwrap_or_default()
    }
}

impl Drop for StepWatch {
    fn drop(&mut self) {
        LOG.set(None);
    }
}

#[derive(Default)]
struct Log {
    text: String,
    /// The line that is being written. A new string of bits is defined ahead of it.
    line: String,
    strings: HashMap<(u32, Vec<u8>), usize>,
    receivers: u32,
    signer: Option<MemberId>,
}

impl Log {
    fn word(&mut self, word: impl Display) -> &mut Self {
        // A string takes any text.
        _ = write!(self.line, " {word}");
        self
    }

    fn end_line(&mut self) {
        self.text.push_str(self.line.trim_start());
        self.text.push('\n');
        self.line.clear();
    }

    fn member(&mut self, member: MemberId) -> &mut Self {
        match self.signer.filter(|&signer| signer != member) {
            Some(signer) => self.word(Rank::of(member, signer).number()),
            None => self.word(0),
        }
    }

    fn body(&mut self, body: &BodyId) -> &mut Self {
        self.word(body.0)
    }

    fn bits(&mut self, bits: &Bits) -> &mut Self {
        let (key, next) = ((bits.len(), bits.as_bytes().to_vec()), self.strings.len());
        let number = *self.strings.entry(key).or_insert(next);
        if number == next {
            _ = writeln!(self.text, "bits {number} {bits}");
        }
        self.word(number)
    }

    fn maybe<V>(&mut self, value: Option<&V>, write: Writer<V>) -> &mut Self {
        match value {
            Some(value) => write(self, value),
            None => self.word('-'),
        }
    }

    fn part(&mut self, part: &Part) -> &mut Self {
        let (share, seal) = part.expose();
        self.bits(&share).bits(&seal)
    }

    fn votes<V>(&mut self, votes: &OwnVotes<V>, write: Writer<V>) -> &mut Self {
        self.maybe(votes.echoed.as_ref(), write)
            .maybe(votes.readied.as_ref(), write)
            .word(votes.delivered)
    }

    fn saved(&mut self, saved: &Saved) -> &mut Self {
        self.votes(&saved.body, Self::body)
            .votes(&saved.opening, Self::bits)
            .word(saved.refused)
    }

    fn input(&mut self, input: &Input) -> &mut Self {
        match input {
            Input::Part(part) => self.word("part").part(part),
            Input::Send(body) => self.word("send").body(body),
            Input::Admit => self.word("admit"),
            Input::Echo(from, body) => self.word("echo").member(*from).body(body),
            Input::Ready(from, body) => self.word("ready").member(*from).body(body),
            Input::Share(from, share) => self.word("share").member(*from).bits(share),
            Input::Open(q) => self.word("open").bits(q),
            Input::EchoOpening(from, q) => self.word("echo-opening").member(*from).bits(q),
            Input::ReadyOpening(from, q) => self.word("ready-opening").member(*from).bits(q),
            Input::Withdraw(peer) => self.word("withdraw").member(*peer),
            Input::Advance => self.word("advance"),
            Input::Hashed(verdict) => self.word("hashed").word(verdict),
        }
    }

    fn step(&mut self, step: &Step) -> &mut Self {
        if step.persist {
            self.word("persist");
        }
        if let Some((body, key)) = &step.hash {
            self.word("hash").body(body).word(key);
        }
        for (member, fault) in &step.faults {
            self.word(format_args!("{fault:?}")).member(*member);
        }
        match step.outcome {
            Some(Outcome::Decided(verdict)) => self.word(verdict),
            Some(Outcome::Void) => self.word("void"),
            None => self,
        }
    }

    fn statement(&mut self, statement: &Statement) -> &mut Self {
        match statement {
            Statement::Echo(body) => self.word("echo").body(body),
            Statement::Ready(body) => self.word("ready").body(body),
            Statement::Share(share) => self.word("share").bits(share),
            Statement::Open(q) => self.word("open").bits(q),
            Statement::EchoOpening(q) => self.word("echo-opening").bits(q),
            Statement::ReadyOpening(q) => self.word("ready-opening").bits(q),
            Statement::Verdict(verdict) => self.word("verdict").word(verdict),
        }
    }
}

type Writer<V> = for<'a> fn(&'a mut Log, &V) -> &'a mut Log;

/// One receiver's way into the record. It does nothing for one that started unwatched.
pub(crate) struct Recorder(Option<(u32, MemberId)>);

impl Recorder {
    pub(crate) fn new(scheme: &Scheme, me: MemberId, lane: Lane) -> Self {
        let recorder = Self(LOG.with_borrow_mut(|log| {
            let log = log.as_mut()?;
            log.receivers += 1;
            Some((log.receivers, lane.signer))
        }));
        recorder.line(|log| {
            log.word("new").word(scheme.describe());
            log.member(me).member(lane.presenter)
        });
        recorder
    }

    fn write(&self, write: impl FnOnce(&mut Log, u32)) {
        if let Some((number, signer)) = self.0 {
            LOG.with_borrow_mut(|log| {
                if let Some(log) = log {
                    log.signer = Some(signer);
                    write(log, number);
                }
            });
        }
    }

    fn line(&self, words: impl FnOnce(&mut Log) -> &mut Log) {
        self.write(|log, number| words(log.word(number)).end_line());
    }

    /// Begins the line that [`Self::step`] ends.
    pub(crate) fn input(&self, input: &Input) {
        self.write(|log, number| _ = log.word(number).input(input));
    }

    pub(crate) fn step(&self, step: &Step, saved: impl FnOnce() -> Saved) {
        self.write(|log, _| log.word('=').saved(&saved()).step(step).end_line());
    }

    pub(crate) fn messages(&self, peer: MemberId, statements: &[Option<Statement>]) {
        self.line(|log| {
            let log = log.word("messages").member(peer).word('=');
            statements.iter().flatten().fold(log, Log::statement)
        });
    }

    pub(crate) fn restore(&self, part: Option<&Part>, saved: &Saved) {
        self.line(|log| log.word("restore").saved(saved).maybe(part, Log::part));
    }

    pub(crate) fn reload(&self, body: BodyId, opening: &Bits, verdict: Verdict) {
        self.line(|log| log.word("reload").body(&body).bits(opening).word(verdict));
    }
}
