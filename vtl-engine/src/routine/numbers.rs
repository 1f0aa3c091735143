//! Rewrites a routine's arithmetic so that no integer wraps and no digit is cut.
//!
//! A rewrite can change a type, so each expression is coerced here, straight after its operands.

use std::sync::Arc;

use arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRewriter};
use datafusion::common::{Column, DFSchema, ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::type_coercion::binary::binary_numeric_coercion;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Cast, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, cast, lit,
    when,
};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;
use vtl_model::{Function, MAX_DIGITS, ScalarType, Span, Value};
use vtl_planner::external;

use super::checked::Operation;
use super::rewriting::{ReductionCall, replace_columns, rewrite_expressions, wrap};

/// The type that holds any integer of SQL.
const ANY_INTEGER: DataType = DataType::Decimal128(20, 0);

/// A sum of 10¹² terms with this many digits still fits in 38.
const MOST_DIGITS_OF_A_SAFE_SUM: u8 = 26;

/// DataFusion cuts a mean four decimals after its operand's. With these added, the cut is below a double's digits.
const EXTRA_DECIMALS_OF_A_MEAN: i8 = 22;

/// The functions that give one of their arguments.
pub(super) const CHOICES: [&str; 5] = ["coalesce", "nvl", "nullif", "greatest", "least"];

/// Rewrites all arithmetic in a plan. A failure at run time points at `span`.
pub(super) fn keep_exact(plan: LogicalPlan, span: Span) -> Result<LogicalPlan> {
    Ok(plan
        .transform_up_with_subqueries(|node| rewrite_node(node, span).map(Transformed::yes))?
        .data)
}

fn rewrite_node(mut plan: LogicalPlan, span: Span) -> Result<LogicalPlan> {
    let schema = merge_schema(&plan.inputs());
    let rewriter = Rewriter {
        schema: &schema,
        span,
    };
    match &mut plan {
        LogicalPlan::Union(union) => {
            rewriter.align_columns(&mut union.inputs)?;
            // Coercion starts from the union's own types, which are those that its first input had.
            let retyped = union
                .schema
                .iter()
                .zip(union.inputs[0].schema().fields())
                .map(|((table, own), first)| {
                    (
                        table.cloned(),
                        Arc::new(
                            own.as_ref()
                                .clone()
                                .with_data_type(first.data_type().clone()),
                        ),
                    )
                });
            union.schema = Arc::new(DFSchema::new_with_metadata(
                retyped.collect(),
                union.schema.metadata().clone(),
            )?);
        }
        LogicalPlan::Values(values) => return rewriter.values(std::mem::take(&mut values.values)),
        LogicalPlan::RecursiveQuery(query) => {
            let term = forbid_rounding(LogicalPlan::clone(&query.recursive_term))?;
            query.recursive_term = Arc::new(term);
        }
        LogicalPlan::Join(join) => {
            join.on
                .iter_mut()
                .try_for_each(|(left, right)| rewriter.align(vec![left, right]))?;
        }
        _ => {}
    }
    let mut replacements = Vec::new();
    let plan = rewrite_expressions(plan, |expr| {
        let name = expr.schema_name().to_string();
        let rewritten = expr.transform_up(|mut expr| {
            if !matches!(expr, Expr::Alias(_))
                && let Some(reduction) = ReductionCall::of(&mut expr)
                && let Some(narrowed) =
                    rewriter.widen(reduction, Expr::Column(Column::new_unqualified(&name)))?
            {
                replacements.push((name.clone(), narrowed));
            }
            rewriter.rewrite(expr).map(Transformed::yes)
        })?;
        Ok(rewritten.data)
    })?;
    let plan = TypeCoercionRewriter::new(&schema)
        .coerce_plan(plan)?
        .recompute_schema()?;
    replace_columns(plan, &replacements)
}

