//! Sorts a result of any size in a fixed amount of memory.
//!
//! Blocks of rows are sorted on all cores and put aside in small chunks. Blocks that follow each other in order make one
//! run, so a result that is sorted already is only read back. The runs are merged with one chunk of each in memory.

use std::collections::VecDeque;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::array::{
    Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array,
};
use arrow::compute::{SortOptions, cast, interleave, take_arrays};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::row::{OwnedRow, RowConverter, Rows, SortField};
use futures::{StreamExt, TryStreamExt, stream};
use vtl_common::{SpillFile, SpillRange};
use vtl_model::{Diagnostic, ScalarType};

use super::gather::{BLOCK_ROWS, BlockGatherer, RowBlock, RowColumns};
use super::partition::{freeze, thaw};
use super::pipeline::{Pipeline, RowStream, Workers};
use super::{ResultRows, WriteOptions, temporary_file_error, unwritable};
use crate::Location;

type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// The cells that one thread sorts at a time.
const BLOCK_CELLS: usize = 1 << 20;
/// How many runs are merged at once.
const MOST_RUNS: usize = 64;
/// A chunk of each of those runs makes about one block.
const CHUNK_CELLS: usize = BLOCK_CELLS / MOST_RUNS;
const CHUNK_TEXT_BYTES: usize = 1 << 20;
/// However wide the rows, since each column of a chunk has a fixed cost.
const FEWEST_CHUNK_ROWS: usize = 16;
/// Chunks up to this size in all stay in memory, so that a small result needs no temporary file.
const HELD_BYTES: usize = 4 << 20;

/// Some rows as compressed bytes.
enum Chunk {
    Held(Vec<u8>),
    Spilled(SpillRange),
}

/// Chunks whose rows are in order.
type Run = VecDeque<Chunk>;

struct SortedBlock {
    chunks: Run,
    first_key: OwnedRow,
    last_key: OwnedRow,
}

/// A run that is being merged.
struct Cursor {
    rows: RowColumns,
    keys: Rows,
    /// The first of the rows that has not been given out.
    next: usize,
    rest: Run,
}

struct Sorter {
    schema: SchemaRef,
    /// The columns to sort by, with their types.
    key: Vec<(usize, ScalarType)>,
    converter: RowConverter,
    block_rows: usize,
    held_bytes: AtomicUsize,
    spill: SpillFile,
    location: Location,
}

/// The rows in the order of the components at these positions, as VTL compares their values. Text comes back without
/// a dictionary. `location` names the result in messages.
pub(super) fn sorted(
    result: ResultRows,
    order: &[usize],
    options: &WriteOptions,
    workers: &Workers,
    location: Location,
) -> Result<ResultRows> {
    if order.is_empty() {
        return Ok(result);
    }
    let sorter = Sorter::new(&result, order, options, location)?;
    Ok(through(sorter, result, workers.clone()))
}

/// As [`sorted`], with a direction for each of the [`key_columns`].
pub(super) fn sorted_in_directions(
    result: ResultRows,
    order: &[usize],
    directions: Vec<SortOptions>,
    options: &WriteOptions,
    location: Location,
) -> Result<ResultRows> {
    let mut sorter = Sorter::new(&result, order, options, location)?;
    let no_rows = RecordBatch::new_empty(Arc::clone(&sorter.schema));
    let columns = key_columns(&sorter.key, no_rows.columns()).into_iter();
    let fields = columns
        .zip(directions)
        .map(|(column, own)| SortField::new_with_options(column.data_type().clone(), own));
    sorter.converter = sorter.checked(RowConverter::new(fields.collect()))?;
    Ok(through(sorter, result, Workers::new(options.threads)))
}

fn through(sorter: Sorter, result: ResultRows, workers: Workers) -> ResultRows {
    let sorter = Arc::new(sorter);
    let ResultRows {
        structure, batches, ..
    } = result;
    let schema = Arc::clone(&sorter.schema);
    let own = Arc::clone(&sorter);
    let rows = batches.map(move |batch| own.flattened(&batch?)).boxed();
    let batches = stream::once(async move {
        let runs = sorter.runs(rows, workers).await?;
        let merged = Arc::clone(&sorter).merged(runs)?;
        Ok::<_, Diagnostic>(merged.map(move |rows| sorter.batch(rows?)))
    });
    ResultRows {
        structure,
        schema,
        batches: batches.try_flatten().boxed(),
    }
}

