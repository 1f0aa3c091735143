//! The one node of our Ballista plans.

use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, UInt32Array};
use arrow::datatypes::{DataType, Field, Schema, UInt32Type};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{exec_datafusion_err, internal_datafusion_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use tokio::runtime::Handle;
use vtl_engine::Worker;

use crate::Log;

/// What an executor runs tasks with.
pub(crate) struct Runner {
    pub worker: Worker,
    /// Threads with large stacks, apart from those that must answer the scheduler.
    pub threads: Handle,
    pub log: Log,
}

/// Runs the task of each number that its input gives.
///
/// The numbers come from a source in memory, since Ballista hands each executor just its own partitions of those, and
/// would run a leaf of ours whole on each.
#[derive(Clone)]
pub(crate) struct TasksExec {
    pub order: Arc<[u8]>,
    pub numbers: Arc<dyn ExecutionPlan>,
    /// Only an executor has a runner.
    pub runner: Option<Arc<Runner>>,
}

impl TasksExec {
    pub fn new(order: Vec<u8>, count: usize) -> Result<Self> {
        let schema = Arc::new(Schema::new(vec![Field::new(
            "task",
            DataType::UInt32,
            false,
        )]));
        let partition = |task| {
            Ok(vec![RecordBatch::try_new(
                schema.clone(),
                vec![Arc::new(UInt32Array::from(vec![task]))],
            )?])
        };
        let partitions = (0..count as u32)
            .map(partition)
            .collect::<Result<Vec<_>>>()?;
        Ok(Self {
            order: order.into(),
            numbers: MemorySourceConfig::try_new_exec(&partitions, schema, None)?,
            runner: None,
        })
    }
}

impl Runner {
    async fn run(self: &Arc<Self>, order: &Arc<[u8]>, number: u32) -> Result<()> {
        let runner = self.clone();
        let order = order.clone();
        let outcome = self
            .threads
            .spawn(async move { runner.worker.run(&order, number as usize).await })
            .await;
        let line = outcome
            .map_err(|panic| exec_datafusion_err!("{panic}"))?
            .map_err(|error| {
                (self.log)(&error.to_string());
                crate::codec::carrying(&error)
            })?;
        (self.log)(&line);
        Ok(())
    }
}

impl fmt::Debug for TasksExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl DisplayAs for TasksExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for TasksExec {
    fn name(&self) -> &str {
        "VtlTasks"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.numbers.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.numbers]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut inputs: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let numbers = inputs
            .pop()
            .ok_or_else(|| internal_datafusion_err!("tasks need their numbers"))?;
        Ok(Arc::new(Self {
            numbers,
            ..(*self).clone()
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let runner = self
            .runner
            .clone()
            .ok_or_else(|| internal_datafusion_err!("only an executor runs tasks"))?;
        let order = self.order.clone();
        let done = self
            .numbers
            .execute(partition, context)?
            .and_then(move |batch| {
                let runner = runner.clone();
                let order = order.clone();
                async move {
                    let numbers = batch
                        .columns()
                        .first()
                        .and_then(|column| column.as_primitive_opt::<UInt32Type>());
                    for number in numbers
                        .ok_or_else(|| internal_datafusion_err!("tasks need their numbers"))?
                        .values()
                        .to_vec()
                    {
                        runner.run(&order, number).await?;
                    }
                    Ok(batch)
                }
            });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), done)))
    }
}
