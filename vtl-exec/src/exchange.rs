//! Deals an operator's rows out to buckets, which are the parts of the exchange.
//!
//! Nothing runs by itself: whoever reads a bucket reads the input parts that can reach it, and leaves the rows of
//! other buckets for their readers. Sorted input therefore streams, and unsorted input is dealt out by all cores.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use datafusion::error::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::operator::{deferred, joined, runs, sort_by_bound};
use crate::route::{Route, reach};
use crate::stash::{Held, Stash};
use crate::{Batches, Bounds, Operator, Runtime, Shape};

pub(crate) struct Exchange {
    input: Arc<dyn Operator>,
    route: Route,
    shape: Shape,
    feeders: Vec<Feeder>,
    /// The rows that wait in each bucket, with the part that they come from.
    waiting: Vec<Mutex<Vec<(usize, Held)>>>,
    stash: Stash,
    part_rows: usize,
}

/// A part of the input.
struct Feeder {
    reach: Range<usize>,
    is_claimed: AtomicBool,
    outcome: OnceCell<std::result::Result<(), Arc<DataFusionError>>>,
}

/// The operator with its rows in the route's buckets.
pub(crate) fn exchange(
    input: Arc<dyn Operator>,
    route: Route,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn Operator>> {
    let (from, buckets) = (input.shape(), route.buckets());
    let reaches: Vec<Range<usize>> = match &route {
        Route::Range { column, cuts } if let Some(bounds) = &from.bounds[*column] => bounds
            .iter()
            .map(|bounds| reach(cuts, bounds))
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
    let mut shape = Shape {
        is_loose: from.is_loose,
        ..Shape::new(from.schema.clone(), vec![0; buckets])
    };
    for (reach, rows) in reaches.iter().zip(&from.rows) {
        shape.rows[reach.clone()]
            .iter_mut()
            .for_each(|total| *total = total.saturating_add(rows.div_ceil(reach.len())));
    }
    match &route {
        Route::Range { column, cuts } => {
            shape.bounds[*column] = from.bounds[*column]
                .as_ref()
                .map(|bounds| bucket_bounds(bounds, cuts))
                .transpose()?
                .flatten()
        }
        Route::Hash { columns, .. } => shape.hashed = Some(columns.clone()),
    }
    let feeders = reaches
        .into_iter()
        .map(|reach| Feeder {
            reach,
            is_claimed: AtomicBool::new(false),
            outcome: OnceCell::new(),
        })
        .collect();
    let waiting = (0..buckets).map(|_| Mutex::default()).collect();
    Ok(Arc::new(Exchange {
        input,
        route,
        shape,
        feeders,
        waiting,
        stash: Stash::new(runtime),
        part_rows: runtime.part_rows,
    }))
}

fn bucket_bounds(parts: &[Bounds], cuts: &[vtl_model::Value]) -> Result<Option<Arc<[Bounds]>>> {
    let mut ends: Vec<_> = parts
        .iter()
        .flat_map(|part| [&part.min, &part.max])
        .chain(cuts)
        .collect();
    sort_by_bound(&mut ends, |end| *end)?;
    let (Some(&least), Some(&greatest)) = (ends.first(), ends.last()) else {
        return Ok(None);
    };
    let (mins, maxes) = (
        std::iter::once(least).chain(cuts),
        cuts.iter().chain([greatest]),
    );
    Ok(Some(
        mins.zip(maxes)
            .enumerate()
            .map(|(bucket, (min, max))| Bounds {
                min: min.clone(),
                max: max.clone(),
                excludes_max: bucket < cuts.len(),
            })
            .collect(),
    ))
}

impl Exchange {
    /// Waits until a part has been dealt out, and deals it out unless somebody else does.
    async fn feed(&self, part: usize) -> Result<()> {
        let outcome = self.feeders[part]
            .outcome
            .get_or_init(|| async { self.deal(part).await.map_err(Arc::new) })
            .await;
        outcome.clone().map_err(DataFusionError::Shared)
    }

    async fn deal(&self, part: usize) -> Result<()> {
        // Hashing scatters rows widely, so it takes many at once.
        let at_once = if matches!(self.route, Route::Hash { .. }) {
            self.part_rows
        } else {
            1
        };
        let mut input = runs(self.input.clone().read(part), at_once);
        while let Some(run) = input.try_next().await? {
            let mut dealt = Vec::new();
            self.route
                .deal(joined(run)?, self.feeders[part].reach.clone(), &mut dealt)?;
            for (rows, runs) in dealt {
                let slices: Vec<(usize, usize)> = runs
                    .iter()
                    .map(|&(_, start, length)| (start, length))
                    .collect();
                for (held, (bucket, ..)) in self.stash.keep(&rows, &slices)?.into_iter().zip(runs) {
                    self.waiting[bucket].lock().push((part, held));
                }
            }
        }
        Ok(())
    }

    async fn open(self: Arc<Self>, bucket: usize) -> Result<Batches> {
        let reaching =
            (0..self.feeders.len()).filter(|part| self.feeders[*part].reach.contains(&bucket));
        // A part that lies in this bucket alone is read as it is needed.
        let (own, shared): (Vec<usize>, Vec<usize>) =
            reaching.partition(|part| self.feeders[*part].reach.len() == 1);
        for &part in &shared {
            if !self.feeders[part].is_claimed.swap(true, Relaxed) {
                self.feed(part).await?;
            }
        }
        for part in shared {
            self.feed(part).await?;
        }
        let waiting = std::mem::take(&mut *self.waiting[bucket].lock());
        let mut pieces: Vec<(usize, Option<Held>)> = waiting
            .into_iter()
            .map(|(part, held)| (part, Some(held)))
            .chain(own.into_iter().map(|part| (part, None)))
            .collect();
        pieces.sort_by_key(|(part, _)| *part);
        let at_once = if matches!(self.route, Route::Hash { .. }) {
            self.part_rows / 8 + 1
        } else {
            1
        };
        let pieces = stream::iter(pieces).flat_map(move |(part, held)| match held {
            Some(held) => stream::iter([self.stash.load(&held)]).boxed(),
            None => self.input.clone().read(part),
        });
        Ok(runs(pieces.boxed(), at_once)
            .map(|run| joined(run?))
            .boxed())
    }
}

impl Operator for Exchange {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn read(self: Arc<Self>, bucket: usize) -> Batches {
        deferred(self.open(bucket))
    }
}
