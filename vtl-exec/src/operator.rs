//! The trait of operators, the statistics of their parts, and helpers for streams of batches.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};
use vtl_common::PART_BYTES;
use vtl_model::Value;

use crate::KeyOrder;

pub type BatchStream = BoxStream<'static, Result<RecordBatch>>;

/// A step of a physical plan, whose rows come in parts that can be read at the same time.
pub trait PhysicalOperator: Send + Sync {
    fn stats(&self) -> &PartitionStats;
    /// Every part must be read once, to its end, since checks of the input rely on that. Any column of a batch may be
    /// [coded](vtl_arrow::Coded).
    fn read(self: Arc<Self>, part: usize) -> BatchStream;
}

/// What is known of an operator's rows before it runs.
#[derive(Clone, Debug)]
pub struct PartitionStats {
    pub schema: SchemaRef,
    /// The estimated row count of each part.
    pub rows: Vec<usize>,
    /// For each column, the bounds of its values in each part. They are present only if certain, and if it has no
    /// nulls.
    pub bounds: Vec<Option<Arc<[PartBounds]>>>,
    /// How consecutive parts are sorted. It covers all parts, or is empty.
    pub order: Vec<KeyOrder>,
    /// The columns by whose hash the rows have been partitioned, if they have.
    pub hashed: Option<Vec<usize>>,
    /// Whether there may be far fewer rows than estimated, as after a grouping.
    pub rows_are_upper_bound: bool,
}

/// The range of one column's values in one part.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PartBounds {
    pub min: Value,
    pub max: Value,
    pub excludes_max: bool,
}

impl PartitionStats {
    pub fn new(schema: SchemaRef, rows: Vec<usize>) -> Self {
        Self {
            bounds: vec![None; schema.fields().len()],
            schema,
            rows,
            order: vec![],
            hashed: None,
            rows_are_upper_bound: false,
        }
    }

    pub fn total_rows(&self) -> usize {
        self.rows
            .iter()
            .fold(0, |total, rows| total.saturating_add(*rows))
    }

    /// As [`Self::order`], but never empty.
    pub(crate) fn order_of_all_parts(&self) -> Vec<KeyOrder> {
        match self.order.is_empty() {
            true => vec![KeyOrder::known(vec![], vec![None; self.rows.len()])],
            false => self.order.clone(),
        }
    }

    /// The estimated size of all rows, without the text of long strings.
    pub(crate) fn total_bytes(&self) -> usize {
        let width: usize = self
            .schema
            .fields()
            .iter()
            .map(|field| field.data_type().primitive_width().unwrap_or(16))
            .sum();
        self.total_rows().saturating_mul(width)
    }

    /// The statistics of the same parts with only these columns.
    pub fn projected(&self, columns: &[usize]) -> Result<Self> {
        let copies: Vec<Option<usize>> = columns.iter().copied().map(Some).collect();
        Ok(self.in_same_order(Arc::new(self.schema.project(columns)?), &copies))
    }

    /// The statistics of the same parts with a new schema. `copies` names the old column, if any, of each new one.
    #[must_use]
    pub fn with_columns(&self, schema: SchemaRef, copies: &[Option<usize>]) -> Self {
        let mut stats = self.in_same_order(schema, copies);
        stats.order.iter_mut().for_each(KeyOrder::reorder);
        stats
    }

    /// As [`Self::with_columns`], for an operator that never changes the order of a part's rows. An exchange relies on
    /// that, and would put rows into the wrong range.
    #[must_use]
    pub fn in_same_order(&self, schema: SchemaRef, copies: &[Option<usize>]) -> Self {
        let place = |column: &usize| copies.iter().position(|copy| *copy == Some(*column));
        Self {
            schema,
            rows: self.rows.clone(),
            bounds: copies
                .iter()
                .map(|copy| self.bounds[(*copy)?].clone())
                .collect(),
            order: self
                .order
                .iter()
                .map(|order| order.with_columns(place))
                .collect(),
            hashed: self
                .hashed
                .as_ref()
                .and_then(|columns| columns.iter().map(place).collect()),
            rows_are_upper_bound: self.rows_are_upper_bound,
        }
    }
}

