//! Independent callers, each of which signs again as soon as it has its verdict.

use std::{
    collections::HashSet,
    time::{Duration, Instant},
};

use ers_core::SlotName;
use ers_node::{Error, ErrorCode, api::Status, baseline::Call};
use tokio::{sync::mpsc, task::JoinSet};

use super::{
    load::{Documents, Target},
    sample::Sample,
};
use crate::Result;

struct Answer {
    name: SlotName,
    began: Instant,
    ended: Instant,
}

/// Callers at work. They go on between samples, so none sees them start or stop.
pub(super) struct Callers<'a> {
    target: &'a Target,
    answers: mpsc::UnboundedReceiver<Result<Answer>>,
    tasks: JoinSet<()>,
    /// The nodes' states before the first call, and the answers since.
    first: Vec<Status>,
    answered: u64,
    /// Where the last sample ended.
    edge: (Instant, Vec<Status>),
    /// The slots of the last sample's calls.
    slots: HashSet<SlotName>,
}

impl<'a> Callers<'a> {
    pub(super) async fn start(
        target: &'a Target,
        documents: &Documents,
        count: u16,
    ) -> Result<Self> {
        let call = Call::new(&target.signer, target.options(true), documents.uploads()).await?;
        let first = target.states().await?;
        let ((sender, answers), mut tasks) = (mpsc::unbounded_channel(), JoinSet::new());
        for _ in 0..count {
            let (mut caller, sender) = (call.caller().await?, sender.clone());
            tasks.spawn(async move {
                loop {
                    let began = Instant::now();
                    let answer = caller.sign().await.map(|name| Answer {
                        name,
                        began,
                        ended: Instant::now(),
                    });
                    if answer.is_err() | sender.send(answer).is_err() {
                        break;
                    }
                }
            });
        }
        Ok(Self {
            target,
            answers,
            tasks,
            edge: (Instant::now(), first.clone()),
            first,
            answered: 0,
            slots: HashSet::new(),
        })
    }

    /// The calls that end in the next `span` or a little more. Calls that share a slot end together,
    /// so a sample runs from one answer to another, and not from one tick of the clock to another.
    pub(super) async fn sample(&mut self, span: Duration) -> Result<Sample> {
        let mut latencies = Vec::new();
        self.slots.clear();
        let ended = loop {
            let gone = || Error::new(ErrorCode::Other, "the callers have stopped", "report this");
            let Answer { name, began, ended } = self.answers.recv().await.ok_or_else(gone)??;
            latencies.push(ended - began);
            let shared = name.shared_slot().map(|(slot, _)| slot);
            self.slots.insert(shared.unwrap_or(name));
            if ended > self.edge.0 + span {
                break ended;
            }
        };
        let (calls, after) = (latencies.len() as u64, self.target.states().await?);
        let (started, before) = std::mem::replace(&mut self.edge, (ended, after.clone()));
        self.answered += calls;
        Ok(Sample::new(
            calls,
            ended - started,
            latencies,
            (before, after),
        ))
    }

    /// The calls of all samples.
    pub(super) fn answered(&self) -> u64 {
        self.answered
    }

    /// The slots of the last sample.
    pub(super) fn slots(&self) -> usize {
        self.slots.len()
    }

    /// Hangs up, and checks that every receiver has a verdict for each call that was counted.
    pub(super) async fn stop(mut self) -> Result<()> {
        self.tasks.shutdown().await;
        let settled = self.target.settled(&self.first, self.answered);
        settled.await.map(drop)
    }
}