impl Sorter {
    fn new(
        result: &ResultRows,
        order: &[usize],
        options: &WriteOptions,
        location: Location,
    ) -> Result<Self> {
        let fields = result.schema.fields().iter().map(|field| {
            let flat_type = match field.data_type() {
                DataType::Dictionary(..) => DataType::Utf8View,
                other => other.clone(),
            };
            Field::new("", flat_type, true)
        });
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let fail = |error| unwritable(&location, error);
        let key: Vec<_> = order
            .iter()
            .map(|&at| (at, result.structure.components[at].data_type))
            .collect();
        let no_rows = RecordBatch::new_empty(Arc::clone(&schema));
        let key_fields = key_columns(&key, no_rows.columns())
            .iter()
            .map(|column| SortField::new(column.data_type().clone()))
            .collect();
        Ok(Self {
            converter: RowConverter::new(key_fields).map_err(fail)?,
            block_rows: (BLOCK_CELLS / schema.fields().len().max(1))
                .clamp(FEWEST_CHUNK_ROWS, BLOCK_ROWS),
            schema,
            key,
            held_bytes: AtomicUsize::new(0),
            spill: SpillFile::new(options.temporary_folder()),
            location,
        })
    }

    /// The batch in exactly the types of the schema, so that rows of any two batches can be put together.
    fn flattened(&self, batch: &RecordBatch) -> Result<RowColumns> {
        let flatten = |(column, field): (&ArrayRef, &Arc<Field>)| match column.data_type() {
            DataType::Null => Ok(new_null_array(field.data_type(), column.len())),
            DataType::Dictionary(..) => cast(column, field.data_type()),
            _ => Ok(Arc::clone(column)),
        };
        let columns = batch.columns().iter().zip(self.schema.fields());
        let rows = RowColumns {
            columns: self.checked(columns.map(flatten).collect::<Result<_, ArrowError>>())?,
            len: batch.num_rows(),
        };
        self.batch(rows.clone()).map(|_| rows)
    }

