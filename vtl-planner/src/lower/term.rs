//! A lowered expression, with what the planner knows of it.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{Expr, ScalarUDF};
use vtl_model::{Function, ScalarType, Span, Value};
use vtl_udf::{Kernel, ScalarCall, Site};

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

/// What the error of a call will name: where the call is written, and the identifiers of the
/// current point.
#[derive(Clone, Default)]
pub(crate) struct Blame {
    pub site: Site,
    pub key: Vec<Expr>,
}

impl Blame {
    /// Blames a place in the script, without naming a point.
    pub fn at(span: Span) -> Self {
        Self {
            site: Site { span, key: vec![] },
            key: vec![],
        }
    }
}

impl Term {
    pub fn new(expr: Expr, repr: Repr) -> Self {
        Self {
            expr,
            repr,
            constant: None,
            may_fail: false,
            depth: 1,
            layer: 0,
        }
    }

    /// A literal. The value must fit the representation.
    pub fn literal(value: Value, repr: Repr) -> Result<Self> {
        let scalar = ScalarValue::try_from_array(
            &vtl_arrow::exact_array_of(std::slice::from_ref(&value), &repr.arrow)?,
            0,
        )?;
        Ok(Self {
            constant: Some(value),
            ..Self::new(Expr::Literal(scalar, None), repr)
        })
    }

    /// An expression made of others.
    pub fn compose(operands: Vec<Self>, repr: Repr, build: impl FnOnce(Vec<Expr>) -> Expr) -> Self {
        let facts = Self::made_of(&operands, repr);
        Self {
            expr: build(operands.into_iter().map(|operand| operand.expr).collect()),
            ..facts
        }
    }

    /// What is known of an expression with these operands. The caller fills in the expression.
    fn made_of(operands: &[Self], repr: Repr) -> Self {
        Self {
            may_fail: operands.iter().any(|operand| operand.may_fail),
            depth: 1 + operands
                .iter()
                .map(|operand| operand.depth)
                .fold(0, usize::max),
            layer: operands
                .iter()
                .map(|operand| operand.layer)
                .fold(0, usize::max),
            ..Self::new(Expr::default(), repr)
        }
    }

    /// A Boolean made of exactly `N` others.
    pub fn test<const N: usize>(
        operands: [Self; N],
        build: impl FnOnce([Expr; N]) -> Expr,
    ) -> Self {
        let facts = Self::made_of(&operands, Repr::widest(ScalarType::Boolean));
        Self {
            expr: build(operands.map(|operand| operand.expr)),
            ..facts
        }
    }

    /// A call of one of our kernels. `blame` is given exactly if the kernel may fail.
    pub fn kernel(kernel: Kernel, operands: Vec<Self>, repr: Repr, blame: Option<Blame>) -> Self {
        let fails_itself = blame.is_some();
        let Blame { site, key } = blame.unwrap_or_default();
        let call = ScalarCall::new(
            kernel,
            operands.iter().map(|operand| operand.repr.vtl).collect(),
            repr.typed(),
            site,
        );
        let mut term = Self::compose(operands, repr, |mut arguments| {
            arguments.extend(key);
            Expr::ScalarFunction(ScalarFunction::new_udf(
                Arc::new(ScalarUDF::new_from_impl(call)),
                arguments,
            ))
        });
        term.may_fail |= fails_itself;
        term
    }

    /// Converts the values to a wider representation. A value that does not fit is a run-time
    /// error.
    pub fn converted(self, repr: &Repr, blame: &Blame) -> Result<Self> {
        if self.repr.arrow == repr.arrow {
            return Ok(Self {
                repr: repr.clone(),
                ..self
            });
        }
        let may_overflow = repr.may_overflow_with(&self.repr);
        match self.constant {
            Some(value) if !may_overflow => Self::literal(value, repr.clone()),
            _ => {
                let blame = may_overflow.then(|| blame.clone());
                Ok(Self::kernel(
                    Kernel::Function(Function::Cast(None)),
                    vec![self],
                    repr.clone(),
                    blame,
                ))
            }
        }
    }

    /// As [`Self::converted`], for keys. Keys must stay distinct, so one that a double would change
    /// is an error too.
    pub fn converted_key(self, repr: &Repr, blame: &Blame) -> Result<Self> {
        if repr.may_round(&self.repr) {
            return Ok(Self::kernel(
                Kernel::KeyToDouble,
                vec![self],
                repr.clone(),
                Some(blame.clone()),
            ));
        }
        self.converted(repr, blame)
    }

    /// The value to match and group by. Durations of one length are equal, however they are spelt.
    pub fn into_key(self) -> Self {
        match self.repr.vtl {
            ScalarType::Duration => Self::kernel(
                Kernel::Function(Function::Days),
                vec![self],
                Repr::widest(ScalarType::Integer),
                None,
            ),
            _ => self,
        }
    }

    /// Converts all terms to one common representation.
    pub fn unified(terms: Vec<Self>, blame: &Blame) -> Result<Vec<Self>> {
        let common = Repr::common(&terms.iter().map(|term| &term.repr).collect::<Vec<_>>());
        terms
            .into_iter()
            .map(|term| term.converted(&common, blame))
            .collect()
    }
}
