//! Nodes' turns, joined by channels and run on a paused clock.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use ers_core::{Terms, testnet};
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{Instant, sleep},
};

use super::*;

const LATENCY: Duration = Duration::from_millis(3);
const WORK: Duration = Duration::from_millis(7);

struct Sites {
    turns: Vec<(MemberId, Arc<Turns>)>,
    tasks: JoinSet<()>,
    pings: Arc<AtomicUsize>,
}

impl Sites {
    fn new(count: usize) -> Self {
        let roster = testnet::roster(Terms::default(), 4).unwrap();
        let ids = roster.ids().iter().take(count);
        Self {
            turns: ids.map(|id| (id, Arc::default())).collect(),
            tasks: JoinSet::new(),
            pings: Arc::default(),
        }
    }

    async fn join(&self, site: usize, peer: usize) -> (Seat, Keeper) {
        self.turns[site]
            .1
            .join(self.turns[peer].0, site < peer)
            .await
    }

    /// Runs a keeper whose keep-alives reach `far`.
    fn keep(&mut self, keeper: Keeper, far: Option<Seat>) {
        let (wire, mut sent) = mpsc::unbounded_channel();
        let pings = self.pings.clone();
        (0..Keeper::OPENING).for_each(|_| wire.send(()).unwrap());
        self.tasks.spawn(keeper.run(move || _ = wire.send(())));
        self.tasks.spawn(async move {
            while sent.recv().await.is_some() {
                pings.fetch_add(1, SeqCst);
                sleep(LATENCY).await;
                far.iter().for_each(|far| far.hear(true));
            }
        });
    }

    async fn connect(&mut self, a: usize, b: usize) -> [Seat; 2] {
        let (near, far) = (self.join(a, b).await, self.join(b, a).await);
        self.keep(near.1, Some(far.0.clone()));
        self.keep(far.1, Some(near.0.clone()));
        [near.0, far.0]
    }

    /// The seat of `site` towards a peer that sends these units, and then nothing.
    async fn facing(&mut self, site: usize, peer: usize, keep_alives: &[bool]) -> Seat {
        let (seat, keeper) = self.join(site, peer).await;
        self.keep(keeper, None);
        keep_alives.iter().for_each(|&unit| seat.hear(unit));
        seat
    }
}

/// Work that returns how many such were running when it began.
fn work(running: &Arc<AtomicUsize>) -> impl Future<Output = usize> + use<> {
    let running = running.clone();
    async move {
        let others = running.fetch_add(1, SeqCst);
        sleep(WORK).await;
        running.fetch_sub(1, SeqCst);
        others
    }
}

#[tokio::test(start_paused = true)]
async fn no_two_sites_call_at_once_even_while_links_come_up() {
    let (mut sites, running, mut callers) = (Sites::new(4), Arc::default(), JoinSet::new());
    let mut seats = Vec::new();
    for (a, b) in [(0, 1), (1, 2), (0, 2)] {
        seats.extend(sites.connect(a, b).await);
    }
    let started = Instant::now();
    for fourth_joins in [true, false] {
        for (index, seat) in seats.drain(..).enumerate() {
            for call in [Call::Draw, Call::Fetch] {
                let (seat, running) = (seat.clone(), Arc::clone(&running));
                callers.spawn(async move {
                    for _ in 0..10 {
                        assert_eq!(seat.call(call, work(&running)).await, Some(0));
                        sleep(LATENCY * index as u32).await;
                    }
                });
            }
        }
        // A fourth site joins the others in mid-flight, and calls once it has all three.
        if fourth_joins {
            for other in 0..3 {
                sleep(WORK).await;
                seats.extend(sites.connect(other, 3).await);
            }
        }
    }
    callers.join_all().await;
    assert!(started.elapsed() < PATIENCE, "a token was overdue");
}

#[tokio::test(start_paused = true)]
async fn an_idle_link_stays_alive_on_few_keep_alives() {
    let mut sites = Sites::new(2);
    let _seats = sites.connect(0, 1).await;
    sleep(Duration::from_secs(61)).await;
    assert_eq!(sites.pings.load(SeqCst), 2 * Keeper::OPENING + 2 * 4);
}

#[tokio::test(start_paused = true)]
async fn a_new_connection_waits_for_the_call_that_the_old_one_left() {
    let (mut sites, running) = (Sites::new(2), Arc::default());
    let [_, old] = sites.connect(0, 1).await;
    tokio::select! {
        _ = old.call(Call::Draw, work(&running)) => unreachable!(),
        () = async { while running.load(SeqCst) == 0 { sleep(LATENCY).await } } => {}
    }
    sites.tasks.shutdown().await;
    let _new = sites.connect(0, 1).await;
    assert_eq!(running.load(SeqCst), 0);
    assert_eq!(old.call(Call::Draw, work(&running)).await, None);
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_keeps_its_token_holds_up_other_links_once() {
    let (mut sites, running) = (Sites::new(3), Arc::default());
    let stuck = sites.facing(1, 0, &[true, true]).await;
    let [sound, _] = sites.connect(1, 2).await;
    let (waiting, first) = (stuck.clone(), work(&running));
    let waiting = tokio::spawn(async move { waiting.call(Call::Draw, first).await });
    let started = Instant::now();
    for _ in 0..5 {
        assert_eq!(sound.call(Call::Draw, work(&running)).await, Some(0));
    }
    assert!(started.elapsed() < 2 * PATIENCE && !waiting.is_finished());
    stuck.hear(true);
    assert_eq!(waiting.await.unwrap(), Some(0));
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_takes_no_turns_draws_first_and_is_never_asked() {
    for opening in [&[false][..], &[true, false, true, true]] {
        let mut sites = Sites::new(2);
        let seat = sites.facing(1, 0, opening).await;
        assert!(seat.peer_ignores_turns());
        let (started, now) = (Instant::now(), || async { Instant::now() });
        let fetch = async {
            sleep(WORK).await;
            let slow = async move {
                sleep(WORK).await;
                Instant::now()
            };
            seat.call(Call::Fetch, slow).await
        };
        let (drawn, fetched) = tokio::join!(seat.call(Call::Draw, now()), fetch);
        assert!(drawn >= fetched && fetched.is_some());
        seat.call(Call::Draw, now()).await.unwrap();
        assert!(started.elapsed() < PATIENCE);
        sleep(4 * PATIENCE).await;
        assert_eq!(sites.pings.load(SeqCst), Keeper::OPENING);
    }
}