/// DataFusion casts each step of a recursive query to the types of its first rows. Such a cast must not round.
fn forbid_rounding(step: LogicalPlan) -> Result<LogicalPlan> {
    if !matches!(step, LogicalPlan::Projection(_)) {
        return Ok(step);
    }
    let schema = merge_schema(&step.inputs());
    rewrite_expressions(step, |expr| match expr.clone().unalias() {
        Expr::Cast(Cast {
            expr: operand,
            field,
        }) if field.data_type().is_numeric() && operand.get_type(&schema)?.is_numeric() => {
            Ok(Operation::CastExactly.call(vec![*operand], field.data_type().clone()))
        }
        _ => Ok(expr),
    })
}

struct Rewriter<'a> {
    schema: &'a DFSchema,
    span: Span,
}

impl Rewriter<'_> {
    /// Rewrites and coerces an expression whose operands are done.
    fn rewrite(&self, mut expr: Expr) -> Result<Expr> {
        match &mut expr {
            Expr::Literal(value, _) => return Ok(held_literal(value)?.map_or(expr, lit)),
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let types = [left.get_type(self.schema)?, right.get_type(self.schema)?];
                // DataFusion would cut a quotient of decimals four places after the dividend's.
                if *op == Operator::Divide
                    && types.iter().all(DataType::is_numeric)
                    && !types.iter().all(DataType::is_integer)
                {
                    let operands = [left, right].into_iter().zip(&types);
                    let operands = operands
                        .map(|(operand, from)| self.held(std::mem::take(&mut **operand), from));
                    return Ok(external::calculate(
                        Function::Divide,
                        operands.collect(),
                        self.span,
                    ));
                }
                self.align(vec![left, right])?;
            }
            Expr::Between(between) => {
                self.align(vec![&mut between.expr, &mut between.low, &mut between.high])?
            }
            Expr::InList(list) => {
                self.align(list.list.iter_mut().chain([&mut *list.expr]).collect())?
            }
            Expr::Case(case) => {
                let (mut tested, mut results): (Vec<_>, Vec<_>) = case
                    .when_then_expr
                    .iter_mut()
                    .map(|(when, then)| (&mut **when, &mut **then))
                    .unzip();
                tested.extend(case.expr.as_deref_mut());
                results.extend(case.else_expr.as_deref_mut());
                self.align(tested)?;
                self.align(results)?;
            }
            Expr::InSubquery(test)
                if let [field] = &test.subquery.subquery.schema().fields()[..] =>
            {
                let types = [test.expr.get_type(self.schema)?, field.data_type().clone()];
                if types[0].is_decimal() && types[1].is_floating() {
                    wrap(&mut test.expr, |expr| self.double(expr, &types[0]));
                } else if types[0].is_floating() {
                    self.make_doubles(&mut test.subquery.subquery, |_| true)?;
                }
            }
            // Unlike `coalesce`, DataFusion's `nvl` would make doubles of decimals.
            Expr::ScalarFunction(call)
                if call.func.name() == "nvl" && self.any_is_decimal(&call.args)? =>
            {
                return self.rewrite(coalesce(std::mem::take(&mut call.args)));
            }
            // DataFusion would give the results the type of the tested value.
            Expr::ScalarFunction(call)
                if let ("nvl2", [tested, known, unknown]) = (call.func.name(), &call.args[..]) =>
            {
                return self.rewrite(
                    when(tested.clone().is_not_null(), known.clone()).otherwise(unknown.clone())?,
                );
            }
            // DataFusion would round the default to the operand's type.
            Expr::WindowFunction(call) if ["lag", "lead"].contains(&call.fun.name()) => {
                if let [operand, _, default] = &mut call.params.args[..] {
                    let types = [
                        operand.get_type(self.schema)?,
                        default.get_type(self.schema)?,
                    ];
                    if !types[0].is_floating()
                        && !types[1].is_integer()
                        && let Some(common) = binary_numeric_coercion(&types[0], &types[1])
                    {
                        wrap(operand, |operand| cast(operand, common));
                    }
                }
            }
            Expr::ScalarFunction(call) if CHOICES.contains(&call.func.name()) => {
                self.align(call.args.iter_mut().collect())?;
            }
            // DataFusion would make a double of an integer for these.
            Expr::ScalarFunction(call)
                if ["ceil", "floor", "trunc"].contains(&call.func.name()) =>
            {
                if let Some(operand) = call.args.first_mut()
                    && operand.get_type(self.schema)?.is_integer()
                {
                    wrap(operand, |operand| cast(operand, ANY_INTEGER));
                }
            }
            _ => {}
        }
        let mut expr = TypeCoercionRewriter::new(self.schema).f_up(expr)?.data;
        // The type of `round` follows its digits if they are a literal, which they would be only once optimized.
        if let Expr::ScalarFunction(call) = &mut expr {
            for argument in &mut call.args {
                if let Expr::Cast(Cast {
                    expr: operand,
                    field,
                }) = argument
                    && let Expr::Literal(value, _) = &**operand
                    && field.data_type().is_integer()
                {
                    *argument = lit(value.cast_to(field.data_type())?);
                }
            }
        }
        self.checked(expr)
    }

    /// The rows of `VALUES`, with the types that they have once they are rewritten.
    fn values(&self, mut rows: Vec<Vec<Expr>>) -> Result<LogicalPlan> {
        for cell in rows.iter_mut().flatten() {
            *cell = std::mem::take(cell)
                .unalias()
                .transform_up(|expr| self.rewrite(expr).map(Transformed::yes))?
                .data;
        }
        for column in 0..rows.first().map_or(0, Vec::len) {
            self.align(
                rows.iter_mut()
                    .filter_map(|row| row.get_mut(column))
                    .collect(),
            )?;
        }
        LogicalPlanBuilder::values(rows)?.build()
    }

    fn any_is_decimal(&self, exprs: &[Expr]) -> Result<bool> {
        exprs.iter().try_fold(false, |found, expr| {
            Ok(found || expr.get_type(self.schema)?.is_decimal())
        })
    }

    /// Adds a check for overflow to a coerced expression, if it is exact arithmetic.
    fn checked(&self, expr: Expr) -> Result<Expr> {
        let (operation, operands) = match &expr {
            Expr::Negative(operand) => (Operation::Negate, vec![operand]),
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
                Operator::Plus => (Operation::Add, vec![left, right]),
                Operator::Minus => (Operation::Subtract, vec![left, right]),
                Operator::Multiply => (Operation::Multiply, vec![left, right]),
                Operator::BitwiseShiftLeft => (Operation::ShiftLeft, vec![left, right]),
                _ => return Ok(expr),
            },
            _ => return Ok(expr),
        };
        for operand in &operands {
            let from = operand.get_type(self.schema)?;
            if !from.is_integer() && !from.is_decimal() {
                return Ok(expr);
            }
        }
        let operands = operands
            .into_iter()
            .map(|operand| Expr::clone(operand))
            .collect();
        Ok(operation.call(operands, expr.get_type(self.schema)?))
    }

    /// Gives a reduction of exact numbers the digits that it needs, since DataFusion's sums wrap and its means are cut.
    ///
    /// Returns the expression that narrows its `result` again, if it needs one.
    fn widen(&self, reduction: ReductionCall, result: Expr) -> Result<Option<Expr>> {
        let Some(operand) = reduction.arguments.first_mut() else {
            return Ok(None);
        };
        let widest = |scale| DataType::Decimal256(DECIMAL256_MAX_PRECISION, scale);
        let (wider, narrowed) = match (reduction.function.as_str(), operand.get_type(self.schema)?)
        {
            ("sum", from) if from.is_integer() => {
                (ANY_INTEGER, Some(cast(result, DataType::Int64)))
            }
            ("sum", DataType::Decimal128(precision, scale))
                if precision > MOST_DIGITS_OF_A_SAFE_SUM =>
            {
                (
                    widest(scale),
                    Some(cast(result, DataType::Decimal128(MAX_DIGITS, scale))),
                )
            }
            ("avg", DataType::Decimal128(_, scale)) => {
                let wider = widest(scale + EXTRA_DECIMALS_OF_A_MEAN);
                let narrowed = self.double(result, &wider);
                (wider, Some(narrowed))
            }
            // The mean of the two middle values may have one more decimal.
            ("median", DataType::Decimal128(precision, scale)) if scale < MAX_DIGITS as i8 => (
                DataType::Decimal128((precision + 1).min(MAX_DIGITS), scale + 1),
                None,
            ),
            _ => return Ok(None),
        };
        wrap(operand, |operand| cast(operand, wider));
        Ok(narrowed)
    }

    /// Makes doubles of the decimals that meet a double. DataFusion would round the double to 15 decimals instead.
    fn align(&self, exprs: Vec<&mut Expr>) -> Result<()> {
        let types = exprs
            .iter()
            .map(|expr| expr.get_type(self.schema))
            .collect::<Result<Vec<_>>>()?;
        if types.iter().any(DataType::is_floating) {
            for (expr, from) in exprs
                .into_iter()
                .zip(&types)
                .filter(|(_, from)| from.is_decimal())
            {
                wrap(expr, |expr| self.double(expr, from));
            }
        }
        Ok(())
    }

    /// As [`Self::align`], for the columns of a union's inputs.
    fn align_columns(&self, inputs: &mut [Arc<LogicalPlan>]) -> Result<()> {
        let schemas: Vec<_> = inputs.iter().map(|input| input.schema().clone()).collect();
        let meets_double = |column: usize| {
            schemas
                .iter()
                .filter_map(|schema| schema.fields().get(column))
                .any(|own| own.data_type().is_floating())
        };
        inputs
            .iter_mut()
            .try_for_each(|input| self.make_doubles(input, meets_double))
    }

    /// Makes doubles of a plan's decimal columns, at the positions that are chosen.
    fn make_doubles(
        &self,
        plan: &mut Arc<LogicalPlan>,
        is_chosen: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let mut exprs = Vec::new();
        for (position, column) in plan.schema().columns().into_iter().enumerate() {
            let from = plan.schema().field(position).data_type();
            exprs.push(if from.is_decimal() && is_chosen(position) {
                self.double(Expr::Column(column.clone()), from)
                    .alias_qualified(column.relation, column.name)
            } else {
                Expr::Column(column)
            });
        }
        if exprs.iter().any(|expr| expr.try_as_col().is_none()) {
            *plan = Arc::new(
                LogicalPlanBuilder::from(plan.clone())
                    .project(exprs)?
                    .build()?,
            );
        }
        Ok(())
    }

    /// The nearest double of a decimal. Arrow's direct cast rounds twice, so this one goes through text.
    fn double(&self, decimal: Expr, from: &DataType) -> Expr {
        match from {
            DataType::Decimal128(_, 0..) => {
                external::calculate(Function::Cast(None), vec![decimal], self.span)
            }
            _ => cast(cast(decimal, DataType::Utf8View), DataType::Float64),
        }
    }

    /// Casts a number to one of the types that our kernels read.
    fn held(&self, number: Expr, from: &DataType) -> Expr {
        match from {
            DataType::Int64 | DataType::Float64 | DataType::Decimal128(_, 0..) => number,
            _ if from.is_integer() => cast(number, ANY_INTEGER),
            _ if from.is_decimal() => self.double(number, from),
            _ => cast(number, DataType::Float64),
        }
    }
}

/// A literal such as `1e3` or `1e-50` as VTL holds it; `None` for one that is held so already.
fn held_literal(literal: &ScalarValue) -> Result<Option<ScalarValue>> {
    let text = match literal {
        ScalarValue::Decimal128(Some(units), _, scale @ ..0) => {
            format!("{units}e{}", -i32::from(*scale))
        }
        ScalarValue::Decimal256(Some(units), _, scale) => format!("{units}e{}", -i32::from(*scale)),
        _ => return Ok(None),
    };
    let Some(number) = Value::parse(&text, ScalarType::Number) else {
        return plan_err!("the number {text} would lose digits, since it needs over {MAX_DIGITS}");
    };
    let held_as = vtl_arrow::type_of([&number], ScalarType::Number);
    ScalarValue::try_from_array(&vtl_arrow::exact_array_of(&[number], &held_as)?, 0).map(Some)
}
