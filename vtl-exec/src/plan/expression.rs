//! The expressions of a physical plan, which name columns by position.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{ScalarValue, internal_err};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, Operator, ScalarUDF};
use datafusion::physical_expr::expressions::{
    BinaryExpr, Column, Literal, case, cast, is_null, not,
};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use serde::{Deserialize, Serialize};
use vtl_udf::ScalarCall;

use super::wire;

type Compiled = Arc<dyn PhysicalExpr>;

/// The operators that lowering leaves to DataFusion.
pub(super) const OPERATORS: [Operator; 8] = [
    Operator::Eq,
    Operator::NotEq,
    Operator::Lt,
    Operator::LtEq,
    Operator::Gt,
    Operator::GtEq,
    Operator::And,
    Operator::Or,
];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Expression {
    Column(usize),
    Literal(#[serde(with = "wire::literal")] ScalarValue),
    /// The number is a position in [`OPERATORS`].
    Binary(Box<Self>, usize, Box<Self>),
    Not(Box<Self>),
    IsNull(Box<Self>),
    Case {
        operand: Option<Box<Self>>,
        branches: Vec<(Self, Self)>,
        otherwise: Option<Box<Self>>,
    },
    Cast(Box<Self>, #[serde(with = "vtl_udf::type_by_name")] DataType),
    Call(#[serde(with = "wire::function")] Arc<ScalarUDF>, Vec<Self>),
}

impl Expression {
    /// Takes an expression as lowering has made it. `position` finds a column.
    pub fn of(
        expr: &Expr,
        position: &dyn Fn(&datafusion::common::Column) -> Result<usize>,
    ) -> Result<Self> {
        let own = |expr: &Expr| Self::of(expr, position);
        let boxed = |expr: &Expr| own(expr).map(Box::new);
        Ok(match expr {
            Expr::Alias(alias) => own(&alias.expr)?,
            Expr::Column(column) => Self::Column(position(column)?),
            Expr::Literal(value, _) => Self::Literal(value.clone()),
            Expr::BinaryExpr(binary)
                if let Some(operator) = OPERATORS.iter().position(|own| *own == binary.op) =>
            {
                Self::Binary(boxed(&binary.left)?, operator, boxed(&binary.right)?)
            }
            Expr::Not(operand) => Self::Not(boxed(operand)?),
            Expr::IsNull(operand) => Self::IsNull(boxed(operand)?),
            Expr::Case(case) => Self::Case {
                operand: case.expr.as_deref().map(boxed).transpose()?,
                branches: (case.when_then_expr.iter())
                    .map(|(when, then)| Ok((own(when)?, own(then)?)))
                    .collect::<Result<_>>()?,
                otherwise: case.else_expr.as_deref().map(boxed).transpose()?,
            },
            Expr::Cast(cast) => Self::Cast(boxed(&cast.expr)?, cast.field.data_type().clone()),
            Expr::ScalarFunction(call) => Self::Call(
                call.func.clone(),
                call.args.iter().map(own).collect::<Result<_>>()?,
            ),
            other => return internal_err!("lowering does not make {other}"),
        })
    }

    /// Compiles it for batches that may have coded columns. With `keeps_codes`, its result may be coded too.
    pub fn compile(&self, input: &Schema, keeps_codes: bool) -> Result<Compiled> {
        let for_flat_rows = vtl_udf::with_shortcuts(self.compile_plainly(input)?, input)?;
        vtl_udf::over_codes(for_flat_rows, keeps_codes)
    }

    /// Compiles a call that must see every row, since its result is not one value for each combination of codes.
    pub fn compile_by_rows(&self, input: &Schema) -> Result<Compiled> {
        let Self::Call(function, operands) = self else {
            return self.compile(input, false);
        };
        let operands = operands.iter().map(|own| own.compile(input, false));
        call(function, operands.collect::<Result<_>>()?, input)
    }

    fn compile_plainly(&self, input: &Schema) -> Result<Compiled> {
        let own = |operand: &Self| operand.compile_plainly(input);
        match self {
            Self::Column(position) => Ok(Arc::new(Column::new(
                input.field(*position).name(),
                *position,
            ))),
            Self::Literal(value) => Ok(Arc::new(Literal::new(value.clone()))),
            Self::Binary(left, operator, right) => Ok(Arc::new(BinaryExpr::new(
                own(left)?,
                OPERATORS[*operator],
                own(right)?,
            ))),
            Self::Not(operand) => not(own(operand)?),
            Self::IsNull(operand) => is_null(own(operand)?),
            Self::Case {
                operand,
                branches,
                otherwise,
            } => case(
                operand.as_deref().map(own).transpose()?,
                (branches.iter())
                    .map(|(when, then)| Ok((own(when)?, own(then)?)))
                    .collect::<Result<_>>()?,
                otherwise.as_deref().map(own).transpose()?,
            ),
            Self::Cast(operand, data_type) => cast(own(operand)?, input, data_type.clone()),
            Self::Call(function, operands) => call(
                function,
                operands.iter().map(own).collect::<Result<_>>()?,
                input,
            ),
        }
    }
}

fn call(function: &Arc<ScalarUDF>, operands: Vec<Compiled>, input: &Schema) -> Result<Compiled> {
    static OPTIONS: LazyLock<Arc<ConfigOptions>> = LazyLock::new(Arc::default);
    let (own, options) = (function.clone(), OPTIONS.clone());
    if !function.inner().is::<ScalarCall>() {
        let call = ScalarFunctionExpr::try_new(own, operands, input, options)?;
        return Ok(Arc::new(call));
    }
    // Our calls know their type, so their operands need not be asked for theirs.
    let name = function.name();
    let result = Arc::new(Field::new(name, function.return_type(&[])?, true));
    Ok(Arc::new(ScalarFunctionExpr::new(
        name, own, operands, result, options,
    )))
}
