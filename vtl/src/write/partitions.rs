//! The value of the setting `replace`.

use std::fmt;
use std::str::FromStr;

use serde::de::{Error, MapAccess};

use crate::config::de::{Item, Items};

/// Some partitions, by the values of their identifiers. It parses from `COMP=VALUE,COMP=VALUE`.
///
/// A partition is among them if it has one of the values given for each identifier that is named. So
/// `AREA=DE,YEAR=2024,YEAR=2025` is two years of one area, and so is `AREA=DE,YEAR=2024,2025`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partitions(pub(super) Vec<(String, String)>);

const SHAPE: &str = "write COMP=VALUE, such as TIME_PERIOD=2025M1";

impl FromStr for Partitions {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut values = Vec::new();
        let mut component = "";
        for item in text.split(',') {
            let value;
            (component, value) = item.split_once('=').unwrap_or((component, item));
            if component.trim().is_empty() || value.trim().is_empty() {
                return Err(SHAPE);
            }
            values.push((component.trim().to_owned(), value.trim().to_owned()));
        }
        Ok(Self(values))
    }
}

impl Item for Partitions {
    fn from_table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Vec<Self>, A::Error> {
        let mut values = Vec::new();
        while let Some((component, Items(own))) = table.next_entry::<String, Items<String>>()? {
            // A component without values would stand for all partitions.
            if own.is_empty() {
                return Err(A::Error::custom(format!("{component} has no value")));
            }
            values.extend(own.into_iter().map(|value| (component.clone(), value)));
        }
        match values.is_empty() {
            true => Err(A::Error::custom(SHAPE)),
            false => Ok(vec![Self(values)]),
        }
    }
}

impl fmt::Display for Partitions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = self.0.iter().map(|(name, value)| format!("{name}={value}"));
        f.write_str(&Vec::from_iter(values).join(","))
    }
}
