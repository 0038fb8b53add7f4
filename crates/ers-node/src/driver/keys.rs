//! Each link's key source, and how it last failed.

use std::{collections::HashMap, sync::Arc};

use ers_core::{KeyFailure, MemberId, Name, key::Key};
use ers_keys::{KeyError, KeySource};

use crate::{problem::Problem, rates::Answer};

/// The two things that a link asks of its source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Call {
    Draw,
    Fetch,
}

impl Call {
    /// What the result of such a call says about the link's key rate.
    pub(super) fn answer(self, result: &Result<Vec<Key>, KeyError>) -> Answer {
        match result {
            Ok(keys) => Answer::Key(keys.iter().map(|key| 8 * key.expose().len() as u64).sum()),
            Err(error) if self == Self::Draw && error.is_dry() => Answer::Dry,
            Err(_) => Answer::Failed,
        }
    }
}

pub(crate) struct Sources {
    sources: HashMap<MemberId, Arc<dyn KeySource>>,
    problems: HashMap<(MemberId, Call), Problem>,
}

impl Sources {
    pub(super) fn new(sources: HashMap<MemberId, Arc<dyn KeySource>>) -> Self {
        let problems = HashMap::new();
        Self { sources, problems }
    }

    pub(crate) fn get(&self, peer: MemberId) -> Option<&Arc<dyn KeySource>> {
        self.sources.get(&peer)
    }

    /// Calls that are under way end on the old sources.
    pub(super) fn replace(&mut self, renewed: HashMap<MemberId, Arc<dyn KeySource>>) {
        self.sources.extend(renewed);
    }

    /// Why the last such call failed, if it did.
    pub(crate) fn problem(&self, peer: MemberId, call: Call) -> Option<Problem> {
        self.problems.get(&(peer, call)).cloned()
    }

    /// Notes how a call ended, and puts that as the engine takes it. A lasting problem is logged
    /// once.
    pub(super) fn note(
        &mut self,
        (peer, name): (MemberId, &Name),
        call: Call,
        result: Result<Vec<Key>, KeyError>,
    ) -> Result<Vec<Key>, KeyFailure> {
        let earlier = self.problems.remove(&(peer, call));
        if result.is_ok() && earlier.is_some() {
            tracing::debug!(peer = %name, "key has come");
        }
        result.map_err(|error| {
            let (problem, dry) = (Problem::from(&error), error.is_dry());
            let cause = problem.text.clone();
            if earlier.as_ref() != Some(&problem) {
                if dry || matches!(error, KeyError::CatchingUp(_)) {
                    tracing::info!(peer = %name, dry, cause, "waiting for key");
                } else {
                    tracing::warn!(peer = %name, dry, cause, "waiting for key");
                }
            }
            self.problems.insert((peer, call), problem);
            KeyFailure::new(cause, dry, error.retry_after())
        })
    }
}
