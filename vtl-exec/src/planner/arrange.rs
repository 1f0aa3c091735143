//! Choosing how to bring the rows of each key into one part.

use std::sync::Arc;

use datafusion::error::Result;
use vtl_model::Value;

use super::ranges::{self, Ranges, reach, spans_of_ranges};
use super::{BoundPlan, Limits};
use crate::order::Span;
use crate::plan::{Op, Reach, Way};
use crate::{KeyOrder, PartBounds, PartOrder, PartitionStats, Survey};

const MOST_BUCKETS: usize = 1 << 14;

/// With more buckets than this, each gets too few rows at a time, so rows are first hashed into `FIRST_BUCKETS`. Pieces
/// that go to disk must be larger still.
const MOST_AT_ONCE: usize = 512;
const MOST_AT_ONCE_TO_DISK: usize = 128;
const FIRST_BUCKETS: usize = 64;

/// An operand's statistics and its key columns. The key columns of several operands match by position.
pub(super) type Keyed<'a> = (&'a PartitionStats, &'a [usize]);

/// A choice, or else the order of keys that it waits for.
pub(super) enum Choice<T> {
    Made(T),
    Awaits(Arc<Survey>),
}

pub(super) enum Arrangement {
    OnePart,
    HashedAlready,
    Ranges(Ranges),
    /// There is no cheaper way.
    Hash,
}

impl Arrangement {
    /// The cheapest way to bring the rows with equal keys into the same part of each operand.
    pub fn choose(operands: &[Keyed], limits: Limits) -> Result<Choice<Self>> {
        let is_small = |(stats, _): &Keyed| stats.total_rows() <= limits.part_rows;
        if operands.iter().all(is_small) {
            return Ok(Choice::Made(Self::OnePart));
        }
        let buckets = |(stats, keys): &Keyed| {
            let place = |column| keys.iter().position(|key| key == column);
            let hashed: Option<Vec<_>> = stats.hashed.as_ref()?.iter().map(place).collect();
            Some((hashed?, stats.rows.len()))
        };
        let first = buckets(&operands[0]);
        if first.is_some() && operands.iter().all(|own| buckets(own) == first) {
            return Ok(Choice::Made(Self::HashedAlready));
        }
        Ok(
            match ranges::choose(operands, limits.part_rows * operands.len())? {
                Choice::Made(ranges) => Choice::Made(ranges.map_or(Self::Hash, Self::Ranges)),
                Choice::Awaits(survey) => Choice::Awaits(survey),
            },
        )
    }

    pub fn apply<const N: usize>(
        self,
        operands: [BoundPlan; N],
        keys: [&[usize]; N],
        limits: Limits,
    ) -> Result<([BoundPlan; N], Way)> {
        Ok(match self {
            Self::HashedAlready => (operands, Way::HashedAlready),
            Self::Hash if !keys[0].is_empty() => (by_hash(operands, keys, limits), Way::Hashed),
            Self::Hash | Self::OnePart => {
                (operands.map(|own| in_one_part(own, limits)), Way::OnePart)
            }
            Self::Ranges(ranges) => {
                let mut arranged = Vec::new();
                for ((own, keys), spans) in operands.into_iter().zip(keys).zip(&ranges.spans) {
                    let columns = ranges.keys.iter().map(|key| keys[*key]).collect();
                    arranged.push(by_range(own, columns, &ranges.split_points, spans, limits)?);
                }
                (super::exactly(arranged)?, Way::Ranges)
            }
        })
    }
}

fn in_one_part(input: BoundPlan, limits: Limits) -> BoundPlan {
    if input.plan.parts == 1 {
        return input;
    }
    let rows = input.stats.total_rows();
    // On several machines, one would otherwise compute every part.
    let op = match limits.is_distributed && (input.has_hash_exchange || rows > limits.part_rows) {
        true => Op::Hash {
            columns: vec![],
            refines: false,
        },
        false => Op::OnePart,
    };
    let stats = PartitionStats::new(input.stats.schema.clone(), vec![rows]);
    BoundPlan::over(op, [input], stats, limits)
}

