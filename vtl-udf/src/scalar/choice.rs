//! Functions that pick among their operands.

use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, BooleanArray, Int64Array, make_array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::compute::{interleave, nullif, take};
use arrow::datatypes::ArrowNativeType;
use vtl_model::{Code, UnpivotFilter, Value};

use crate::call::{ArrayOperand, KernelCall, KernelResult, prepare};
use crate::fault::KernelError;
use crate::window::list_array;

fn validity(operand: &ArrayOperand, rows: usize) -> BooleanBuffer {
    operand
        .nulls(rows)
        .map_or_else(|| BooleanBuffer::new_set(rows), NullBuffer::into_inner)
}

/// The rows where a Boolean is false, and not null.
fn falsehoods(operand: &ArrayOperand, rows: usize) -> BooleanBuffer {
    &validity(operand, rows) & &!&operand.truths(rows)
}

pub fn select(mask: &BooleanBuffer, chosen: &ArrayOperand, other: &ArrayOperand) -> KernelResult {
    fn blend<T: ArrowNativeType>(
        mask: &BooleanBuffer,
        chosen: &ArrayOperand,
        other: &ArrayOperand,
    ) -> Buffer {
        let chosen = chosen.natives::<T>();
        let other = other.natives::<T>();
        // Copy the commoner side, then patch the rows of the rarer.
        let (common, rare, patches) = if mask.count_set_bits() * 2 > mask.len() {
            (chosen, other, !mask)
        } else {
            (other, chosen, mask.clone())
        };
        let mut values: Vec<T> = (0..mask.len()).map(|row| common.get(row)).collect();
        patches
            .set_indices()
            .for_each(|row| values[row] = rare.get(row));
        Buffer::from_vec(values)
    }
    let rows = mask.len();
    match mask.count_set_bits() {
        0 => return Ok(other.expand(rows)?),
        all if all == rows => return Ok(chosen.expand(rows)?),
        _ => {}
    }
    let blend_bits =
        |chosen: BooleanBuffer, other: BooleanBuffer| &(mask & &chosen) | &(&!mask & &other);
    let nulls = Some(NullBuffer::new(blend_bits(
        validity(chosen, rows),
        validity(other, rows),
    )))
    .filter(|nulls| nulls.null_count() > 0);
    let values = match chosen.array.data_type().primitive_width() {
        Some(4) => blend::<i32>(mask, chosen, other),
        Some(8) => blend::<i64>(mask, chosen, other),
        Some(16) => blend::<i128>(mask, chosen, other),
        _ if chosen.array.as_boolean_opt().is_some() => {
            return Ok(Arc::new(BooleanArray::new(
                blend_bits(chosen.truths(rows), other.truths(rows)),
                nulls,
            )));
        }
        _ => {
            let sides = [other, chosen];
            let source = |(row, picked): (usize, bool)| {
                (
                    usize::from(picked),
                    if sides[usize::from(picked)].is_constant {
                        0
                    } else {
                        row
                    },
                )
            };
            return Ok(interleave(
                &[&other.array, &chosen.array],
                &mask.iter().enumerate().map(source).collect::<Vec<_>>(),
            )?);
        }
    };
    Ok(make_array(
        ArrayData::builder(chosen.array.data_type().clone())
            .len(rows)
            .add_buffer(values)
            .nulls(nulls)
            .build()?,
    ))
}

pub fn coalesce(call: &KernelCall) -> KernelResult {
    select(
        &validity(&call.operands[0], call.rows),
        &call.operands[0],
        &call.operands[1],
    )
}

pub fn keep_if(call: &KernelCall) -> KernelResult {
    let dropped = BooleanArray::new(!&call.operands[1].truths(call.rows), None);
    Ok(nullif(&call.operands[0].expand(call.rows)?, &dropped)?)
}

pub fn implies(call: &KernelCall) -> KernelResult {
    let when = &call.operands[0];
    let holds = &call.operands[1];
    let applies = when.truths(call.rows);
    let exempt = falsehoods(when, call.rows);
    let known = &exempt | &(&applies & &validity(holds, call.rows));
    Ok(Arc::new(BooleanArray::new(
        &exempt | &holds.truths(call.rows),
        Some(NullBuffer::new(known)),
    )))
}

pub fn require(call: &KernelCall, code: Code, message: &str) -> KernelResult {
    match falsehoods(&call.operands[1], call.rows)
        .set_indices()
        .next()
    {
        Some(row) => Err(KernelError::new(code, message, row)),
        None => Ok(call.operands[0].expand(call.rows)?),
    }
}

pub fn look_up(call: &KernelCall, values: &[Value], array: &OnceLock<ArrayRef>) -> KernelResult {
    let array = prepare(array, || {
        vtl_arrow::exact_array_of(values, &call.result.arrow)
    })?;
    Ok(take(array, &call.operands[0].array, None)?)
}

/// Lists the selected operands of each row. The work grows with the selected values, so rules that
/// hardly ever fail cost little more than their tests.
pub fn unpivot(call: &KernelCall, selection: UnpivotFilter) -> KernelResult {
    let selected = |operand: &ArrayOperand| match selection {
        UnpivotFilter::All => BooleanBuffer::new_set(call.rows),
        UnpivotFilter::NotNull => validity(operand, call.rows),
        UnpivotFilter::False => falsehoods(operand, call.rows),
    };
    let mut sources = Vec::new();
    let mut picks = Vec::new();
    for (position, operand) in call.operands.iter().enumerate() {
        for row in selected(operand).set_indices() {
            sources.push(row as u32);
            picks.push((position, if operand.is_constant { 0 } else { row }));
        }
    }
    let positions = Int64Array::from_iter_values(picks.iter().map(|pick| pick.0 as i64));
    let values = interleave(
        &call
            .operands
            .iter()
            .map(|operand| operand.array.as_ref())
            .collect::<Vec<_>>(),
        &picks,
    )?;
    list_array(sources, vec![Arc::new(positions), values], call.rows)
}
