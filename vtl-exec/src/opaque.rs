//! A node of DataFusion's physical plans that its optimizer moves nothing through.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::StreamExt;

use crate::BatchStream;

type Open = dyn Fn(usize, Arc<TaskContext>) -> Result<BatchStream> + Send + Sync;
type Transform = dyn Fn(BatchStream, (usize, usize), &TaskContext) -> BatchStream + Send + Sync;

pub struct Opaque {
    name: String,
    properties: Arc<PlanProperties>,
    work: OpaqueWork,
}

enum OpaqueWork {
    Leaf(Box<Open>),
    Over(Arc<dyn ExecutionPlan>, Arc<Transform>),
}

impl Opaque {
    /// A node without an input, whose partitions `open` gives.
    pub fn leaf(
        name: impl Into<String>,
        schema: SchemaRef,
        partitions: usize,
        open: impl Fn(usize, Arc<TaskContext>) -> Result<BatchStream> + Send + Sync + 'static,
    ) -> Arc<dyn ExecutionPlan> {
        Self::plan(
            name.into(),
            schema,
            partitions,
            OpaqueWork::Leaf(Box::new(open)),
        )
    }

    /// A node that transforms each partition of its input. `transform` also gets its number and the partition count.
    pub fn over(
        name: impl Into<String>,
        schema: SchemaRef,
        input: Arc<dyn ExecutionPlan>,
        transform: impl Fn(BatchStream, (usize, usize), &TaskContext) -> BatchStream
        + Send
        + Sync
        + 'static,
    ) -> Arc<dyn ExecutionPlan> {
        let partitions = input.output_partitioning().partition_count();
        Self::plan(
            name.into(),
            schema,
            partitions,
            OpaqueWork::Over(input, Arc::new(transform)),
        )
    }

    fn plan(
        name: String,
        schema: SchemaRef,
        partitions: usize,
        work: OpaqueWork,
    ) -> Arc<dyn ExecutionPlan> {
        let (emission, boundedness) = match &work {
            OpaqueWork::Leaf(_) => (EmissionType::Incremental, Boundedness::Bounded),
            OpaqueWork::Over(input, _) => (input.pipeline_behavior(), input.boundedness()),
        };
        let partitioning = Partitioning::UnknownPartitioning(partitions);
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            partitioning,
            emission,
            boundedness,
        );
        Arc::new(Self {
            name,
            properties: Arc::new(properties),
            work,
        })
    }
}

impl fmt::Debug for Opaque {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl DisplayAs for Opaque {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl ExecutionPlan for Opaque {
    fn name(&self) -> &str {
        &self.name
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        if let OpaqueWork::Over(input, _) = &self.work {
            vec![input]
        } else {
            vec![]
        }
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
        let (OpaqueWork::Over(_, transform), Some(input)) = (&self.work, inputs.pop()) else {
            return Ok(self);
        };
        let partitions = input.output_partitioning().partition_count();
        Ok(Self::plan(
            self.name.clone(),
            self.schema(),
            partitions,
            OpaqueWork::Over(input, transform.clone()),
        ))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let batches = match &self.work {
            OpaqueWork::Leaf(open) => open(partition, context)?,
            OpaqueWork::Over(input, transform) => {
                let partitions = self.properties.partitioning.partition_count();
                transform(
                    input.execute(partition, context.clone())?.boxed(),
                    (partition, partitions),
                    &context,
                )
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}
