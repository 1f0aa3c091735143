//! What a Parquet column holds, and which VTL types it can be read as.

use std::fmt;
use std::sync::Arc;

use arrow::array::timezone::Tz;
use arrow::datatypes::{DataType, TimeUnit};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::basic::{LogicalType, Type as Physical};
use parquet::file::metadata::ParquetMetaData;
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor, Type};
use vtl_arrow::TIMESTAMP;
use vtl_model::time::Frequency;
use vtl_model::{MAX_DIGITS, ScalarType};

use super::calendar::FileCalendar;
use super::hints::{self, Hint};
use super::writer::WritingProgram;
use super::zones::is_utc;
use crate::read::{FileColumn, OwnType};

/// The meaning of a column's physical values.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum StoredType {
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
    Date(FileCalendar),
    Timestamp(TimeUnit, FileCalendar),
    /// Periods counted from the first of 1970, as pandas keeps them.
    Periods(Frequency),
    Foreign(String),
}

#[derive(Clone, Debug)]
pub(super) struct StoredColumn {
    /// Its position among the leaf columns, unless it is nested.
    pub leaf: Option<usize>,
    pub stored: StoredType,
    /// The zone in which its timestamps were meant, unless that is UTC or unknown.
    pub zone: Option<Tz>,
    pub has_sound_statistics: bool,
}

/// The file's top-level columns, without the unnamed index that pandas adds.
pub(super) fn columns(metadata: &ParquetMetaData) -> Vec<(FileColumn, StoredColumn)> {
    let about = metadata.file_metadata();
    let descriptor = about.schema_descr();
    let writer = WritingProgram::of(about);
    let mut hints = hints::read(&writer);
    let fields = descriptor.root_schema().get_fields();
    let nested = StoredType::Foreign("lists or records".into());
    let mut all = vec![
        StoredColumn {
            leaf: None,
            stored: nested,
            zone: None,
            has_sound_statistics: false
        };
        fields.len()
    ];
    for (leaf, column) in descriptor.columns().iter().enumerate() {
        if column.path().parts().len() == 1 && column.max_rep_level() == 0 {
            let hint = hints.remove(column.name()).unwrap_or_default();
            let (stored, zone) = meaning(column, &hint, &writer);
            let has_sound_statistics = writer.has_sound_statistics(leaf, &stored, &hint);
            all[descriptor.get_column_root_idx(leaf)] = StoredColumn {
                leaf: Some(leaf),
                stored,
                zone,
                has_sound_statistics,
            };
        }
    }
    let named = fields
        .iter()
        .zip(all)
        .filter(|(field, _)| !field.name().starts_with("__index_level_"));
    named
        .map(|(field, column)| {
            let stored = &column.stored;
            let own_type = stored
                .scalar_type()
                .map_or_else(|| OwnType::Foreign(stored.to_string()), OwnType::Typed);
            (
                FileColumn {
                    name: field.name().to_owned(),
                    own_type,
                },
                column,
            )
        })
        .collect()
}

/// What a column holds and, for timestamps, their zone.
fn meaning(
    column: &ColumnDescriptor,
    hint: &Hint,
    writer: &WritingProgram,
) -> (StoredType, Option<Tz>) {
    let foreign = |what: &str| (StoredType::Foreign(what.to_owned()), None);
    let arrow_type = match (column.logical_type_ref(), own_arrow_type(column)) {
        (Some(LogicalType::Uuid), _) => return (StoredType::Uuid, None),
        (Some(LogicalType::Geometry(_) | LogicalType::Geography(_)), _) => {
            return foreign("geometries");
        }
        (Some(LogicalType::Bson), _) => return foreign("BSON documents"),
        (Some(LogicalType::_Unknown { .. }), _) | (_, None) => {
            return foreign("values of an unknown type");
        }
        (_, Some(arrow_type)) => arrow_type,
    };
    let stored = match (&arrow_type, &hint.stored) {
        // Only the writer's own description tells what some plain integers and bytes mean.
        (DataType::Int64, Some(hinted))
        | (DataType::Int32 | DataType::Binary, Some(hinted @ StoredType::Foreign(_))) => {
            hinted.clone()
        }
        _ => StoredType::of_type(&arrow_type),
    };
    let is_int96 = column.physical_type() == Physical::INT96;
    let unit = match stored {
        StoredType::Date(_) => return (StoredType::Date(writer.calendar_of_dates()), None),
        StoredType::Timestamp(..) if is_int96 => TimeUnit::Microsecond,
        StoredType::Timestamp(unit, _) => unit,
        other => return (other, None),
    };
    let is_instant = is_int96 || matches!(arrow_type, DataType::Timestamp(_, Some(_)));
    let calendar = if is_instant {
        writer.calendar_of_instants(is_int96)
    } else {
        FileCalendar::Gregorian
    };
    let zone = match hint.zone.as_deref() {
        Some(name) if is_utc(name) => None,
        Some(name) => match name.parse() {
            Ok(zone) => Some(zone),
            Err(_) => return foreign(&format!("timestamps in the unknown zone {name:.80}")),
        },
        None => writer
            .zone()
            .filter(|name| is_instant && !is_utc(name))
            .and_then(|name| name.parse().ok()),
    };
    (StoredType::Timestamp(unit, calendar), zone)
}

