//! A result's columns as a host gets them: by their components' names, and with periods as text.

use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, lit};
use futures::StreamExt;
use vtl_exec::BatchStream;
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, Structure, codes};
use vtl_planner::{Repr, external};

use crate::PlannedResult;

#[derive(Debug)]
pub struct Export {
    pub schema: SchemaRef,
    /// The representation of each column in the plan, before periods become text.
    reprs: Vec<Repr>,
    periods: PeriodStyle,
}

impl Export {
    /// A scalar's column gets the result's name.
    pub fn new(
        name: &str,
        structure: &Structure,
        reprs: Vec<Repr>,
        periods: PeriodStyle,
    ) -> Result<Self> {
        let field = |(component, repr): (&vtl_model::Component, &Repr)| {
            let (_, data_type) =
                external::export(lit(ScalarValue::Null), repr.clone(), repr, periods)?;
            Ok(Field::new(
                if component.name.is_empty() {
                    name
                } else {
                    &component.name
                },
                data_type,
                true,
            ))
        };
        let fields = structure
            .components
            .iter()
            .zip(&reprs)
            .map(field)
            .collect::<Result<Vec<_>>>()?;
        Ok(Self {
            schema: Arc::new(Schema::new(fields)),
            reprs,
            periods,
        })
    }

    /// The expressions that give these columns in this order. The plan has each of them once, in the result's order.
    pub fn exprs(&self, columns: &[usize], planned: &PlannedResult) -> Result<Vec<Expr>> {
        let mut sorted = columns.to_vec();
        sorted.sort_unstable();
        sorted.dedup();
        let own = planned.plan.schema().columns();
        let expr = |&column: &usize| {
            let place = sorted.partition_point(|other| *other < column);
            let repr = &planned.reprs[place];
            let promised = &self.reprs[column];
            let name = self.schema.field(column).name();
            if !promised.holds(repr) {
                let message = format!(
                    "{name} came out as {}, and not as the {} that was planned",
                    repr.arrow, promised.arrow
                );
                return Err(vtl_udf::external(Diagnostic::new(
                    codes::ENGINE_FAULT,
                    message,
                )));
            }
            Ok(external::export(
                Expr::Column(own[place].clone()),
                repr.clone(),
                promised,
                self.periods,
            )?
            .0
            .alias(name))
        };
        columns.iter().map(expr).collect()
    }

    pub fn batches(&self, columns: &[usize], planned: PlannedResult) -> Result<BatchStream> {
        let compile = |expr: Expr| vtl_udf::compile(&expr.unalias(), planned.plan.schema());
        let exprs = self
            .exprs(columns, &planned)?
            .into_iter()
            .map(compile)
            .collect::<Result<Vec<_>>>()?;
        let schema = Arc::new(self.schema.project(columns)?);
        let batches = planned.into_batches().map(move |rows| {
            let rows = rows?;
            let columns = exprs
                .iter()
                .map(|expr| expr.evaluate(&rows)?.into_array(rows.num_rows()));
            vtl_exec::batch(&schema, columns.collect::<Result<_>>()?, rows.num_rows())
        });
        Ok(batches.boxed())
    }
}
