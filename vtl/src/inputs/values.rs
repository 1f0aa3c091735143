//! The values of the settings that name inputs, and how they are read from text and from TOML.

use std::convert::Infallible;
use std::fmt;
use std::str::FromStr;

use serde::de::{Error, MapAccess};
use vtl_model::{NumberStorage, ScalarType};

use crate::Scalar;
use crate::config::de::{FromText, Item, Items};

/// What a setting says of one data set, scalar or result. It parses from `NAME=VALUE`.
#[derive(Clone, Debug, PartialEq)]
pub struct Named<T> {
    /// It matches as a plain name in a script does: exactly, or else in any case.
    pub name: String,
    /// What is said of it.
    pub value: T,
}

impl<T: FromStr<Err: fmt::Display>> FromStr for Named<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once('=') {
            Some((name, value)) if !name.is_empty() => {
                let value = value.parse().map_err(|cause: T::Err| cause.to_string())?;
                Ok(Self {
                    name: name.to_owned(),
                    value,
                })
            }
            _ => Err("it must start with a name and `=`".into()),
        }
    }
}

impl<T: Item> Item for Named<T> {
    fn from_table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Vec<Self>, A::Error> {
        let mut all = Vec::new();
        while let Some((name, Items(values))) = table.next_entry::<String, Items<T>>()? {
            let values = T::under_one_name(values).map_err(A::Error::custom)?;
            all.extend(values.into_iter().map(|value| Self {
                name: name.clone(),
                value,
            }));
        }
        Ok(all)
    }
}

/// A folder of inputs, or one input. It parses from `DIR_OR_URL` or `NAME=PATH_OR_URL`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Data {
    /// The input's name, or `None` for a folder in which inputs are found by their names.
    pub name: Option<String>,
    /// A path or a URL.
    pub location: String,
}

impl FromStr for Data {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // A URN has a `=` of its own.
        let separator = text
            .match_indices('=')
            .nth(text.starts_with("urn:sdmx:").into());
        let (name, location) = match separator.map(|(at, _)| (&text[..at], &text[at + 1..])) {
            // A folder such as `/lake/REF_AREA=DE` has a `=` too, but no name before it.
            Some((name, path))
                if !name.is_empty()
                    && !name.contains("://")
                    && !name.starts_with(['/', '.', '~']) =>
            {
                (Some(name.to_owned()), path)
            }
            _ => (None, text),
        };
        Self::new(name, location)
    }
}

impl Data {
    fn new(name: Option<String>, location: &str) -> Result<Self, String> {
        if location.is_empty() {
            return Err("the path is empty; the current folder is \".\"".into());
        }
        Ok(Self {
            name,
            location: location.to_owned(),
        })
    }
}

impl Item for Data {
    fn from_table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Vec<Self>, A::Error> {
        let mut all = Vec::new();
        while let Some((name, location)) = table.next_entry::<String, String>()? {
            all.push(Self::new(Some(name), &location).map_err(A::Error::custom)?);
        }
        Ok(all)
    }
}

/// Names of components. It parses from `COMP,COMP`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ComponentList(pub Vec<String>);

impl<S: Into<String>> FromIterator<S> for ComponentList {
    fn from_iter<I: IntoIterator<Item = S>>(names: I) -> Self {
        Self(names.into_iter().map(Into::into).collect())
    }
}

impl FromStr for ComponentList {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(text
            .split(',')
            .map(str::trim)
            .filter(|name| !name.is_empty())
            .collect())
    }
}

impl Item for ComponentList {
    fn under_one_name(lists: Vec<Self>) -> Result<Vec<Self>, &'static str> {
        Ok(vec![lists.into_iter().flat_map(|list| list.0).collect()])
    }
}

/// The type of one component. It parses from `COMP:TYPE`, such as `YEAR:TimePeriod` or `AMOUNT:decimal(18,2)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ComponentType {
    /// The component's name.
    pub component: String,
    /// Its type.
    pub data_type: ScalarType,
    /// For a Number, a fixed representation.
    pub storage: Option<NumberStorage>,
}

impl FromStr for ComponentType {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (component, type_name) = text
            .rsplit_once(':')
            .ok_or("write the component and its type as COMP:TYPE")?;
        let DeclaredType(data_type, storage) = type_name.parse()?;
        Ok(Self {
            component: component.to_owned(),
            data_type,
            storage,
        })
    }
}

impl Item for ComponentType {
    fn from_table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Vec<Self>, A::Error> {
        let mut all = Vec::new();
        while let Some((component, FromText(DeclaredType(data_type, storage)))) =
            table.next_entry()?
        {
            all.push(Self {
                component,
                data_type,
                storage,
            });
        }
        Ok(all)
    }

    fn under_one_name(types: Vec<Self>) -> Result<Vec<Self>, &'static str> {
        Ok(types)
    }
}

struct DeclaredType(ScalarType, Option<NumberStorage>);

impl FromStr for DeclaredType {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        vtl_io::parse_type(text).map(|(data_type, storage)| Self(data_type, storage))
    }
}

/// The value that a scalar is set to.
#[derive(Clone, Debug, PartialEq)]
pub enum ScalarInput {
    /// Text that is read as the type which a structure declares. Without one, it is the number or Boolean that it spells,
    /// unless it has a leading zero, and otherwise a String.
    Text(String),
    /// A value that has its type already.
    Value(Scalar),
}

impl FromStr for ScalarInput {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self::Text(text.to_owned()))
    }
}

impl fmt::Display for ScalarInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => text.fmt(f),
            Self::Value(value) => value.fmt(f),
        }
    }
}

impl Item for ScalarInput {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partition_folder_is_not_a_name() {
        let name = |text: &str| text.parse::<Data>().unwrap().name;
        assert_eq!(name("EXR=lake/REF_AREA=DE").as_deref(), Some("EXR"));
        assert_eq!(
            name("urn:sdmx:Dataflow=A:B(1.0)=b.xml").as_deref(),
            Some("urn:sdmx:Dataflow=A:B(1.0)")
        );
        assert_eq!(
            [name("s3://bucket/REF_AREA=DE"), name("/lake/REF_AREA=DE")],
            [None, None]
        );
    }
}
