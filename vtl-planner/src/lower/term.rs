//! A lowered expression, with what the planner knows of it.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{Expr, ScalarUDF};
use vtl_model::{Function, ScalarType, Value};
use vtl_udf::{Kernel, Scalar, Site};

use crate::Repr;

#[derive(Clone, Debug)]
pub(crate) struct Term {
    pub expr: Expr,
    pub repr: Repr,
    pub constant: Option<Value>,
    pub may_fail: bool,
    pub depth: usize,
    /// How many projections of shared values must come before it.
    pub layer: usize,
}

/// Where a call that may fail is written, and the identifiers of the point at hand.
#[derive(Clone, Default)]
pub(crate) struct Blame {
    pub site: Site,
    pub key: Vec<Expr>,
}

impl Term {
    pub fn new(expr: Expr, repr: Repr) -> Self {
        Self { expr, repr, constant: None, may_fail: false, depth: 1, layer: 0 }
    }

    /// The value must fit the representation.
    pub fn literal(value: Value, repr: Repr) -> Result<Self> {
        let scalar = ScalarValue::try_from_array(&vtl_arrow::array_of([&value], &repr.arrow), 0)?;
        Ok(Self { constant: Some(value), ..Self::new(Expr::Literal(scalar, None), repr) })
    }

    /// An expression made of others.
    pub fn compose(operands: Vec<Self>, repr: Repr, build: impl FnOnce(Vec<Expr>) -> Expr) -> Self {
        let may_fail = operands.iter().any(|operand| operand.may_fail);
        let (depth, layer) = operands
            .iter()
            .fold((0, 0), |(depth, layer), operand| (operand.depth.max(depth), operand.layer.max(layer)));
        Self {
            expr: build(operands.into_iter().map(|operand| operand.expr).collect()),
            repr,
            constant: None,
            may_fail,
            depth: depth + 1,
            layer,
        }
    }

    /// A Boolean made of exactly `N` others.
    pub fn test<const N: usize>(operands: [Self; N], build: impl FnOnce([Expr; N]) -> Expr) -> Self {
        Self::compose(operands.into(), Repr::widest(ScalarType::Boolean), |exprs| {
            let mut exprs = exprs.into_iter();
            build(std::array::from_fn(|_| exprs.next().unwrap_or_default()))
        })
    }

    /// A call of one of our kernels. One that may fail has somebody to blame.
    pub fn kernel(kernel: Kernel, operands: Vec<Self>, repr: Repr, blame: Option<Blame>) -> Self {
        let fails_itself = blame.is_some();
        let Blame { site, key } = blame.unwrap_or_default();
        let call = Scalar::new(kernel, operands.iter().map(|operand| operand.repr.vtl).collect(), repr.typed(), site);
        let mut term = Self::compose(operands, repr, |mut arguments| {
            arguments.extend(key);
            Expr::ScalarFunction(ScalarFunction::new_udf(Arc::new(ScalarUDF::new_from_impl(call)), arguments))
        });
        term.may_fail |= fails_itself;
        term
    }

    /// The same values in a representation that holds them all.
    pub fn converted(self, repr: &Repr) -> Result<Self> {
        if self.repr.arrow == repr.arrow {
            return Ok(Self { repr: repr.clone(), ..self });
        }
        match self.constant {
            Some(value) => Self::literal(value, repr.clone()),
            None => Ok(Self::kernel(Kernel::Function(Function::Cast(None)), vec![self], repr.clone(), None)),
        }
    }

    /// What to match and group by. Durations of one length are equal, however they are spelt.
    pub fn into_key(self) -> Self {
        match self.repr.vtl {
            ScalarType::Duration => {
                Self::kernel(Kernel::Function(Function::Days), vec![self], Repr::widest(ScalarType::Integer), None)
            }
            _ => self,
        }
    }

    /// All in one representation.
    pub fn unified(terms: Vec<Self>) -> Result<Vec<Self>> {
        let common = Repr::common(&terms.iter().map(|term| &term.repr).collect::<Vec<_>>());
        terms.into_iter().map(|term| term.converted(&common)).collect()
    }
}
