//! The comparisons that Arrow's own cannot make: doubles with their tolerance, decimals of two
//! scales, spans of time.

use std::cmp::Ordering;
use std::sync::OnceLock;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use vtl_arrow::{KeyIndex, MISSING, array_of, duration_days};
use vtl_model::operators::Comparison;
use vtl_model::time::Duration;
use vtl_model::{Decimal, MAX_DIGITS, ScalarType, Value};

use super::time::Moments;
use crate::call::{ArrayOperand, KernelCall, KernelResult, prepare};
use crate::numbers::{TOLERANCE, whole_digits};

#[inline(always)]
fn nearly_equal(a: f64, b: f64) -> bool {
    (a - b).abs() <= TOLERANCE * a.abs().max(b.abs())
}

/// The least and greatest doubles that compare as equal to a number.
pub fn equal_range(number: f64) -> (f64, f64) {
    let last = |step: fn(f64) -> f64| {
        let neighbours = std::iter::successors(Some(number), |double| Some(step(*double)));
        neighbours
            .take_while(|double| double.is_finite() && nearly_equal(*double, number))
            .last()
            .unwrap_or(number)
    };
    (last(f64::next_down), last(f64::next_up))
}

/// Tests the order of two operands, with the comparison chosen outside the loop.
#[inline(always)]
fn ordered(
    call: &KernelCall,
    comparison: Comparison,
    order: impl Fn(usize) -> Ordering,
) -> KernelResult {
    match comparison {
        Comparison::Equal => call.test(2, |row| order(row).is_eq()),
        Comparison::NotEqual => call.test(2, |row| order(row).is_ne()),
        Comparison::Less => call.test(2, |row| order(row).is_lt()),
        Comparison::LessOrEqual => call.test(2, |row| order(row).is_le()),
        Comparison::Greater => call.test(2, |row| order(row).is_gt()),
        Comparison::GreaterOrEqual => call.test(2, |row| order(row).is_ge()),
    }
}

pub fn compare(call: &KernelCall, comparison: Comparison) -> KernelResult {
    let left = &call.operands[0];
    let right = &call.operands[1];
    match (left.data_type, left.scale().zip(right.scale())) {
        (ScalarType::Duration, _) => {
            let days = |operand: &ArrayOperand, row| {
                Duration::parse(operand.texts().get(row)).map(Duration::days)
            };
            ordered(call, comparison, |row| {
                days(left, row).cmp(&days(right, row))
            })
        }
        (ScalarType::TimePeriod | ScalarType::Time, _) => {
            let [(a_start, a_end), (b_start, b_end)] =
                [left, right].map(|operand| Moments::of(operand).days());
            call.test(2, |row| match comparison {
                Comparison::Equal | Comparison::NotEqual => comparison.holds(
                    (a_start.get(row), a_end.get(row)).cmp(&(b_start.get(row), b_end.get(row))),
                ),
                Comparison::Less => a_end.get(row) < b_start.get(row),
                Comparison::LessOrEqual => a_end.get(row) <= b_end.get(row),
                Comparison::Greater => a_start.get(row) > b_end.get(row),
                Comparison::GreaterOrEqual => a_start.get(row) >= b_start.get(row),
            })
        }
        (_, Some((left_scale, right_scale))) => {
            let scale = left_scale.max(right_scale);
            if [left, right]
                .iter()
                .all(|operand| whole_digits(operand.array.data_type()) + scale <= MAX_DIGITS)
            {
                let a = left.units(scale);
                let b = right.units(scale);
                return ordered(call, comparison, |row| a.get(row).cmp(&b.get(row)));
            }
            let a = left.units(left_scale);
            let b = right.units(right_scale);
            let order = |row| {
                Decimal {
                    units: a.get(row),
                    scale: left_scale,
                }
                .compare(Decimal {
                    units: b.get(row),
                    scale: right_scale,
                })
            };
            call.test(2, |row| comparison.holds(order(row)))
        }
        (_, None) => {
            let a = left.doubles();
            let b = right.doubles();
            ordered(call, comparison, |row| match (a.get(row), b.get(row)) {
                (a, b) if nearly_equal(a, b) => Ordering::Equal,
                (a, b) if a < b => Ordering::Less,
                _ => Ordering::Greater,
            })
        }
    }
}

/// Finds the values of a column among some literals.
#[derive(Debug)]
pub struct ValueIndex {
    index: KeyIndex,
    /// The position of each group's first literal.
    positions: Vec<u32>,
    by_days: bool,
}

impl ValueIndex {
    pub fn new(values: &[Value], arrow_type: &DataType) -> Result<Self, ArrowError> {
        let array = array_of(values, arrow_type);
        let by_days = values
            .iter()
            .any(|value| matches!(value, Value::Duration(_)));
        let (index, groups) = KeyIndex::build(
            &[vec![if by_days {
                duration_days(&array)
            } else {
                array
            }]],
            values.len(),
        )?;
        Ok(Self {
            index,
            positions: groups.first_rows(),
            by_days,
        })
    }

    /// Each row's position among the literals, or `MISSING`, as for a null.
    pub fn positions(&self, array: &ArrayRef) -> Result<Vec<u32>, ArrowError> {
        let key = if self.by_days {
            duration_days(array)
        } else {
            array.clone()
        };
        let mut found = self.index.look_up(&[key], array.len())?;
        if self
            .positions
            .last()
            .is_some_and(|last| *last as usize != self.positions.len() - 1)
        {
            found
                .iter_mut()
                .for_each(|id| *id = self.positions.get(*id as usize).copied().unwrap_or(MISSING));
        }
        Ok(found)
    }
}

pub fn is_in(call: &KernelCall, members: &[Value], index: &OnceLock<ValueIndex>) -> KernelResult {
    let operand = &call.operands[0];
    if operand.array.data_type() == &DataType::Float64 {
        let members = sorted_doubles(members.iter());
        let values = operand.doubles();
        return call.test(1, |row| is_near_any(&members, values.get(row)));
    }
    let found = prepare(index, || {
        ValueIndex::new(members, operand.array.data_type())
    })?
    .positions(&operand.array)?;
    // An exact value has a tolerance only towards the members that are doubles.
    let doubles = sorted_doubles(
        members
            .iter()
            .filter(|member| matches!(member, Value::Double(_))),
    );
    if doubles.is_empty() {
        return call.test(1, |row| found[row] != MISSING);
    }
    let values = operand.doubles();
    call.test(1, |row| {
        found[row] != MISSING || is_near_any(&doubles, values.get(row))
    })
}

fn sorted_doubles<'a>(members: impl Iterator<Item = &'a Value>) -> Vec<f64> {
    let mut doubles: Vec<f64> = members.filter_map(Value::as_f64).collect();
    doubles.sort_by(f64::total_cmp);
    doubles
}

#[inline(always)]
fn is_near_any(sorted: &[f64], value: f64) -> bool {
    let above = sorted.partition_point(|member| *member < value);
    sorted[above.saturating_sub(1)..]
        .iter()
        .take(2)
        .any(|member| nearly_equal(*member, value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_equal_range_is_exactly_what_the_kernel_accepts() {
        for number in [0.0, 0.3, -1e-300, 50_000.0, f64::MAX] {
            let (least, greatest) = equal_range(number);
            assert!(nearly_equal(least, number) && nearly_equal(greatest, number));
            assert!(!nearly_equal(least.next_down(), number));
            assert!(greatest == f64::MAX || !nearly_equal(greatest.next_up(), number));
        }
        assert!(equal_range(0.3).1 >= 0.1 + 0.2);
    }
}
