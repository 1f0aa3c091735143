//! The members of an SDMX-JSON data message. Values stay unparsed until they are needed.

use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// A message, or its `data`. Early services put the members of `data` at the top.
#[derive(Deserialize)]
#[serde(
    rename_all = "camelCase",
    bound(deserialize = "'de: 'a"),
    expecting = "an object"
)]
pub(super) struct Body<'a> {
    pub data: Option<&'a RawValue>,
    pub errors: Option<serde_json::Value>,
    pub structure: Option<JsonDescription<'a>>,
    pub structures: Option<Vec<JsonDescription<'a>>>,
    pub data_sets: Option<Vec<&'a RawValue>>,
}

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"), expecting = "a structure")]
pub(super) struct JsonDescription<'a> {
    pub links: Option<Vec<Link>>,
    pub dimensions: Option<Levels<'a>>,
    pub measures: Option<Levels<'a>>,
    pub attributes: Option<Levels<'a>>,
}

#[derive(Deserialize)]
#[serde(expecting = "a link")]
pub(super) struct Link {
    pub urn: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(
    rename_all = "camelCase",
    bound(deserialize = "'de: 'a"),
    expecting = "lists of components"
)]
pub(super) struct Levels<'a> {
    #[serde(alias = "dataset")]
    pub data_set: Option<Vec<JsonEntry<'a>>>,
    pub dimension_group: Option<Vec<JsonEntry<'a>>>,
    pub series: Option<Vec<JsonEntry<'a>>>,
    pub observation: Option<Vec<JsonEntry<'a>>>,
}

#[derive(Default, Deserialize)]
#[serde(
    rename_all = "camelCase",
    bound(deserialize = "'de: 'a"),
    expecting = "a component"
)]
pub(super) struct JsonEntry<'a> {
    pub id: String,
    pub key_position: Option<usize>,
    pub relationship: Option<serde_json::Value>,
    pub format: Option<serde_json::Value>,
    pub default: Option<&'a RawValue>,
    pub values: Option<Vec<&'a RawValue>>,
}

/// A data set or a series.
#[derive(Deserialize)]
#[serde(
    rename_all = "camelCase",
    bound(deserialize = "'de: 'a"),
    expecting = "a data set or a series"
)]
pub(super) struct JsonGroup<'a> {
    pub structure: Option<usize>,
    pub action: Option<String>,
    pub links: Option<Vec<Link>>,
    pub attributes: Option<Vec<&'a RawValue>>,
    pub dimension_group_attributes: Option<Members<'a>>,
    pub series: Option<Members<'a>>,
    pub observations: Option<Members<'a>>,
}

/// An object's members in their order, repeated keys included.
pub(super) struct Members<'a>(pub Vec<(&'a str, &'a RawValue)>);

impl<'de: 'a, 'a> Deserialize<'de> for Members<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct InOrder;
        impl<'de> Visitor<'de> for InOrder {
            type Value = Members<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object with keys such as \"0:1\"")
            }

            fn visit_map<A: MapAccess<'de>>(
                self,
                mut map: A,
            ) -> std::result::Result<Self::Value, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose())
                    .collect::<std::result::Result<_, _>>()
                    .map(Members)
            }
        }
        deserializer.deserialize_map(InOrder)
    }
}
