//! Taking turns at key managers that hold a lock while they call their partners.
//!
//! Two of those hang each other if both are called at once, and so do three in a ring. So each
//! connection has one [token](token), and a node calls its key manager only while it has the
//! tokens of all the links that this key manager serves. It collects them in roster order, which
//! is one order of all the network's links, so no nodes wait for each other in a ring.
//!
//! Tokens are not authenticated, and nothing but the key managers' health rests on them.

#[cfg(test)]
mod tests;
mod token;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use ers_core::MemberId;
use ers_keys::KeySource;
use tokio::{
    sync::{Mutex, watch},
    time::timeout,
};

pub(crate) use self::token::Keeper;
use self::token::{Missed, Token};
use crate::driver::Call;

/// How long one peer can hold up the other links of its key manager, by keeping its token.
const PATIENCE: Duration = Duration::from_secs(15);

/// The warning for a link whose peer does not take turns.
pub(crate) const ONE_SIDED: &str = "the peer does not take turns, so the two key managers can \
    still hang each other: set `take_turns = true` at that site too, after an upgrade if need be";

/// The links that take turns at one key manager.
#[derive(Default)]
pub(crate) struct Turns {
    /// Held by the one call that collects tokens or runs.
    queue: Arc<Mutex<()>>,
    /// Held while a call runs, so that no connection starts without its token being asked for.
    tokens: Arc<Mutex<Tokens>>,
}

#[derive(Clone, Default)]
struct Tokens {
    by_peer: BTreeMap<MemberId, Arc<Token>>,
    connections: u64,
}

impl Turns {
    /// The turns of each link that takes them. Links at one key manager share theirs.
    pub(crate) fn of(
        sources: &HashMap<MemberId, Arc<dyn KeySource>>,
    ) -> HashMap<MemberId, Arc<Self>> {
        let mut managers = HashMap::<String, Arc<Self>>::new();
        let taking = sources.iter().filter(|(_, source)| source.takes_turns());
        taking
            .map(|(&peer, source)| (peer, managers.entry(source.describe()).or_default().clone()))
            .collect()
    }

    /// Adds a new connection, once a call that an earlier one left running has ended.
    pub(crate) async fn join(self: &Arc<Self>, peer: MemberId, dialled: bool) -> (Seat, Keeper) {
        let (token, keeper) = Token::new(dialled);
        let token = Arc::new(token);
        let mut tokens = self.tokens.lock().await;
        tokens.by_peer.insert(peer, token.clone());
        tokens.connections += 1;
        let seat = Seat {
            turns: self.clone(),
            token,
            opened: watch::Sender::new(false),
        };
        (seat, keeper)
    }
}

/// One connection's part in the turns.
#[derive(Clone)]
pub(crate) struct Seat {
    turns: Arc<Turns>,
    token: Arc<Token>,
    /// Whether a draw need not wait for the peer's first.
    opened: watch::Sender<bool>,
}

impl Seat {
    /// Takes note of a unit from the peer.
    pub(crate) fn hear(&self, keep_alive: bool) {
        self.token.hear(keep_alive);
    }

    /// Whether the peer has shown that it takes no turns. Only then may a keep-alive be just that.
    pub(crate) fn peer_ignores_turns(&self) -> bool {
        self.token.peer_ignores_turns()
    }

    /// Whether the peer has shown that it takes turns, and so knows a pulse.
    pub(crate) fn peer_takes_turns(&self) -> bool {
        self.token.peer_takes_turns()
    }

    /// Runs `work` in this end's turn, or not at all if the connection ends first. Once begun, it
    /// keeps the turn until it ends, even if this future is dropped: the key manager goes on too.
    pub(crate) async fn call<T: Send + 'static>(
        &self,
        call: Call,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        // A peer that takes no turns draws at once. It then waits for our tickets, so the
        // handshake at least is in turn if we draw only after we have fetched.
        if call == Call::Draw && self.peer_ignores_turns() {
            let mut opened = self.opened.subscribe();
            _ = timeout(PATIENCE, opened.wait_for(|opened| *opened)).await;
        }
        let turn = self.turn().await?;
        self.opened.send_replace(true);
        let running = tokio::spawn(async move {
            let _turn = turn;
            work.await
        });
        running.await.ok()
    }

    /// All that a call must hold.
    async fn turn(&self) -> Option<impl Send + use<>> {
        'again: loop {
            let queue = self.turns.queue.clone().lock_owned().await;
            let wanted = self.turns.tokens.lock().await.clone();
            let is_own = |token| Arc::ptr_eq(token, &self.token);
            wanted.by_peer.values().find(|token| is_own(token))?;
            let mut loans = Vec::new();
            for token in wanted.by_peer.values() {
                match token.borrow_within(PATIENCE).await {
                    Ok(loan) => loans.push(loan),
                    Err(_) if !is_own(token) => {}
                    Err(Missed::Disconnected) => return None,
                    Err(Missed::Overdue) => {
                        // This link waits on, out of the others' way.
                        drop((loans, queue));
                        token.borrow().await.ok()?;
                        continue 'again;
                    }
                }
            }
            let tokens = self.turns.tokens.clone().lock_owned().await;
            if tokens.connections == wanted.connections {
                return Some((loans, tokens, queue));
            }
        }
    }
}
