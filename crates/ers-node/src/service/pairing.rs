//! Which given file stands for which signed document.
//!
//! One rule serves presenting and the ledger: each file is a different one of the signed
//! documents, and a file that bears a signed name is a document of that name. A name
//! that was signed as it is spelt binds to those documents alone, and any other to those whose
//! names another system would spell so.

use std::collections::HashMap;

use ers_core::{Document, Fingerprint, spelling::CanonicalName, text::Escaped};

/// The most files whose orders are all tried when names and lengths do not tell them apart. Each
/// order is an attempt at the delivery tag, and reads every document again.
const MAX_PERMUTED: usize = 4;

/// A file that is to be verified.
pub(crate) struct Given<C = Fingerprint> {
    /// None for one that came without a name, such as standard input.
    pub(crate) name: Option<Vec<u8>>,
    pub(crate) length: u64,
    pub(crate) content: C,
}

impl<C> Given<C> {
    /// What to call it, as the file at `index` among those given.
    pub(super) fn label(&self, index: usize) -> Vec<u8> {
        let numbered = || format!("document {}", index + 1).into();
        self.name.clone().unwrap_or_else(numbered)
    }
}

/// The first file that stands for no signed document, by its place among those given.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Unpaired {
    /// No signed document is like it.
    Unsigned,
    /// It bears the name of one signed document, and is like another.
    Misnamed(usize),
    /// Other files stand for every document that it could be.
    Repeated(usize),
}

impl Unpaired {
    /// The cause in words.
    pub(super) fn detail<C>(&self, given: &[Given<C>]) -> String {
        let name = |&file: &usize| Escaped::short(&given[file].label(file)).to_string();
        match self {
            Self::Unsigned => "these are not the documents and header that were signed".to_owned(),
            Self::Misnamed(file) => format!(
                "{} is not the document that was signed under that name",
                name(file)
            ),
            Self::Repeated(file) => format!(
                "{} is given more often than it was signed, under this name or another",
                name(file)
            ),
        }
    }
}

/// The orders in which the given files can be the signed documents, as far as names and lengths
/// tell. Each lists the file for each document.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Orders {
    /// The likeliest first. No two give the same bytes.
    pub(super) candidates: Vec<Vec<usize>>,
    /// False if there may be others, which are too many to try.
    pub(super) exhaustive: bool,
}

/// The given files, as far as they stand for signed documents.
pub(super) struct Pairs {
    /// The file, if any, for each document.
    pub(super) files: Vec<Option<usize>>,
    /// The files that stand for none, in the given order.
    pub(super) left_over: Vec<usize>,
    /// Why the first to choose of those stands for none.
    pub(super) cause: Option<Unpaired>,
}

/// The documents of one signature, by name.
pub(super) struct Pairing<'a> {
    signed: &'a [Document],
    places: HashMap<&'a [u8], Vec<usize>>,
    respelt: HashMap<CanonicalName, Vec<usize>>,
    /// The documents that a file without a signed name may be.
    open: Vec<usize>,
}

impl<'a> Pairing<'a> {
    pub(super) fn new(signed: &'a [Document]) -> Self {
        let mut pairing = Self {
            signed,
            places: HashMap::new(),
            respelt: HashMap::new(),
            open: Vec::from_iter(0..signed.len()),
        };
        for (place, Document { name, .. }) in signed.iter().enumerate() {
            pairing.places.entry(name).or_default().push(place);
            let respelt = pairing.respelt.entry(CanonicalName::new(name));
            respelt.or_default().push(place);
        }
        pairing
    }

    /// The same where a file without a signed name is none of them, whatever it holds.
    pub(super) fn by_name_only(signed: &'a [Document]) -> Self {
        Self {
            open: Vec::new(),
            ..Self::new(signed)
        }
    }

    /// The documents that were signed under a file's name, if any were.
    pub(super) fn namesakes<C>(&self, file: &Given<C>) -> Option<&[usize]> {
        let name = file.name.as_deref()?;
        let respelt = || self.respelt.get(&CanonicalName::new(name));
        Some(self.places.get(name).or_else(respelt)?)
    }

    /// The documents that a file's name allows it to be.
    pub(super) fn allowed<C>(&self, file: &Given<C>) -> &[usize] {
        self.namesakes(file).unwrap_or(&self.open)
    }

    /// The file, if any, for each document, unless a file stands for none.
    pub(super) fn pair<C>(
        &self,
        given: &[Given<C>],
        alike: impl Fn(&Given<C>, usize) -> bool,
    ) -> Result<Vec<Option<usize>>, Unpaired> {
        let Pairs { files, cause, .. } = self.pair_all(given, alike);
        cause.map_or(Ok(files), Err)
    }

