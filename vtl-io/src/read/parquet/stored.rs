//! What a Parquet column holds, and which VTL types it can be read as.

use std::cell::LazyCell;
use std::fmt;

use arrow::datatypes::{DataType, Field, TimeUnit};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::basic::{LogicalType, Type as Physical};
use parquet::errors::Result;
use parquet::file::metadata::ParquetMetaData;
use vtl_arrow::TIMESTAMP;
use vtl_model::time::Frequency;
use vtl_model::{MAX_DIGITS, ScalarType};

use crate::read::{FileColumn, OwnType};

/// The meaning of a column's physical values.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Stored {
    Null,
    Boolean,
    Text,
    Uuid,
    Integer {
        digits: u8,
        signed: bool,
    },
    Decimal {
        precision: u8,
        scale: u8,
    },
    Float,
    Date,
    Timestamp(TimeUnit),
    /// Periods counted from the first of 1970, as pandas keeps them.
    Periods(Frequency),
    Foreign(String),
}

#[derive(Clone, Debug)]
pub(super) struct StoredColumn {
    /// Its position among the leaf columns, unless it is nested.
    pub leaf: Option<usize>,
    pub stored: Stored,
}

/// The file's top-level columns, without the unnamed index that pandas adds.
pub(super) fn columns(metadata: &ParquetMetaData) -> Result<Vec<(FileColumn, StoredColumn)>> {
    let about = metadata.file_metadata();
    let descriptor = about.schema_descr();
    let schema = parquet_to_arrow_schema(descriptor, None)?;
    // Only the writer's own Arrow schema tells what some plain integers mean.
    let written = LazyCell::new(|| parquet_to_arrow_schema(descriptor, about.key_value_metadata()).ok());
    let mut leaves = vec![None; schema.fields().len()];
    for (leaf, column) in descriptor.columns().iter().enumerate() {
        if column.path().parts().len() == 1 && column.max_rep_level() == 0 {
            leaves[descriptor.get_column_root_idx(leaf)] = Some(leaf);
        }
    }
    let columns = schema.fields().iter().zip(leaves).enumerate().map(|(index, (field, leaf))| {
        let is_uuid = |leaf| descriptor.column(leaf).logical_type_ref() == Some(&LogicalType::Uuid);
        let stored = match (leaf.map(|leaf| descriptor.column(leaf).physical_type()), field.data_type()) {
            (None, _) => Stored::Foreign("lists or records".into()),
            (Some(Physical::INT96), _) => Stored::Timestamp(TimeUnit::Microsecond),
            (_, DataType::Int64) => Stored::of(written.as_ref().map_or(field, |written| written.field(index))),
            (_, DataType::FixedSizeBinary(16)) if leaf.is_some_and(is_uuid) => Stored::Uuid,
            _ => Stored::of(field),
        };
        let own_type = stored.scalar_type().map_or_else(|| OwnType::Foreign(stored.to_string()), OwnType::Typed);
        (FileColumn { name: field.name().clone(), own_type }, StoredColumn { leaf, stored })
    });
    Ok(columns.filter(|(column, _)| !column.name.starts_with("__index_level_")).collect())
}

impl Stored {
    fn of(field: &Field) -> Self {
        if field.extension_type_name() == Some("pandas.period") {
            let about: Option<serde_json::Value> =
                field.extension_type_metadata().and_then(|json| serde_json::from_str(json).ok());
            return match about.as_ref().and_then(|about| about["freq"].as_str()).unwrap_or_default() {
                "Y-DEC" | "A-DEC" => Self::Periods(Frequency::Year),
                "Q-DEC" => Self::Periods(Frequency::Quarter),
                "M" => Self::Periods(Frequency::Month),
                "W-SUN" => Self::Periods(Frequency::Week),
                "D" => Self::Periods(Frequency::Day),
                other => Self::Foreign(format!("pandas periods of frequency {other}")),
            };
        }
        Self::of_type(field.data_type())
    }

    pub fn of_type(arrow_type: &DataType) -> Self {
        let integer = |digits| Self::Integer { digits, signed: arrow_type.is_signed_integer() };
        match *arrow_type {
            DataType::Null => Self::Null,
            DataType::Boolean => Self::Boolean,
            DataType::Utf8 | DataType::Binary => Self::Text,
            DataType::Int8 | DataType::UInt8 => integer(3),
            DataType::Int16 | DataType::UInt16 => integer(5),
            DataType::Int32 | DataType::UInt32 => integer(10),
            DataType::Int64 => integer(19),
            DataType::UInt64 => integer(20),
            DataType::Float16 | DataType::Float32 | DataType::Float64 => Self::Float,
            DataType::Decimal128(precision @ 1..=MAX_DIGITS, scale @ 0..) if scale as u8 <= precision => {
                Self::Decimal { precision, scale: scale as u8 }
            }
            DataType::Date32 => Self::Date,
            DataType::Date64 => Self::Timestamp(TimeUnit::Millisecond),
            DataType::Timestamp(unit, _) => Self::Timestamp(unit),
            DataType::Dictionary(_, ref values) => Self::of_type(values),
            _ => Self::Foreign(format!("values of type {arrow_type}")),
        }
    }

    /// Its type when nothing is declared.
    pub fn scalar_type(&self) -> Option<ScalarType> {
        Some(match self {
            Self::Null => ScalarType::Null,
            Self::Boolean => ScalarType::Boolean,
            Self::Text | Self::Uuid => ScalarType::String,
            Self::Integer { .. } => ScalarType::Integer,
            Self::Decimal { .. } | Self::Float => ScalarType::Number,
            Self::Date | Self::Timestamp(_) => ScalarType::Date,
            Self::Periods(_) => ScalarType::TimePeriod,
            Self::Foreign(_) => return None,
        })
    }

    /// The narrowest Arrow type that holds it as this VTL type, or `None` if the two conflict.
    pub fn arrow_type(&self, data_type: ScalarType) -> Option<DataType> {
        Some(match (self, data_type) {
            (Self::Null, _) => DataType::Null,
            (Self::Boolean, ScalarType::Boolean) => DataType::Boolean,
            (Self::Text | Self::Uuid, ScalarType::String) | (Self::Text, ScalarType::Duration) => DataType::Utf8View,
            (Self::Integer { .. } | Self::Decimal { .. } | Self::Float, ScalarType::Integer) => DataType::Int64,
            (Self::Integer { digits, .. }, ScalarType::Number) => DataType::Decimal128(*digits, 0),
            (Self::Decimal { precision, scale }, ScalarType::Number) => DataType::Decimal128(*precision, *scale as i8),
            (Self::Float, ScalarType::Number) => DataType::Float64,
            (Self::Date, ScalarType::Date) => DataType::Date32,
            (Self::Text | Self::Timestamp(_), ScalarType::Date) => TIMESTAMP,
            (
                Self::Text | Self::Integer { .. } | Self::Date | Self::Timestamp(_) | Self::Periods(_),
                ScalarType::TimePeriod,
            ) => DataType::Int32,
            (Self::Text | Self::Date | Self::Timestamp(_) | Self::Periods(_), ScalarType::Time) => DataType::Int64,
            _ => return None,
        })
    }
}

impl fmt::Display for Stored {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Null => "nulls",
            Self::Boolean => "Booleans",
            Self::Text => "text",
            Self::Uuid => "UUIDs",
            Self::Integer { .. } => "integers",
            Self::Decimal { .. } => "decimals",
            Self::Float => "floats",
            Self::Date => "dates",
            Self::Timestamp(_) => "timestamps",
            Self::Periods(_) => "periods",
            Self::Foreign(what) => what,
        })
    }
}
