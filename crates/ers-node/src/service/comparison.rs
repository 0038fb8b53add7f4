//! Given files against a signature: whether they are what was asked for, and which are at fault.

use std::collections::HashSet;

use ers_core::{Document, Envelope, Fingerprint, Standing, Verdict, text::Escaped};

use super::pairing::{Given, Orders, Pairing, Pairs, Unpaired};
use crate::{
    Error,
    api::{Differences, Reason, VerifyOptions},
};

/// Why files are `invalid`.
pub(super) struct Fault {
    pub(super) reason: Reason,
    pub(super) detail: String,
    pub(super) differences: Option<Differences>,
}

impl Fault {
    /// One for which no file can be named.
    fn of_all(detail: String) -> Self {
        Self {
            reason: Reason::Mismatch,
            detail,
            differences: None,
        }
    }
}

/// How much of what was signed the files must be.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Demand {
    Some,
    All,
    /// All, and each under its name.
    Exact,
}

pub(super) struct Comparison<'a, C = Fingerprint> {
    envelope: &'a Envelope,
    given: &'a [Given<C>],
    pairing: Pairing<'a>,
    demand: Demand,
    /// Whether more files may have followed unread, so that none can be called missing.
    cut_short: bool,
}

impl Comparison<'_> {
    /// The fault that shows with what the node knows of the slot. An entry that came without
    /// documents tells only their lengths.
    pub(super) fn fault(&self, standing: &Standing) -> Option<Fault> {
        let (Standing::Decided(entry) | Standing::Undecided(_, Some(entry))) = standing else {
            return self.by_itself();
        };
        // The delivery tag is not signed, so a presenter may have broadcast another.
        let (known, envelope) = (&entry.envelope, self.envelope);
        if (&known.header, &known.signature) != (&envelope.header, &envelope.signature) {
            return self.by_itself().or_else(|| Some(self.unsigned()));
        }
        if !entry.can_check() {
            return self.by_lengths();
        }
        let holds = |file: &Given, place| entry.holds(place, &file.content);
        let fault = self.judge(self.pairing.pair_all(self.given, holds), true)?;
        // What the receivers rejected is no measure of which file is the signed one.
        match entry.verdict {
            Some(Verdict::Invalid) => self.by_lengths().or_else(|| Some(self.unsigned())),
            _ => Some(fault),
        }
    }
}

impl<'a, C: PartialEq> Comparison<'a, C> {
    pub(super) fn new(
        envelope: &'a Envelope,
        given: &'a [Given<C>],
        options: &VerifyOptions,
        cut_short: bool,
    ) -> Self {
        let signed = &envelope.header.documents;
        let (pairing, demand) = match (options.exact, options.all) {
            (true, _) => (Pairing::by_name_only(signed), Demand::Exact),
            (false, true) => (Pairing::new(signed), Demand::All),
            (false, false) => (Pairing::new(signed), Demand::Some),
        };
        Self {
            envelope,
            given,
            pairing,
            demand,
            cut_short,
        }
    }

    /// The fault of files that fall short of the demand, for which no verdict is awaited.
    pub(super) fn by_itself(&self) -> Option<Fault> {
        let falls_short = self.demand == Demand::Exact || self.lacks_some();
        falls_short.then(|| self.by_lengths())?
    }

    /// The fault that shows in names and lengths.
    pub(super) fn by_lengths(&self) -> Option<Fault> {
        self.judge(self.pairing.pair_all(self.given, |_, _| true), false)
    }

    /// Refuses a part of the documents, which cannot be presented.
    pub(super) fn check_presentable(&self) -> Result<(), Error> {
        const SHOWN: usize = 10;
        let (signed, given) = (self.signed().len(), self.given.len());
        if given >= signed {
            return Ok(());
        }
        let pairs = self.pairing.pair_all(self.given, |_, _| true);
        let missing = self.differences(&pairs, false).missing;
        let shown = missing.iter().take(SHOWN);
        let mut names = Vec::from_iter(shown.map(|name| Escaped::short(name).to_string()));
        names.extend((missing.len() > SHOWN).then(|| "...".to_owned()));
        let names = match names.is_empty() {
            true => String::new(),
            false => format!("; missing: {}", names.join(", ")),
        };
        Err(Error::bad_request(
            format_args!(
                "the signature covers {signed} documents, and presenting it takes all of them, not {given}{names}"
            ),
            "give every file this first time; afterwards each can be verified alone",
        ))
    }

