//! A result as a table of the host. Each query plans it anew, for the columns and rows that the query needs.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{internal_datafusion_err, plan_datafusion_err};
use datafusion::datasource::TableType;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, TableProviderFilterPushDown};
use datafusion::physical_plan::ExecutionPlan;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use vtl_analyzer::ir::NodeId;
use vtl_exec::Opaque;
use vtl_model::{Diagnostic, Structure, codes};
use vtl_planner::Demand;

use vtl_engine::{Backend, Executable, Export, PlannedResult, Scheduler, polled_with_stack};

use crate::conditions::implied;

#[derive(Clone, Debug)]
pub(crate) struct ResultTable {
    /// It must not hold the session, which may come to hold this table.
    executable: Executable,
    name: String,
    node: NodeId,
    export: Arc<Export>,
}

pub(crate) fn state_of(session: &dyn Session) -> Result<&SessionState> {
    session
        .as_any()
        .downcast_ref()
        .ok_or_else(|| plan_datafusion_err!("VTL needs a session that is a `SessionState`"))
}

async fn first_result(mut scheduler: Scheduler) -> Result<PlannedResult> {
    scheduler
        .next()
        .await?
        .ok_or_else(|| internal_datafusion_err!("a run has no result"))
}

impl ResultTable {
    /// Plans the result without its data, to find Arrow types that hold it whatever the data is.
    pub fn new(executable: Executable, position: usize, backend: Backend) -> Result<Self> {
        let result = &executable.results()[position];
        let program = executable.program();
        let Some(node) = result.node() else {
            let message = format!(
                "the columns of `{}` come from the data of a `pivot`, which SQL cannot wait for",
                result.name
            );
            let error = Diagnostic::new(codes::BAD_PIVOT, message).at(result.span);
            return Err(vtl_udf::external(error.with_help(
                "register the frame of `Compiled::dataframe` as a table",
            )));
        };
        let plan = async {
            first_result(
                Scheduler::new(
                    &executable,
                    vec![(node, Demand::all(program, node))],
                    backend,
                    true,
                )
                .await?,
            )
            .await
        };
        let planned = polled_with_stack(tokio::task::unconstrained(plan)).now_or_never();
        let reprs = planned
            .ok_or_else(|| internal_datafusion_err!("planning has had to wait"))??
            .reprs;
        let export = Export::new(
            &result.name,
            &program[node].structure,
            reprs,
            executable.options().periods,
        )?;
        Ok(Self {
            name: result.name.clone(),
            node,
            export: Arc::new(export),
            executable,
        })
    }

    fn structure(&self) -> &Structure {
        &self.executable.program()[self.node].structure
    }

    async fn scheduler(&self, demand: Demand, backend: Backend) -> Result<Scheduler> {
        Scheduler::new(&self.executable, vec![(self.node, demand)], backend, false).await
    }
}

#[async_trait]
impl TableProvider for ResultTable {
    fn schema(&self) -> SchemaRef {
        self.export.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match implied(filter, self.structure()) {
            Some(_) => TableProviderFilterPushDown::Inexact,
            None => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let state = state_of(session)?;
        let options = self.executable.options();
        let columns = projection
            .cloned()
            .unwrap_or_else(|| (0..self.structure().components.len()).collect());
        let conditions = filters
            .iter()
            .filter_map(|filter| implied(filter, self.structure()))
            .collect();
        let demand = Demand::new(columns.iter().copied(), conditions);
        let name = format!("VtlResult: {}", self.name);
        let schema = Arc::new(self.schema().project(&columns)?);

        let scheduler = self
            .scheduler(demand.clone(), Backend::hosted(state.clone(), options))
            .await?;
        if options.portable && scheduler.is_one_plan() {
            let planned = first_result(scheduler).await?;
            let exprs = self.export.exprs(&columns, &planned)?;
            let plan = LogicalPlanBuilder::from(planned.plan)
                .project(exprs)?
                .build()?;
            let plan = polled_with_stack(state.create_physical_plan(&plan)).await?;
            return Ok(Opaque::over(
                name,
                schema.clone(),
                plan,
                move |batches, _, _| {
                    let schema = schema.clone();
                    batches
                        .map(move |rows| {
                            rows.and_then(|rows| {
                                vtl_exec::batch(&schema, rows.columns().to_vec(), rows.num_rows())
                            })
                        })
                        .boxed()
                },
            ));
        }

        // Later plans depend on what earlier ones find, so they are made as the query runs.
        let table = self.clone();
        let state = state.clone();
        Ok(Opaque::leaf(name, schema, 1, move |_, _| {
            let table = table.clone();
            let state = state.clone();
            let demand = demand.clone();
            let columns = columns.clone();
            let batches = async move {
                let scheduler = table
                    .scheduler(demand, Backend::hosted(state, table.executable.options()))
                    .await?;
                table
                    .export
                    .batches(&columns, first_result(scheduler).await?)
            };
            Ok(stream::once(batches).try_flatten().boxed())
        }))
    }
}
