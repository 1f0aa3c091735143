//! Choosing how to bring the rows of each key into one part.

use std::sync::Arc;

use datafusion::error::Result;
use vtl_model::Value;

use crate::exchange::exchange;
use crate::operator::{order, sort_by_bound};
use crate::route::{Route, reach};
use crate::{PartBounds, PhysicalOperator, Runtime, StageBoundary};

/// A key range may hold as many rows as this many parts of the usual size.
const LARGEST_RANGE: usize = 16;

/// On average a part may reach this many ranges; with more, most rows would wait for their reader.
const WIDEST_REACH: usize = 4;

const MOST_BUCKETS: usize = 1 << 14;

/// An operator and its key columns. The key columns of several operands match by position.
pub(crate) type Keyed<'a> = (&'a Arc<dyn PhysicalOperator>, &'a [usize]);

/// Brings the rows with equal keys into the same part of each operand. `None` if that would take hashing.
pub(crate) fn colocate_in_place<const N: usize>(
    operands: [Keyed; N],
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
    let mut candidates = Vec::new();
    for key in 0..operands[0].1.len() {
        let parts = all_stats.iter().zip(operands).map(|(stats, (_, keys))| {
            Some(
                stats.bounds[keys[key]]
                    .as_ref()?
                    .iter()
                    .zip(stats.rows.iter().copied()),
            )
        });
        if let Some(parts) = parts.collect::<Option<Vec<_>>>()
            && let Some(found) = ranges(
                parts.into_iter().flatten().collect(),
                runtime.part_rows * N,
                runtime.threads,
            )?
        {
            candidates.push((key, found));
        }
    }
    let Some((key, Ranges { split_points, .. })) = candidates
        .into_iter()
        .min_by_key(|(_, ranges)| ranges.largest)
    else {
        return Ok(None);
    };
    runtime.note_strategy(format!(
        "{what} streamed in {} key ranges",
        split_points.len() + 1
    ));
    let mut arranged = operands.map(|(operator, _)| operator.clone());
    for (operator, (_, keys)) in arranged.iter_mut().zip(operands) {
        *operator = exchange(
            operator.clone(),
            Route::Range {
                column: keys[key],
                split_points: split_points.clone(),
            },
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
    let [arranged] = match colocate_in_place([operand], what, runtime)? {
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
    let buckets = kept.map_or(
        largest.div_ceil(runtime.part_rows).clamp(2, MOST_BUCKETS),
        |(operator, _)| operator.stats().rows.len(),
    );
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
            None => exchange(input, Route::Hash { columns, buckets }, runtime)?,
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

struct Ranges {
    /// The values at which one range ends and the next starts.
    split_points: Arc<[Value]>,
    /// The row count of the largest range.
    largest: usize,
}

/// Chooses key ranges for parts with these bounds and row counts. `None` if the parts overlap too much.
fn ranges(
    mut parts: Vec<(&PartBounds, usize)>,
    target: usize,
    threads: usize,
) -> Result<Option<Ranges>> {
    sort_by_bound(&mut parts, |(bounds, _)| &bounds.min)?;
    let (mut split_points, mut gathered): (Vec<Value>, usize) = (Vec::new(), 0);
    for (bounds, rows) in &parts {
        if gathered >= target * 3 / 4
            && order(split_points.last().unwrap_or(&parts[0].0.min), &bounds.min)?.is_lt()
        {
            split_points.push(bounds.min.clone());
            gathered = 0;
        }
        gathered = gathered.saturating_add(*rows);
    }
    let mut sizes = vec![0usize; split_points.len() + 1];
    let mut reached = 0;
    for (bounds, rows) in &parts {
        let reach = reach(&split_points, bounds)?;
        reached += reach.len();
        sizes[reach.clone()]
            .iter_mut()
            .for_each(|size| *size = size.saturating_add(rows / reach.len()));
    }
    let largest = sizes.iter().copied().fold(0, usize::max);
    let total = sizes.iter().copied().fold(0, usize::saturating_add);
    let allowed = (total / threads).clamp(2 * target, LARGEST_RANGE * target);
    Ok(
        (largest <= allowed && reached <= WIDEST_REACH * parts.len()).then(|| Ranges {
            split_points: split_points.into(),
            largest,
        }),
    )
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

#[cfg(test)]
mod tests {
    use super::*;

    fn split_points(parts: &[(i64, i64)]) -> Option<Vec<Value>> {
        let bounds: Vec<PartBounds> = parts
            .iter()
            .map(|&(min, max)| PartBounds {
                min: Value::Integer(min),
                max: Value::Integer(max),
                excludes_max: false,
            })
            .collect();
        ranges(bounds.iter().map(|bounds| (bounds, 100)).collect(), 100, 2)
            .unwrap()
            .map(|ranges| ranges.split_points.to_vec())
    }

    #[test]
    fn bounds_that_do_not_compare_are_an_error() {
        let bounds = [Value::Integer(1), Value::String("a".into())].map(|value| PartBounds {
            min: value.clone(),
            max: value,
            excludes_max: false,
        });
        assert!(ranges(bounds.iter().map(|bounds| (bounds, 100)).collect(), 100, 2).is_err());
    }

    #[test]
    fn sorted_parts_are_cut_where_they_start() {
        assert_eq!(
            split_points(&[(0, 3), (3, 3), (3, 7), (7, 9)]),
            Some([3, 7].map(Value::Integer).to_vec())
        );
    }

    #[test]
    fn one_stray_row_is_no_obstacle_but_shuffled_parts_are() {
        let mut parts: Vec<(i64, i64)> = (0..20).map(|part| (part, part + 1)).collect();
        parts[19].0 = 0;
        assert!(split_points(&parts).is_some());
        assert_eq!(split_points(&[(0, 20); 20]), None);
        assert_eq!(
            split_points(&(0..20).map(|part| (part, 1000)).collect::<Vec<_>>()),
            None
        );
    }
}
