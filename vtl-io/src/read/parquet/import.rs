//! Another program's Arrow arrays, read by the same rules as the columns of a Parquet file.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, new_null_array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, UInt64Type};
use arrow::error::ArrowError;
use vtl_model::{Component, Diagnostic, NumberStorage, ScalarType, codes};

use super::convert::{Converted, Converter};
use super::stored::StoredType;

/// Turns arrays of one type into those of a component.
#[derive(Clone, Debug)]
pub struct Importer {
    stored: StoredType,
    component: Component,
    target: DataType,
}

pub(super) fn stored(arrow_type: &DataType) -> StoredType {
    match *arrow_type {
        DataType::Dictionary(_, ref values) => stored(values),
        DataType::LargeUtf8 | DataType::Utf8View => StoredType::Text,
        DataType::Decimal32(precision, scale) | DataType::Decimal64(precision, scale) => {
            stored(&DataType::Decimal128(precision, scale))
        }
        DataType::Binary => StoredType::Foreign("bytes".into()),
        _ => StoredType::of_type(arrow_type),
    }
}

impl Importer {
    /// The VTL type of such arrays when none is declared, if they have one.
    pub fn own_type(from: &DataType) -> Option<ScalarType> {
        stored(from).scalar_type()
    }

    /// An importer for a column of this Arrow type, or `None` if that conflicts with the component's type.
    pub fn new(from: &DataType, component: &Component) -> Option<Self> {
        let stored = stored(from);
        let data_type = component.data_type;
        let target = match (
            stored.arrow_type(data_type)?,
            component
                .storage
                .filter(|_| data_type == ScalarType::Number),
        ) {
            (_, Some(NumberStorage::Decimal { precision, scale })) => {
                let is_valid =
                    (1..=vtl_model::MAX_DIGITS).contains(&precision) && scale <= precision;
                is_valid.then_some(DataType::Decimal128(precision, scale as i8))?
            }
            (_, Some(_)) => DataType::Float64,
            (DataType::Null, None) => vtl_arrow::type_of([], data_type),
            (narrowest, None) => narrowest,
        };
        Some(Self {
            stored,
            component: component.clone(),
            target,
        })
    }

    /// The type of the arrays that it makes.
    pub fn target(&self) -> &DataType {
        &self.target
    }

    /// Converts an array to the component's type. `dataset` is for messages.
    pub fn import(&self, dataset: &str, array: &ArrayRef) -> Result<ArrayRef, Diagnostic> {
        let refuse = |code, why: &dyn std::fmt::Display| {
            Diagnostic::new(
                code,
                format!("{dataset}, column {}: {why}", self.component.name),
            )
        };
        let mut converter =
            Converter::new(&self.stored, self.component.data_type, self.target.clone());
        let raw = match self.stored {
            StoredType::Null => Ok(new_null_array(&self.target, array.len())),
            _ => as_in_a_file(array, &self.stored, converter.parses_text()),
        };
        let raw = raw.map_err(|error| refuse(codes::BAD_CELL, &error))?;
        let Converted { array, bad_rows } = converter
            .convert(&raw)
            .map_err(|error| refuse(codes::BAD_CELL, &error))?;
        if let Some(&row) = bad_rows.first() {
            let (value, fault) = converter.describe(&raw, row);
            return Err(refuse(
                codes::BAD_CELL,
                &format_args!("{:?} {fault}", format!("{value:.80}")),
            ));
        }
        match array.logical_null_count() > 0 {
            true if self.component.is_identifier() => {
                Err(refuse(codes::BAD_KEY, &"an identifier cannot be null"))
            }
            true if !self.component.nullable => Err(refuse(
                codes::NULL_REFUSED,
                &"the structure allows no null here",
            )),
            _ => Ok(array),
        }
    }
}

/// The array in the type that the Parquet reader would give.
pub(super) fn as_in_a_file(
    array: &ArrayRef,
    stored: &StoredType,
    parses_text: bool,
) -> Result<ArrayRef, ArrowError> {
    // A dictionary may hold values that no row has.
    let array = &match array.data_type() {
        DataType::Dictionary(_, values) => cast(array, values)?,
        _ => array.clone(),
    };
    match *stored {
        StoredType::Text if parses_text => {
            let dictionary = DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into());
            cast(&cast(array, &DataType::Utf8)?, &dictionary)
        }
        StoredType::Text => cast(array, &DataType::Utf8View),
        StoredType::Integer { signed: false, .. } => {
            let unsigned = cast(array, &DataType::UInt64)?;
            let bits: Int64Array = unsigned
                .as_primitive::<UInt64Type>()
                .unary(u64::cast_signed);
            Ok(Arc::new(bits))
        }
        StoredType::Integer { .. } | StoredType::Timestamp(..) => cast(array, &DataType::Int64),
        StoredType::Decimal { precision, scale } => {
            cast(array, &DataType::Decimal128(precision, scale as i8))
        }
        StoredType::Date(_) => cast(array, &DataType::Int32),
        _ => Ok(array.clone()),
    }
}
