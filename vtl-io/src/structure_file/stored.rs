//! What is stored with a result: `NAME.json`, and the same description inside a Parquet file.
//!
//! Users keep these files, so a later release must read all that this one writes. A new key that an older release may
//! safely ignore needs no new version; any other change does.

use std::fmt::Display;

use parquet::file::metadata::KeyValue;
use serde::{Deserialize, Serialize};
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, NumberStorage, ScalarType, Structure, Value};

use super::type_name::type_name;
use super::{malformed_structure, parse_structure_file};

pub(super) const FORMAT_VERSION: u64 = 1;

const PARQUET_KEY: &str = "vtl.structure";

/// Where a data set's rows were put. It lets a later run tell our files from anyone else's.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct StoredLayout {
    /// The ending of its files, such as `parquet`.
    pub format: String,
    /// The identifiers that name its folders, the outermost first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub partition_by: Vec<String>,
    /// The size of its one file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bytes: Option<u64>,
    /// The checksum of that file, if it is text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub crc32: Option<u32>,
}

impl StoredLayout {
    /// The layout that a `NAME.json` records, if we wrote it for a data set.
    pub fn recorded_in(json: &[u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct StoredFields {
            vtl_format: u64,
            layout: StoredLayout,
        }
        let record: StoredFields = serde_json::from_slice(json).ok()?;
        (record.vtl_format <= FORMAT_VERSION).then_some(record.layout)
    }
}

#[derive(Serialize)]
struct StoredComponent<'a> {
    name: &'a str,
    role: String,
    data_type: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    held_as_double: bool,
    nullable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    subset: Option<&'a str>,
}

fn json(value: &impl Serialize) -> String {
    // Only a map with keys that are not text could fail.
    serde_json::to_string(value).unwrap_or_default()
}

/// A structure file for one data set, with a line for each component.
pub fn dataset_json(name: &str, structure: &Structure) -> String {
    describe(name, structure, None)
}

pub(crate) fn describe(name: &str, structure: &Structure, layout: Option<&StoredLayout>) -> String {
    let components = structure.components.iter().map(|component| {
        // A result's type is one of VTL's, which other programs know.
        let held_as_double = layout.is_some() && component.storage == Some(NumberStorage::Double);
        let stored = StoredComponent {
            name: &component.name,
            role: component.role.to_string(),
            data_type: type_name(
                component.data_type,
                component.storage.filter(|_| !held_as_double),
            ),
            held_as_double,
            nullable: component.nullable,
            subset: component.domain.as_deref(),
        };
        format!("\n    {}", json(&stored))
    });
    let components = components.collect::<Vec<_>>().join(",");
    let layout = layout.map_or_else(String::new, |layout| {
        format!(",\n  \"layout\": {}", json(layout))
    });
    file_of(name, &format!("\"components\": [{components}\n  ]{layout}"))
}

pub(crate) fn describe_scalar(
    name: &str,
    data_type: ScalarType,
    value: &Value,
    periods: PeriodStyle,
) -> String {
    let held = if matches!(value, Value::Double(_)) {
        "\n  \"held_as_double\": true,"
    } else {
        ""
    };
    file_of(
        name,
        &format!(
            "\"data_type\": \"{data_type}\",{held}\n  \"value\": {}",
            value_json(value, periods)
        ),
    )
}

fn file_of(name: &str, rest: &str) -> String {
    format!(
        "{{\n  \"vtl_format\": {FORMAT_VERSION},\n  \"name\": {},\n  {rest}\n}}\n",
        json(&name)
    )
}

/// A value in JSON. A number has all its digits.
pub fn value_json(value: &Value, periods: PeriodStyle) -> String {
    match value {
        Value::Null | Value::Boolean(_) | Value::Integer(_) | Value::Decimal(_) => {
            value.to_string()
        }
        Value::Double(double) => json(double),
        Value::Period(period) => json(&period.format(periods)),
        _ => json(&value.to_string()),
    }
}

/// The entry for a Parquet file's footer. A partition's file has the whole structure, with the folders' components.
pub(crate) fn parquet_metadata(name: &str, structure: &Structure) -> KeyValue {
    KeyValue::new(PARQUET_KEY.into(), dataset_json(name, structure))
}

/// The structure in a Parquet file's key-value metadata, if we wrote the file. `source` names it in messages.
pub fn structure_from_parquet(
    source: impl Display,
    metadata: Option<&Vec<KeyValue>>,
) -> Result<Option<Structure>, Diagnostic> {
    let Some(entry) = metadata
        .into_iter()
        .flatten()
        .find(|entry| entry.key == PARQUET_KEY)
    else {
        return Ok(None);
    };
    let catalog = parse_structure_file(
        &source,
        entry.value.as_deref().unwrap_or_default().as_bytes(),
    )?;
    let structure = catalog.datasets.into_values().next();
    structure.map(Some).ok_or_else(|| {
        malformed_structure(
            &source.to_string(),
            format!("{PARQUET_KEY} is not a data set"),
        )
    })
}