fn by_hash<const N: usize>(
    operands: [BoundPlan; N],
    keys: [&[usize]; N],
    limits: Limits,
) -> [BoundPlan; N] {
    let all = || operands.iter().map(|own| &own.stats);
    let largest = all().map(PartitionStats::total_rows).fold(0, usize::max);
    let kept = all()
        .zip(keys)
        .find(|(own, keys)| own.hashed.as_deref() == Some(keys) && own.total_rows() == largest);
    let bytes = all().map(PartitionStats::total_bytes);
    let most_at_once = match bytes.fold(0, usize::saturating_add) > limits.memory_limit {
        // Rows are hashed into tasks, and each task hashes its own into a few buckets.
        _ if limits.is_distributed => MOST_BUCKETS,
        true => MOST_AT_ONCE_TO_DISK,
        false => MOST_AT_ONCE,
    };
    let wanted = largest.div_ceil(limits.part_rows).clamp(2, MOST_BUCKETS);
    let buckets = match kept {
        Some((kept, _)) => kept.rows.len(),
        None if wanted > most_at_once => wanted.next_multiple_of(FIRST_BUCKETS),
        None => wanted,
    };
    let mut keys = keys.into_iter();
    operands.map(|mut own| {
        let keys = keys.next().unwrap_or_default();
        if own.stats.hashed.as_deref() == Some(keys) && own.plan.parts == buckets {
            return own;
        }
        if buckets > most_at_once && buckets.is_multiple_of(FIRST_BUCKETS) {
            own = exchanged(own, keys, FIRST_BUCKETS, limits);
        }
        exchanged(own, keys, buckets, limits)
    })
}

/// The input's rows in buckets by the hash of some columns.
pub(super) fn exchanged(
    input: BoundPlan,
    columns: &[usize],
    buckets: usize,
    limits: Limits,
) -> BoundPlan {
    let from = &input.stats;
    let op = Op::Hash {
        columns: columns.to_vec(),
        // A bucket is a stretch of hashes, so a coarser one holds whole finer ones.
        refines: from.hashed.as_deref() == Some(columns) && buckets.is_multiple_of(from.rows.len()),
    };
    let rows = vec![from.total_rows().div_ceil(buckets); buckets];
    let stats = PartitionStats {
        hashed: Some(columns.to_vec()),
        rows_are_upper_bound: from.rows_are_upper_bound,
        ..PartitionStats::new(from.schema.clone(), rows)
    };
    BoundPlan::over(op, [input], stats, limits)
}

/// The input's rows with a part for each range of keys. `spans` are those of the input's parts in these columns.
fn by_range(
    input: BoundPlan,
    columns: Vec<usize>,
    split_points: &Arc<[Vec<Value>]>,
    spans: &[Span],
    limits: Limits,
) -> Result<BoundPlan> {
    let own_reach = |span: &Span| {
        Ok(Reach {
            buckets: reach(split_points, span)?,
            ascends: span.ascends,
        })
    };
    let reaches = spans.iter().map(own_reach).collect::<Result<Vec<_>>>()?;
    let own_ranges = (0..=split_points.len()).map(|range| range..range + 1);
    if reaches.iter().map(|own| own.buckets.clone()).eq(own_ranges) {
        return Ok(input);
    }
    let from = &input.stats;
    let mut stats = PartitionStats {
        rows_are_upper_bound: from.rows_are_upper_bound,
        ..PartitionStats::new(from.schema.clone(), vec![0; split_points.len() + 1])
    };
    for (Reach { buckets, .. }, rows) in reaches.iter().zip(&from.rows) {
        for own in &mut stats.rows[buckets.clone()] {
            *own = own.saturating_add(rows.div_ceil(buckets.len()));
        }
    }
    let ranges = spans_of_ranges(split_points, spans)?;
    if !ranges.is_empty() {
        let bounds = ranges.iter().map(|span| {
            Some(PartBounds {
                min: span.low.first()?.clone(),
                max: span.high.first()?.clone(),
                excludes_max: span.excludes_high && span.high.len() == 1,
            })
        });
        stats.bounds[columns[0]] = bounds.collect();
        let orders = ranges.into_iter().map(|span| Some(PartOrder::within(span)));
        let sorted = columns.iter().copied().map(Some).collect();
        stats.order = vec![KeyOrder::known(sorted, orders.collect())];
    }
    let op = Op::Ranges {
        columns,
        split_points: split_points.clone(),
        reaches,
    };
    Ok(BoundPlan::over(op, [input], stats, limits))
}
