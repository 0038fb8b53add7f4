//! Marks that show which faults, attacks and rare branches a run reached.

macro_rules! marks {
    ($($mark:ident $name:literal,)*) => {
        #[derive(Clone, Copy, Debug)]
        pub(super) enum Mark {
            $($mark,)*
        }

        impl Mark {
            pub(super) const ALL: &[Self] = &[$(Self::$mark,)*];

            pub(super) fn name(self) -> &'static str {
                match self {
                    $(Self::$mark => $name,)*
                }
            }
        }
    };
}

marks! {
    CrashBeforeCommit "fault: crash before a commit",
    CrashBeforeSend "fault: crash between commit and send",
    Outage "fault: member down until the faults end",
    Cut "fault: connection cut",
    Partition "fault: partition",
    Congestion "fault: congestion",
    Altered "fault: record altered",
    Replayed "fault: record replayed",
    Reordered "fault: records reordered",
    Dropped "fault: record dropped",
    KeyIdSwapped "fault: old key ID put into a handshake",
    KeyServedTwice "fault: key manager serves an old key",
    KeyDry "fault: key runs out",
    ClockJump "fault: calendar clock jumps",
    YearsOff "fault: calendar wrong by years",
    DiskDamage "fault: stored document changed",
    SpoolDamage "fault: upload changed before it is signed",
    Upgrade "fault: restart under roster version 2",
    Restored "fault: restore from a backup",
    Wiped "fault: disk wiped",
    LateJob "fault: hashing finishes late",

    BadDeal "attack: bad seal or share dealt",
    NoDeal "attack: deal withheld",
    BadHand "attack: signer hands over other documents",
    TwoBodies "attack: two bodies",
    TwoOpenings "attack: two openings",
    Forgery "attack: forged opening",
    ForgeryByAll "attack: forged opening by N - 1 receivers",
    UnusedSlot "attack: unused slot presented",
    Halfway "attack: presenter stops halfway",
    Collision "attack: collision under a link's key",
    BadIndex "attack: malformed index signed",
    TwoSplits "attack: one slot signed with two sets of calls",
    NameBefore "attack: slot with a call's name, before the shared slot",
    NameAfter "attack: slot with a call's name, after the shared slot",
    NameHalfVoted "attack: slot with a call's name, half voted on under version 1",
    Repacked "attack: presenter swaps, drops, joins or adds calls",
    PlainForShared "attack: plain body in place of a shared one",
    SharedForPlain "attack: shared body in place of a plain one",
    Lie "attack: false vote, share or verdict",
    DoubleVote "attack: double vote",
    Silence "attack: silence",
    LastWord "attack: speaking last",
    Babble "attack: messages out of turn",
    Flood "attack: votes beyond the quota",
    PoisonedList "attack: liar lists names that are not decided",
    FalseEntry "attack: witness describes another entry",
    FalseDocuments "attack: witness sends other documents",
    PerjuryByAll "attack: all other receivers lie to a sync, and the signer is wiped",

    Valid "engine: verdict valid",
    Invalid "engine: verdict invalid",
    Voided "engine: slot voided by its seal",
    DespiteLiars "engine: valid among dishonest receivers",
    WithoutEcho "engine: READY for a body that it did not echo",
    Refused "engine: opening refused",
    WrongShare "engine: wrong share decoded away",
    ProvenFault "engine: liar named",
    BadTag "engine: bad tag",
    BadConfirmation "engine: bad confirmation",
    RepeatedKeyId "engine: repeated key ID refused",
    Offered "engine: body offered again",
    Fetched "engine: body fetched from a receiver",
    Resend "engine: repeat asked for",
    More "engine: repeat longer than a window",
    Full "engine: quota of unused slots full",
    Released "engine: slots released",
    Declined "engine: handed signature declined",
    Expired "engine: slot expired at the presenter",
    AtExpiry "engine: slot presented in its last seconds",
    Mismatch "engine: wrong file refused",
    Stuck "engine: slot stuck",
    Unstuck "engine: stuck slot decided after all",
    Lacks "engine: lost slot made known",
    LossAnnounced "engine: new incarnation for a lost slot",
    Asked "engine: restored signer asks for a verdict",
    Repaired "engine: damaged document fetched again",
    NewRun "engine: signer told that its names are taken",
    Witnessed "engine: verdict taken from witnesses",
    WitnessedBare "engine: witnessed verdict without documents",
    SignerNeeded "engine: witnessed verdict lacks the signer's word",
    FileVouched "engine: file vouched for by the others",
    FileDenied "engine: other file denied by the others",
    Retried "engine: request answered again",
    CallValid "engine: call in a shared slot valid",
    CallInvalid "engine: call in a shared slot invalid",
    CallRetried "engine: call in a shared slot found by its key",
    CallRefused "engine: bad call refused",
    Withdrawn "engine: call withdrawn in time",
    SharedRepaired "engine: damaged shared slot repaired",
    NameDecided "engine: slot with a call's name decided under version 1",
}

/// The marks of one run.
#[derive(Default)]
pub(super) struct Marks(u128);

impl Marks {
    pub(super) fn set(&mut self, mark: Mark) {
        self.0 |= 1 << mark as u32;
    }

    pub(super) fn has(&self, mark: Mark) -> bool {
        self.0 >> mark as u32 & 1 == 1
    }
}
