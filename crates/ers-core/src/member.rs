//! How members are named: by name in files, and by position in messages.

use std::{fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::text::{Escaped, ParseError};

/// A member's position in the roster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct MemberId(pub u8);

impl MemberId {
    /// The position as an index.
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// The name of a member or a network: 1 to 64 ASCII letters, digits, `-`, `_` or `.`,
/// beginning with a letter or digit. It is safe to print as it is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Name(Arc<str>);

impl Name {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Name {
    type Error = ParseError;

    fn try_from(name: String) -> Result<Self, ParseError> {
        let allowed = |b: u8| b.is_ascii_alphanumeric() || b"-_.".contains(&b);
        let valid = name.len() <= 64
            && name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.bytes().all(allowed);
        if valid {
            Ok(Self(name.into()))
        } else {
            Err(ParseError::new(format!(
                "\"{}\" is not a name: use 1 to 64 ASCII letters, digits, '-', '_' or '.', \
                 beginning with a letter or digit",
                Escaped::short(&name)
            )))
        }
    }
}

impl FromStr for Name {
    type Err = ParseError;

    fn from_str(name: &str) -> Result<Self, ParseError> {
        name.to_owned().try_into()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A set of members.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct MemberSet([u64; 4]);

impl MemberSet {
    /// Adds a member, and says whether it was new.
    pub fn insert(&mut self, member: MemberId) -> bool {
        let new = !self.contains(member);
        self.0[member.index() / 64] |= 1 << (member.0 % 64);
        new
    }

    /// Takes a member out, and says whether it was there.
    pub fn remove(&mut self, member: MemberId) -> bool {
        let present = self.contains(member);
        self.0[member.index() / 64] &= !(1 << (member.0 % 64));
        present
    }

    /// Whether the member is in the set.
    pub fn contains(&self, member: MemberId) -> bool {
        self.0[member.index() / 64] >> (member.0 % 64) & 1 == 1
    }

    /// The number of members.
    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether the set has no member.
    pub fn is_empty(&self) -> bool {
        self.0 == [0; 4]
    }

    /// The members that are not in `other`.
    #[must_use]
    pub fn minus(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] & !other.0[i]))
    }

    /// The members of either set.
    #[must_use]
    pub fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] | other.0[i]))
    }

    /// The set without one member.
    #[must_use]
    pub fn without(mut self, member: MemberId) -> Self {
        self.remove(member);
        self
    }

    /// The members in roster order.
    pub fn iter(mut self) -> impl Iterator<Item = MemberId> {
        std::iter::from_fn(move || {
            let word = self.0.iter().position(|&word| word != 0)?;
            let member = MemberId(word as u8 * 64 + self.0[word].trailing_zeros() as u8);
            self.remove(member);
            Some(member)
        })
    }
}

impl FromIterator<MemberId> for MemberSet {
    fn from_iter<I: IntoIterator<Item = MemberId>>(members: I) -> Self {
        let mut set = Self::default();
        for member in members {
            set.insert(member);
        }
        set
    }
}

impl fmt::Debug for MemberSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(|m| m.0)).finish()
    }
}
