//! Partitions an operator's rows into buckets, which are the parts of the exchange.
//!
//! Nothing runs by itself: whoever reads a bucket reads the input parts that can reach it, and leaves the rows of
//! other buckets for their readers. Sorted input therefore streams, and unsorted input is partitioned by all cores.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use datafusion::error::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::operator::{deferred, joined, runs, sort_by_bound};
use crate::route::{Route, reach};
use crate::spill_buffer::{BatchHandle, SpillBuffer};
use crate::{BatchStream, PartBounds, PartitionStats, PhysicalOperator, Runtime};

pub(crate) struct Exchange {
    input: Arc<dyn PhysicalOperator>,
    route: Route,
    stats: PartitionStats,
    input_parts: Vec<InputPart>,
    /// The rows that wait in each bucket, with the part that they come from.
    waiting: Vec<Mutex<Vec<(usize, BatchHandle)>>>,
    buffer: SpillBuffer,
    part_rows: usize,
}

/// A part of the input, with the buckets that its rows can fall in.
struct InputPart {
    reach: Range<usize>,
    is_claimed: AtomicBool,
    outcome: OnceCell<std::result::Result<(), Arc<DataFusionError>>>,
}

/// An operator that has the input's rows, with a part for each of the route's buckets.
pub(crate) fn exchange(
    input: Arc<dyn PhysicalOperator>,
    route: Route,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn PhysicalOperator>> {
    let from = input.stats();
    let buckets = route.buckets();
    let reaches: Vec<Range<usize>> = match &route {
        Route::Range {
            column,
            split_points,
        } if let Some(bounds) = &from.bounds[*column] => bounds
            .iter()
            .map(|bounds| reach(split_points, bounds))
            .collect::<Result<_>>()?,
        _ => vec![0..buckets; from.rows.len()],
    };
    if reaches.len() == buckets
        && reaches
            .iter()
            .enumerate()
            .all(|(part, reach)| *reach == (part..part + 1))
    {
        return Ok(input);
    }
    let mut stats = PartitionStats {
        rows_are_upper_bound: from.rows_are_upper_bound,
        ..PartitionStats::new(from.schema.clone(), vec![0; buckets])
    };
    for (reach, rows) in reaches.iter().zip(&from.rows) {
        stats.rows[reach.clone()]
            .iter_mut()
            .for_each(|total| *total = total.saturating_add(rows.div_ceil(reach.len())));
    }
    match &route {
        Route::Range {
            column,
            split_points,
        } => {
            stats.bounds[*column] = from.bounds[*column]
                .as_ref()
                .map(|bounds| bucket_bounds(bounds, split_points))
                .transpose()?
                .flatten()
        }
        Route::Hash { columns, .. } => stats.hashed = Some(columns.clone()),
    }
    let input_parts = reaches
        .into_iter()
        .map(|reach| InputPart {
            reach,
            is_claimed: AtomicBool::new(false),
            outcome: OnceCell::new(),
        })
        .collect();
    let waiting = (0..buckets).map(|_| Mutex::default()).collect();
    Ok(Arc::new(Exchange {
        input,
        route,
        stats,
        input_parts,
        waiting,
        buffer: SpillBuffer::new(runtime),
        part_rows: runtime.part_rows,
    }))
}

fn bucket_bounds(
    parts: &[PartBounds],
    split_points: &[vtl_model::Value],
) -> Result<Option<Arc<[PartBounds]>>> {
    let mut ends: Vec<_> = parts
        .iter()
        .flat_map(|part| [&part.min, &part.max])
        .chain(split_points)
        .collect();
    sort_by_bound(&mut ends, |end| *end)?;
    let (Some(&least), Some(&greatest)) = (ends.first(), ends.last()) else {
        return Ok(None);
    };
    let mins = std::iter::once(least).chain(split_points);
    let maxes = split_points.iter().chain([greatest]);
    Ok(Some(
        mins.zip(maxes)
            .enumerate()
            .map(|(bucket, (min, max))| PartBounds {
                min: min.clone(),
                max: max.clone(),
                excludes_max: bucket < split_points.len(),
            })
            .collect(),
    ))
}

impl Exchange {
    /// Partitions a part of the input, or waits for the task that is already doing so.
    async fn partition_once(&self, part: usize) -> Result<()> {
        let outcome = self.input_parts[part]
            .outcome
            .get_or_init(|| async { self.partition(part).await.map_err(Arc::new) })
            .await;
        outcome.clone().map_err(DataFusionError::Shared)
    }

    async fn partition(&self, part: usize) -> Result<()> {
        // Hashing scatters rows over all buckets, so many rows are taken at once to keep the slices long.
        let at_once = if matches!(self.route, Route::Hash { .. }) {
            self.part_rows
        } else {
            1
        };
        let mut input = runs(self.input.clone().read(part), at_once);
        while let Some(run) = input.try_next().await? {
            let mut partitioned = Vec::new();
            self.route.partition(
                joined(run)?,
                self.input_parts[part].reach.clone(),
                &mut partitioned,
            )?;
            for (rows, runs) in partitioned {
                let slices: Vec<(usize, usize)> = runs
                    .iter()
                    .map(|&(_, start, length)| (start, length))
                    .collect();
                for (handle, (bucket, ..)) in
                    self.buffer.keep(&rows, &slices)?.into_iter().zip(runs)
                {
                    self.waiting[bucket].lock().push((part, handle));
                }
            }
        }
        Ok(())
    }

    async fn open(self: Arc<Self>, bucket: usize) -> Result<BatchStream> {
        let reaching = (0..self.input_parts.len())
            .filter(|part| self.input_parts[*part].reach.contains(&bucket));
        // A part that lies in this bucket alone is read as it is needed.
        let (own, shared): (Vec<usize>, Vec<usize>) =
            reaching.partition(|part| self.input_parts[*part].reach.len() == 1);
        for &part in &shared {
            if !self.input_parts[part].is_claimed.swap(true, Relaxed) {
                self.partition_once(part).await?;
            }
        }
        for part in shared {
            self.partition_once(part).await?;
        }
        let waiting = std::mem::take(&mut *self.waiting[bucket].lock());
        let mut pieces: Vec<(usize, Option<BatchHandle>)> = waiting
            .into_iter()
            .map(|(part, handle)| (part, Some(handle)))
            .chain(own.into_iter().map(|part| (part, None)))
            .collect();
        pieces.sort_by_key(|(part, _)| *part);
        let at_once = if matches!(self.route, Route::Hash { .. }) {
            self.part_rows / 8 + 1
        } else {
            1
        };
        let pieces = stream::iter(pieces).flat_map(move |(part, handle)| match handle {
            Some(handle) => stream::iter([self.buffer.load(&handle)]).boxed(),
            None => self.input.clone().read(part),
        });
        Ok(runs(pieces.boxed(), at_once)
            .map(|run| joined(run?))
            .boxed())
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
