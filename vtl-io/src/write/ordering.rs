//! The rows of a result in any order, or only the first of them, in a fixed amount of memory.

use std::path::Path;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch, Scalar};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp;
use arrow::compute::{
    SortColumn, SortOptions, concat_batches, filter_record_batch, lexsort_to_indices,
    take_record_batch,
};
use arrow::datatypes::{DataType, SchemaRef};
use arrow::error::ArrowError;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt, future};
use vtl_model::{Diagnostic, ScalarType, codes};

use super::sort::{key_columns, sorted_in_directions};
use super::{ResultRows, WriteOptions};
use crate::Stores;

type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// With a limit of up to this many cells, the first rows are picked as the rows pass. Otherwise all are sorted.
const MOST_PICKED_CELLS: usize = 1 << 21;
/// Fewer rows are not worth sorting before the end.
const FEWEST_SORTED: usize = 1024;

/// A column to order rows by. Its nulls come last.
#[derive(Clone, Copy, Debug)]
pub struct SortKey {
    pub column: usize,
    pub descending: bool,
}

impl SortKey {
    pub fn ascending(column: usize) -> Self {
        let descending = false;
        Self { column, descending }
    }
}

/// The first rows so far.
struct Leaders {
    schema: SchemaRef,
    order: Vec<(SortKey, ScalarType)>,
    limit: usize,
    batches: Vec<RecordBatch>,
    rows: usize,
    /// Once there are enough rows, the values of the last of them. Only a row that comes before it is of use.
    bar: Option<Vec<SortColumn>>,
}

fn fault(cause: ArrowError) -> Diagnostic {
    Diagnostic::new(
        codes::ENGINE_FAULT,
        format!("cannot order the rows: {cause}"),
    )
}

/// The rows in an order, and at most `limit` of them. It reads all rows, since a fault may show only at their end.
/// Any column may be coded, and comes back flat.
pub fn ordered(
    mut result: ResultRows,
    order: &[SortKey],
    limit: Option<usize>,
    options: &WriteOptions,
) -> Result<BoxStream<'static, Result<RecordBatch>>> {
    let schema = result.schema.clone();
    let is_typed = |key: &&SortKey| *schema.field(key.column).data_type() != DataType::Null;
    let typed = |key: &SortKey| (*key, result.structure.components[key.column].data_type);
    let order: Vec<(SortKey, ScalarType)> = order.iter().filter(is_typed).map(typed).collect();
    let is_few = |limit: &usize| limit.saturating_mul(schema.fields().len()) <= MOST_PICKED_CELLS;
    if let Some(limit) = limit.filter(|limit| is_few(limit) && !order.is_empty()) {
        let mut leaders = Leaders {
            schema,
            order,
            limit,
            batches: Vec::new(),
            rows: 0,
            bar: None,
        };
        let first = stream::once(async move {
            while let Some(batch) = result.batches.try_next().await? {
                leaders.offer(&batch).map_err(fault)?;
            }
            leaders.first().map_err(fault)
        });
        return Ok(first.boxed());
    }
    if !order.is_empty() {
        let columns = RecordBatch::new_empty(schema.clone());
        let directions = sort_columns(&order, &columns)
            .into_iter()
            .filter_map(|own| own.options);
        let positions: Vec<usize> = order.iter().map(|(key, _)| key.column).collect();
        let location = Stores::default().locate_on_disk(Path::new("the sorted rows"))?;
        result = sorted_in_directions(result, &positions, directions.collect(), options, location)?;
    }
    let mut wanted = limit.unwrap_or(usize::MAX);
    let first = result.batches.try_filter_map(move |batch| {
        let taken = batch.num_rows().min(wanted);
        wanted -= taken;
        let rows = (taken > 0).then(|| flat(&schema, &batch.slice(0, taken)).map_err(fault));
        future::ready(rows.transpose())
    });
    Ok(first.boxed())
}

