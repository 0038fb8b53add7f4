use std::{collections::HashMap, pin::pin};

use ers_core::{
    Settings, Terms,
    testnet::{Network, roster},
};
use ers_keys::tls::{Identity, self_signed};
use futures_util::FutureExt;

use super::*;
use crate::{spool::Spool, transport::Endpoints};

/// A transport whose engine nobody runs, so that its input piles up, and a connection of it.
fn idle_transport(
    dir: &std::path::Path,
) -> (
    Transport,
    Connection,
    std::sync::mpsc::Receiver<impl Sized + use<>>,
) {
    let (me, peer) = (MemberId(0), MemberId(1));
    let (certificate, key) = (dir.join("crt"), dir.join("key"));
    self_signed("p0")
        .unwrap()
        .write(&certificate, &key)
        .unwrap();
    let mut network = Network::new(roster(Terms::default(), 2).unwrap(), Settings::default(), 1);
    let (driver, inputs) = Handle::new();
    let identity = Identity::load_pem(&certificate, &key).unwrap();
    let endpoints = Endpoints::new(network.roster().clone(), me, vec![identity]);
    let transport = Transport {
        roster: network.roster().clone(),
        me,
        endpoints: tokio::sync::watch::channel(Arc::new(endpoints)).1,
        driver,
        spool: Spool::open(&dir.join("spool")).unwrap(),
        traffic: (0..3).map(|_| Traffic::default()).collect(),
        turns: HashMap::new(),
    };
    (
        transport,
        network.engine(me).on_connected(peer).unwrap(),
        inputs,
    )
}

#[tokio::test(start_paused = true)]
async fn ends_that_take_turns_stay_alive_while_no_token_passes() {
    let dir = tempfile::tempdir().unwrap();
    let (transport, connection, inputs) = idle_transport(dir.path());
    let turns = Arc::new(crate::turns::Turns::default());
    let (seat, _keeper) = turns.join(connection.peer(), true).await;
    (0..Keeper::OPENING).for_each(|_| seat.hear(true));
    let shared = Arc::new(Shared {
        seat: Some(seat),
        ..Shared::default()
    });
    let session = Session {
        transport: &transport,
        connection,
        shared,
    };

    let ((mut near, mut far), (_units, queue)) =
        (tokio::io::duplex(1024), mpsc::unbounded_channel());
    tokio::select! {
        ended = session.read(&mut far) => panic!("{ended:?}"),
        ended = session.write(&mut near, queue) => panic!("{ended:?}"),
        () = sleep(5 * DEAD_AFTER) => assert_eq!(inputs.try_iter().count(), 0),
    }
}

#[tokio::test]
async fn reading_stops_while_the_engine_has_a_backlog_of_input() {
    let dir = tempfile::tempdir().unwrap();
    let (transport, connection, inputs) = idle_transport(dir.path());
    let session = Session {
        transport: &transport,
        connection,
        shared: Arc::default(),
    };

    // Each record counts for 1 KiB more than it has, and one that is over the limit goes alone.
    for (record_bytes, at_a_time) in [(3 << 10, 64), (1 << 20, 1)] {
        let bytes = Head::encode(&vec![0; record_bytes], &[]).repeat(4 * at_a_time);
        let mut stream = &bytes[..];
        let mut reading = pin!(tokio::task::unconstrained(session.read(&mut stream)));
        let mut read_on = || {
            assert!(
                (&mut reading).now_or_never().is_none(),
                "it read everything"
            );
            inputs.try_iter().collect::<Vec<_>>()
        };
        let mut waiting = read_on();
        assert_eq!((waiting.len(), read_on().len()), (at_a_time, 0));
        waiting.pop();
        assert_eq!(read_on().len(), 1);
    }
}
