//! Conditions on an input as filters on its plan. A filter may admit more rows than its condition, but never fewer.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, lit};
use vtl_model::{Condition, Value};
use vtl_planner::balanced;

/// A filter that keeps every row that meets a condition. `column` gives the columns that may be filtered on, with their
/// types.
pub(super) fn predicate<'a>(
    condition: &Condition,
    column: &impl Fn(usize) -> Option<(Expr, &'a DataType)>,
) -> Option<Expr> {
    match condition {
        Condition::AllOf(parts) => balanced(
            parts
                .iter()
                .filter_map(|part| predicate(part, column))
                .collect(),
            Expr::and,
        ),
        Condition::AnyOf(parts) => balanced(
            parts
                .iter()
                .map(|part| predicate(part, column))
                .collect::<Option<_>>()?,
            Expr::or,
        ),
        Condition::Range {
            column: position,
            min,
            max,
        } => {
            let (column, held_as) = column(*position)?;
            let min = min.as_ref().and_then(|min| bound(min, held_as, f64::floor));
            let max = max.as_ref().and_then(|max| bound(max, held_as, f64::ceil));
            match (min, max) {
                (Some(min), Some(max)) if min == max => Some(column.eq(lit(min))),
                (min, max) => {
                    let least = min.map(|min| column.clone().gt_eq(lit(min)));
                    let most = max.map(|max| column.lt_eq(lit(max)));
                    balanced(least.into_iter().chain(most).collect(), Expr::and)
                }
            }
        }
    }
}

/// A bound as a literal that a column of this type compares with as VTL would. `outward` rounds to a whole number.
fn bound(value: &Value, held_as: &DataType, outward: fn(f64) -> f64) -> Option<ScalarValue> {
    /// Up to here a double holds every whole number.
    const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
    match (value, held_as) {
        (_, DataType::Dictionary(_, values)) => bound(value, values, outward),
        (Value::String(text), DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View) => {
            Some(text.as_str().into())
        }
        (Value::Date(date), DataType::Date32) => Some(ScalarValue::Date32(Some(date.day().0))),
        // Zero is left out, since the host's order of doubles may tell -0.0 from it.
        (Value::Double(number), DataType::Float64) if *number != 0.0 => Some((*number).into()),
        (Value::Double(number), _)
            if (held_as.is_integer() || held_as.is_decimal()) && number.abs() < EXACT =>
        {
            Some((outward(*number) as i64).into())
        }
        _ => None,
    }
}