fn flat(schema: &SchemaRef, batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
    let columns = batch.columns().iter().map(vtl_arrow::flat);
    vtl_arrow::batch(schema, columns.collect::<Result<_, _>>()?, batch.num_rows())
}

/// The same rows, whose texts no longer hold on to the larger buffers that they were read into.
pub fn compacted(batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
    let compact = |column: &ArrayRef| match column.as_string_view_opt() {
        Some(texts) => Arc::new(texts.gc()) as ArrayRef,
        None => column.clone(),
    };
    let columns = batch.columns().iter().map(compact).collect();
    vtl_arrow::batch(batch.schema_ref(), columns, batch.num_rows())
}

fn sort_columns(order: &[(SortKey, ScalarType)], batch: &RecordBatch) -> Vec<SortColumn> {
    let columns = |(key, data_type): &(SortKey, ScalarType)| {
        let options = Some(SortOptions {
            descending: key.descending,
            nulls_first: false,
        });
        let values = key_columns(&[(key.column, *data_type)], batch.columns());
        values
            .into_iter()
            .map(move |values| SortColumn { values, options })
    };
    order.iter().flat_map(columns).collect()
}

/// Where a comparison is true, and not false or null.
fn holds(outcome: &BooleanArray) -> BooleanBuffer {
    match outcome.nulls() {
        Some(nulls) => outcome.values() & nulls.inner(),
        None => outcome.values().clone(),
    }
}

impl Leaders {
    fn offer(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        if self.limit == 0 {
            return Ok(());
        }
        let mut batch = batch.clone();
        // A Duration is ordered by its days, which are found from flat text.
        if self
            .order
            .iter()
            .any(|(_, own)| *own == ScalarType::Duration)
        {
            batch = flat(&self.schema, &batch)?;
        }
        if let Some(bar) = &self.bar {
            batch = filter_record_batch(&batch, &self.before(bar, &batch)?)?;
        }
        if batch.num_rows() == 0 {
            return Ok(());
        }
        self.rows += batch.num_rows();
        self.batches.push(compacted(&flat(&self.schema, &batch)?)?);
        if self.rows >= self.limit + self.limit.max(FEWEST_SORTED) {
            let first = self.first()?;
            self.bar = Some(sort_columns(&self.order, &first.slice(self.limit - 1, 1)));
            (self.rows, self.batches) = (self.limit, vec![first]);
        }
        Ok(())
    }

    /// Which rows come before the bar. A column is looked at only while some rows tie on all before it.
    fn before(&self, bar: &[SortColumn], batch: &RecordBatch) -> Result<BooleanArray, ArrowError> {
        let mut before = BooleanBuffer::new_unset(batch.num_rows());
        let mut tied = BooleanBuffer::new_set(batch.num_rows());
        for (own, bar) in sort_columns(&self.order, batch).iter().zip(bar) {
            let (values, limit) = (&own.values, Scalar::new(&bar.values));
            let (is_before, is_tied) = if bar.values.is_null(0) {
                let is_null = holds(&arrow::compute::is_null(values)?);
                (!&is_null, is_null)
            } else {
                let is_before = match own.options.is_some_and(|own| own.descending) {
                    true => cmp::gt(values, &limit)?,
                    false => cmp::lt(values, &limit)?,
                };
                (holds(&is_before), holds(&cmp::eq(values, &limit)?))
            };
            before = &before | &(&tied & &is_before);
            tied = &tied & &is_tied;
            if tied.count_set_bits() == 0 {
                break;
            }
        }
        Ok(BooleanArray::new(before, None))
    }

    fn first(&self) -> Result<RecordBatch, ArrowError> {
        let all = concat_batches(&self.schema, &self.batches)?;
        if all.num_rows() == 0 {
            return Ok(all);
        }
        let places = lexsort_to_indices(&sort_columns(&self.order, &all), Some(self.limit))?;
        compacted(&take_record_batch(&all, &places)?)
    }
}
