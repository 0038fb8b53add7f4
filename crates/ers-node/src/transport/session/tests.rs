use std::{collections::HashMap, pin::pin};

use ers_core::{
    Settings, Terms,
    testnet::{Network, roster},
};
use ers_keys::tls::{Identity, self_signed};
use futures_util::FutureExt;

use super::*;
use crate::spool::Spool;

#[tokio::test]
async fn reading_stops_while_the_engine_has_a_backlog_of_input() {
    let (dir, (me, peer)) = (tempfile::tempdir().unwrap(), (MemberId(0), MemberId(1)));
    let (certificate, key) = (dir.path().join("crt"), dir.path().join("key"));
    self_signed("p0")
        .unwrap()
        .write(&certificate, &key)
        .unwrap();
    let mut network = Network::new(roster(Terms::default(), 2).unwrap(), Settings::default(), 1);
    // Nobody runs the engine's thread, so its input piles up here.
    let (driver, inputs) = Handle::new();
    let transport = Transport {
        roster: network.roster().clone(),
        me,
        identity: Identity::load_pem(&certificate, &key).unwrap(),
        driver,
        spool: Spool::open(&dir.path().join("spool")).unwrap(),
        traffic: (0..3).map(|_| Traffic::default()).collect(),
        turns: HashMap::new(),
    };
    let session = Session {
        transport: &transport,
        connection: network.engine(me).on_connected(peer).unwrap(),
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