    fn batch(&self, rows: RowColumns) -> Result<RecordBatch> {
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len));
        let schema = Arc::clone(&self.schema);
        self.checked(RecordBatch::try_new_with_options(
            schema,
            rows.columns,
            &options,
        ))
    }

    /// Reads all the rows, and leaves them in runs that can be merged at once.
    async fn runs(self: &Arc<Self>, rows: RowStream, workers: Workers) -> Result<Vec<Run>> {
        let width = self.schema.fields().len();
        let sorter = Arc::clone(self);
        let mut blocks = Pipeline::new(
            rows,
            BlockGatherer::new(self.block_rows, width),
            workers,
            self.location.clone(),
            move |block| sorter.sort_block(block),
        );
        let mut runs = VecDeque::<Run>::new();
        let mut last_key = None;
        while let Some(block) = blocks.next().await? {
            let follows = last_key.is_some_and(|last| last <= block.first_key);
            match runs.back_mut() {
                Some(run) if follows => run.extend(block.chunks),
                _ => runs.push_back(block.chunks),
            }
            last_key = Some(block.last_key);
        }
        while runs.len() > MOST_RUNS {
            // Merging no more runs than it takes keeps most rows from being written again.
            let count = MOST_RUNS.min(runs.len() - MOST_RUNS + 1);
            let mut merged = Arc::clone(self).merged(runs.drain(..count).collect())?;
            let mut run = Run::new();
            while let Some(rows) = merged.try_next().await? {
                run.extend(self.put_aside(&rows)?);
            }
            runs.push_back(run);
        }
        Ok(runs.into())
    }

    fn sort_block(&self, block: RowBlock) -> Result<SortedBlock> {
        let mut rows = self.checked(RowColumns::concat(&block))?;
        drop(block);
        let keys = self.keys(&rows)?;
        let mut order: Vec<_> = keys.iter().zip(0u32..).collect();
        // The stable sort makes use of stretches that are in order.
        order.sort_by_key(|(key, _)| *key);
        let (Some((first, _)), Some((last, _))) = (order.first(), order.last()) else {
            return Err(unwritable(&self.location, "a block has no rows"));
        };
        let positions = UInt32Array::from_iter_values(order.iter().map(|(_, row)| *row));
        if !positions.values().is_sorted() {
            rows.columns = self.checked(take_arrays(&rows.columns, &positions, None))?;
        }
        Ok(SortedBlock {
            chunks: self.put_aside(&rows)?,
            first_key: first.owned(),
            last_key: last.owned(),
        })
    }

    fn keys(&self, rows: &RowColumns) -> Result<Rows> {
        let columns = key_columns(&self.key, &rows.columns);
        self.checked(self.converter.convert_columns(&columns))
    }

    fn put_aside(&self, rows: &RowColumns) -> Result<Run> {
        let texts = rows.columns.iter().filter_map(AsArray::as_string_view_opt);
        let text_bytes: usize = texts.map(|text| text.total_buffer_bytes_used()).sum();
        let chunk_rows = (CHUNK_CELLS / rows.columns.len().max(1))
            .max(FEWEST_CHUNK_ROWS)
            .min(CHUNK_TEXT_BYTES.div_ceil(text_bytes.div_ceil(rows.len.max(1)).max(1)));
        let chunk = |start: usize| {
            let bytes =
                self.checked(freeze(rows.slice(start, chunk_rows.min(rows.len - start))))?;
            let bytes = lz4_flex::compress_prepend_size(&bytes);
            if self.held_bytes.fetch_add(bytes.len(), Relaxed) + bytes.len() <= HELD_BYTES {
                return Ok(Chunk::Held(bytes.as_slice().to_vec()));
            }
            let range = self.spill.append(&bytes);
            Ok(Chunk::Spilled(range.map_err(|why| self.spill_error(why))?))
        };
        (0..rows.len).step_by(chunk_rows).map(chunk).collect()
    }

    /// A cursor at the start of a run, unless that is empty.
    fn open(&self, mut run: Run) -> Result<Option<Cursor>> {
        let bytes = match run.pop_front() {
            None => return Ok(None),
            Some(Chunk::Held(bytes)) => bytes,
            Some(Chunk::Spilled(range)) => {
                let bytes = self.spill.read(range);
                bytes.map_err(|why| self.spill_error(why))?
            }
        };
        let bytes = lz4_flex::decompress_size_prepended(&bytes);
        let rows = self.checked(thaw(bytes.map_err(|why| self.spill_error(why))?))?;
        Ok(Some(Cursor {
            keys: self.keys(&rows)?,
            rows,
            next: 0,
            rest: run,
        }))
    }

    fn merged(self: Arc<Self>, runs: Vec<Run>) -> Result<RowStream> {
        let mut cursors = Vec::new();
        for run in runs {
            cursors.extend(self.open(run)?);
        }
        let steps = stream::try_unfold((self, cursors), |(sorter, mut cursors)| async move {
            // Lets an interrupt through.
            tokio::task::yield_now().await;
            let rows = sorter.merge_step(&mut cursors)?;
            Ok(rows.map(|rows| (rows, (sorter, cursors))))
        });
        Ok(steps.boxed())
    }

    /// The rows up to the end of the chunk that ends first. No row that is still put aside can come before them.
    fn merge_step(&self, cursors: &mut Vec<Cursor>) -> Result<Option<RowColumns>> {
        let last_keys = cursors
            .iter()
            .filter_map(|cursor| cursor.keys.iter().next_back());
        let Some(bound) = last_keys.min() else {
            return Ok(None);
        };
        let mut taken = Vec::new();
        for (run, cursor) in cursors.iter().enumerate() {
            let rest = (cursor.next..cursor.rows.len).map(|row| (cursor.keys.row(row), (run, row)));
            taken.extend(rest.take_while(|(key, _)| *key <= bound));
        }
        taken.sort_by_key(|(key, _)| *key);
        let places: Vec<(usize, usize)> = taken.into_iter().map(|(_, place)| place).collect();
        let columns = (0..self.schema.fields().len()).map(|at| {
            let chunks: Vec<&dyn Array> = cursors
                .iter()
                .map(|cursor| &*cursor.rows.columns[at])
                .collect();
            interleave(&chunks, &places)
        });
        let rows = RowColumns {
            columns: self.checked(columns.collect::<Result<_, ArrowError>>())?,
            len: places.len(),
        };
        for (run, _) in places {
            cursors[run].next += 1;
        }
        for cursor in std::mem::take(cursors) {
            if cursor.next < cursor.rows.len {
                cursors.push(cursor);
            } else {
                cursors.extend(self.open(cursor.rest)?);
            }
        }
        Ok(Some(rows))
    }

    fn checked<T>(&self, outcome: Result<T, ArrowError>) -> Result<T> {
        outcome.map_err(|error| unwritable(&self.location, error))
    }

    fn spill_error(&self, why: impl Display) -> Diagnostic {
        temporary_file_error(&self.location, self.spill.folder(), why)
    }
}

