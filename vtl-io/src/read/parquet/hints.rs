//! What Arrow, pandas and GeoParquet add to a footer about columns that Parquet's own types describe only in part.

use std::collections::HashMap;

use arrow::datatypes::TimeUnit;
use arrow::ipc;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use serde_json::Value as Json;
use vtl_model::time::Frequency;

use super::calendar::FileCalendar;
use super::stored::StoredType;
use super::writer::WritingProgram;

#[derive(Default)]
pub(super) struct Hint {
    /// What the column holds, if Parquet has only plain integers or bytes for it.
    pub stored: Option<StoredType>,
    pub zone: Option<String>,
    /// Whether it was written from a dictionary array.
    pub is_dictionary: bool,
}

/// The hints of a file, by the column's name.
pub(super) fn read(writer: &WritingProgram) -> HashMap<String, Hint> {
    let mut hints = writer
        .property(ARROW_SCHEMA_META_KEY)
        .and_then(from_arrow)
        .unwrap_or_default();
    let json = |key| {
        writer
            .property(key)
            .and_then(|text| serde_json::from_str(text).ok())
            .unwrap_or(Json::Null)
    };
    // fastparquet stores no Arrow schema.
    if hints.is_empty() {
        for column in json("pandas")["columns"].as_array().into_iter().flatten() {
            if let Some(name) = column["field_name"].as_str().or(column["name"].as_str()) {
                let zone = column["metadata"]["timezone"].as_str().map(str::to_owned);
                hints.insert(
                    name.to_owned(),
                    Hint {
                        zone,
                        ..Hint::default()
                    },
                );
            }
        }
    }
    for (name, _) in json("geo")["columns"].as_object().into_iter().flatten() {
        hints.entry(name.clone()).or_default().stored =
            Some(StoredType::Foreign("geometries".into()));
    }
    hints
}

/// Reads the message field by field, since Arrow's own conversion panics on a type that it does not know.
fn from_arrow(encoded: &str) -> Option<HashMap<String, Hint>> {
    let bytes = BASE64_STANDARD.decode(encoded).ok()?;
    // A marker and a length may precede the message.
    let message = if bytes.starts_with(&[0xFF; 4]) {
        bytes.get(8..)?
    } else {
        &bytes
    };
    let fields = ipc::root_as_message(message)
        .ok()?
        .header_as_schema()?
        .fields()?;
    let hint = |field: ipc::Field| {
        let zone = field
            .type_as_timestamp()
            .and_then(|timestamp| timestamp.timezone());
        let zone = zone.filter(|name| !name.is_empty()).map(str::to_owned);
        let hint = Hint {
            stored: stored(field),
            zone,
            is_dictionary: field.dictionary().is_some(),
        };
        Some((field.name()?.to_owned(), hint))
    };
    Some(fields.iter().filter_map(hint).collect())
}

fn stored(field: ipc::Field) -> Option<StoredType> {
    let property = |key| {
        field
            .custom_metadata()?
            .iter()
            .find(|pair| pair.key() == Some(key))?
            .value()
    };
    let foreign = |what: &str| Some(StoredType::Foreign(what.to_owned()));
    match property("ARROW:extension:name") {
        Some("pandas.period") => {
            return Some(periods(
                property("ARROW:extension:metadata").unwrap_or_default(),
            ));
        }
        Some(name) if name.starts_with("geoarrow.") => return foreign("geometries"),
        _ => {}
    }
    let unit = match field.type_type() {
        ipc::Type::Duration => return foreign("durations"),
        ipc::Type::Time => return foreign("times of day"),
        ipc::Type::Interval => return foreign("intervals"),
        ipc::Type::Date if field.type_as_date()?.unit() == ipc::DateUnit::MILLISECOND => {
            TimeUnit::Millisecond
        }
        ipc::Type::Timestamp => match field.type_as_timestamp()?.unit() {
            ipc::TimeUnit::SECOND => TimeUnit::Second,
            ipc::TimeUnit::MILLISECOND => TimeUnit::Millisecond,
            ipc::TimeUnit::MICROSECOND => TimeUnit::Microsecond,
            ipc::TimeUnit::NANOSECOND => TimeUnit::Nanosecond,
            _ => return foreign("timestamps of an unknown unit"),
        },
        _ => return None,
    };
    Some(StoredType::Timestamp(unit, FileCalendar::Gregorian))
}

pub(super) fn periods(description: &str) -> StoredType {
    let description: Json = serde_json::from_str(description).unwrap_or_default();
    match description["freq"].as_str().unwrap_or_default() {
        "Y-DEC" | "A-DEC" => StoredType::Periods(Frequency::Year),
        "Q-DEC" => StoredType::Periods(Frequency::Quarter),
        "M" => StoredType::Periods(Frequency::Month),
        "W-SUN" => StoredType::Periods(Frequency::Week),
        "D" => StoredType::Periods(Frequency::Day),
        other => StoredType::Foreign(format!("pandas periods of frequency {other}")),
    }
}
