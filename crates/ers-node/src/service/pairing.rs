//! Which given file stands for which signed document.
//!
//! One rule serves presenting and the ledger: each file is a different one of the signed
//! documents, and a file that bears a signed name is a document of that name.

use std::collections::HashMap;

use ers_core::{Document, Fingerprint, text::Escaped};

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
        let name = |&file: &usize| match &given[file].name {
            Some(name) => Escaped::short(name).to_string(),
            None => format!("document {}", file + 1),
        };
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

/// The documents of one signature, by name.
pub(super) struct Pairing<'a> {
    signed: &'a [Document],
    places: HashMap<&'a [u8], Vec<usize>>,
}

impl<'a> Pairing<'a> {
    pub(super) fn new(signed: &'a [Document]) -> Self {
        let mut places = HashMap::<_, Vec<_>>::new();
        for (place, document) in signed.iter().enumerate() {
            places.entry(&document.name[..]).or_default().push(place);
        }
        Self { signed, places }
    }

    /// The documents that were signed under a file's name, if any were.
    fn namesakes<C>(&self, file: &Given<C>) -> Option<&[usize]> {
        Some(self.places.get(file.name.as_deref()?)?)
    }

    /// The file, if any, for each document. `alike` compares a file with the document at a place.
    ///
    /// Files with a signed name choose first. Documents that one file is like can stand in for
    /// each other, so no later file can be left without by an earlier one's choice.
    pub(super) fn pair<C>(
        &self,
        given: &[Given<C>],
        alike: impl Fn(&Given<C>, usize) -> bool,
    ) -> Result<Vec<Option<usize>>, Unpaired> {
        let all = Vec::from_iter(0..self.signed.len());
        let (named, others): (Vec<_>, Vec<_>) =
            (0..given.len()).partition(|&index| self.namesakes(&given[index]).is_some());
        let mut files = vec![None; self.signed.len()];
        for index in named.into_iter().chain(others) {
            let allowed = self.namesakes(&given[index]).unwrap_or(&all);
            let fits = |&place: &usize| alike(&given[index], place);
            let mut free = allowed.iter().copied().filter(|&at| files[at].is_none());
            match free.find(fits) {
                Some(place) => files[place] = Some(index),
                None if allowed.iter().any(fits) => return Err(Unpaired::Repeated(index)),
                None if all.iter().any(fits) => return Err(Unpaired::Misnamed(index)),
                None => return Err(Unpaired::Unsigned),
            }
        }
        Ok(files)
    }

    /// How the files may be lined up for presenting, when the node knows no content yet.
    pub(super) fn orders<C: PartialEq>(&self, given: &[Given<C>]) -> Orders {
        let paired = self.pair(given, |file, place| {
            file.length == self.signed[place].length
        });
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
        file.length == self.signed[place].length
            && (self.namesakes(file)).is_none_or(|places| places.contains(&place))
    }

    /// The places in `order` whose file might belong in another of them.
    fn doubtful<C: PartialEq>(&self, given: &[Given<C>], order: &[usize]) -> Vec<usize> {
        let mut by_length = HashMap::<u64, Vec<usize>>::new();
        let mut counts = HashMap::<(&[u8], u64), usize>::new();
        for document in self.signed {
            *counts.entry((&document.name, document.length)).or_default() += 1;
        }
        for (place, &index) in order.iter().enumerate() {
            let (file, document) = (&given[index], &self.signed[place]);
            if self.namesakes(file).is_none() || counts[&(&document.name[..], file.length)] > 1 {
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
mod tests {
    use super::*;

    /// Files written as `name=content`, with spaces between. An empty name is none.
    fn files(text: &'static str) -> Vec<Given<&'static str>> {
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

    fn documents(signed: &[Given<&str>]) -> Vec<Document> {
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
        let kinds = files("a=1 a=2 a=33 b=1 b=2 b=33 x=1 x=2 x=33");
        let lists = |kinds: &[Given<&'static str>]| {
            let count = kinds.len();
            let pick = |digit: usize| Given {
                name: kinds[digit % count].name.clone(),
                ..kinds[digit % count]
            };
            Vec::from_iter((0..count.pow(3)).map(|n| [n, n / count, n / count / count].map(pick)))
        };
        let (all_given, mut accepted) = (lists(&kinds), 0);
        for signed in lists(&kinds[..6]) {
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
        assert!(accepted > 216, "{accepted}");
    }
}