/// Each column is converted alone, so that one of an unknown type does not make the others unreadable.
fn own_arrow_type(column: &ColumnDescriptor) -> Option<DataType> {
    let root = Type::group_type_builder("")
        .with_fields(vec![column.self_type_ptr()])
        .build()
        .ok()?;
    let schema = parquet_to_arrow_schema(&SchemaDescriptor::new(Arc::new(root)), None).ok()?;
    Some(schema.fields().first()?.data_type().clone())
}

impl StoredType {
    pub fn of_type(arrow_type: &DataType) -> Self {
        let integer = |digits| Self::Integer {
            digits,
            signed: arrow_type.is_signed_integer(),
        };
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
            DataType::Decimal128(precision @ 1..=MAX_DIGITS, scale @ 0..)
                if scale as u8 <= precision =>
            {
                Self::Decimal {
                    precision,
                    scale: scale as u8,
                }
            }
            DataType::Date32 => Self::Date(FileCalendar::Gregorian),
            DataType::Date64 => Self::Timestamp(TimeUnit::Millisecond, FileCalendar::Gregorian),
            DataType::Timestamp(unit, _) => Self::Timestamp(unit, FileCalendar::Gregorian),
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
            Self::Date(_) | Self::Timestamp(..) => ScalarType::Date,
            Self::Periods(_) => ScalarType::TimePeriod,
            Self::Foreign(_) => return None,
        })
    }

    /// The narrowest Arrow type that holds it as this VTL type, or `None` if the two conflict.
    pub fn arrow_type(&self, data_type: ScalarType) -> Option<DataType> {
        Some(match (self, data_type) {
            (Self::Null, _) => DataType::Null,
            (Self::Boolean, ScalarType::Boolean) => DataType::Boolean,
            (Self::Text | Self::Uuid, ScalarType::String) | (Self::Text, ScalarType::Duration) => {
                DataType::Utf8View
            }
            (Self::Integer { .. } | Self::Decimal { .. } | Self::Float, ScalarType::Integer) => {
                DataType::Int64
            }
            (Self::Integer { digits, .. }, ScalarType::Number) => DataType::Decimal128(*digits, 0),
            (Self::Decimal { precision, scale }, ScalarType::Number) => {
                DataType::Decimal128(*precision, *scale as i8)
            }
            (Self::Float, ScalarType::Number) => DataType::Float64,
            (Self::Date(_), ScalarType::Date) => DataType::Date32,
            (Self::Text | Self::Timestamp(..), ScalarType::Date) => TIMESTAMP,
            (
                Self::Text
                | Self::Integer { .. }
                | Self::Date(_)
                | Self::Timestamp(..)
                | Self::Periods(_),
                ScalarType::TimePeriod,
            ) => DataType::Int32,
            (
                Self::Text | Self::Date(_) | Self::Timestamp(..) | Self::Periods(_),
                ScalarType::Time,
            ) => DataType::Int64,
            _ => return None,
        })
    }
}

impl fmt::Display for StoredType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Null => "nulls",
            Self::Boolean => "Booleans",
            Self::Text => "text",
            Self::Uuid => "UUIDs",
            Self::Integer { .. } => "integers",
            Self::Decimal { .. } => "decimals",
            Self::Float => "floats",
            Self::Date(_) => "dates",
            Self::Timestamp(..) => "timestamps",
            Self::Periods(_) => "periods",
            Self::Foreign(what) => what,
        })
    }
}
