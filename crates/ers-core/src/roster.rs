//! The roster: who the members are, and the terms on which they sign.

use std::{collections::BTreeSet, fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{
    HashFamily, MemberId, MemberSet, Name, Parameters, ParametersError, Policy, Terms, any_case,
    duration,
    text::{self, Escaped, ParseError, TextError},
};

/// Which protocol a network speaks. Sites upgrade one by one, so the roster decides that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum RosterVersion {
    /// The first release's messages alone, so that its nodes can take part.
    V1 = 1,
    /// All messages. Sites may differ in the addresses and pins of their rosters.
    #[default]
    V2 = 2,
}

impl TryFrom<u32> for RosterVersion {
    type Error = ParseError;

    fn try_from(number: u32) -> Result<Self, ParseError> {
        match number {
            1 => Ok(Self::V1),
            2 => Ok(Self::V2),
            _ => Err(ParseError::new(
                "this program reads roster versions 1 and 2; upgrade it",
            )),
        }
    }
}

impl fmt::Display for RosterVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (*self as u32).fmt(f)
    }
}

/// The SHA-256 digest of a member's TLS certificate, written `sha256:` and 64 hexadecimal digits.
/// It keeps strangers out; no guarantee of a signature rests on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct CertificatePin(pub [u8; 32]);

impl fmt::Display for CertificatePin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha256:{}", hex::encode(self.0))
    }
}

impl From<CertificatePin> for String {
    fn from(pin: CertificatePin) -> Self {
        pin.to_string()
    }
}

impl TryFrom<String> for CertificatePin {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let mut pin = [0; 32];
        text.to_ascii_lowercase()
            .strip_prefix("sha256:")
            .and_then(|digits| hex::decode_to_slice(digits, &mut pin).ok())
            .ok_or_else(|| ParseError::new("expected \"sha256:\" and 64 hexadecimal digits"))?;
        Ok(Self(pin))
    }
}

/// Where a member's node accepts links: `host:port`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Address(String);

impl Address {
    /// The address as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Address {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let allowed = |b: u8| b.is_ascii_alphanumeric() || b"-_.:[]".contains(&b);
        let valid = text.rsplit_once(':').is_some_and(|(host, port)| {
            (1..=253).contains(&host.len())
                && host.bytes().all(allowed)
                && port.len() <= 5
                && port.parse::<u16>().is_ok_and(|port| port != 0)
        });
        if valid {
            Ok(Self(text))
        } else {
            Err(ParseError::new(
                "expected host:port, such as \"site-a.example:7400\"",
            ))
        }
    }
}

impl FromStr for Address {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.to_owned().try_into()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A member's public entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Member {
    /// What the others call it.
    pub name: Name,
    /// Where its node accepts links.
    pub address: Address,
    /// The certificate that its node must show.
    pub certificate: CertificatePin,
}

impl Member {
    /// An entry from its parts.
    pub fn new(name: Name, address: Address, certificate: CertificatePin) -> Self {
        Self {
            name,
            address,
            certificate,
        }
    }
}

/// The roster as its file spells it, or with names for `M` as a version 2 greeting does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RosterFile<M = Member> {
    version: u32,
    network: Name,
    #[serde(default, deserialize_with = "any_case::one")]
    policy: Policy,
    #[serde(default)]
    allow_forgeable: bool,
    #[serde(default, deserialize_with = "any_case::one")]
    hash: HashFamily,
    #[serde(default = "default_epsilon")]
    epsilon: f64,
    #[serde(default = "default_max_document_bytes")]
    max_document_bytes: u64,
    #[serde(
        default = "default_slot_lifetime_seconds",
        deserialize_with = "duration::field::seconds"
    )]
    slot_lifetime_seconds: u64,
    #[serde(rename = "member")]
    members: Vec<M>,
}

fn default_epsilon() -> f64 {
    Terms::default().epsilon
}

fn default_max_document_bytes() -> u64 {
    Terms::default().max_document_bytes
}

fn default_slot_lifetime_seconds() -> u64 {
    Terms::default().slot_lifetime_seconds
}

/// Why a roster is refused.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RosterError {
    /// Two members have the same name, address or certificate.
    #[error("two members have the {key} {value}; give each its own")]
    Duplicate {
        /// Which of the three it is.
        key: &'static str,
        /// The value that they share.
        value: String,
    },
    /// The `paper` policy was chosen without consent.
    #[error(
        "under the paper policy a dishonest presenter forges at will; \
         use \"sealed\", or set allow_forgeable = true to reproduce the paper"
    )]
    Forgeable,
    /// No lengths meet the terms.
    #[error(transparent)]
    Parameters(#[from] ParametersError),
}

