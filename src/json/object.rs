//! A JSON object that is put together field by field.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::{RawValue, to_raw_value};

/// Fields are written in the order of their adding. A value that was read keeps its spelling.
#[derive(Clone, Debug, Default)]
pub(crate) struct JsonObject(Vec<(Cow<'static, str>, Box<RawValue>)>);

impl JsonObject {
    /// An object with one field.
    pub fn of(name: &'static str, value: impl Serialize) -> Self {
        Self::default().with(name, value)
    }

    pub fn with(mut self, name: &'static str, value: impl Serialize) -> Self {
        let value = to_raw_value(&value).expect("only a map with odd keys fails to serialise");
        self.0.push((name.into(), value));
        self
    }

    /// Adds the field only if there is a value.
    pub fn with_some(self, name: &'static str, value: Option<impl Serialize>) -> Self {
        value.into_iter().fold(self, |object, value| object.with(name, value))
    }

    pub fn and(mut self, more: JsonObject) -> Self {
        self.0.extend(more.0);
        self
    }

    pub fn without(mut self, name: &str) -> Self {
        self.0.retain(|(held, _)| held != name);
        self
    }

    pub fn get(&self, name: &str) -> Option<&RawValue> {
        self.0.iter().find(|(held, _)| held == name).map(|(_, value)| &**value)
    }

    /// A field as a `T`, or `None` if it is absent or `null`.
    pub fn parse<'a, T: Deserialize<'a>>(&'a self, name: &str) -> serde_json::Result<Option<T>> {
        self.get(name).map_or(Ok(None), |value| serde_json::from_str(value.get()))
    }
}

impl Serialize for JsonObject {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl<'de> Deserialize<'de> for JsonObject {
    fn deserialize<D: Deserializer<'de>>(text: D) -> Result<Self, D::Error> {
        BTreeMap::deserialize(text).map(|fields| Self(Vec::from_iter(fields)))
    }
}

impl fmt::Display for JsonObject {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}
