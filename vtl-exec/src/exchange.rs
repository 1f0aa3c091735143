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

use crate::operator::{deferred, gathered};
use crate::plan::Reach;
use crate::route::Route;
use crate::spill_buffer::{BatchHandle, SpillBuffer};
use crate::{BatchStream, Operator, PhysicalOperator, Runtime};

/// A part that is half read may hold a file open, and about this many bytes for each column.
const BYTES_PER_OPEN_COLUMN: usize = 2 << 20;
const MOST_OPEN_PARTS: usize = 200;
/// Half-read parts may take one in this many bytes of the memory limit.
const OPEN_PARTS_SHARE: usize = 8;

struct Exchange {
    input: Operator,
    route: Route,
    /// The buckets that will be read. Other tasks have the rest.
    wanted: Range<usize>,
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

/// `reaches` has an entry for each part of the input, whose rows have `width` columns.
pub(crate) fn exchange(
    input: Operator,
    route: Route,
    reaches: Vec<Reach>,
    wanted: Range<usize>,
    width: usize,
    runtime: &Arc<Runtime>,
) -> Operator {
    let buckets = route.buckets();
    let mut open_after = vec![0usize; buckets];
    for Reach { buckets, .. } in reaches.iter().filter(|reach| reach.ascends) {
        let before_last = &mut open_after[buckets.start..buckets.end - 1];
        before_last.iter_mut().for_each(|open| *open += 1);
    }
    let most_open = open_after.into_iter().fold(0, usize::max);
    let open_bytes = (most_open * BYTES_PER_OPEN_COLUMN).saturating_mul(width);
    let input_part = |Reach { buckets, ascends }| InputPart {
        reach: buckets,
        ascends,
        progress: Progress::Unread.into(),
    };
    Arc::new(Exchange {
        can_pause: most_open <= MOST_OPEN_PARTS
            && open_bytes <= runtime.memory_limit / OPEN_PARTS_SHARE,
        input,
        route,
        wanted,
        input_parts: reaches.into_iter().map(input_part).collect(),
        waiting: (0..buckets).map(|_| Mutex::default()).collect(),
        buffer: SpillBuffer::new(runtime),
        runtime: runtime.clone(),
    })
}

impl Exchange {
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
        for (rows, mut runs) in partitioned {
            last = runs.last().map_or(last, |(bucket, ..)| *bucket);
            runs.retain(|(bucket, ..)| self.wanted.contains(bucket));
            if runs.is_empty() {
                continue;
            }
            let slices: Vec<_> = runs
                .iter()
                .map(|&(_, start, length)| (start, length))
                .collect();
            for (handle, (bucket, ..)) in self.buffer.keep(&rows, &slices)?.into_iter().zip(runs) {
                self.waiting[bucket].lock().push((part, handle));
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
    fn parts(&self) -> usize {
        self.waiting.len()
    }

    fn read(self: Arc<Self>, bucket: usize) -> BatchStream {
        deferred(self.open(bucket))
    }
}
