//! Analytic functions: each point's frame, and a value from it.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, Int64Array, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::take;
use vtl_arrow::Groups;
use vtl_model::{Analytic, FrameUnit};

use super::order::PartitionOrder;
use crate::Typed;
use crate::call::{ArrayOperand, KernelCall, KernelResult};
use crate::numbers::Number;
use crate::reduce::method;

const LIMITS: Range<usize> = 2..4;

pub fn evaluate(
    call: &KernelCall,
    groups: &Groups,
    function: &Analytic,
    extent: FrameUnit,
    descending: &[bool],
) -> KernelResult {
    let operand = &call.operands[0];
    let default = &call.operands[1];
    let limits = &call.operands[LIMITS];
    let keys = &call.operands[LIMITS.end..];
    let reduce = |reduction| {
        method(
            reduction,
            &Typed {
                vtl: operand.data_type,
                arrow: operand.array.data_type().clone(),
            },
            &call.result.arrow,
        )
    };
    if let (Analytic::Reduce(reduction), true) =
        (function, limits.iter().all(|limit| limit.is_null(0)))
    {
        let mut reducer = reduce(reduction)?.start();
        reducer.update(operand, None, &groups.ids, groups.count)?;
        let results = reducer
            .take_results(groups.count)
            .map_err(|fault| fault.map_row(|group| groups.first_rows()[group] as usize))?;
        return Ok(take(
            &results,
            &UInt32Array::from(groups.ids.clone()),
            None,
        )?);
    }

    let order = PartitionOrder::new(groups, keys.iter().zip(descending.iter().copied()))?;
    let frames = frames(&order, extent, keys, descending, limits)?;
    let by_place = match function {
        Analytic::Reduce(reduction) => reduce(reduction)?
            .slide(&order.arrange(operand)?, &frames)
            .map_err(|fault| fault.map_row(|place| order.rows[place] as usize))?,
        Analytic::Rank => {
            let ranks = order.partitions().flat_map(|places| {
                frames[places.start as usize..places.end as usize]
                    .iter()
                    .map(move |frame| frame.0 - places.start)
            });
            Arc::new(Int64Array::from(
                ranks
                    .map(|before| i64::from(before) + 1)
                    .collect::<Vec<_>>(),
            ))
        }
        Analytic::First | Analytic::Last => {
            let place = |&(start, end): &(u32, u32)| {
                if *function == Analytic::First {
                    start
                } else {
                    end.saturating_sub(1)
                }
            };
            let rows = UInt32Array::from_iter_values(
                frames
                    .iter()
                    .map(|frame| order.rows.get(place(frame) as usize).copied().unwrap_or(0)),
            );
            let picked = ArrayOperand {
                array: take(&operand.expand(call.rows)?, &rows, None)?,
                is_constant: false,
                ..operand.clone()
            };
            crate::scalar::select(
                &BooleanBuffer::collect_bool(call.rows, |place| frames[place].0 < frames[place].1),
                &picked,
                default,
            )?
        }
    };
    Ok(order.restore(by_place)?)
}

fn by_points(order: &PartitionOrder, limits: &[ArrayOperand], frames: &mut Vec<(u32, u32)>) {
    let from = limits[0].or_default(i64::MIN).get(0);
    let to = limits[1].or_default(i64::MAX).get(0).saturating_add(1);
    for places in order.partitions() {
        let within = |place: u32, offset: i64| {
            i64::from(place)
                .saturating_add(offset)
                .clamp(places.start.into(), places.end.into()) as u32
        };
        frames.extend(
            places
                .clone()
                .map(|place| (within(place, from), within(place, to.max(from)))),
        );
    }
}

fn by_ties(
    order: &PartitionOrder,
    keys: usize,
    limits: &[ArrayOperand],
    frames: &mut Vec<(u32, u32)>,
) {
    for places in order.partitions() {
        let mut start = places.start;
        while start < places.end {
            let end = (start + 1..places.end)
                .find(|next| !order.ties(keys, start, *next))
                .unwrap_or(places.end);
            let frame = (
                if limits[0].is_null(0) {
                    places.start
                } else {
                    start
                },
                if limits[1].is_null(0) {
                    places.end
                } else {
                    end
                },
            );
            frames.extend((start..end).map(|_| frame));
            start = end;
        }
    }
}

/// Finds frames by distance in the key, which has the type of the limits. The points with a null
/// key form one frame.
fn by_values<N: Number>(
    order: &PartitionOrder,
    key: &ArrayOperand,
    descending: bool,
    limits: &[ArrayOperand],
    frames: &mut Vec<(u32, u32)>,
) {
    let values = N::read(key);
    let value = |place: u32| {
        if descending {
            -values.get(place as usize)
        } else {
            values.get(place as usize)
        }
    };
    let [from, to] =
        [0, 1].map(|side| (!limits[side].is_null(0)).then(|| N::read(&limits[side]).get(0)));
    let is_before = |a: N, b: N| a < b && !b.saturating_add(-a).is_noise(a.magnitude());
    for places in order.partitions() {
        let nulls = places
            .clone()
            .find(|place| key.is_null(*place as usize))
            .unwrap_or(places.end);
        let mut start = places.start;
        let mut end = places.start;
        for place in places.start..nulls {
            while start < nulls
                && from
                    .is_some_and(|from| is_before(value(start), value(place).saturating_add(from)))
            {
                start += 1;
            }
            while end < nulls
                && to.is_some_and(|to| !is_before(value(place).saturating_add(to), value(end)))
            {
                end += 1;
            }
            frames.push((
                start,
                if to.is_some() {
                    end.max(start)
                } else {
                    places.end
                },
            ));
        }
        frames.extend((nulls..places.end).map(|_| {
            (
                if from.is_some() { nulls } else { places.start },
                places.end,
            )
        }));
    }
}

/// The frame of each place, as the range of places that it covers.
fn frames(
    order: &PartitionOrder,
    extent: FrameUnit,
    keys: &[ArrayOperand],
    descending: &[bool],
    limits: &[ArrayOperand],
) -> Result<Vec<(u32, u32)>, arrow::error::ArrowError> {
    let mut frames = Vec::with_capacity(order.rows.len());
    match extent {
        FrameUnit::Points => by_points(order, limits, &mut frames),
        FrameUnit::Ties(keys) => by_ties(order, keys, limits, &mut frames),
        FrameUnit::Values if keys[0].scale().is_some() => by_values::<i128>(
            order,
            &order.arrange(&keys[0])?,
            descending[0],
            limits,
            &mut frames,
        ),
        FrameUnit::Values => by_values::<f64>(
            order,
            &order.arrange(&keys[0])?,
            descending[0],
            limits,
            &mut frames,
        ),
    }
    Ok(frames)
}
