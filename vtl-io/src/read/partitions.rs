//! Folder names such as `REF_AREA=DE`, which give a component's value for all files below.

use percent_encoding::percent_decode_str;
use vtl_model::{Component, Diagnostic, NumberStorage, ScalarType, Value, codes, pow10};

use super::{LoggedColumn, OwnType, Result};
use crate::text::has_same_digits;

/// The folder value that Hive and its followers write for a null.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// One folder name of the form `NAME=value`, still escaped in its value.
#[derive(Clone, Debug)]
pub(super) struct Segment {
    pub name: String,
    value: String,
    /// The type that a table's log gives it. A folder's name has none.
    pub own_type: Option<ScalarType>,
}

pub(super) fn segments<'a>(folders: impl Iterator<Item = &'a str>) -> Vec<Segment> {
    let segment = |(name, value): (&str, &str)| Segment {
        name: percent_decode_str(name).decode_utf8_lossy().into_owned(),
        value: value.to_owned(),
        own_type: None,
    };
    folders
        .filter_map(|folder| folder.split_once('='))
        .filter(|(name, _)| !name.is_empty())
        .map(segment)
        .collect()
}

impl Segment {
    /// What a table's log says in place of a folder's name.
    pub fn from_log(column: &LoggedColumn, value: Option<&str>) -> Self {
        Self {
            name: column.name.clone(),
            value: value.unwrap_or(NULL).replace('%', "%25"),
            own_type: match column.own_type {
                OwnType::Typed(own) => Some(own),
                _ => None,
            },
        }
    }

    pub fn value(&self, component: &Component, file: &str) -> Result<Value> {
        let data_type = component.data_type;
        let refuse = |fault: String| {
            Diagnostic::new(
                codes::BAD_PARTITION,
                format!(
                    "in the path of {file}, {}={} {fault}",
                    self.name, self.value
                ),
            )
        };
        let text = percent_decode_str(&self.value)
            .decode_utf8()
            .map_err(|_| refuse("is not UTF-8".into()))?;
        if self.value == NULL || (data_type != ScalarType::String && matches!(&*text, "" | "NULL"))
        {
            return Ok(Value::Null);
        }
        let value = Value::parse(&text, data_type)
            .ok_or_else(|| refuse(format!("is not of type {data_type}")))?;
        match component
            .storage
            .filter(|_| data_type == ScalarType::Number)
        {
            Some(NumberStorage::Decimal { precision, scale }) => {
                let units = value.as_decimal().and_then(|number| number.units_at(scale));
                let fits = units.is_some_and(|units| units.abs() < pow10(precision));
                fits.then_some(value)
                    .ok_or_else(|| refuse(format!("does not fit decimal({precision},{scale})")))
            }
            None if matches!(value, Value::Double(double) if !has_same_digits(&text, double)) => {
                Err(refuse("has more digits than a Number holds".into()))
            }
            _ => Ok(value),
        }
    }
}
