//! Converts values to and from the types that SQL routines and hosts use. There, periods and
//! intervals are text, and numbers come in many types.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{Expr, ScalarUDF, cast};
use vtl_arrow::TIMESTAMP;
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, Function, MAX_DIGITS, ScalarType, Span, Value, codes};
use vtl_udf::Kernel;

use crate::Repr;
use crate::lower::term::{Blame, Term};

/// Converts one of our columns for outside use, after widening it to `wider`. Returns it with its
/// Arrow type.
pub fn export(
    expr: Expr,
    repr: Repr,
    wider: &Repr,
    periods: PeriodStyle,
) -> Result<(Expr, DataType)> {
    let term = exported(
        Term::new(expr, repr).converted(wider, &Blame::default())?,
        periods,
    );
    Ok((term.expr, term.repr.arrow))
}

fn exported(term: Term, periods: PeriodStyle) -> Term {
    match term.repr.vtl {
        ScalarType::TimePeriod | ScalarType::Time => Term::kernel(
            Kernel::Spell(periods),
            vec![term],
            Repr::widest(ScalarType::String),
            None,
        ),
        _ => term,
    }
}

/// Converts an outside column to a VTL type. Returns `None` if that would take a guess or lose a
/// digit.
///
/// A value that is not of the type is a run-time error at `span`.
pub fn import(expr: Expr, from: &DataType, vtl: ScalarType, span: Span) -> Option<(Expr, Repr)> {
    imported(
        Term::new(expr, Repr::new(vtl, from.clone())),
        Blame::at(span),
    )
    .map(|term| (term.expr, term.repr))
}

fn imported(term: Term, blame: Blame) -> Option<Term> {
    use ScalarType as T;
    let vtl = term.repr.vtl;
    let from = if let DataType::Dictionary(_, values) = &term.repr.arrow {
        (**values).clone()
    } else {
        term.repr.arrow.clone()
    };
    let (held_as, arrow) = match (vtl, &from) {
        (_, DataType::Null) => (vtl, Repr::widest(vtl).arrow),
        (
            T::String | T::Date | T::TimePeriod | T::Time | T::Duration,
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View,
        ) => (T::String, DataType::Utf8View),
        (T::Boolean, DataType::Boolean) => (vtl, from),
        (T::Integer, DataType::Decimal128(_, 0) | DataType::Decimal256(_, 0)) => {
            (vtl, DataType::Int64)
        }
        (T::Integer, _) if from.is_integer() => (vtl, DataType::Int64),
        (T::Number, _) if from.is_integer() => (vtl, DataType::Decimal128(20, 0)),
        (T::Number, _) if from.is_floating() => (vtl, DataType::Float64),
        (
            T::Number,
            &(DataType::Decimal32(precision, scale)
            | DataType::Decimal64(precision, scale)
            | DataType::Decimal128(precision, scale)),
        ) if (0..=precision.min(MAX_DIGITS) as i8).contains(&scale) => {
            (vtl, DataType::Decimal128(precision, scale))
        }
        // DataFusion's cast fails on a value that has over 38 digits.
        (T::Number, &(DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale)))
            if scale <= MAX_DIGITS as i8 =>
        {
            (vtl, DataType::Decimal128(MAX_DIGITS, scale.max(0)))
        }
        (T::Date | T::TimePeriod | T::Time, DataType::Date32 | DataType::Date64) => {
            (T::Date, DataType::Date32)
        }
        (T::Date, DataType::Timestamp(..)) => (vtl, TIMESTAMP),
        _ => return None,
    };
    let repr = Repr::new(held_as, arrow.clone());
    let term = match term.repr.arrow == arrow {
        true => Term { repr, ..term },
        false => Term::compose(vec![term], repr, |mut exprs| {
            cast(exprs.swap_remove(0), arrow)
        }),
    };
    Some(if held_as != vtl {
        Term::kernel(
            Kernel::Function(Function::Cast(None)),
            vec![term],
            Repr::widest(vtl),
            Some(blame),
        )
    } else if term.repr.arrow == DataType::Float64 {
        // Our addition refuses NaN and the infinities, and turns -0.0 into 0.0.
        let zero = Term::literal(Value::Double(0.0), term.repr.clone()).ok()?;
        Term::kernel(
            Kernel::Function(Function::Add),
            vec![term, zero],
            Repr::widest(vtl),
            Some(blame),
        )
    } else {
        term
    })
}

/// Calls one of our functions that give a double. The operands must be numbers in our own
/// representations.
pub fn calculate(function: Function, operands: Vec<Expr>, span: Span) -> Expr {
    let double = Repr::widest(ScalarType::Number);
    // A kernel reads each number by its array's type, so the representation given here does not
    // matter.
    let operands = operands
        .into_iter()
        .map(|operand| Term::new(operand, double.clone()))
        .collect();
    Term::kernel(
        Kernel::Function(function),
        operands,
        double,
        Some(Blame::at(span)),
    )
    .expr
}

/// A call of the host's function, with its result checked against the declared type.
pub(crate) fn call(
    function: &Arc<ScalarUDF>,
    operands: Vec<Term>,
    vtl: ScalarType,
    blame: Blame,
) -> Result<Term> {
    let span = blame.site.span;
    let refuse = |cause: String| {
        vtl_udf::external(
            Diagnostic::new(codes::BAD_ROUTINE, format!("`{}` {cause}", function.name())).at(span),
        )
    };
    let operands: Vec<Term> = operands
        .into_iter()
        .map(|operand| exported(operand, PeriodStyle::Vtl))
        .collect();
    let fields: Vec<_> = operands
        .iter()
        .map(|operand| {
            Arc::new(arrow::datatypes::Field::new(
                "",
                operand.repr.arrow.clone(),
                true,
            ))
        })
        .collect();
    let fields =
        datafusion::logical_expr::type_coercion::functions::fields_with_udf(&fields, &**function)
            .map_err(|error| {
            refuse(format!(
                "does not take these operands: {}",
                error.strip_backtrace()
            ))
        })?;
    let constants = vec![None; fields.len()];
    let result = function.return_field_from_args(datafusion::logical_expr::ReturnFieldArgs {
        arg_fields: &fields,
        scalar_arguments: &constants,
    })?;
    let mut call = Term::compose(
        operands,
        Repr::new(vtl, result.data_type().clone()),
        |exprs| {
            let arguments = exprs
                .into_iter()
                .zip(&fields)
                .map(|(expr, field)| cast(expr, field.data_type().clone()));
            Expr::ScalarFunction(ScalarFunction::new_udf(
                function.clone(),
                arguments.collect(),
            ))
        },
    );
    call.may_fail = true;
    imported(call, blame)
        .ok_or_else(|| refuse(format!("returns {}, which is no {vtl}", result.data_type())))
}
