//! Choosing how to bring the rows of each key into one part.

use std::sync::Arc;

use datafusion::error::Result;

use crate::exchange::{by_hash, by_range};
use crate::{PhysicalOperator, Runtime, StageBoundary, ranges};

const MOST_BUCKETS: usize = 1 << 14;

/// With more buckets than this, each gets too few rows at a time, so rows are first hashed into `FIRST_BUCKETS`. Pieces
/// that go to disk must be larger still.
const MOST_AT_ONCE: usize = 512;
const MOST_AT_ONCE_TO_DISK: usize = 128;
const FIRST_BUCKETS: usize = 64;

/// An operator and its key columns. The key columns of several operands match by position.
pub(crate) type Keyed<'a> = (&'a Arc<dyn PhysicalOperator>, &'a [usize]);

/// Brings the rows with equal keys into the same part of each operand. `None` if that would take hashing.
pub(crate) async fn colocate_in_place<const N: usize>(
    operands: [Keyed<'_>; N],
    what: &str,
    runtime: &Arc<Runtime>,
) -> Result<Option<[Arc<dyn PhysicalOperator>; N]>> {
    let all_stats = operands.map(|(operator, _)| operator.stats());
    if all_stats
        .iter()
        .all(|stats| stats.total_rows() <= runtime.part_rows)
    {
        return Ok(Some(
            operands.map(|(operator, _)| in_one_part(operator, runtime)),
        ));
    }
    let hashed_keys = |(operator, keys): Keyed| {
        operator
            .stats()
            .hashed
            .as_ref()?
            .iter()
            .map(|column| keys.iter().position(|key| key == column))
            .collect::<Option<Vec<_>>>()
    };
    if let Some(keys) = hashed_keys(operands[0])
        && operands.iter().all(|operand| {
            hashed_keys(*operand).as_ref() == Some(&keys)
                && operand.0.stats().rows.len() == all_stats[0].rows.len()
        })
    {
        runtime.note_strategy(format!(
            "{what} in the {} buckets that the rows are in already",
            all_stats[0].rows.len()
        ));
        return Ok(Some(operands.map(|(operator, _)| operator.clone())));
    }
    // On a cluster, every task would read all keys to plan.
    let may_read = runtime.materializer.is_none();
    let Some(ranges) = ranges::choose(&operands, runtime.part_rows * N, may_read).await? else {
        return Ok(None);
    };
    runtime.note_strategy(format!(
        "{what} streamed in {} key ranges",
        ranges.split_points.len() + 1
    ));
    let mut arranged = operands.map(|(operator, _)| operator.clone());
    for ((operator, (_, keys)), spans) in arranged.iter_mut().zip(operands).zip(&ranges.spans) {
        let columns = ranges.keys.iter().map(|key| keys[*key]).collect();
        *operator = by_range(
            operator.clone(),
            columns,
            &ranges.split_points,
            spans,
            runtime,
        )?;
    }
    Ok(Some(arranged))
}

/// Brings the rows with equal keys into the same part, by hashing if there is no cheaper way.
pub(crate) async fn colocate(
    operand: Keyed<'_>,
    what: &str,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn PhysicalOperator>> {
    let [arranged] = match colocate_in_place([operand], what, runtime).await? {
        Some(arranged) => arranged,
        None => colocate_by_hash([operand], what, runtime).await?,
    };
    Ok(arranged)
}

pub(crate) async fn colocate_by_hash<const N: usize>(
    operands: [Keyed<'_>; N],
    what: &str,
    runtime: &Arc<Runtime>,
) -> Result<[Arc<dyn PhysicalOperator>; N]> {
    let mut arranged = operands.map(|(operator, _)| operator.clone());
    if operands[0].1.is_empty() {
        for operator in &mut arranged {
            // Without this, one machine would compute every part.
            if runtime.materializer.is_some() && operator.stats().rows.len() > 1 {
                *operator = runtime.store(operator.clone()).await?;
            }
            *operator = in_one_part(operator, runtime);
        }
        return Ok(arranged);
    }
    let largest = operands
        .iter()
        .map(|(operator, _)| operator.stats().total_rows())
        .max()
        .unwrap_or(0);
    let kept = operands.iter().find(|(operator, keys)| {
        operator.stats().hashed.as_deref() == Some(keys) && operator.stats().total_rows() == largest
    });
    let bytes = operands
        .iter()
        .map(|(operator, _)| operator.stats().total_bytes());
    let most_at_once = match bytes.fold(0, usize::saturating_add) > runtime.memory_limit {
        true => MOST_AT_ONCE_TO_DISK,
        false => MOST_AT_ONCE,
    };
    let buckets = match (
        kept,
        largest.div_ceil(runtime.part_rows).clamp(2, MOST_BUCKETS),
    ) {
        (Some((operator, _)), _) => operator.stats().rows.len(),
        (None, many) if many > most_at_once && runtime.materializer.is_none() => {
            many.next_multiple_of(FIRST_BUCKETS)
        }
        (None, few) => few,
    };
    runtime.note_strategy(format!("{what} hashed into {buckets} buckets"));
    for (operator, (_, keys)) in arranged.iter_mut().zip(operands) {
        let input = operator.clone();
        let columns = keys.to_vec();
        if input.stats().hashed.as_ref() == Some(&columns) && input.stats().rows.len() == buckets {
            continue;
        }
        *operator = match &runtime.materializer {
            Some(materializer) => {
                materializer
                    .materialize(StageBoundary {
                        input,
                        hash: Some((columns, buckets)),
                    })
                    .await?
            }
            None if buckets > most_at_once && buckets.is_multiple_of(FIRST_BUCKETS) => {
                let first = by_hash(input, columns.clone(), FIRST_BUCKETS, runtime);
                by_hash(first, columns, buckets, runtime)
            }
            None => by_hash(input, columns, buckets, runtime),
        };
    }
    Ok(arranged)
}

fn in_one_part(
    operator: &Arc<dyn PhysicalOperator>,
    runtime: &Arc<Runtime>,
) -> Arc<dyn PhysicalOperator> {
    match operator.stats().rows.len() {
        1 => operator.clone(),
        _ => Arc::new(SinglePart {
            stats: crate::PartitionStats::new(
                operator.stats().schema.clone(),
                vec![operator.stats().total_rows()],
            ),
            input: operator.clone(),
            runtime: runtime.clone(),
        }),
    }
}

/// An operator that gives all parts of its input as one.
struct SinglePart {
    input: Arc<dyn PhysicalOperator>,
    stats: crate::PartitionStats,
    runtime: Arc<Runtime>,
}

impl PhysicalOperator for SinglePart {
    fn stats(&self) -> &crate::PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, _: usize) -> crate::BatchStream {
        crate::ordered(self.input.clone(), &self.runtime)
    }
}
