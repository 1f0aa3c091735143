//! The key by which a user names a point.

use std::str::FromStr;

use serde::de::MapAccess;
use vtl_io::text::without_offset;
use vtl_model::names::{self, Lookup};
use vtl_model::time::Date;
use vtl_model::{Diagnostic, Role, Structure, Value, counted, setting, setting_to};

use crate::config::de::{FromText, Item, quoted};
use crate::error::usage;

/// Identifiers, each with a value as a file would spell it.
///
/// It parses from `COMP=VALUE,COMP=VALUE`. A name or a value may stand in double quotes, in which `""` is a quote.
/// Blanks outside quotes are dropped.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PointKey(pub Vec<(String, String)>);

impl FromStr for PointKey {
    type Err = String;

    fn from_str(mut text: &str) -> Result<Self, String> {
        let malformed = || "write COMP=VALUE,COMP=VALUE".to_owned();
        let mut pairs = Vec::new();
        while !text.is_empty() {
            let (name, rest) = quoted(text.trim_start()).unwrap_or_else(|| {
                let (name, rest) = text.split_at(text.find('=').unwrap_or(text.len()));
                (name.trim().to_owned(), rest)
            });
            let rest = rest.trim_start().strip_prefix('=').ok_or_else(malformed)?;
            let (value, rest) = quoted(rest.trim_start())
                .map(|(value, after)| (value, after.trim_start()))
                .filter(|(_, after)| after.is_empty() || after.starts_with(','))
                .unwrap_or_else(|| bare_value(rest));
            if name.is_empty() {
                return Err(malformed());
            }
            pairs.push((name, value));
            text = rest.strip_prefix(',').unwrap_or(rest);
        }
        Ok(Self(pairs))
    }
}

/// A value without quotes ends at the last comma before another `=`, so it may have commas of its own.
fn bare_value(text: &str) -> (String, &str) {
    let mut signs = text.match_indices('=');
    let end = signs.find_map(|(sign, _)| text[..sign].rfind(','));
    let (value, rest) = text.split_at(end.unwrap_or(text.len()));
    (value.trim().to_owned(), rest)
}

impl Item for PointKey {
    fn from_table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Vec<Self>, A::Error> {
        let mut pairs = Vec::new();
        while let Some((name, FromText(value))) = table.next_entry()? {
            pairs.push((name, value));
        }
        Ok(vec![Self(pairs)])
    }
}

/// The position and the value of each identifier that is given, in the order of the columns.
pub(super) fn resolve(
    result: &str,
    structure: &Structure,
    given: &[PointKey],
) -> Result<Vec<(usize, Value)>, Diagnostic> {
    let positions = structure.positions(Role::Identifier);
    let name_at = |column: &usize| structure.components[*column].name.as_str();
    let identifiers = || positions.iter().map(name_at);
    let mut key: Vec<(usize, Value)> = Vec::new();
    for (name, text) in given.iter().flat_map(|piece| &piece.0) {
        let wrong = |what: &str| usage(format!("{} names {name}{what}", setting("at")));
        let Lookup::Found(&column) = names::lookup(name, false, identifiers().zip(&positions))
        else {
            return Err(wrong(&format!(", which is no identifier of {result}"))
                .with_note(format!("its identifiers: {}", names::list(identifiers())))
                .with_suggestion(name, identifiers()));
        };
        if key.iter().any(|(earlier, _)| *earlier == column) {
            return Err(wrong(" twice"));
        }
        let data_type = structure.components[column].data_type;
        let value = Value::parse(text, data_type)
            .ok_or_else(|| wrong(&format!(", but {text:?} is not of its type {data_type}")))?;
        if let Value::Date(instant) = value
            && let Some(local) = Date::parse(without_offset(text.trim()))
            && local != instant
            && local.time_of_day() == 0
        {
            let error = wrong(&format!(", but {text:?} may mean a day or a moment"));
            return Err(error.with_help(format!("write {local} for the day, or {instant} in UTC")));
        }
        key.push((column, value));
    }
    if key.is_empty() && !positions.is_empty() {
        let error = usage(format!("{result} is a data set, so name one of its points"));
        return Err(error.with_help(advice("give", identifiers())));
    }
    key.sort_by_key(|(column, _)| *column);
    Ok(key)
}

/// The error for a part of a key that several points have.
pub(super) fn ambiguous(
    result: &str,
    structure: &Structure,
    key: &[(usize, Value)],
    points: u64,
) -> Diagnostic {
    let mut lacking = structure.positions(Role::Identifier);
    lacking.retain(|column| key.iter().all(|(given, _)| given != column));
    let lacking = lacking.iter();
    let lacking = lacking.map(|column| structure.components[*column].name.as_str());
    let points = counted(points, "point");
    usage(format!("{result} has {points} with these identifiers")).with_help(advice("add", lacking))
}

fn advice<'n>(verb: &str, identifiers: impl Iterator<Item = &'n str>) -> String {
    let pairs: Vec<String> = identifiers.map(|name| format!("{name}=VALUE")).collect();
    format!("{verb} `{}`", setting_to("at", pairs.join(",")))
}