    /// How the files may be lined up for presenting.
    pub(super) fn orders(&self) -> Orders {
        self.pairing.orders(self.given)
    }

    /// The fault of files whose names and lengths fit, and whose delivery tag does not.
    pub(super) fn failed_tag(&self) -> Fault {
        let mut fault = self.unsigned();
        if self.given.len() > 1 {
            fault.detail +=
                "; their names and lengths fit, so which one differs shows only after the verdict";
        }
        fault
    }

    fn signed(&self) -> &'a [Document] {
        &self.envelope.header.documents
    }

    fn lacks_some(&self) -> bool {
        self.demand != Demand::Some && self.given.len() < self.signed().len()
    }

    fn unsigned(&self) -> Fault {
        Fault::of_all(Unpaired::Unsigned.detail(self.given))
    }

    fn judge(&self, pairs: Pairs, contents_compared: bool) -> Option<Fault> {
        if pairs.cause.is_none() && !self.lacks_some() {
            return None;
        }
        let (signed, given) = (self.signed().len(), self.given.len());
        let mut differences = self.differences(&pairs, contents_compared);
        if self.cut_short || (self.demand == Demand::Some && given < signed) {
            differences.missing.clear();
        }
        let incomplete = self.lacks_some() && !self.cut_short;
        // A length that two files share is no sign that one repeats the other.
        let cause = (pairs.cause)
            .filter(|cause| contents_compared || !matches!(cause, Unpaired::Repeated(_)));
        let detail = match cause {
            _ if incomplete => format!(
                "the signature covers {signed} documents, and all are required, not {given}"
            ),
            None | Some(Unpaired::Unsigned) if !differences.is_empty() => format!(
                "these are not the documents that were signed: {}",
                tally(&differences)
            ),
            cause => cause.unwrap_or(Unpaired::Unsigned).detail(self.given),
        };
        Some(Fault {
            reason: if incomplete {
                Reason::Incomplete
            } else {
                Reason::Mismatch
            },
            detail,
            differences: Some(differences).filter(|found| !found.is_empty()),
        })
    }

    fn differences(&self, pairs: &Pairs, contents_compared: bool) -> Differences {
        let (signed, given) = (self.signed(), self.given);
        let text = |name: &[u8]| String::from_utf8_lossy(name).into_owned();
        let mut found = Differences {
            contents_compared,
            ..Differences::default()
        };
        let mut taken = Vec::from_iter(pairs.files.iter().map(Option::is_some));
        // Without contents, a file that has no signed name could as well be another of its length.
        let paired = pairs.files.iter().flatten().map(|&index| &given[index]);
        let guessed: HashSet<u64> = paired
            .filter(|file| !contents_compared && self.pairing.namesakes(file).is_none())
            .map(|file| file.length)
            .collect();
        for &index in &pairs.left_over {
            let file = &given[index];
            // One file for one document is meant to be that, whatever it is called.
            let namesakes = match (given, signed) {
                ([_], [_]) => Some(self.pairing.allowed(file)),
                _ => self.pairing.namesakes(file),
            };
            let mut places = namesakes.unwrap_or_default().iter();
            if let Some(&place) = places.find(|&&place| !taken[place]) {
                taken[place] = true;
                found.differing.push(text(&file.label(index)));
            } else if namesakes.is_some() || !guessed.contains(&file.length) {
                found.extra.push(text(&file.label(index)));
            }
        }
        let untaken = signed.iter().zip(taken).filter(|(_, taken)| !taken);
        let missing = untaken.filter(|(document, _)| !guessed.contains(&document.length));
        found.missing = missing.map(|(document, _)| text(&document.name)).collect();
        found
    }
}

