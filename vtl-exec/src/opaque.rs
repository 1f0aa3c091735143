//! Our work as a node of DataFusion's physical plans, for a host and for a cluster. Optimizers move nothing through it.

use std::any::Any;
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

/// What an [`Opaque`] node does.
pub trait Work: Any + Send + Sync {
    /// Gives a partition from that of each input. `partition` is its number and the partition count.
    fn run(
        &self,
        inputs: Vec<BatchStream>,
        partition: (usize, usize),
        context: Arc<TaskContext>,
    ) -> Result<BatchStream>;

    /// Whether an optimizer may spread the inputs over more partitions.
    fn takes_any_partitions(&self) -> bool {
        true
    }
}

impl<F> Work for F
where
    F: Fn(Vec<BatchStream>, (usize, usize), Arc<TaskContext>) -> Result<BatchStream>,
    F: Send + Sync + 'static,
{
    fn run(
        &self,
        inputs: Vec<BatchStream>,
        partition: (usize, usize),
        context: Arc<TaskContext>,
    ) -> Result<BatchStream> {
        self(inputs, partition, context)
    }
}

pub struct Opaque {
    name: String,
    properties: Arc<PlanProperties>,
    inputs: Vec<Arc<dyn ExecutionPlan>>,
    work: Arc<dyn Work>,
}

impl Opaque {
    /// A node without an input, whose partitions `open` gives.
    pub fn leaf(
        name: impl Into<String>,
        schema: SchemaRef,
        partitions: usize,
        open: impl Fn(usize, Arc<TaskContext>) -> Result<BatchStream> + Send + Sync + 'static,
    ) -> Arc<dyn ExecutionPlan> {
        let work = move |_, (partition, _), context| open(partition, context);
        Self::plan(name.into(), schema, partitions, vec![], Arc::new(work))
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
        let work = move |mut inputs: Vec<BatchStream>, partition, context: Arc<TaskContext>| {
            Ok(transform(inputs.swap_remove(0), partition, &context))
        };
        Self::over_all(name, schema, vec![input], Arc::new(work))
    }

    /// A node with as many partitions as each of its inputs has.
    pub fn over_all(
        name: impl Into<String>,
        schema: SchemaRef,
        inputs: Vec<Arc<dyn ExecutionPlan>>,
        work: Arc<dyn Work>,
    ) -> Arc<dyn ExecutionPlan> {
        let first = inputs.first().map(|own| own.output_partitioning());
        let partitions = first.map_or(1, Partitioning::partition_count);
        Self::plan(name.into(), schema, partitions, inputs, work)
    }

    /// The work of a node, if that is one of these with work of this type.
    pub fn work_of<W: Work>(node: &Arc<dyn ExecutionPlan>) -> Option<&W> {
        (&*node.downcast_ref::<Self>()?.work as &dyn Any).downcast_ref()
    }

    fn plan(
        name: String,
        schema: SchemaRef,
        partitions: usize,
        inputs: Vec<Arc<dyn ExecutionPlan>>,
        work: Arc<dyn Work>,
    ) -> Arc<dyn ExecutionPlan> {
        let (emission, boundedness) = match inputs.first() {
            None => (EmissionType::Incremental, Boundedness::Bounded),
            Some(input) => (input.pipeline_behavior(), input.boundedness()),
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
            inputs,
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
        self.inputs.iter().collect()
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![self.work.takes_any_partitions(); self.inputs.len()]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        inputs: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(match inputs.is_empty() {
            true => self,
            false => Self::over_all(&self.name, self.schema(), inputs, self.work.clone()),
        })
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let open = |input: &Arc<dyn ExecutionPlan>| {
            let batches = input.execute(partition, context.clone());
            batches.map(StreamExt::boxed)
        };
        let inputs = self.inputs.iter().map(open).collect::<Result<_>>()?;
        let partitions = self.properties.partitioning.partition_count();
        let batches = self.work.run(inputs, (partition, partitions), context)?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}
