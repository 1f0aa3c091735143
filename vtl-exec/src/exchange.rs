//! Partitions an operator's rows into buckets, which are the parts of the exchange.
//!
//! Nothing runs by itself: whoever reads a bucket reads the input parts that can reach it, and leaves the rows of
//! other buckets for their readers. A sorted part is read only as far as that bucket. Sorted input therefore streams,
//! even from files that overlap, and unsorted input is partitioned by all cores.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use vtl_model::Value;

use crate::operator::{deferred, gathered};
use crate::order::Span;
use crate::ranges::{reach, spans_of_ranges};
use crate::route::Route;
use crate::spill_buffer::{BatchHandle, SpillBuffer};
use crate::{
    BatchStream, KeyOrder, PartBounds, PartOrder, PartitionStats, PhysicalOperator, Runtime,
};

/// A part that is half read may hold a file open, and about this many bytes for each column.
const BYTES_PER_OPEN_COLUMN: usize = 2 << 20;
const MOST_OPEN_PARTS: usize = 200;
/// Half-read parts may take one in this many bytes of the memory limit.
const OPEN_PARTS_SHARE: usize = 8;

struct Exchange {
    input: Arc<dyn PhysicalOperator>,
    route: Route,
    stats: PartitionStats,
    input_parts: Vec<InputPart>,
    /// Whether a sorted part may be left half read.
    can_pause: bool,
    /// The rows that wait in each bucket, with the part that they come from.
    waiting: Vec<Mutex<Vec<(usize, BatchHandle)>>>,
    buffer: SpillBuffer,
    runtime: Arc<Runtime>,
}

/// A part of the input, with the buckets that its rows can fall in.
struct InputPart {
    reach: Range<usize>,
    /// Whether its rows are in the order of their buckets.
    ascends: bool,
    progress: tokio::sync::Mutex<Progress>,
}

enum Progress {
    Unread,
    /// The rest of the rows, and the first bucket that may still get some.
    Reading(BatchStream, usize),
    Done,
    Failed(Arc<DataFusionError>),
}