impl RosterError {
    fn key(&self) -> &'static str {
        match self {
            Self::Duplicate { key, .. } => key,
            Self::Forgeable => "policy",
            Self::Parameters(error) => error.key(),
        }
    }
}

/// A checked roster, with the lengths that follow from it.
#[derive(Clone, Debug)]
pub struct Roster {
    file: RosterFile,
    parameters: Parameters,
}

impl Roster {
    /// Checks a roster, which gets the newest version. The order of `members` fixes their ranks.
    pub fn new(network: Name, terms: Terms, members: Vec<Member>) -> Result<Self, RosterError> {
        if terms.policy == Policy::Paper && !terms.allow_forgeable {
            return Err(RosterError::Forgeable);
        }
        let mut seen = BTreeSet::new();
        for member in &members {
            for (key, value) in member_fields(member) {
                if !seen.insert((key, value.to_ascii_lowercase())) {
                    return Err(RosterError::Duplicate { key, value });
                }
            }
        }
        let parameters = Parameters::new(&terms, members.len().saturating_sub(1))?;
        let file = RosterFile {
            version: RosterVersion::default() as u32,
            network,
            policy: terms.policy,
            allow_forgeable: terms.allow_forgeable,
            hash: terms.hash,
            epsilon: terms.epsilon,
            max_document_bytes: terms.max_document_bytes,
            slot_lifetime_seconds: terms.slot_lifetime_seconds,
            members,
        };
        Ok(Self { file, parameters })
    }

    /// Reads a roster file.
    pub fn parse(bytes: &[u8]) -> Result<Self, TextError> {
        let text = text::decode_toml(bytes)?;
        let file: RosterFile = text::parse_toml(&text)?;
        let version = file.version.try_into();
        let version = version.map_err(|error| TextError::at_key(&text, "version", error))?;
        let roster = Self::new(file.network.clone(), file.terms(), file.members);
        let roster = roster.map_err(|error| TextError::at_key(&text, error.key(), &error))?;
        Ok(roster.with_version(version))
    }

    /// The same roster at another version. That changes no length, and voids no slot.
    #[must_use]
    pub fn with_version(mut self, version: RosterVersion) -> Self {
        self.file.version = version as u32;
        self
    }

    /// Which protocol the members speak.
    pub fn version(&self) -> RosterVersion {
        self.file.version.try_into().unwrap_or_default()
    }

    /// The text of the roster file.
    pub fn to_toml(&self) -> String {
        let mut text = format!("version = {}\n", self.version());
        for (key, value) in self.file.settings() {
            text += &format!("{key} = {value}\n");
        }
        for member in self.members() {
            text += "\n[[member]]\n";
            for (key, value) in member_fields(member) {
                text += &format!("{key} = \"{value}\"\n");
            }
        }
        text
    }

    /// The network's name.
    pub fn network(&self) -> &Name {
        &self.file.network
    }

    /// The terms on which the members sign.
    pub fn terms(&self) -> Terms {
        self.file.terms()
    }

    /// The lengths, error bound and key costs that follow from the terms.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The members, in order.
    pub fn members(&self) -> &[Member] {
        &self.file.members
    }

    /// Every member's position.
    pub fn ids(&self) -> MemberSet {
        (0..=u8::MAX)
            .take(self.members().len())
            .map(MemberId)
            .collect()
    }

    /// The position of the member called `name`.
    pub fn find(&self, name: &Name) -> Option<MemberId> {
        let position = self
            .members()
            .iter()
            .position(|member| member.name == *name)?;
        Some(MemberId(position as u8))
    }

    /// The name of a member.
    ///
    /// # Panics
    /// If `id` is not a position in this roster.
    pub fn name(&self, id: MemberId) -> &Name {
        &self.members()[id.index()].name
    }

    /// The names of a set of members.
    pub fn names(&self, ids: MemberSet) -> Vec<Name> {
        ids.iter()
            .filter_map(|id| Some(self.members().get(id.index())?.name.clone()))
            .collect()
    }

    pub(crate) fn has(&self, id: MemberId) -> bool {
        id.index() < self.members().len()
    }

