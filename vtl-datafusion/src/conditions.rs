//! A host's filters as conditions on a result. A condition may admit more rows than its filter, but never fewer.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use vtl_io::Importer;
use vtl_model::operators::Comparison;
use vtl_model::{Component, Condition, Role, ScalarType, Structure, Value};

/// A scalar as a value of a type, by the rules for columns.
pub(crate) fn value_of(scalar: &ScalarValue, data_type: ScalarType) -> Option<Value> {
    let importer = Importer::new(
        &scalar.data_type(),
        &Component::new("", Role::Measure, data_type),
    )?;
    Some(vtl_arrow::value_at(
        &importer.import("", &scalar.to_array().ok()?).ok()?,
        0,
        data_type,
    ))
}

/// Bounds that hold wherever a filter on a result is true.
pub(crate) fn implied(filter: &Expr, structure: &Structure) -> Option<Condition> {
    let compared = |column: &Expr, comparison: Comparison, literal: &Expr| {
        let column = structure.position(column.try_as_col()?.name())?;
        let data_type = structure.components[column].data_type;
        // The host compares the text of periods, which is not in their order.
        if data_type == ScalarType::TimePeriod && comparison != Comparison::Equal {
            return None;
        }
        vtl_planner::range(
            column,
            comparison,
            &value_of(literal.as_literal()?, data_type)?,
        )
    };
    match filter {
        Expr::InList(InList {
            expr,
            list,
            negated: false,
        }) => list
            .iter()
            .map(|member| compared(expr, Comparison::Equal, member))
            .collect::<Option<_>>()
            .map(Condition::AnyOf),
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            let sides = || {
                [left, right]
                    .into_iter()
                    .map(|side| implied(side, structure))
            };
            let comparison = match op {
                Operator::And => {
                    return Some(Vec::from_iter(sides().flatten()))
                        .filter(|all| !all.is_empty())
                        .map(Condition::AllOf);
                }
                Operator::Or => return sides().collect::<Option<_>>().map(Condition::AnyOf),
                Operator::Eq => Comparison::Equal,
                Operator::Lt => Comparison::Less,
                Operator::LtEq => Comparison::LessOrEqual,
                Operator::Gt => Comparison::Greater,
                Operator::GtEq => Comparison::GreaterOrEqual,
                _ => return None,
            };
            compared(left, comparison, right)
                .or_else(|| compared(right, comparison.flipped(), left))
        }
        _ => None,
    }
}