/// Columns that sort as the key does. Periods and intervals are numbers in the order of time already.
pub(super) fn key_columns(key: &[(usize, ScalarType)], columns: &[ArrayRef]) -> Vec<ArrayRef> {
    let mut sortable = Vec::new();
    for &(at, data_type) in key {
        let column = &columns[at];
        if data_type == ScalarType::Duration && column.as_string_view_opt().is_some() {
            sortable.push(vtl_arrow::duration_days(column));
        }
        sortable.push(Arc::clone(column));
    }
    sortable
}

#[cfg(test)]
mod tests {
    use arrow::array::{DictionaryArray, Int32Array, Int64Array};
    use arrow::datatypes::{Int32Type, Int64Type};
    use vtl_model::{Component, Role, Structure};

    use super::*;

    #[tokio::test]
    async fn more_runs_than_can_be_merged_at_once_come_out_in_order() {
        const ROWS: i64 = 3000;
        let keys = Vec::from_iter((0..ROWS).map(|row| row * 7919 % ROWS));
        let texts = keys.iter().map(i64::to_string).collect::<Vec<_>>();
        let texts = DictionaryArray::<Int32Type>::new(
            Int32Array::from_iter_values(0..ROWS as i32),
            Arc::new(arrow::array::StringViewArray::from(texts)),
        );
        let batch = RecordBatch::try_from_iter([
            ("T", Arc::new(texts) as ArrayRef),
            ("K", Arc::new(Int64Array::from(keys))),
        ])
        .unwrap();
        let result = ResultRows {
            structure: Structure::new([
                Component::new("T", Role::Measure, ScalarType::String),
                Component::new("K", Role::Identifier, ScalarType::Integer),
            ]),
            schema: batch.schema(),
            batches: stream::empty().boxed(),
        };
        let location = crate::Stores::default().locate("R").unwrap();
        let mut sorter = Sorter::new(&result, &[1], &WriteOptions::default(), location).unwrap();
        sorter.block_rows = 20;
        let sorter = Arc::new(sorter);
        let rows = stream::iter([sorter.flattened(&batch)]).boxed();
        let runs = sorter.runs(rows, Workers::new(2)).await.unwrap();
        assert_eq!(runs.len(), MOST_RUNS);
        let merged: Vec<_> = sorter.merged(runs).unwrap().try_collect().await.unwrap();
        let columns = RowColumns::concat(&merged).unwrap().columns;
        let keys = columns[1].as_primitive::<Int64Type>().values();
        assert!(keys.iter().copied().eq(0..ROWS));
        let texts = columns[0].as_string_view().iter().flatten();
        assert!(texts.map(|text| text.parse::<i64>().unwrap()).eq(0..ROWS));
    }
}