    /// Where `other` differs from this roster, one sentence for each place.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let (mut found, here, there) = (Vec::new(), self.version(), other.version());
        if here != there {
            found.push(format!("version is {here} here and {there} there"));
        }
        for ((key, here), (_, there)) in self.file.settings().into_iter().zip(other.file.settings())
        {
            if here != there {
                found.push(format!("{key} is {here} here and {there} there"));
            }
        }
        for member in self.members() {
            let Some(twin) = other.members().iter().find(|twin| twin.name == member.name) else {
                found.push(format!("member {} is missing there", member.name));
                continue;
            };
            for ((key, here), (_, there)) in
                member_fields(member).into_iter().zip(member_fields(twin))
            {
                if here != there {
                    found.push(format!(
                        "the {key} of {} is {here} here and {there} there",
                        member.name
                    ));
                }
            }
        }
        let strangers = other
            .members()
            .iter()
            .filter(|member| self.find(&member.name).is_none());
        found.extend(strangers.map(|member| format!("member {} is missing here", member.name)));
        if found.is_empty() && self.members() != other.members() {
            found.push("the members stand in another order".to_owned());
        }
        found
    }

    /// Whether slots dealt under this roster are good under `other` too, which is so when only
    /// the version, addresses and certificates differ.
    pub fn keeps_slots(&self, other: &Self) -> bool {
        self.file.settings() == other.file.settings()
            && self
                .members()
                .iter()
                .map(|m| &m.name)
                .eq(other.members().iter().map(|m| &m.name))
    }

    /// The bytes that a store remembers.
    pub(crate) fn encode(&self) -> Vec<u8> {
        crate::codec::encode(&self.file)
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, String> {
        Self::from_encoded(crate::codec::decode(bytes))
    }

    /// The bytes that two nodes compare. From version 2 on they leave out addresses and pins.
    pub(crate) fn greeting(&self) -> Vec<u8> {
        match self.version() {
            RosterVersion::V1 => self.encode(),
            _ => crate::codec::encode(&self.file.clone().map(|_, member| member.name)),
        }
    }

    /// Where a peer's greeting differs from ours.
    pub(crate) fn differences_from(&self, greeting: &[u8]) -> Result<Vec<String>, String> {
        if greeting.first() == Some(&(RosterVersion::V1 as u8)) {
            return Ok(self.differences(&Self::decode(greeting)?));
        }
        // The peer is taken to have our addresses and pins, and made-up ones for strangers.
        let complete = |index: usize, name: Name| match self.find(&name) {
            Some(id) => self.members()[id.index()].clone(),
            None => Member::new(
                name,
                Address(format!("unknown:{index}")),
                CertificatePin(std::array::from_fn(|i| (index + i) as u8)),
            ),
        };
        let file = crate::codec::decode::<RosterFile<Name>>(greeting);
        Ok(self.differences(&Self::from_encoded(file.map(|file| file.map(complete)))?))
    }

    fn from_encoded(file: Option<RosterFile>) -> Result<Self, String> {
        let file = file.ok_or("it cannot be read")?;
        let version = RosterVersion::try_from(file.version).map_err(|error| error.to_string())?;
        let roster = Self::new(file.network.clone(), file.terms(), file.members);
        let roster = roster.map_err(|error| Escaped::new(&error.to_string()).to_string())?;
        Ok(roster.with_version(version))
    }
}

impl<M> RosterFile<M> {
    fn map<T>(self, member: impl Fn(usize, M) -> T) -> RosterFile<T> {
        let members = self.members.into_iter().enumerate();
        RosterFile {
            version: self.version,
            network: self.network,
            policy: self.policy,
            allow_forgeable: self.allow_forgeable,
            hash: self.hash,
            epsilon: self.epsilon,
            max_document_bytes: self.max_document_bytes,
            slot_lifetime_seconds: self.slot_lifetime_seconds,
            members: members.map(|(index, m)| member(index, m)).collect(),
        }
    }
}

impl RosterFile {
    fn terms(&self) -> Terms {
        Terms {
            policy: self.policy,
            allow_forgeable: self.allow_forgeable,
            hash: self.hash,
            epsilon: self.epsilon,
            max_document_bytes: self.max_document_bytes,
            slot_lifetime_seconds: self.slot_lifetime_seconds,
        }
    }

    /// Each setting with its value in TOML.
    fn settings(&self) -> [(&'static str, String); 7] {
        [
            ("network", format!("\"{}\"", self.network)),
            ("policy", format!("\"{}\"", self.policy)),
            ("allow_forgeable", self.allow_forgeable.to_string()),
            ("hash", format!("\"{}\"", self.hash)),
            ("epsilon", format!("{:e}", self.epsilon)),
            ("max_document_bytes", self.max_document_bytes.to_string()),
            (
                "slot_lifetime_seconds",
                self.slot_lifetime_seconds.to_string(),
            ),
        ]
    }
}

fn member_fields(member: &Member) -> [(&'static str, String); 3] {
    [
        ("name", member.name.to_string()),
        ("address", member.address.to_string()),
        ("certificate", member.certificate.to_string()),
    ]
}
