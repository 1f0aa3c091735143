//! What the encoders need to know of each column.

use arrow::array::{ArrayRef, new_null_array};
use arrow::datatypes::DataType;
use vtl_model::{Component, MAX_DIGITS, ScalarType};

/// A VTL type together with its layout in Arrow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnKind {
    Text,
    Integer,
    Decimal { precision: u8, scale: u8 },
    Double,
    Boolean,
    Day,
    Timestamp,
    Period,
    Interval,
    Null,
}

impl ColumnKind {
    pub fn of(data_type: ScalarType, arrow_type: &DataType) -> Result<Self, String> {
        Ok(match (data_type, arrow_type) {
            (ScalarType::String | ScalarType::Duration, DataType::Utf8View) => Self::Text,
            (ScalarType::Integer | ScalarType::Number, DataType::Int64) => Self::Integer,
            (ScalarType::Number, &DataType::Decimal128(precision @ 1..=MAX_DIGITS, scale))
                if scale >= 0 && scale as u8 <= precision =>
            {
                Self::Decimal {
                    precision,
                    scale: scale as u8,
                }
            }
            (ScalarType::Number, DataType::Float64) => Self::Double,
            (ScalarType::Boolean, DataType::Boolean) => Self::Boolean,
            (ScalarType::Date, DataType::Date32) => Self::Day,
            (ScalarType::Date, &vtl_arrow::TIMESTAMP) => Self::Timestamp,
            (ScalarType::TimePeriod, DataType::Int32) => Self::Period,
            (ScalarType::Time, DataType::Int64) => Self::Interval,
            (_, DataType::Null) => Self::Null,
            _ => {
                return Err(format!(
                    "a column of type {data_type} cannot be held as {arrow_type}"
                ));
            }
        })
    }
}

#[derive(Clone, Debug)]
pub struct OutputColumn {
    pub name: String,
    pub kind: ColumnKind,
    pub arrow_type: DataType,
    pub is_identifier: bool,
}

impl OutputColumn {
    pub fn new(component: &Component, arrow_type: &DataType) -> Result<Self, String> {
        // A column of untyped nulls still gets its component's type in the file.
        let arrow_type = match arrow_type {
            DataType::Null => vtl_arrow::type_of([], component.data_type),
            other => other.clone(),
        };
        let kind = ColumnKind::of(component.data_type, &arrow_type)?;
        Ok(Self {
            name: component.name.clone(),
            kind,
            arrow_type,
            is_identifier: component.is_identifier(),
        })
    }

    /// The array as the encoders expect it. They rely on this check.
    pub fn accept(&self, array: &ArrayRef) -> Result<ArrayRef, String> {
        if self.is_identifier && array.logical_null_count() > 0 {
            return Err(format!("the identifier {} is null", self.name));
        }
        match vtl_arrow::value_type(array.data_type()) {
            same if *same == self.arrow_type => Ok(array.clone()),
            DataType::Null => Ok(new_null_array(&self.arrow_type, array.len())),
            other => Err(format!(
                "{} changes from {} to {other}",
                self.name, self.arrow_type
            )),
        }
    }
}
