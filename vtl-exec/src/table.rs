//! Our sources and the barrier as table providers, so that a plan which has them runs in any session.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::{TableType, provider_as_source};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, stream};

use crate::operator::{batch, columns, flattened};
use crate::{Opaque, Operator, PartOrder, PartitionStats};

/// Rows in parts, which can be read any number of times.
#[async_trait]
pub trait PartSource: Any + fmt::Debug + Send + Sync {
    /// What plans call it.
    fn name(&self) -> &str {
        "stored rows"
    }

    fn schema(&self) -> SchemaRef;
    /// What is known of some columns without reading them. There is at least one part.
    fn stats(&self, columns: &[usize]) -> Result<PartitionStats>;
    fn open(&self, columns: &[usize]) -> Result<Operator>;

    fn open_all(&self) -> Result<Operator> {
        self.open(&Vec::from_iter(0..self.schema().fields().len()))
    }

    /// The answer to a [`Survey`](crate::Survey) of this source.
    async fn read_order(&self) -> Result<Vec<Option<PartOrder>>> {
        Ok(vec![])
    }

    /// Roughly how many bytes these columns take in an average row, with their texts. It is 0 if that is not known.
    fn row_bytes(&self, _columns: &[usize]) -> usize {
        0
    }
}

#[derive(Debug)]
pub struct PartsTable(pub Arc<dyn PartSource>);

pub(crate) fn selected(schema: &SchemaRef, projection: Option<&Vec<usize>>) -> Vec<usize> {
    projection
        .cloned()
        .unwrap_or_else(|| (0..schema.fields().len()).collect())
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
        let columns = selected(&self.schema(), projection);
        let operator = flattened(self.0.open(&columns)?);
        let schema = Arc::new(self.schema().project(&columns)?);
        let parts = operator.parts();
        let partitions = state.config().target_partitions().min(parts).max(1);
        Ok(Opaque::leaf(
            "VtlScan",
            schema,
            partitions,
            move |partition, _| {
                let operator = operator.clone();
                Ok(stream::iter((partition..parts).step_by(partitions))
                    .flat_map(move |part| operator.clone().read(part))
                    .boxed())
            },
        ))
    }
}

/// A plan that optimizers cannot see into. Without one, they would move an expression that may fail below the filter
/// or join that guards it.
#[derive(Debug)]
pub struct Barrier(LogicalPlan);

impl Barrier {
    pub fn around(plan: LogicalPlan) -> Result<LogicalPlan> {
        let names: Vec<String> = plan
            .schema()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect();
        let scan =
            LogicalPlanBuilder::scan("barrier", provider_as_source(Arc::new(Self(plan))), None)?;
        let columns = scan
            .schema()
            .columns()
            .into_iter()
            .zip(names)
            .map(|(column, name)| Expr::Column(column).alias(name));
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
        let inner = state.create_physical_plan(&self.0).await?;
        let kept = selected(&self.schema(), projection);
        let schema = Arc::new(self.schema().project(&kept)?);
        Ok(Opaque::over(
            "VtlBarrier",
            schema.clone(),
            inner,
            move |batches, _, _| {
                let schema = schema.clone();
                let kept = kept.clone();
                batches
                    .map(move |rows| {
                        rows.and_then(|rows| batch(&schema, columns(&rows, &kept), rows.num_rows()))
                    })
                    .boxed()
            },
        ))
    }
}
