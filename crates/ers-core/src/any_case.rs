//! For `deserialize_with`: the name of a choice, such as a policy, in upper or lower case.

use serde::{
    Deserialize, Deserializer,
    de::{DeserializeOwned, IntoDeserializer},
};

/// An enum whose variants are named in lower case.
struct AnyCase<T>(T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for AnyCase<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        // Rosters are also stored and sent in a binary form.
        if !from.is_human_readable() {
            return T::deserialize(from).map(Self);
        }
        let name = String::deserialize(from)?.trim().to_ascii_lowercase();
        T::deserialize(name.into_deserializer()).map(Self)
    }
}

pub fn one<'de, D: Deserializer<'de>, T: DeserializeOwned>(from: D) -> Result<T, D::Error> {
    AnyCase::deserialize(from).map(|choice| choice.0)
}

pub fn optional<'de, D: Deserializer<'de>, T: DeserializeOwned>(
    from: D,
) -> Result<Option<T>, D::Error> {
    Ok(Option::<AnyCase<T>>::deserialize(from)?.map(|choice| choice.0))
}

pub fn list<'de, D: Deserializer<'de>, T: DeserializeOwned>(from: D) -> Result<Vec<T>, D::Error> {
    let choices = Vec::<AnyCase<T>>::deserialize(from)?;
    Ok(choices.into_iter().map(|choice| choice.0).collect())
}
