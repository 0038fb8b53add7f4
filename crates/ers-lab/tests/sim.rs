//! The simulator's short form.

use ers_lab::sim::{simulate, trace};

#[test]
fn a_few_hundred_seeds_break_no_promise_and_reach_every_mark() {
    let report = simulate(0, 400, |_| {});
    assert_eq!(report.failures, [], "{report}");
    assert_eq!(report.runs, 400);
    assert!(report.receivers.keys().eq(&[2, 3, 4, 5, 7, 10]));
    assert_eq!(report.rosters.len(), 6);
    let missed = report.marks.iter().filter(|(_, runs)| **runs == 0);
    assert_eq!(missed.collect::<Vec<_>>(), []);
}

/// These seeds were found among runs that share no slot, and mean something only while they do not.
#[track_caller]
fn assert_passes_without_sharing(seed: u64) {
    let report = simulate(seed, 1, |_| {});
    assert_eq!(report.failures, []);
    assert_eq!(report.marks["engine: call in a shared slot valid"], 0);
}

#[test]
fn a_receiver_whose_ready_came_without_its_echo_is_not_awaited() {
    assert_passes_without_sharing(34_435);
}

#[test]
fn a_damaged_copy_that_nobody_can_replace_is_still_acknowledged() {
    assert_passes_without_sharing(36_477);
}

#[test]
fn a_receiver_with_two_damaged_bodies_for_a_slot_decides_it() {
    assert_passes_without_sharing(187_925);
}

#[test]
fn votes_that_a_large_stuck_slot_has_counted_do_not_keep_the_next_asleep() {
    assert_passes_without_sharing(165_223);
}

#[test]
fn a_seed_replays_its_run() {
    for seed in 0..8 {
        let (report, lines) = trace(seed);
        assert_eq!(simulate(seed, 1, |_| {}), report);
        assert_eq!(trace(seed).1, lines);
        assert_ne!(trace(seed + 1).1, lines);
    }
}
