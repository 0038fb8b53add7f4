//! Finds a signature in text that has passed through mail programs, chat tools and editors.
//!
//! Nothing here accepts a signature. It proposes texts that the signer's node may have written,
//! and the exact reader takes one only if its checksum matches.
//!
//! 1. `encodings` gives the text as it is, and with each layer of encoding taken off.
//! 2. `keys` finds where signatures begin in each of these.
//! 3. `margins` removes what stands before the lines of one, such as `> ` or a time stamp.
//! 4. `draft` puts the fields back on their lines, and lists what is in doubt.

mod draft;
mod encodings;
mod keys;
mod margins;

use self::{
    draft::Draft,
    keys::{Key, Start},
};
use crate::{
    Envelope, SlotName,
    signature_file::{self, VERSION},
    text::TextError,
};

/// The most texts proposed for one copy. Each matches a damaged copy with a chance of 2^-32.
const MAX_PROPOSALS: usize = 1024;
/// The most bytes in those of them that follow the first guesses.
const MAX_SEARCH_BYTES: usize = 2 << 20;
/// The most bytes that are searched, rearranged or proposed for one input.
const MAX_WORK_BYTES: usize = 64 << 20;
/// The most copies in one text, as in a thread whose every mail quotes all before it.
const MAX_COPIES: usize = 256;

/// Reads the one signature in `bytes`, which the exact reader has refused with `refusal`.
pub(crate) fn read(bytes: &[u8], refusal: TextError) -> Result<Envelope, TextError> {
    let mut findings = Findings::new(refusal);
    encodings::each_layer(bytes, &mut |text| findings.search(text))?;
    findings.conclude()
}

/// Why a copy cannot be read.
enum Damage {
    Version(String),
    Missing(Key),
    /// All keys are there, and the exact reader refuses the likeliest text.
    Refused(TextError),
}

/// A slot that is named by what is left of a signature.
struct Claim {
    slot: SlotName,
    /// Whether a line break may have cut its number short.
    interrupted: bool,
}

/// What all layers of one input have shown so far.
struct Findings {
    refusal: TextError,
    whole: Option<Envelope>,
    damage: Option<TextError>,
    claims: Vec<Claim>,
    work_left: usize,
}

impl Findings {
    fn new(refusal: TextError) -> Self {
        Self {
            refusal,
            whole: None,
            damage: None,
            claims: Vec::new(),
            work_left: MAX_WORK_BYTES,
        }
    }

    fn search(&mut self, text: &str) -> Result<(), TextError> {
        self.spend(text.len())?;
        let starts = Vec::from_iter(keys::starts(text).take(MAX_COPIES + 1));
        if starts.len() > MAX_COPIES {
            return Err(too_much());
        }
        let end = |next: Option<&Start>| next.map_or(text.len(), |next| next.at);
        self.note_claims(&text[..end(starts.first())], 0)?;
        let mut index = 0;
        while let Some(start) = starts.get(index) {
            // A comment may quote a signature, which then stands on one line.
            let mut later = starts[index + 1..].iter();
            let until = end(later.find(|next| start.joined || !next.joined));
            let mut quoted = 0;
            let own_claims = match self.read_copy(&text[..until], start)? {
                Ok(envelope) => {
                    let written = envelope.to_text();
                    quoted = keys::starts(&written).count().saturating_sub(1);
                    self.note_whole(envelope)?;
                    keys::slots(&written).count()
                }
                Err(damage) => {
                    self.note_damage(text, start, damage);
                    0
                }
            };
            index += 1 + quoted;
            self.note_claims(&text[start.at..end(starts.get(index))], own_claims)?;
        }
        Ok(())
    }

    /// The outer error ends the search, and the inner one concerns this copy alone.
    fn read_copy(
        &mut self,
        text: &str,
        start: &Start,
    ) -> Result<Result<Envelope, Damage>, TextError> {
        if start.version != VERSION {
            return Ok(Err(Damage::Version(start.version.to_owned())));
        }
        let lines = margins::Lines::new(text, start);
        let (mut drafts, mut damage) = (Vec::new(), Damage::Missing(Key::Check));
        for bare in lines.without_margins() {
            self.spend(lines.bytes())?;
            match Draft::new(&bare, start.joined) {
                Ok(draft) if drafts.contains(&draft) => {}
                Ok(draft) => {
                    match self.propose(&draft.text(&[]))? {
                        Ok(envelope) => return Ok(Ok(envelope)),
                        Err(error) if drafts.is_empty() => damage = Damage::Refused(error),
                        Err(_) => {}
                    }
                    drafts.push(draft);
                }
                Err(key) if drafts.is_empty() => damage = Damage::Missing(key),
                Err(_) => {}
            }
        }
        let mut searched = 0;
        for proposal in draft::second_guesses(&drafts).take(MAX_PROPOSALS - drafts.len()) {
            searched += proposal.len();
            if searched > MAX_SEARCH_BYTES {
                break;
            }
            if let Ok(envelope) = self.propose(&proposal)? {
                return Ok(Ok(envelope));
            }
        }
        Ok(Err(damage))
    }

