//! Which bucket a row belongs to.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch, Scalar, UInt32Array};
use arrow::compute::kernels::cmp::lt;
use arrow::compute::{filter_record_batch, not, take};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::error::Result;
use vtl_arrow::{Groups, array_of, exact_array_of};
use vtl_model::Value;

use crate::PartBounds;
use crate::operator::{batch, count_before};

#[derive(Clone, Debug)]
pub(crate) enum Route {
    /// A value's bucket is the number of split points that it is not below.
    Range {
        column: usize,
        split_points: Arc<[Value]>,
    },
    Hash {
        columns: Vec<usize>,
        buckets: usize,
    },
}

/// A batch, and the bucket, start and length of each run of its rows.
pub(crate) type PartitionedBatch = (RecordBatch, Vec<(usize, usize, usize)>);

/// The buckets that values within some bounds can fall in.
pub(crate) fn reach(split_points: &[Value], bounds: &PartBounds) -> Result<Range<usize>> {
    let first = count_before(split_points, &bounds.min, Ordering::is_le)?;
    let last = count_before(
        split_points,
        &bounds.max,
        if bounds.excludes_max {
            Ordering::is_lt
        } else {
            Ordering::is_le
        },
    )?;
    Ok(first..last.max(first) + 1)
}

impl Route {
    pub fn buckets(&self) -> usize {
        match self {
            Self::Range { split_points, .. } => split_points.len() + 1,
            Self::Hash { buckets, .. } => *buckets,
        }
    }

    /// Partitions rows that are known to fall in these buckets, and adds them to `partitioned`.
    pub fn partition(
        &self,
        rows: RecordBatch,
        buckets: Range<usize>,
        partitioned: &mut Vec<PartitionedBatch>,
    ) -> Result<()> {
        let count = rows.num_rows();
        match self {
            _ if count == 0 => {}
            _ if buckets.len() == 1 => partitioned.push((rows, vec![(buckets.start, 0, count)])),
            Self::Range {
                column,
                split_points,
            } => {
                let middle = buckets.start + buckets.len() / 2;
                let values = rows.column(*column);
                let split_point =
                    exact_array_of(&split_points[middle - 1..middle], values.data_type())?;
                let (below, above) = split(&rows, &lt(values, &Scalar::new(split_point))?)?;
                self.partition(below, buckets.start..middle, partitioned)?;
                self.partition(above, middle..buckets.end, partitioned)?;
            }
            Self::Hash { columns, buckets } => {
                let hashes = hashes(columns.iter().map(|column| rows.column(*column)), count)?;
                let bucket = |hash: u64| {
                    (((hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) * *buckets as u64) >> 32)
                        as u32
                };
                let (order, starts) = Groups {
                    ids: hashes.into_iter().map(bucket).collect(),
                    count: *buckets,
                }
                .members();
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
                partitioned.push((
                    batch(rows.schema_ref(), columns, count)?,
                    runs.filter(|run| run.2 > 0).collect(),
                ));
            }
        }
        Ok(())
    }
}

pub(crate) fn hashes<'a>(
    columns: impl IntoIterator<Item = &'a ArrayRef>,
    rows: usize,
) -> Result<Vec<u64>> {
    let mut hashes = vec![0; rows];
    create_hashes(columns, &RandomState::with_seed(0), &mut hashes)?;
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

/// The rows where the mask is true, and the others. Sorted rows are split without a copy.
fn split(rows: &RecordBatch, mask: &BooleanArray) -> Result<(RecordBatch, RecordBatch)> {
    let count = mask.true_count();
    if mask.slice(0, count).true_count() == count {
        return Ok((rows.slice(0, count), rows.slice(count, mask.len() - count)));
    }
    Ok((
        filter_record_batch(rows, mask)?,
        filter_record_batch(rows, &not(mask)?)?,
    ))
}