pub fn batch(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    Ok(vtl_arrow::batch(schema, columns, rows)?)
}

pub fn columns(batch: &RecordBatch, positions: &[usize]) -> Vec<ArrayRef> {
    positions
        .iter()
        .map(|position| batch.column(*position).clone())
        .collect()
}

/// A stream that a future makes when it is first polled.
pub(crate) fn deferred(
    make: impl Future<Output = Result<BatchStream>> + Send + 'static,
) -> BatchStream {
    stream::once(make).try_flatten().boxed()
}

pub(crate) fn stream_of(
    batches: impl IntoIterator<Item = RecordBatch, IntoIter: Send + 'static>,
) -> BatchStream {
    stream::iter(batches.into_iter().map(Ok)).boxed()
}

/// Gathers batches of one kind into runs of at least `rows` rows, or else of the bytes of a part.
pub(crate) fn runs(
    batches: BatchStream,
    rows: usize,
) -> BoxStream<'static, Result<Vec<RecordBatch>>> {
    let gather = move |mut batches: stream::Peekable<BatchStream>| async move {
        let (mut run, mut count): (Vec<RecordBatch>, _) = (Vec::new(), 0);
        let mut bytes = 0;
        while count < rows && bytes < PART_BYTES {
            let fits = |next: &Result<RecordBatch>| match (next, run.first()) {
                (Ok(next), Some(first)) => {
                    next.schema_ref().metadata() == first.schema_ref().metadata()
                }
                _ => true,
            };
            let Some(next) = std::pin::Pin::new(&mut batches)
                .next_if(fits)
                .await
                .transpose()?
            else {
                break;
            };
            count += next.num_rows();
            bytes += crate::spill_buffer::bytes_of(&next);
            run.push(next);
        }
        Ok((!run.is_empty()).then_some((run, batches)))
    };
    stream::try_unfold(batches.peekable(), gather).boxed()
}

/// Concatenates a run, which must not be empty.
pub(crate) fn joined(mut run: Vec<RecordBatch>) -> Result<RecordBatch> {
    if run.len() == 1 {
        Ok(run.swap_remove(0))
    } else {
        let columns = (0..run[0].num_columns()).map(|position| joined_column(&run, position));
        let rows = run.iter().map(RecordBatch::num_rows).sum();
        batch(run[0].schema_ref(), columns.collect::<Result<_>>()?, rows)
    }
}

/// One column of some batches, of which there is at least one.
pub(crate) fn joined_column(batches: &[RecordBatch], position: usize) -> Result<ArrayRef> {
    let pieces: Vec<_> = batches.iter().map(|rows| rows.column(position)).collect();
    Ok(vtl_arrow::concat(&pieces)?)
}

/// The same rows with no coded column, as anything but our operators needs them.
pub fn flattened(operator: Arc<dyn PhysicalOperator>) -> Arc<dyn PhysicalOperator> {
    struct Flatten(Arc<dyn PhysicalOperator>);

    impl PhysicalOperator for Flatten {
        fn stats(&self) -> &PartitionStats {
            self.0.stats()
        }

        fn read(self: Arc<Self>, part: usize) -> BatchStream {
            let batches = self.0.clone().read(part);
            batches
                .map(|rows| Ok(vtl_arrow::flat_batch(rows?)?))
                .boxed()
        }
    }

    Arc::new(Flatten(operator))
}

/// The same rows, in batches that are never empty and mostly have at least `rows` rows.
pub fn gathered(batches: BatchStream, rows: usize) -> BatchStream {
    let batches = batches.try_filter(|batch| std::future::ready(batch.num_rows() > 0));
    runs(batches.boxed(), rows).map(|run| joined(run?)).boxed()
}
