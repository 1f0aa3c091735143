//! Our sources and the barrier as table providers, so that a plan which has them runs in any session.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::{TableType, provider_as_source};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use futures::{StreamExt, stream};

use crate::operator::{batch, columns};
use crate::{Batches, Operator};

/// Rows in parts, which can be read any number of times.
pub trait PartSource: fmt::Debug + Send + Sync {
    fn schema(&self) -> SchemaRef;
    fn open(&self, columns: &[usize]) -> Result<Arc<dyn Operator>>;
}

#[derive(Debug)]
pub struct PartsTable(pub Arc<dyn PartSource>);

pub(crate) fn selected(schema: &SchemaRef, projection: Option<&Vec<usize>>) -> Vec<usize> {
    projection.cloned().unwrap_or_else(|| (0..schema.fields().len()).collect())
}

#[async_trait]
impl TableProvider for PartsTable {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let operator = self.0.open(&selected(&self.schema(), projection))?;
        let (schema, parts) = (operator.shape().schema.clone(), operator.shape().rows.len());
        let partitions = state.config().target_partitions().min(parts).max(1);
        Ok(Leaf::plan("VtlScan", schema, partitions, move |partition, _| {
            let operator = operator.clone();
            Ok(stream::iter((partition..parts).step_by(partitions))
                .flat_map(move |part| operator.clone().read(part))
                .boxed())
        }))
    }
}

/// A plan that optimizers cannot see into. Without one, they would move an expression that may fail below the filter
/// or join that guards it.
#[derive(Debug)]
pub struct Barrier(LogicalPlan);

impl Barrier {
    pub fn around(plan: LogicalPlan) -> Result<LogicalPlan> {
        let names: Vec<String> = plan.schema().fields().iter().map(|field| field.name().clone()).collect();
        let scan = LogicalPlanBuilder::scan("barrier", provider_as_source(Arc::new(Self(plan))), None)?;
        let columns =
            scan.schema().columns().into_iter().zip(names).map(|(column, name)| Expr::Column(column).alias(name));
        scan.project(columns.collect::<Vec<_>>())?.build()
    }
}

#[async_trait]
impl TableProvider for Barrier {
    fn schema(&self) -> SchemaRef {
        self.0.schema().inner().clone()
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (inner, kept) = (state.create_physical_plan(&self.0).await?, selected(&self.schema(), projection));
        let schema = Arc::new(self.schema().project(&kept)?);
        Ok(Leaf::plan(
            "VtlBarrier",
            schema.clone(),
            inner.output_partitioning().partition_count(),
            move |partition, context| {
                let (schema, kept) = (schema.clone(), kept.clone());
                Ok(inner
                    .execute(partition, context)?
                    .map(move |rows| rows.and_then(|rows| batch(&schema, columns(&rows, &kept), rows.num_rows())))
                    .boxed())
            },
        ))
    }
}

type Open = dyn Fn(usize, Arc<TaskContext>) -> Result<Batches> + Send + Sync;

/// A physical plan without children.
struct Leaf {
    name: &'static str,
    properties: Arc<PlanProperties>,
    open: Box<Open>,
}

impl Leaf {
    fn plan(
        name: &'static str,
        schema: SchemaRef,
        partitions: usize,
        open: impl Fn(usize, Arc<TaskContext>) -> Result<Batches> + Send + Sync + 'static,
    ) -> Arc<dyn ExecutionPlan> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(partitions),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Arc::new(Self { name, properties: Arc::new(properties), open: Box::new(open) })
    }
}

impl fmt::Debug for Leaf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl DisplayAs for Leaf {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl ExecutionPlan for Leaf {
    fn name(&self) -> &str {
        self.name
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), (self.open)(partition, context)?)))
    }
}
