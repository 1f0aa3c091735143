//! Decimals in as few bytes as their values need, for the way to another machine.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, Decimal128Array, RecordBatch, RecordBatchOptions,
};
use arrow::datatypes::{DataType, Decimal128Type, Field, Int32Type, Int64Type, Schema};
use datafusion::error::Result;

/// The field of a narrowed column has its true type under this key.
const TRUE_TYPE: &str = "vtl.narrowed";

pub(crate) fn narrowed(rows: &RecordBatch) -> Result<RecordBatch> {
    with_columns(rows, |field, column| {
        let Some(units) = column.as_primitive_opt::<Decimal128Type>() else {
            return Ok(None);
        };
        // A negative number needs as many bits as its complement.
        let bits = (units.values().iter()).fold(0, |all, own| all | (own ^ (own >> 127)));
        let narrow: ArrayRef = match bits {
            _ if bits <= i32::MAX.into() => Arc::new(units.unary::<_, Int32Type>(|own| own as i32)),
            _ if bits <= i64::MAX.into() => Arc::new(units.unary::<_, Int64Type>(|own| own as i64)),
            _ => return Ok(None),
        };
        let mut metadata = field.metadata().clone();
        metadata.insert(TRUE_TYPE.to_owned(), field.data_type().to_string());
        Ok(Some((narrow, metadata)))
    })
}

pub(crate) fn widened(rows: &RecordBatch) -> Result<RecordBatch> {
    fn units<T: ArrowPrimitiveType<Native: Into<i128>>>(column: &ArrayRef) -> Decimal128Array {
        column.as_primitive::<T>().unary(Into::into)
    }
    with_columns(rows, |field, column| {
        let mut metadata = field.metadata().clone();
        let true_type = metadata.remove(TRUE_TYPE).map(|own| own.parse());
        let (wide, precision, scale) = match (true_type.transpose()?, column.data_type()) {
            (Some(DataType::Decimal128(precision, scale)), DataType::Int32) => {
                (units::<Int32Type>(column), precision, scale)
            }
            (Some(DataType::Decimal128(precision, scale)), DataType::Int64) => {
                (units::<Int64Type>(column), precision, scale)
            }
            _ => return Ok(None),
        };
        let wide: ArrayRef = Arc::new(wide.with_precision_and_scale(precision, scale)?);
        Ok(Some((wide, metadata)))
    })
}

/// A column, and the metadata of its field.
type Replacement = (ArrayRef, HashMap<String, String>);

fn with_columns(
    rows: &RecordBatch,
    replace: impl Fn(&Field, &ArrayRef) -> Result<Option<Replacement>>,
) -> Result<RecordBatch> {
    let schema = rows.schema_ref();
    let (mut fields, mut columns) = (schema.fields().to_vec(), rows.columns().to_vec());
    for (field, column) in fields.iter_mut().zip(&mut columns) {
        if let Some((new, metadata)) = replace(field, column)? {
            let retyped = Field::clone(field).with_data_type(new.data_type().clone());
            (*field, *column) = (Arc::new(retyped.with_metadata(metadata)), new);
        }
    }
    let schema = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
    let options = RecordBatchOptions::new().with_row_count(Some(rows.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        schema, columns, &options,
    )?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_value_at_the_end_of_a_width_comes_back() {
        for (bits, bytes, bytes_past) in [(31, 4, 8), (63, 8, 16)] {
            let end = 1i128 << bits;
            let values = [
                (end - 1, bytes),
                (-end, bytes),
                (end, bytes_past),
                (-end - 1, bytes_past),
            ];
            for (value, width) in values {
                let units = Decimal128Array::from(vec![Some(-1), None, Some(value)]);
                let units: ArrayRef = Arc::new(units.with_precision_and_scale(30, 2).unwrap());
                let rows = RecordBatch::try_from_iter([("c", units)]).unwrap();
                let narrow = narrowed(&rows).unwrap();
                assert_eq!(narrow.column(0).data_type().primitive_width(), Some(width));
                assert_eq!(widened(&narrow).unwrap(), rows);
            }
        }
    }
}
