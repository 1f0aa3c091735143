//! Lowers comparisons. They become DataFusion's own predicates wherever those mean the same, so
//! that a host can prune by them.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, lit};
use vtl_model::operators::Comparison;
use vtl_model::time::Period;
use vtl_model::{Function, ScalarType, Value, pow10};
use vtl_udf::Kernel;

use super::expression::exactly;
use super::term::{Blame, Term};
use crate::Repr;

/// A set of up to this many members is tested as quickly with equalities.
const LARGEST_NATIVE_SET: usize = 3;

fn native(comparison: Comparison, left: Expr, right: Expr) -> Expr {
    match comparison {
        Comparison::Equal => left.eq(right),
        Comparison::NotEqual => left.not_eq(right),
        Comparison::Less => left.lt(right),
        Comparison::LessOrEqual => left.lt_eq(right),
        Comparison::Greater => left.gt(right),
        Comparison::GreaterOrEqual => left.gt_eq(right),
    }
}

pub(super) fn compare(comparison: Comparison, [left, right]: [Term; 2]) -> Result<Term> {
    let boolean = Repr::widest(ScalarType::Boolean);
    if left.constant.is_some() && right.constant.is_none() {
        return compare(comparison.flipped(), [right, left]);
    }
    let is_equality = matches!(comparison, Comparison::Equal | Comparison::NotEqual);
    let operands = match (left.repr.vtl, &right.constant) {
        (ScalarType::Null, _) => return Term::literal(Value::Null, boolean),
        (ScalarType::Number, Some(literal))
            if left.repr.arrow == DataType::Float64
                && left.depth == 1
                && let Some(number) = literal.as_f64() =>
        {
            let (least, greatest) = vtl_udf::equal_range(number);
            return Ok(Term::test([left], |[value]| match comparison {
                Comparison::Equal => value
                    .clone()
                    .gt_eq(lit(least))
                    .and(value.lt_eq(lit(greatest))),
                Comparison::NotEqual => value.clone().lt(lit(least)).or(value.gt(lit(greatest))),
                Comparison::Less | Comparison::GreaterOrEqual => {
                    native(comparison, value, lit(least))
                }
                Comparison::Greater | Comparison::LessOrEqual => {
                    native(comparison, value, lit(greatest))
                }
            }));
        }
        (ScalarType::TimePeriod, Some(Value::Period(period)))
            if matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual) =>
        {
            let (least, greatest) = Period::starting_within(period.start(), period.end());
            let limit = if comparison == Comparison::Greater {
                greatest
            } else {
                least
            };
            return Ok(Term::test([left], |[value]| {
                native(comparison, value, lit(limit.0))
            }));
        }
        (ScalarType::Integer | ScalarType::Number, Some(literal))
            if holds_exactly(&left.repr, literal) =>
        {
            let literal = Term::literal(literal.clone(), left.repr.clone())?;
            Ok(vec![left, literal])
        }
        (ScalarType::Integer | ScalarType::Number, _)
            if left.repr.arrow != right.repr.arrow || left.repr.arrow == DataType::Float64 =>
        {
            Err(vec![left, right])
        }
        (ScalarType::TimePeriod | ScalarType::Time, _) if !is_equality => Err(vec![left, right]),
        (ScalarType::Duration, _) => Err(vec![left, right]),
        _ => Ok(Term::unified(vec![left, right], &Blame::default())?),
    };
    Ok(match operands {
        Ok(operands) => Term::test(exactly(operands)?, |[left, right]| {
            native(comparison, left, right)
        }),
        Err(operands) => Term::kernel(
            Kernel::Function(Function::Compare(comparison)),
            operands,
            boolean,
            None,
        ),
    })
}

/// Whether an exact representation holds a literal.
fn holds_exactly(repr: &Repr, literal: &Value) -> bool {
    match (&repr.arrow, literal.as_decimal()) {
        (DataType::Decimal128(precision, scale), Some(number)) => number
            .units_at(*scale as u8)
            .is_some_and(|units| units.abs() < pow10(*precision)),
        (DataType::Int64, Some(number)) => number
            .units_at(0)
            .is_some_and(|units| i64::try_from(units).is_ok()),
        _ => false,
    }
}

pub(super) fn is_in(members: &Arc<[Value]>, [operand]: [Term; 1]) -> Result<Term> {
    if operand.depth == 1 && (1..=LARGEST_NATIVE_SET).contains(&members.len()) {
        let equal = |member: &Value| {
            let literal = Term::literal(
                member.clone(),
                Repr::of_values(std::slice::from_ref(member), member.data_type(), false),
            )?;
            compare(Comparison::Equal, [operand.clone(), literal])
        };
        return members[1..]
            .iter()
            .try_fold(equal(&members[0])?, |any, member| {
                Ok(Term::test([any, equal(member)?], |[a, b]| a.or(b)))
            });
    }
    Ok(Term::kernel(
        Kernel::Function(Function::In(members.clone())),
        vec![operand],
        Repr::widest(ScalarType::Boolean),
        None,
    ))
}
