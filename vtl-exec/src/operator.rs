//! The trait of operators, and helpers for streams of batches.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_common::PART_BYTES;

pub type BatchStream = BoxStream<'static, Result<RecordBatch>>;
pub type Operator = Arc<dyn PhysicalOperator>;

/// What runs a node of a plan. Its rows come in parts that can be read at the same time.
pub trait PhysicalOperator: Send + Sync {
    fn parts(&self) -> usize;
    /// Every part must be read once, to its end, since checks of the input rely on that. Any column of a batch may be
    /// [coded](vtl_arrow::Coded).
    fn read(self: Arc<Self>, part: usize) -> BatchStream;
}

/// An operator whose parts a function gives.
pub fn from_fn(
    parts: usize,
    read: impl Fn(usize) -> BatchStream + Send + Sync + 'static,
) -> Operator {
    struct FromFn<F>(usize, F);

    impl<F: Fn(usize) -> BatchStream + Send + Sync> PhysicalOperator for FromFn<F> {
        fn parts(&self) -> usize {
            self.0
        }

        fn read(self: Arc<Self>, part: usize) -> BatchStream {
            (self.1)(part)
        }
    }

    Arc::new(FromFn(parts, read))
}

/// All rows, with each part started only when the one before has ended.
pub fn in_sequence(operator: Operator) -> BatchStream {
    // A task can be stopped only where it pauses.
    let paused = async |rows| {
        tokio::task::coop::consume_budget().await;
        rows
    };
    stream::iter(0..operator.parts())
        .flat_map(move |part| operator.clone().read(part))
        .then(paused)
        .boxed()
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
pub fn flattened(operator: Operator) -> Operator {
    from_fn(operator.parts(), move |part| {
        let batches = operator.clone().read(part);
        batches
            .map(|rows| Ok(vtl_arrow::flat_batch(rows?)?))
            .boxed()
    })
}

pub(crate) fn without_empty(batches: BatchStream) -> BatchStream {
    batches
        .try_filter(|batch| std::future::ready(batch.num_rows() > 0))
        .boxed()
}

/// The same rows, in batches that are never empty and mostly have at least `rows` rows.
pub fn gathered(batches: BatchStream, rows: usize) -> BatchStream {
    match rows {
        0 | 1 => without_empty(batches),
        _ => runs(without_empty(batches), rows)
            .map(|run| joined(run?))
            .boxed(),
    }
}
