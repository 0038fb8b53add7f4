//! The token of one connection, which passes between its ends as keep-alive units.
//!
//! Every release ignores a keep-alive, so an end that knows nothing of turns is not disturbed.
//!
//! - An end that takes turns opens the connection with two keep-alives, before its greeting.
//! - If both ends did, the one that dialled has the token. From then on a keep-alive from the end
//!   without the token asks for it, and one from the end with it hands it over.
//!
//! The token moves only when it is asked for, so the two meanings never cross.

use std::{
    future::pending,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use tokio::{
    sync::{mpsc, oneshot, watch},
    time::timeout,
};

/// The end without the token asks for it this often, which keeps the connection alive.
const ASK_EVERY: Duration = Duration::from_secs(15);

/// What the start of the connection has shown of the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Peer {
    Unheard,
    /// One keep-alive may only mean that its greeting is late.
    PingedOnce,
    TakesTurns,
    IgnoresTurns,
}

/// Keeps the token at this end until it is dropped.
pub(super) struct Loan {
    _returned: Option<oneshot::Sender<()>>,
}

/// Why there is no loan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Missed {
    Disconnected,
    /// The peer has kept the token for too long.
    Overdue,
}

pub(super) struct Token {
    peer: watch::Sender<Peer>,
    pings: mpsc::Sender<()>,
    borrowers: mpsc::UnboundedSender<oneshot::Sender<Loan>>,
    overdue: AtomicBool,
}

/// Lends the token out and passes it on, for as long as it runs.
pub(crate) struct Keeper {
    peer: watch::Receiver<Peer>,
    pings: mpsc::Receiver<()>,
    borrowers: mpsc::UnboundedReceiver<oneshot::Sender<Loan>>,
    holds: bool,
}

impl Token {
    pub(super) fn new(dialled: bool) -> (Self, Keeper) {
        let peer = watch::channel(Peer::Unheard);
        // An honest peer has at most two under way: the token, and its request to have it back.
        let (pings, borrowers) = (mpsc::channel(2), mpsc::unbounded_channel());
        let token = Self {
            peer: peer.0,
            pings: pings.0,
            borrowers: borrowers.0,
            overdue: AtomicBool::new(false),
        };
        let keeper = Keeper {
            peer: peer.1,
            pings: pings.1,
            borrowers: borrowers.1,
            holds: dialled,
        };
        (token, keeper)
    }

    /// Takes note of a unit from the peer.
    pub(super) fn hear(&self, keep_alive: bool) {
        let known = *self.peer.borrow();
        let now = match (known, keep_alive) {
            (Peer::Unheard, true) => Peer::PingedOnce,
            (Peer::PingedOnce, true) => Peer::TakesTurns,
            (Peer::Unheard | Peer::PingedOnce, false) => Peer::IgnoresTurns,
            (Peer::TakesTurns, true) => {
                self.overdue.store(false, Relaxed);
                _ = self.pings.try_send(());
                return;
            }
            _ => return,
        };
        self.overdue.store(false, Relaxed);
        self.peer.send_replace(now);
    }

    pub(super) fn peer_ignores_turns(&self) -> bool {
        *self.peer.borrow() == Peer::IgnoresTurns
    }

    pub(super) fn peer_takes_turns(&self) -> bool {
        *self.peer.borrow() == Peer::TakesTurns
    }

    /// Waits for the token, however long that takes.
    pub(super) async fn borrow(&self) -> Result<Loan, Missed> {
        let (borrower, loan) = oneshot::channel();
        _ = self.borrowers.send(borrower);
        let loan = loan.await.map_err(|_| Missed::Disconnected);
        self.overdue.store(false, Relaxed);
        loan
    }

    /// Waits for the token for `patience`, and not at all while it is overdue from an earlier wait.
    pub(super) async fn borrow_within(&self, patience: Duration) -> Result<Loan, Missed> {
        if !self.overdue.load(Relaxed) {
            match timeout(patience, self.borrow()).await {
                Ok(loan) => return loan,
                Err(_) => self.overdue.store(true, Relaxed),
            }
        }
        Err(Missed::Overdue)
    }
}

impl Keeper {
    /// The keep-alives with which a connection opens.
    pub(crate) const OPENING: usize = 2;

    /// Runs until it is dropped. `ping` sends a keep-alive.
    pub(crate) async fn run<T>(mut self, ping: impl Fn()) -> T {
        let known = |peer: &Peer| matches!(peer, Peer::TakesTurns | Peer::IgnoresTurns);
        let peer = self.peer.wait_for(known).await.map(|peer| *peer);
        if peer.is_ok_and(|peer| peer == Peer::TakesTurns) {
            while self.step(&ping).await.is_some() {}
        }
        while let Some(borrower) = self.borrowers.recv().await {
            _ = borrower.send(Loan { _returned: None });
        }
        pending().await
    }

    /// Hands the token over, or gets it and lends it once.
    async fn step(&mut self, ping: &impl Fn()) -> Option<()> {
        let borrower = if self.holds {
            tokio::select! {
                // The peer goes first, so a busy end cannot starve it.
                biased;
                asked = self.pings.recv() => {
                    ping();
                    self.holds = false;
                    return asked;
                }
                borrower = self.borrowers.recv() => borrower,
            }
        } else {
            let waited = timeout(ASK_EVERY, self.borrowers.recv()).await;
            ping();
            self.pings.recv().await?;
            self.holds = true;
            match waited {
                Ok(borrower) => borrower,
                Err(_) => return Some(()),
            }
        };
        let (returned, end) = oneshot::channel();
        _ = borrower?.send(Loan {
            _returned: Some(returned),
        });
        _ = end.await;
        Some(())
    }
}