/// `1 differs, 2 are missing`.
fn tally(found: &Differences) -> String {
    let kinds = [
        (&found.differing, "differs", "differ"),
        (&found.missing, "is missing", "are missing"),
        (&found.extra, "is extra", "are extra"),
    ];
    let counts = kinds
        .iter()
        .filter_map(|(names, one, many)| match names.len() {
            0 => None,
            1 => Some(format!("1 {one}")),
            count => Some(format!("{count} {many}")),
        });
    Vec::from_iter(counts).join(", ")
}

#[cfg(test)]
mod tests {
    use ers_core::{Bits, Header, Timestamp};

    use super::{
        super::pairing::tests::{documents, files},
        *,
    };

    /// The names that differ, are missing and are extra, with `|` between the kinds.
    fn named(signed: &'static str, given: &'static str, demand: Demand, contents: bool) -> String {
        let (signed, given) = (files(signed), files(given));
        let envelope = Envelope {
            header: Header {
                network: "n".parse().unwrap(),
                slot: "p0:p1:00c0ffee00c0ffee:7".parse().unwrap(),
                time: Timestamp(0),
                expires: Timestamp(0),
                comment: String::new(),
                documents: documents(&signed),
            },
            signature: Bits::default(),
            delivery_tag: Bits::default(),
        };
        let mut options = VerifyOptions::new("p0".parse().unwrap());
        (options.all, options.exact) = (demand == Demand::All, demand == Demand::Exact);
        let comparison = Comparison::new(&envelope, &given, &options, false);
        let alike = |file: &Given<&str>, at: usize| !contents || file.content == signed[at].content;
        let pairs = comparison.pairing.pair_all(&given, alike);
        let Some(fault) = comparison.judge(pairs, contents) else {
            return "fit".to_owned();
        };
        let found = fault.differences.unwrap_or_default();
        [found.differing, found.missing, found.extra]
            .map(|names| names.join(" "))
            .join("|")
    }

    #[test]
    fn each_file_at_fault_is_named_once() {
        use Demand::{All, Exact};
        for (signed, given, demand, expected) in [
            ("a=1 b=2 c=3", "a=1 b=9 x=8", Demand::Some, "b|c|x"),
            ("a=1 b=2 c=3", "b=9", Demand::Some, "b||"),
            ("a=1 b=2 c=3", "b=9", All, "b|a c|"),
            ("a=1 b=2", "a=2 b=1", Demand::Some, "a b||"),
            ("a=1 b=2", "a=1 a=1", Demand::Some, "|b|a"),
            ("a=1 b=2", "a=1 =3", Demand::Some, "|b|document 2"),
            ("a=1", "x=2", Demand::Some, "x||"),
            ("a=1", "x=1", All, "fit"),
            ("a=1", "x=1", Exact, "|a|x"),
            ("a=1", "=1", Exact, "|a|document 1"),
            ("a=1", "a=1 x=1", Exact, "||x"),
            ("a=1 b=1", "a=1", Exact, "|b|"),
            ("d/\u{e9}=1", "d\\e\u{301}=1", Exact, "fit"),
            ("\u{e9}=1", "e\u{301}=1 \u{e9}=1", Exact, "||e\u{301}"),
            ("\u{e9}=1 e\u{301}=1", "\u{e9}=1", Exact, "|e\u{301}|"),
        ] {
            assert_eq!(
                named(signed, given, demand, true),
                expected,
                "{given} for {signed}"
            );
        }
    }

    #[test]
    fn names_and_lengths_alone_blame_no_file_by_a_guess() {
        for (signed, given, demand, expected) in [
            ("a=1 b=2 c=3", "a=9 b=22 x=333", Demand::Some, "b|c|x"),
            ("a=1 b=2 c=33", "x=2", Demand::All, "|c|"),
            ("a=1", "x=9 y=1", Demand::Some, "||"),
            ("a=1 b=2", "x=2", Demand::Exact, "|a b|x"),
        ] {
            assert_eq!(
                named(signed, given, demand, false),
                expected,
                "{given} for {signed}"
            );
        }
    }
}
