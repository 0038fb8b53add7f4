//! Late signatures, clogged windows, backlogs and low key files, in words.

use ers_core::Name;

use super::LATE;
use crate::{
    api::{KeyFile, Notice, OldestUndecided, Status, Topic, Window},
    service::span,
};

/// A peer for which so many slots are kept is far behind.
const LONG_BACKLOG: u64 = 1000;

pub(super) fn of(status: &Status) -> Vec<Notice> {
    let mut notices = Vec::from_iter(status.windows.iter().filter_map(clogged));
    notices.extend(status.oldest_undecided.as_ref().and_then(late));
    for link in &status.links {
        notices.extend(behind(&link.peer, link.backlog));
        notices.extend(link.key_file.and_then(|file| low(&link.peer, file)));
    }
    notices
}

fn clogged(window: &Window) -> Option<Notice> {
    window.clogged.then(|| Notice {
        topic: Topic::Undecided,
        failure: true,
        detail: format!(
            "the lane from {} to {} is clogged: its window is full, and has stood still for {}",
            window.signer,
            window.presenter,
            span(window.still_seconds)
        ),
        remedy: format!(
            "run `ers status` at {} to see who is awaited; meanwhile sign for another presenter",
            window.presenter
        ),
    })
}

fn late(oldest: &OldestUndecided) -> Option<Notice> {
    let (signer, presenter) = (&oldest.signer, &oldest.presenter);
    (oldest.age_seconds >= LATE.as_secs()).then(|| Notice {
        topic: Topic::Undecided,
        failure: false,
        detail: format!(
            "a signature from {signer} to {presenter} has been undecided for {}",
            span(oldest.age_seconds)
        ),
        remedy: format!("run `ers status` at {presenter} to see who is awaited"),
    })
}

fn behind(peer: &Name, backlog: u64) -> Option<Notice> {
    (backlog >= LONG_BACKLOG).then(|| Notice {
        topic: Topic::Backlog,
        failure: false,
        detail: format!("{backlog} slots wait for {peer}, and their documents cannot be pruned"),
        remedy: format!(
            "run `ers doctor` at {peer}, which catches up by itself; if it is gone for good, move to a roster without it"
        ),
    })
}

fn low(peer: &Name, file: KeyFile) -> Option<Notice> {
    (file.left_bits < file.size_bits / 10).then(|| Notice {
        topic: Topic::KeyFile,
        failure: file.left_bits == 0,
        detail: format!(
            "the key file for {peer} has {} of {} bits left",
            file.left_bits, file.size_bits
        ),
        remedy: "make a new pair with `ers keygen`, and install it at both ends".to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_notice_comes_at_its_threshold() {
        let [signer, presenter] = ["p0", "p1"].map(|name| name.parse::<Name>().unwrap());
        let said = |notice: Option<Notice>| notice.map(|notice| (notice.failure, notice.detail));
        let oldest = |age_seconds| {
            let (signer, presenter) = (signer.clone(), presenter.clone());
            said(late(&OldestUndecided {
                signer,
                presenter,
                age_seconds,
            }))
        };
        let file = |left_bits| {
            said(low(
                &presenter,
                KeyFile {
                    left_bits,
                    size_bits: 1000,
                },
            ))
        };
        assert_eq!(
            oldest(299).or(file(100)).or(said(behind(&signer, 999))),
            None
        );
        for (notice, failure, words) in [
            (
                oldest(300),
                false,
                "from p0 to p1 has been undecided for 5 minutes",
            ),
            (said(behind(&signer, 1000)), false, "1000 slots wait for p0"),
            (file(99), false, "for p1 has 99 of 1000 bits left"),
            (file(0), true, "has 0 of"),
        ] {
            let notice = notice.unwrap();
            assert!(
                notice.0 == failure && notice.1.contains(words),
                "{notice:?}"
            );
        }
    }
}
