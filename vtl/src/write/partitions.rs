//! The value of the setting `replace`.

use std::fmt;
use std::str::FromStr;

use serde::de::{Error, MapAccess};

use crate::config::de::{Item, Items, quoted};

/// Some partitions, by the values of their identifiers. It parses from `COMP=VALUE,COMP=VALUE`.
///
/// A partition is among them if it has one of the values given for each identifier that is named. So
/// `AREA=DE,YEAR=2024,YEAR=2025` is two years of one area, and so is `AREA=DE,YEAR=2024,2025`. A value may stand in
/// double quotes, in which `""` is a quote. Blanks outside quotes are dropped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partitions(pub(super) Vec<(String, String)>);

const SHAPE: &str = "write COMP=VALUE, such as TIME_PERIOD=2025M1";

impl FromStr for Partitions {
    type Err = &'static str;

    fn from_str(mut text: &str) -> Result<Self, Self::Err> {
        let mut values = Vec::new();
        let mut component = "";
        loop {
            let item = &text[..text.find(',').unwrap_or(text.len())];
            if !item.trim_start().starts_with('"')
                && let Some((name, _)) = item.split_once('=')
            {
                (component, text) = (name.trim(), &text[name.len() + 1..]);
            }
            let (bare, after) = text.split_at(text.find(',').unwrap_or(text.len()));
            let (value, rest) = match bare.trim() {
                "" => return Err(SHAPE),
                own if own.starts_with('"') => quoted(text.trim_start()).ok_or(SHAPE)?,
                own => (own.to_owned(), after),
            };
            if component.is_empty() {
                return Err(SHAPE);
            }
            values.push((component.to_owned(), value));
            if rest.trim().is_empty() {
                return Ok(Self(values));
            }
            text = rest.trim_start().strip_prefix(',').ok_or(SHAPE)?;
        }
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
        let pair = |(name, value): &(String, String)| match value.is_empty()
            || value.trim() != value
            || value.contains([',', '"'])
        {
            true => format!("{name}=\"{}\"", value.replace('"', "\"\"")),
            false => format!("{name}={value}"),
        };
        f.write_str(&Vec::from_iter(self.0.iter().map(pair)).join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_keep_blanks_commas_and_signs() {
        let named: Partitions = r#"K = "A ", B ,"x=1,""y""",T=a=b"#.parse().unwrap();
        let expected = [("K", "A "), ("K", "B"), ("K", r#"x=1,"y""#), ("T", "a=b")];
        assert_eq!(
            named.0,
            expected.map(|(name, value)| (name.into(), value.into()))
        );
        assert_eq!(named.to_string().parse(), Ok(named));
        for text in ["", "A", "K=", "=A", "K=A,", "K=\"A", "K=\"A\"B"] {
            assert!(text.parse::<Partitions>().is_err(), "{text}");
        }
    }
}
