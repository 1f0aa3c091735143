//! Checks that the batches of a result fit its structure.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::StreamExt;
use futures::stream::BoxStream;
use vtl_model::{Diagnostic, Structure};

use super::column::OutputColumn;
use super::gather::RowColumns;
use super::pipeline::RowStream;
use super::unwritable;
use crate::Location;

pub(super) fn columns_of(
    structure: &Structure,
    schema: &SchemaRef,
) -> Result<Vec<OutputColumn>, String> {
    check_width(schema.fields().len(), structure.components.len())?;
    let fields = structure.components.iter().zip(schema.fields());
    fields
        .map(|(component, field)| OutputColumn::new(component, field.data_type()))
        .collect()
}

pub(super) fn check_width(columns: usize, components: usize) -> Result<(), String> {
    if columns == components {
        Ok(())
    } else {
        Err(format!(
            "it has {columns} columns for {components} components"
        ))
    }
}

pub(super) fn checked_rows(
    batches: BoxStream<'static, Result<RecordBatch, Diagnostic>>,
    columns: Vec<OutputColumn>,
    location: Location,
) -> RowStream {
    let accept = move |batch: RecordBatch| -> Result<RowColumns, String> {
        check_width(batch.num_columns(), columns.len())?;
        let arrays = columns
            .iter()
            .zip(batch.columns())
            .map(|(column, array)| column.accept(array));
        Ok(RowColumns {
            columns: arrays.collect::<Result<_, _>>()?,
            len: batch.num_rows(),
        })
    };
    batches
        .map(move |batch| accept(batch?).map_err(|why| unwritable(&location, why)))
        .boxed()
}
