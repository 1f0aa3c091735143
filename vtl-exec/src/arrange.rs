//! Choosing how to bring the rows of each key into one part.

use std::sync::Arc;

use datafusion::error::Result;
use vtl_model::Value;

use crate::exchange::exchange;
use crate::operator::{order, sort_by_bound};
use crate::route::{Route, reach};
use crate::{Bounds, Cut, Operator, Runtime};

/// A key range may hold this many usual parts' rows.
const LARGEST_RANGE: usize = 16;

/// On average a part may reach this many ranges; with more, most rows would wait for their reader.
const WIDEST_REACH: usize = 4;

const MOST_BUCKETS: usize = 1 << 14;

/// An operator and its key columns. Those of several operands correspond.
pub(crate) type Keyed<'a> = (&'a Arc<dyn Operator>, &'a [usize]);

/// The operands with equal keys in the same part, if that needs no hashing.
pub(crate) fn in_place<const N: usize>(
    operands: [Keyed; N],
    what: &str,
    runtime: &Arc<Runtime>,
) -> Result<Option<[Arc<dyn Operator>; N]>> {
    let shapes = operands.map(|(operator, _)| operator.shape());
    if shapes
        .iter()
        .all(|shape| shape.total_rows() <= runtime.part_rows)
    {
        return Ok(Some(
            operands.map(|(operator, _)| in_one_part(operator, runtime)),
        ));
    }
    let hashed_keys = |(operator, keys): Keyed| {
        operator
            .shape()
            .hashed
            .as_ref()?
            .iter()
            .map(|column| keys.iter().position(|key| key == column))
            .collect::<Option<Vec<_>>>()
    };
    if let Some(keys) = hashed_keys(operands[0])
        && operands.iter().all(|operand| {
            hashed_keys(*operand).as_ref() == Some(&keys)
                && operand.0.shape().rows.len() == shapes[0].rows.len()
        })
    {
        runtime.note_strategy(format!(
            "{what} in the {} buckets that the rows are in already",
            shapes[0].rows.len()
        ));
        return Ok(Some(operands.map(|(operator, _)| operator.clone())));
    }
    let mut candidates = Vec::new();
    for key in 0..operands[0].1.len() {
        let parts = shapes.iter().zip(operands).map(|(shape, (_, keys))| {
            Some(
                shape.bounds[keys[key]]
                    .as_ref()?
                    .iter()
                    .zip(shape.rows.iter().copied()),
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
    let Some((key, Ranges { cuts, .. })) = candidates
        .into_iter()
        .min_by_key(|(_, ranges)| ranges.largest)
    else {
        return Ok(None);
    };
    runtime.note_strategy(format!("{what} streamed in {} key ranges", cuts.len() + 1));
    let mut arranged = operands.map(|(operator, _)| operator.clone());
    for (operator, (_, keys)) in arranged.iter_mut().zip(operands) {
        *operator = exchange(
            operator.clone(),
            Route::Range {
                column: keys[key],
                cuts: cuts.clone(),
            },
            runtime,
        )?;
    }
    Ok(Some(arranged))
}

/// One operand with equal keys in the same part.
pub(crate) async fn together(
    operand: Keyed<'_>,
    what: &str,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn Operator>> {
    let [arranged] = match in_place([operand], what, runtime)? {
        Some(arranged) => arranged,
        None => by_hash([operand], what, runtime).await?,
    };
    Ok(arranged)
}

pub(crate) async fn by_hash<const N: usize>(
    operands: [Keyed<'_>; N],
    what: &str,
    runtime: &Arc<Runtime>,
) -> Result<[Arc<dyn Operator>; N]> {
    let mut arranged = operands.map(|(operator, _)| operator.clone());
    if operands[0].1.is_empty() {
        for operator in &mut arranged {
            // Else one machine would compute every part.
            if runtime.cuts.is_some() && operator.shape().rows.len() > 1 {
                *operator = runtime.store(operator.clone()).await?;
            }
            *operator = in_one_part(operator, runtime);
        }
        return Ok(arranged);
    }
    let largest = operands
        .iter()
        .map(|(operator, _)| operator.shape().total_rows())
        .max()
        .unwrap_or(0);
    let kept = operands.iter().find(|(operator, keys)| {
        operator.shape().hashed.as_deref() == Some(keys) && operator.shape().total_rows() == largest
    });
    let buckets = kept.map_or(
        largest.div_ceil(runtime.part_rows).clamp(2, MOST_BUCKETS),
        |(operator, _)| operator.shape().rows.len(),
    );
    runtime.note_strategy(format!("{what} hashed into {buckets} buckets"));
    for (operator, (_, keys)) in arranged.iter_mut().zip(operands) {
        let (input, columns) = (operator.clone(), keys.to_vec());
        if input.shape().hashed.as_ref() == Some(&columns) && input.shape().rows.len() == buckets {
            continue;
        }
        *operator = match &runtime.cuts {
            Some(cuts) => {
                cuts.carry(Cut {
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

fn in_one_part(operator: &Arc<dyn Operator>, runtime: &Arc<Runtime>) -> Arc<dyn Operator> {
    match operator.shape().rows.len() {
        1 => operator.clone(),
        _ => Arc::new(Gathered {
            shape: crate::Shape::new(
                operator.shape().schema.clone(),
                vec![operator.shape().total_rows()],
            ),
            input: operator.clone(),
            runtime: runtime.clone(),
        }),
    }
}

struct Ranges {
    /// The values at which one range ends and the next starts.
    cuts: Arc<[Value]>,
    /// The rows of the largest range.
    largest: usize,
}

/// Ranges for parts with these bounds and rows; `None` if the parts overlap too much.
fn ranges(
    mut parts: Vec<(&Bounds, usize)>,
    target: usize,
    threads: usize,
) -> Result<Option<Ranges>> {
    sort_by_bound(&mut parts, |(bounds, _)| &bounds.min)?;
    let (mut cuts, mut gathered): (Vec<Value>, usize) = (Vec::new(), 0);
    for (bounds, rows) in &parts {
        if gathered >= target * 3 / 4
            && order(cuts.last().unwrap_or(&parts[0].0.min), &bounds.min)?.is_lt()
        {
            cuts.push(bounds.min.clone());
            gathered = 0;
        }
        gathered = gathered.saturating_add(*rows);
    }
    let (mut sizes, mut reached) = (vec![0usize; cuts.len() + 1], 0);
    for (bounds, rows) in &parts {
        let reach = reach(&cuts, bounds)?;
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
            cuts: cuts.into(),
            largest,
        }),
    )
}

/// All parts as one.
struct Gathered {
    input: Arc<dyn Operator>,
    shape: crate::Shape,
    runtime: Arc<Runtime>,
}

impl Operator for Gathered {
    fn shape(&self) -> &crate::Shape {
        &self.shape
    }

    fn read(self: Arc<Self>, _: usize) -> crate::Batches {
        crate::ordered(self.input.clone(), &self.runtime)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cuts(parts: &[(i64, i64)]) -> Option<Vec<Value>> {
        let bounds: Vec<Bounds> = parts
            .iter()
            .map(|&(min, max)| Bounds {
                min: Value::Integer(min),
                max: Value::Integer(max),
                excludes_max: false,
            })
            .collect();
        ranges(bounds.iter().map(|bounds| (bounds, 100)).collect(), 100, 2)
            .unwrap()
            .map(|ranges| ranges.cuts.to_vec())
    }

    #[test]
    fn bounds_that_do_not_compare_are_an_error() {
        let bounds = [Value::Integer(1), Value::String("a".into())].map(|value| Bounds {
            min: value.clone(),
            max: value,
            excludes_max: false,
        });
        assert!(ranges(bounds.iter().map(|bounds| (bounds, 100)).collect(), 100, 2).is_err());
    }

    #[test]
    fn sorted_parts_are_cut_where_they_start() {
        assert_eq!(
            cuts(&[(0, 3), (3, 3), (3, 7), (7, 9)]),
            Some([3, 7].map(Value::Integer).to_vec())
        );
    }

    #[test]
    fn one_stray_row_is_no_obstacle_but_shuffled_parts_are() {
        let mut parts: Vec<(i64, i64)> = (0..20).map(|part| (part, part + 1)).collect();
        parts[19].0 = 0;
        assert!(cuts(&parts).is_some());
        assert_eq!(cuts(&[(0, 20); 20]), None);
        assert_eq!(
            cuts(&(0..20).map(|part| (part, 1000)).collect::<Vec<_>>()),
            None
        );
    }
}
