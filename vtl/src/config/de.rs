//! The forms in which settings may be written: as text that is parsed, and as one item or a list of them.

use std::fmt;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::de::{Error, MapAccess, SeqAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

/// An item of a setting that takes a list. It parses from text.
pub(crate) trait Item: FromStr<Err: fmt::Display> {
    /// The items that a table such as `{ NAME = "value" }` stands for.
    fn from_table<'de, A: MapAccess<'de>>(_table: A) -> Result<Vec<Self>, A::Error> {
        Err(A::Error::invalid_type(
            Unexpected::Map,
            &"a value or a list of values",
        ))
    }

    /// What the items that a table lists under one name come to.
    fn under_one_name(items: Vec<Self>) -> Result<Vec<Self>, &'static str> {
        match items.len() {
            1 => Ok(items),
            _ => Err("a name takes a single value"),
        }
    }
}

impl Item for String {}
impl Item for PathBuf {}
impl Item for u64 {}

/// Reads a string, a number or a Boolean by parsing its text.
pub(crate) fn parsed<'de, D, T>(deserializer: D) -> Result<Option<T>, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: fmt::Display>,
{
    FromText::deserialize(deserializer).map(|FromText(value)| Some(value))
}

/// Reads one item, a list of items, or a table of them.
pub(crate) fn list<'de, D: Deserializer<'de>, T: Item>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    Items::deserialize(deserializer).map(|Items(items)| items)
}

/// Implements the methods of a [`Visitor`] for single values by its `visit_str`.
macro_rules! visit_as_text {
    ($($method:ident: $type:ty),*) => {
        $(fn $method<E: Error>(self, value: $type) -> Result<Self::Value, E> {
            self.visit_str(&value.to_string())
        })*
    };
}

pub(crate) struct FromText<T>(pub T);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for FromText<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ParsedVisitor(PhantomData))
    }
}

struct ParsedVisitor<T>(PhantomData<T>);

impl<T: FromStr<Err: fmt::Display>> Visitor<'_> for ParsedVisitor<T> {
    type Value = FromText<T>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a single value")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        text.parse().map(FromText).map_err(E::custom)
    }

    visit_as_text!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_i128: i128, visit_f64: f64);
}

pub(crate) struct Items<T>(pub Vec<T>);

impl<'de, T: Item> Deserialize<'de> for Items<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ItemsVisitor(PhantomData))
    }
}

struct ItemsVisitor<T>(PhantomData<T>);

impl<'de, T: Item> Visitor<'de> for ItemsVisitor<T> {
    type Value = Items<T>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value or a list of values")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Items(vec![text.parse().map_err(E::custom)?]))
    }

    visit_as_text!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_i128: i128, visit_f64: f64);

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Items(more)) = list.next_element()? {
            items.extend(more);
        }
        Ok(Items(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
        T::from_table(table).map(Items)
    }
}

pub(crate) fn is_url(location: &str) -> bool {
    let is_scheme = |scheme: &str| scheme.len() > 1 && scheme.chars().all(char::is_alphanumeric);
    location
        .split_once("://")
        .is_some_and(|(scheme, _)| is_scheme(scheme))
}

/// Makes relative paths start from a folder.
pub(crate) fn rebase_path<'p>(paths: impl IntoIterator<Item = &'p mut PathBuf>, folder: &Path) {
    for path in paths {
        *path = folder.join(&path);
    }
}

/// As [`rebase_path`], for what may also be URLs.
pub(crate) fn rebase_location<'l>(
    locations: impl IntoIterator<Item = &'l mut String>,
    folder: &Path,
) {
    for location in locations.into_iter().filter(|location| !is_url(location)) {
        *location = folder.join(&location).to_string_lossy().into_owned();
    }
}

/// Splits items such as `"A,B"` at their commas.
pub(crate) fn comma_list<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<String>, D::Error> {
    let items: Vec<String> = list(deserializer)?;
    Ok(items
        .iter()
        .flat_map(|item| item.split(','))
        .map(str::to_owned)
        .collect())
}

/// The text in the quotes at the start, and what follows them. In them, `""` is a quote.
pub(crate) fn quoted(text: &str) -> Option<(String, &str)> {
    let mut rest = text.strip_prefix('"')?;
    let mut inside = String::new();
    loop {
        let (piece, after) = rest.split_once('"')?;
        inside += piece;
        match after.strip_prefix('"') {
            Some(after) => rest = after,
            None => return Some((inside, after)),
        }
        inside.push('"');
    }
}
