//! Which bucket a row belongs to.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch, Scalar, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp::{eq, lt};
use arrow::compute::{filter_record_batch, not, take};
use datafusion::error::Result;
use vtl_arrow::{Groups, array_of, exact_array_of, hash_rows, value_at, value_type};
use vtl_model::Value;

use crate::operator::batch;
use crate::order::{compare_prefixes, count_before};

#[derive(Clone, Debug)]
pub(crate) enum Route {
    /// A key's bucket is the number of split points that it is not below.
    Range {
        columns: Vec<usize>,
        split_points: Arc<[Vec<Value>]>,
    },
    Hash {
        columns: Vec<usize>,
        buckets: usize,
    },
}

/// A batch, and the bucket, start and length of each run of its rows.
pub(crate) type PartitionedBatch = (RecordBatch, Vec<(usize, usize, usize)>);

impl Route {
    pub fn buckets(&self) -> usize {
        match self {
            Self::Range { split_points, .. } => split_points.len() + 1,
            Self::Hash { buckets, .. } => *buckets,
        }
    }

    /// Partitions rows that are known to fall in these buckets, and adds them to `partitioned` in the order of those.
    /// With `ascend`, the rows are sorted by the route's columns.
    pub fn partition(
        &self,
        rows: RecordBatch,
        buckets: Range<usize>,
        ascend: bool,
        partitioned: &mut Vec<PartitionedBatch>,
    ) -> Result<()> {
        let count = rows.num_rows();
        match self {
            _ if count == 0 => {}
            _ if buckets.len() == 1 => partitioned.push((rows, vec![(buckets.start, 0, count)])),
            Self::Range {
                columns,
                split_points,
            } => {
                let middle = buckets.start + buckets.len() / 2;
                let split_point = &split_points[middle - 1];
                let (below, above) = match ascend {
                    true => split_at(&rows, count_below(&rows, columns, split_point)?),
                    false => split(&rows, &are_below(&rows, columns, split_point)?)?,
                };
                self.partition(below, buckets.start..middle, ascend, partitioned)?;
                self.partition(above, middle..buckets.end, ascend, partitioned)?;
            }
            Self::Hash { columns, buckets } => {
                let groups = Groups {
                    ids: buckets_of(&rows, columns, *buckets)?,
                    count: *buckets,
                };
                partitioned.push(scattered(&rows, &groups)?);
            }
        }
        Ok(())
    }
}

/// Each row's bucket, by the hash of some columns.
pub(crate) fn buckets_of(
    rows: &RecordBatch,
    columns: &[usize],
    buckets: usize,
) -> Result<Vec<u32>> {
    let keys = columns.iter().map(|column| rows.column(*column));
    let bucket = |hash: u64| {
        (((hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) * buckets as u64) >> 32) as u32
    };
    Ok(hashes(keys, rows.num_rows())?
        .into_iter()
        .map(bucket)
        .collect())
}

/// The rows in the order of their groups.
pub(crate) fn scattered(rows: &RecordBatch, groups: &Groups) -> Result<PartitionedBatch> {
    let (order, starts) = groups.members();
    let order = UInt32Array::from(order);
    let columns = rows
        .columns()
        .iter()
        .map(|column| take(column, &order, None))
        .collect::<std::result::Result<_, _>>()?;
    let runs = starts
        .windows(2)
        .enumerate()
        .map(|(bucket, run)| (bucket, run[0] as usize, (run[1] - run[0]) as usize));
    Ok((
        batch(rows.schema_ref(), columns, rows.num_rows())?,
        runs.filter(|run| run.2 > 0).collect(),
    ))
}

pub(crate) fn hashes<'a>(
    columns: impl IntoIterator<Item = &'a ArrayRef>,
    rows: usize,
) -> Result<Vec<u64>> {
    let mut hashes = vec![0; rows];
    hash_rows(columns, &mut hashes)?;
    Ok(hashes)
}

/// The hash of a fixed key. Machines that differ in it would put equal keys in different buckets.
pub fn hash_mark() -> u64 {
    let key = [
        Value::Integer(1),
        Value::String("short".into()),
        Value::String("too long for its view".into()),
    ];
    let columns =
        key.map(|value| array_of([&value], &vtl_arrow::type_of([&value], value.data_type())));
    hashes(&columns, 1).map_or(0, |hashes| hashes[0])
}

/// Which rows have a key below the split point.
fn are_below(rows: &RecordBatch, columns: &[usize], split_point: &[Value]) -> Result<BooleanArray> {
    let mut below = BooleanBuffer::new_unset(rows.num_rows());
    let mut tied = BooleanBuffer::new_set(rows.num_rows());
    for (column, value) in columns.iter().zip(split_point.chunks(1)) {
        let values = rows.column(*column);
        let limit = Scalar::new(exact_array_of(value, value_type(values.data_type()))?);
        below = &below | &(&tied & lt(values, &limit)?.values());
        tied = &tied & eq(values, &limit)?.values();
        if tied.count_set_bits() == 0 {
            break;
        }
    }
    Ok(BooleanArray::new(below, None))
}

/// How many of some sorted rows have a key below the split point.
fn count_below(rows: &RecordBatch, columns: &[usize], split_point: &[Value]) -> Result<usize> {
    let is_below = |row: usize| {
        let pairs = columns.iter().zip(split_point);
        let key = pairs.map(|(column, like)| value_at(rows.column(*column), row, like.data_type()));
        Ok(compare_prefixes(&key.collect::<Vec<_>>(), split_point)?.is_lt())
    };
    let count = match rows.num_rows() {
        _ if !is_below(0)? => 0,
        all if is_below(all - 1)? => all,
        all => count_before(all, is_below)?,
    };
    debug_assert_eq!(
        are_below(rows, columns, split_point)?.values(),
        &BooleanBuffer::collect_bool(rows.num_rows(), |row| row < count),
        "rows that were said to be sorted are not"
    );
    Ok(count)
}

fn split_at(rows: &RecordBatch, count: usize) -> (RecordBatch, RecordBatch) {
    (
        rows.slice(0, count),
        rows.slice(count, rows.num_rows() - count),
    )
}

/// The rows where the mask is true, and the others. Sorted rows are split without a copy.
fn split(rows: &RecordBatch, mask: &BooleanArray) -> Result<(RecordBatch, RecordBatch)> {
    let count = mask.true_count();
    if mask.slice(0, count).true_count() == count {
        return Ok(split_at(rows, count));
    }
    Ok((
        filter_record_batch(rows, mask)?,
        filter_record_batch(rows, &not(mask)?)?,
    ))
}
