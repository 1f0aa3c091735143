//! Finding columns by name. DataFusion searches a schema from its start, which is quadratic for a wide data set.

use std::collections::HashMap;

use datafusion::common::{Column, DFSchema, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

use crate::plan::Expression;

/// Up to this many columns, a search costs less than an index.
const NARROW: usize = 64;

pub(super) struct ColumnLookup<'a> {
    schema: &'a DFSchema,
    /// The position of each name. It is built only for a wide schema whose names are all distinct.
    index: Option<HashMap<&'a str, usize>>,
}

pub(super) fn unaliased(expr: &Expr) -> &Expr {
    if let Expr::Alias(alias) = expr {
        &alias.expr
    } else {
        expr
    }
}

impl<'a> ColumnLookup<'a> {
    pub fn of(schema: &'a DFSchema) -> Self {
        let fields = schema.fields();
        let index: Option<HashMap<_, _>> = (fields.len() > NARROW).then(|| {
            fields
                .iter()
                .map(|field| field.name().as_str())
                .zip(0..)
                .collect()
        });
        Self {
            schema,
            index: index.filter(|index| index.len() == fields.len()),
        }
    }

    fn find(&self, column: &Column) -> Option<usize> {
        match &self.index {
            Some(index) => index.get(column.name()).copied(),
            None => self.schema.maybe_index_of_column(column),
        }
    }

    /// The position of an expression that is just a column.
    pub fn position(&self, expr: &Expr) -> Option<usize> {
        self.find(unaliased(expr).try_as_col()?)
    }

    pub fn keys<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<usize>> {
        let positions = exprs.into_iter().map(|expr| self.position(expr));
        let positions: Option<_> = positions.collect();
        positions.ok_or_else(|| internal_datafusion_err!("a key must be a column"))
    }

    pub fn expression(&self, expr: &Expr) -> Result<Expression> {
        Expression::of(expr, &|column| {
            self.find(column)
                .ok_or_else(|| internal_datafusion_err!("the plan has no column {column}"))
        })
    }

    pub fn expressions(&self, exprs: &[Expr]) -> Result<Vec<Expression>> {
        exprs.iter().map(|expr| self.expression(expr)).collect()
    }
}