    /// Pairs as many files as can be. `alike` compares a file with the document at a place.
    ///
    /// Files choose in the order of how much their names allow: those spelt as signed, those spelt
    /// otherwise, and the rest. Documents that one file is like can stand in for each other, so no
    /// later file can be left without by an earlier one's choice.
    pub(super) fn pair_all<C>(
        &self,
        given: &[Given<C>],
        alike: impl Fn(&Given<C>, usize) -> bool,
    ) -> Pairs {
        let mut turns = Vec::from_iter(given.iter().enumerate());
        turns.sort_by_cached_key(|(_, file)| {
            let as_signed =
                (file.name.as_deref()).is_some_and(|name| self.places.contains_key(name));
            (!as_signed, self.namesakes(file).is_none())
        });
        let (mut files, mut left_over, mut cause) =
            (vec![None; self.signed.len()], Vec::new(), None);
        for (index, file) in turns {
            let allowed = self.allowed(file);
            let fits = |&at: &usize| file.length == self.signed[at].length && alike(file, at);
            let mut free = allowed.iter().copied().filter(|&at| files[at].is_none());
            if let Some(place) = free.find(fits) {
                files[place] = Some(index);
                continue;
            }
            left_over.push(index);
            cause.get_or_insert_with(|| match allowed {
                _ if allowed.iter().any(fits) => Unpaired::Repeated(index),
                [_, ..] if (0..self.signed.len()).any(|at| fits(&at)) => Unpaired::Misnamed(index),
                _ => Unpaired::Unsigned,
            });
        }
        left_over.sort_unstable();
        Pairs {
            files,
            left_over,
            cause,
        }
    }

    /// How the files may be lined up for presenting, when the node knows no content yet.
    pub(super) fn orders<C: PartialEq>(&self, given: &[Given<C>]) -> Orders {
        let paired = self.pair(given, |_, _| true);
        let Some(first) = paired.ok().and_then(|files| files.into_iter().collect()) else {
            return Orders {
                candidates: Vec::new(),
                exhaustive: true,
            };
        };
        let first: Vec<usize> = first;
        let doubtful = self.doubtful(given, &first);
        if doubtful.len() > MAX_PERMUTED {
            return Orders {
                candidates: vec![first],
                exhaustive: false,
            };
        }
        let mut candidates = vec![first];
        for (step, &place) in doubtful.iter().enumerate() {
            for order in candidates.clone() {
                candidates.extend(doubtful[step + 1..].iter().map(|&other| {
                    let mut order = order.clone();
                    order.swap(place, other);
                    order
                }));
            }
        }
        let mut distinct: Vec<Vec<usize>> = Vec::new();
        for order in candidates {
            let same_bytes = |known: &Vec<usize>| {
                let same = |&at: &usize| given[known[at]].content == given[order[at]].content;
                doubtful.iter().all(same)
            };
            if doubtful
                .iter()
                .all(|&at| self.may_be(&given[order[at]], at))
                && !distinct.iter().any(same_bytes)
            {
                distinct.push(order);
            }
        }
        Orders {
            candidates: distinct,
            exhaustive: true,
        }
    }

    fn may_be<C>(&self, file: &Given<C>, place: usize) -> bool {
        file.length == self.signed[place].length && self.allowed(file).contains(&place)
    }