/// The input's rows with a part for each range of keys. `spans` are those of the input's parts in these columns.
pub(crate) fn by_range(
    input: Arc<dyn PhysicalOperator>,
    columns: Vec<usize>,
    split_points: &Arc<[Vec<Value>]>,
    spans: &[Span],
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn PhysicalOperator>> {
    let parts = spans
        .iter()
        .map(|span| Ok((reach(split_points, span)?, span.ascends)));
    let parts = parts.collect::<Result<Vec<_>>>()?;
    let own_ranges = (0..=split_points.len()).map(|range| range..range + 1);
    if parts.iter().map(|(reach, _)| reach.clone()).eq(own_ranges) {
        return Ok(input);
    }
    let route = Route::Range {
        columns: columns.clone(),
        split_points: split_points.clone(),
    };
    let mut exchange = Exchange::new(input, route, parts, runtime);
    let ranges = spans_of_ranges(split_points, spans)?;
    if !ranges.is_empty() {
        let bounds = ranges.iter().map(|span| {
            Some(PartBounds {
                min: span.low.first()?.clone(),
                max: span.high.first()?.clone(),
                excludes_max: span.excludes_high && span.high.len() == 1,
            })
        });
        exchange.stats.bounds[columns[0]] = bounds.collect();
        let orders = ranges
            .into_iter()
            .map(|span| Some(Arc::new(PartOrder::within(span))));
        let columns = columns.into_iter().map(Some).collect();
        exchange.stats.order = vec![KeyOrder::known(columns, orders.collect())];
    }
    Ok(Arc::new(exchange))
}

/// The input's rows in buckets by the hash of some columns.
pub(crate) fn by_hash(
    input: Arc<dyn PhysicalOperator>,
    columns: Vec<usize>,
    buckets: usize,
    runtime: &Arc<Runtime>,
) -> Arc<dyn PhysicalOperator> {
    let from = input.stats();
    let count = from.rows.len();
    // A bucket is a stretch of hashes, so a coarser one holds whole finer ones.
    let is_coarser = from.hashed.as_ref() == Some(&columns) && buckets.is_multiple_of(count);
    let reach = |part: usize| match is_coarser {
        true => buckets / count * part..buckets / count * (part + 1),
        false => 0..buckets,
    };
    let parts = (0..count).map(|part| (reach(part), false)).collect();
    let route = Route::Hash {
        columns: columns.clone(),
        buckets,
    };
    let mut exchange = Exchange::new(input, route, parts, runtime);
    exchange.stats.hashed = Some(columns);
    Arc::new(exchange)
}

impl Exchange {
    /// `parts` has the reach of each part of the input, and whether that ascends.
    fn new(
        input: Arc<dyn PhysicalOperator>,
        route: Route,
        parts: Vec<(Range<usize>, bool)>,
        runtime: &Arc<Runtime>,
    ) -> Self {
        let from = input.stats();
        let buckets = route.buckets();
        let mut stats = PartitionStats {
            rows_are_upper_bound: from.rows_are_upper_bound,
            ..PartitionStats::new(from.schema.clone(), vec![0; buckets])
        };
        let mut open_after = vec![0usize; buckets];
        for ((reach, _), rows) in parts.iter().zip(&from.rows) {
            for bucket in reach.clone() {
                stats.rows[bucket] = stats.rows[bucket].saturating_add(rows.div_ceil(reach.len()));
                open_after[bucket] += usize::from(bucket + 1 < reach.end);
            }
        }
        let most_open = open_after.into_iter().fold(0, usize::max);
        let open_bytes =
            (most_open * BYTES_PER_OPEN_COLUMN).saturating_mul(from.schema.fields().len());
        let input_part = |(reach, ascends)| InputPart {
            reach,
            ascends,
            progress: Progress::Unread.into(),
        };
        Self {
            can_pause: most_open <= MOST_OPEN_PARTS
                && open_bytes <= runtime.memory_limit / OPEN_PARTS_SHARE,
            input,
            route,
            stats,
            input_parts: parts.into_iter().map(input_part).collect(),
            waiting: (0..buckets).map(|_| Mutex::default()).collect(),
            buffer: SpillBuffer::new(runtime),
            runtime: runtime.clone(),
        }
    }

    fn is_hashed(&self) -> bool {
        matches!(self.route, Route::Hash { .. })
    }

    /// Reads a part until the bucket has all its rows.
    async fn advance(&self, part: usize, progress: &mut Progress, bucket: usize) -> Result<()> {
        loop {
            match progress {
                Progress::Unread => {
                    // Hashing scatters rows over all buckets, so many are taken at once to keep the slices long.
                    let at_once = if self.is_hashed() {
                        self.runtime.part_rows
                    } else {
                        1
                    };
                    *progress =
                        Progress::Reading(gathered(self.input.clone().read(part), at_once), 0);
                }
                Progress::Reading(batches, unfinished) if *unfinished <= bucket => {
                    let rows = batches.try_next().await;
                    match rows
                        .and_then(|rows| rows.map(|rows| self.distribute(part, rows)).transpose())
                    {
                        Ok(Some(last)) if self.can_pause && self.input_parts[part].ascends => {
                            *unfinished = last;
                        }
                        Ok(Some(_)) => {}
                        Ok(None) => *progress = Progress::Done,
                        Err(error) => *progress = Progress::Failed(Arc::new(error)),
                    }
                }
                Progress::Failed(error) => return Err(DataFusionError::Shared(error.clone())),
                _ => return Ok(()),
            }
        }
    }

    /// Puts some rows of a part into their buckets, and returns the last of those.
    fn distribute(&self, part: usize, rows: RecordBatch) -> Result<usize> {
        let InputPart { reach, ascends, .. } = &self.input_parts[part];
        let mut partitioned = Vec::new();
        self.route
            .partition(rows, reach.clone(), *ascends, &mut partitioned)?;
        let mut last = reach.start;
        for (rows, runs) in partitioned {
            let slices: Vec<_> = runs
                .iter()
                .map(|&(_, start, length)| (start, length))
                .collect();
            for (handle, (bucket, ..)) in self.buffer.keep(&rows, &slices)?.into_iter().zip(runs) {
                self.waiting[bucket].lock().push((part, handle));
                last = bucket;
            }
        }
        Ok(last)
    }

    /// Reads the parts that a bucket shares with others. It first takes those that no other task is reading.
    async fn fill(&self, bucket: usize, parts: &[usize]) -> Result<()> {
        let mut busy = Vec::new();
        for &part in parts {
            match self.input_parts[part].progress.try_lock() {
                Ok(mut progress) => self.advance(part, &mut progress, bucket).await?,
                Err(_) => busy.push(part),
            }
        }
        // Neighbouring buckets all wait for one coarser bucket, so a task that would idle starts on a later one.
        if let ([only], [_], true) = (parts, &busy[..], self.is_hashed()) {
            for part in (only + 1..self.input_parts.len()).take(self.runtime.threads - 1) {
                if let Ok(mut progress) = self.input_parts[part].progress.try_lock()
                    && matches!(*progress, Progress::Unread)
                    && self.input_parts[part].reach.len() > 1
                {
                    self.advance(part, &mut progress, bucket).await?;
                    break;
                }
            }
        }
        for part in busy {
            let mut progress = self.input_parts[part].progress.lock().await;
            self.advance(part, &mut progress, bucket).await?;
        }
        Ok(())
    }

    async fn open(self: Arc<Self>, bucket: usize) -> Result<BatchStream> {
        let reaching = (0..self.input_parts.len())
            .filter(|part| self.input_parts[*part].reach.contains(&bucket));
        // A part that lies in this bucket alone is read as it is needed.
        let (own, shared): (Vec<usize>, Vec<usize>) =
            reaching.partition(|part| self.input_parts[*part].reach.len() == 1);
        self.fill(bucket, &shared).await?;
        let waiting = std::mem::take(&mut *self.waiting[bucket].lock());
        let mut pieces: Vec<(usize, Option<BatchHandle>)> = waiting
            .into_iter()
            .map(|(part, handle)| (part, Some(handle)))
            .chain(own.into_iter().map(|part| (part, None)))
            .collect();
        pieces.sort_by_key(|(part, _)| *part);
        let is_scattered = self.is_hashed() || shared.len() > 8;
        let at_once = if is_scattered {
            self.runtime.part_rows / 8 + 1
        } else {
            1
        };
        let pieces = stream::iter(pieces).flat_map(move |(part, handle)| match handle {
            Some(handle) => stream::iter([self.buffer.load(&handle)]).boxed(),
            None => self.input.clone().read(part),
        });
        Ok(gathered(pieces.boxed(), at_once))
    }
}

impl PhysicalOperator for Exchange {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, bucket: usize) -> BatchStream {
        deferred(self.open(bucket))
    }
}