    fn propose(&mut self, text: &str) -> Result<Result<Envelope, TextError>, TextError> {
        self.spend(text.len())?;
        Ok(signature_file::read_exactly(text))
    }

    /// What was not looked at may hold another signature, so running out is an error.
    fn spend(&mut self, bytes: usize) -> Result<(), TextError> {
        self.work_left = self.work_left.checked_sub(bytes).ok_or_else(too_much)?;
        Ok(())
    }

    fn note_whole(&mut self, envelope: Envelope) -> Result<(), TextError> {
        match &self.whole {
            Some(first) if *first != envelope => Err(TextError::new(format_args!(
                "the text is ambiguous: it holds two different signatures, for {} and {}; \
                 keep only the one that you mean",
                first.header.slot, envelope.header.slot
            ))),
            _ => {
                self.whole = Some(envelope);
                Ok(())
            }
        }
    }

    fn note_damage(&mut self, text: &str, start: &Start, damage: Damage) {
        if self.damage.is_some() {
            return;
        }
        let before = &text[..start.at];
        let line = 1 + before.matches('\n').count();
        let here = |cause: &str| {
            let cause = format_args!("in the signature that begins here, {cause}");
            TextError::at_line(line, cause)
        };
        // The exact reader knows the line of a fault, if it has come that far.
        self.damage = Some(match damage {
            Damage::Version(version) => signature_file::other_version(line, &version),
            Damage::Missing(_) if before.trim().is_empty() && !start.joined => self.refusal.clone(),
            Damage::Missing(key) => here(&format!("\"{}:\" is missing or damaged", key.name())),
            Damage::Refused(error) if error.cause == self.refusal.cause => self.refusal.clone(),
            Damage::Refused(error) => here(&error.cause),
        });
    }

    /// Notes the slots that `text` names, but for the first `own`.
    fn note_claims(&mut self, text: &str, own: usize) -> Result<(), TextError> {
        for value in keys::slots(text).skip(own) {
            if self.claims.len() > 16 * MAX_COPIES {
                return Err(too_much());
            }
            self.claims.extend(Claim::new(value));
        }
        Ok(())
    }

    /// A slot has one signature, so a damaged copy that names the same slot leaves no doubt.
    fn conclude(self) -> Result<Envelope, TextError> {
        let Some(whole) = self.whole else {
            return Err(self.damage.unwrap_or(self.refusal));
        };
        let slot = &whole.header.slot;
        let written = whole.to_text();
        let own = Vec::from_iter(
            keys::slots(&written)
                .filter_map(Claim::new)
                .take(MAX_COPIES),
        );
        let is_own = |claim: &&Claim| own.iter().any(|own| claim.may_be(&own.slot));
        match self.claims.iter().find(|claim| !is_own(claim)) {
            None => Ok(whole),
            Some(other) => Err(TextError::new(format_args!(
                "the text is ambiguous: it holds a whole signature for {slot} and a damaged one \
                 for {}; keep only the one that you mean",
                other.slot
            ))),
        }
    }
}

impl Claim {
    /// The slot with which `text` begins.
    fn new(text: &str) -> Option<Self> {
        const MAX_SLOT_BYTES: usize = 170;
        let mut bytes = text.bytes().take(MAX_SLOT_BYTES).enumerate();
        let number = bytes.by_ref().filter(|(_, b)| *b == b':').nth(2)?.0 + 1;
        let end = number + bytes.take_while(|(_, b)| b.is_ascii_digit()).count();
        let rest = text[end..].trim_start_matches("<wbr>");
        let rest = rest.trim_start_matches(['=', ' ', '\n', '>']);
        Some(Self {
            slot: text[..end].parse().ok()?,
            interrupted: rest.starts_with(|c: char| c.is_ascii_digit()),
        })
    }

    fn may_be(&self, slot: &SlotName) -> bool {
        self.slot == *slot
            || self.interrupted && slot.to_string().starts_with(&self.slot.to_string())
    }
}

fn too_much() -> TextError {
    TextError::new("there is too much in this text to search; keep only the signature")
}
