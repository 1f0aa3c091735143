//! Batches whose columns may be coded.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;

use crate::{flat, is_coded, value_type};

/// A batch of columns that have the schema's types of values. Its own schema says which of them are coded.
pub fn batch(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch, ArrowError> {
    let is_held_otherwise = |(field, column): &(&FieldRef, &ArrayRef)| {
        field.data_type() != column.data_type()
            && value_type(field.data_type()) == value_type(column.data_type())
    };
    let pairs = || schema.fields().iter().zip(&columns);
    let mut own_schema = schema.clone();
    if columns.len() == schema.fields().len() && pairs().any(|pair| is_held_otherwise(&pair)) {
        let fields = pairs().map(|pair @ (field, column)| match is_held_otherwise(&pair) {
            true => Arc::new(
                field
                    .as_ref()
                    .clone()
                    .with_data_type(column.data_type().clone()),
            ),
            false => field.clone(),
        });
        own_schema = Arc::new(Schema::new_with_metadata(
            fields.collect::<Vec<_>>(),
            schema.metadata().clone(),
        ));
    }
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(own_schema, columns, &options)
}

/// The same rows with no coded column.
pub fn flat_batch(rows: RecordBatch) -> Result<RecordBatch, ArrowError> {
    if !rows.columns().iter().any(|column| is_coded(column)) {
        return Ok(rows);
    }
    let columns = rows.columns().iter().map(flat).collect::<Result<_, _>>()?;
    batch(rows.schema_ref(), columns, rows.num_rows())
}