    /// The places in `order` whose file might belong in another of them.
    fn doubtful<C: PartialEq>(&self, given: &[Given<C>], order: &[usize]) -> Vec<usize> {
        let mut by_length = HashMap::<u64, Vec<usize>>::new();
        for (place, &index) in order.iter().enumerate() {
            let file = &given[index];
            let rival = |&at: &usize| at != place && self.signed[at].length == file.length;
            if self.allowed(file).iter().any(rival) {
                by_length.entry(file.length).or_default().push(place);
            }
        }
        let content = |&place: &usize| &given[order[place]].content;
        let differ =
            |places: &Vec<usize>| places.iter().any(|at| content(at) != content(&places[0]));
        let mut places = Vec::from_iter(by_length.into_values().filter(differ).flatten());
        places.sort_unstable();
        places
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// Files written as `name=content`, with spaces between. An empty name is none.
    pub(crate) fn files(text: &'static str) -> Vec<Given<&'static str>> {
        let file = |word: &'static str| {
            let (name, content) = word.split_once('=').unwrap();
            Given {
                name: (!name.is_empty()).then(|| name.into()),
                length: content.len() as u64,
                content,
            }
        };
        text.split(' ').map(file).collect()
    }

    pub(crate) fn documents(signed: &[Given<&str>]) -> Vec<Document> {
        let document = |file: &Given<&str>| Document {
            name: file.name.clone().unwrap_or_default(),
            length: file.length,
        };
        signed.iter().map(document).collect()
    }

    fn by_ledger(signed: &[Given<&str>], given: &[Given<&str>]) -> Result<(), Unpaired> {
        let alike = |file: &Given<&str>, place: usize| file.content == signed[place].content;
        Pairing::new(&documents(signed))
            .pair(given, alike)
            .map(drop)
    }

    fn orders(signed: &'static str, given: &'static str) -> Orders {
        Pairing::new(&documents(&files(signed))).orders(&files(given))
    }

    #[test]
    fn each_file_is_another_document_and_a_signed_name_binds() {
        use Unpaired::*;
        for (signed, given, expected) in [
            ("a=1 b=2", "b=2 a=1", Ok(())),
            ("a=1 b=2", "x=2 =1", Ok(())),
            ("a=1 b=1", "x=1 a=1", Ok(())),
            ("a=1 a=2", "a=2 a=1", Ok(())),
            ("=1 b=2", "=2", Ok(())),
            ("a=1 b=2", "a=2 b=1", Err(Misnamed(0))),
            ("a=1 b=2", "b=1", Err(Misnamed(0))),
            ("a=1 b=2", "a=1 a=1", Err(Repeated(1))),
            ("a=1 b=1", "a=1 a=1", Err(Repeated(1))),
            ("a=1 b=2", "x=1 a=1", Err(Repeated(0))),
            ("a=1", "x=1 y=1", Err(Repeated(1))),
            ("a=1 b=2", "a=1 x=3", Err(Unsigned)),
            ("d/\u{e9}=1 b=2", "d\\e\u{301}=1", Ok(())),
            ("d/\u{e9}=1 b=2", "d\\e\u{301}=2", Err(Misnamed(0))),
            ("\u{e9}=1 e\u{301}=2", "e\u{301}=2 \u{e9}=1", Ok(())),
            (
                "\u{e9}=1 e\u{301}=2",
                "e\u{301}=1 \u{e9}=2",
                Err(Misnamed(0)),
            ),
            ("\u{e9}=1 e\u{301}=1", "./\u{e9}=1 \u{e9}=1", Ok(())),
            ("\u{e9}=1", "e\u{301}=1 \u{e9}=1", Err(Repeated(0))),
        ] {
            let found = by_ledger(&files(signed), &files(given));
            assert_eq!(found, expected, "{given} under {signed}");
        }
    }

    #[test]
    fn only_files_that_nothing_tells_apart_are_tried_in_other_orders() {
        let tried = |signed, given| orders(signed, given).candidates;
        assert_eq!(tried("a=1 b=2 c=33", "x=33 b=2 y=1"), [[2, 1, 0]]);
        assert_eq!(tried("a=1 b=2", "a=2 b=1"), [[0, 1]]);
        assert_eq!(tried("a=1 b=2", "x=2 y=1"), [[0, 1], [1, 0]]);
        assert_eq!(tried("a=1 b=1", "x=1 y=1"), [[0, 1]]);
        assert_eq!(tried("a=1 b=2 c=3 d=4", "=1 =2 =3 =4").len(), 24);
        assert!(tried("a=1 b=22", "b=1 a=22").is_empty());
        assert!(tried("a=1", "a=1 x=1").is_empty());
        let many = orders("a=1 b=2 c=3 d=4 e=5", "=1 =2 =3 =4 =5");
        assert_eq!((many.candidates.len(), many.exhaustive), (1, false));
    }

    #[test]
    fn presenting_accepts_just_what_the_ledger_does() {
        presents_as_the_ledger("a=1 a=2 a=33 b=1 b=2 b=33 x=1 x=2 x=33", 6);
        presents_as_the_ledger("a/b=1 a/b=2 a\\b=1 a\\b=2 ./a/b=1 ./a/b=2 x=1", 4);
    }

    /// Any three of `kinds` are given for any three of the first `signable`.
    fn presents_as_the_ledger(kinds: &'static str, signable: usize) {
        let kinds = files(kinds);
        let lists = |kinds: &[Given<&'static str>]| {
            let count = kinds.len();
            let pick = |digit: usize| Given {
                name: kinds[digit % count].name.clone(),
                ..kinds[digit % count]
            };
            Vec::from_iter((0..count.pow(3)).map(|n| [n, n / count, n / count / count].map(pick)))
        };
        let (all_given, mut accepted) = (lists(&kinds), 0);
        for signed in lists(&kinds[..signable]) {
            let documents = documents(&signed);
            for given in &all_given {
                let is_signed = |order: &Vec<usize>| {
                    (0..3).all(|place| given[order[place]].content == signed[place].content)
                };
                let orders = Pairing::new(&documents).orders(given);
                let presented = orders.candidates.iter().any(is_signed);
                assert_eq!(presented, by_ledger(&signed, given).is_ok());
                accepted += usize::from(presented);
            }
        }
        assert!(accepted > signable.pow(3), "{accepted}");
    }
}
