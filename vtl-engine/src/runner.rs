//! Where a physical plan runs.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_exec::{
    BatchStream, BoundPlan, Operator, PartOrder, PartSource, PartitionStats, Runtime, StoredRows,
    flattened, from_fn, ordered,
};
use vtl_io::{Formats, OutputFolder, Stores};
use vtl_model::Structure;
use vtl_udf::{as_diagnostic, external};

use crate::{EngineOptions, FileInput, with_stack};

/// Runs physical plans: in this process, or on a cluster. `runtime` has this process's threads and memory.
#[async_trait]
pub trait Runner: fmt::Debug + Send + Sync {
    /// Whether it needs plans that can be cut into fragments.
    fn is_distributed(&self) -> bool;

    /// Reads a table's keys, and gives the order of each part.
    async fn read_order(
        &self,
        table: Arc<dyn PartSource>,
        runtime: &Arc<Runtime>,
    ) -> Result<Vec<Option<PartOrder>>>;

    /// Computes a plan's rows, and keeps them for any number of readers.
    async fn store(&self, plan: BoundPlan, runtime: &Arc<Runtime>) -> Result<Arc<dyn PartSource>>;

    /// A plan's rows, to be read once in this process.
    async fn open(&self, plan: BoundPlan, runtime: &Arc<Runtime>) -> Result<Operator> {
        self.store(plan, runtime).await?.open_all()
    }

    /// Stages a plan's rows as a result, and returns their number.
    async fn write(&self, plan: BoundPlan, to: Target<'_>, runtime: &Arc<Runtime>) -> Result<u64> {
        let schema = plan.plan.schema.clone();
        to.write(self.open(plan, runtime).await?, schema, runtime)
            .await
    }

    /// Checks an input's keys, as far as that spares this process the reading.
    async fn check_keys(&self, _input: Arc<FileInput>, _runtime: &Arc<Runtime>) -> Result<()> {
        Ok(())
    }

    /// Removes what it keeps outside this process.
    async fn close(&self) {}
}

/// A result's place in an output folder.
pub struct Target<'a> {
    pub folder: &'a OutputFolder,
    pub stores: &'a Stores,
    pub name: &'a str,
    pub structure: &'a Structure,
}

/// What a process needs to read, compute and write for another.
pub struct Worker {
    pub stores: Stores,
    pub formats: Formats,
    /// Of these, the threads, the memory limit and the temporary folder count.
    pub options: EngineOptions,
}

impl Target<'_> {
    /// Encodes rows in this process.
    pub async fn write(&self, rows: Operator, schema: SchemaRef, runtime: &Runtime) -> Result<u64> {
        let rows = match self.folder.takes_codes(self.structure) {
            true => rows,
            false => flattened(rows),
        };
        self.write_batches(ordered(rows, runtime), schema).await
    }

    pub(crate) async fn write_batches(
        &self,
        batches: BatchStream,
        schema: SchemaRef,
    ) -> Result<u64> {
        let batches = batches.map_err(|error| as_diagnostic(&error));
        let written =
            (self.folder).write_dataset(self.name, self.structure, schema, batches.boxed());
        written.await.map_err(external)
    }
}

/// Runs plans in this process.
#[derive(Debug)]
pub(crate) struct Local;

#[async_trait]
impl Runner for Local {
    fn is_distributed(&self) -> bool {
        false
    }

    async fn read_order(
        &self,
        table: Arc<dyn PartSource>,
        _: &Arc<Runtime>,
    ) -> Result<Vec<Option<PartOrder>>> {
        table.read_order().await
    }

    async fn store(&self, plan: BoundPlan, runtime: &Arc<Runtime>) -> Result<Arc<dyn PartSource>> {
        let operator = with_stack(|| plan.open(runtime))?;
        let BoundPlan { stats, tables, .. } = plan;
        drop(tables);
        Ok(Arc::new(
            StoredRows::collect(operator, &stats, runtime).await?,
        ))
    }

    async fn open(&self, plan: BoundPlan, runtime: &Arc<Runtime>) -> Result<Operator> {
        with_stack(|| plan.open(runtime))
    }
}

/// Runs nothing, so that plans can be shown. No order is found, and each estimate is taken for a count.
#[derive(Debug)]
pub(crate) struct Rehearsal {
    pub is_distributed: bool,
}

#[async_trait]
impl Runner for Rehearsal {
    fn is_distributed(&self) -> bool {
        self.is_distributed
    }

    async fn read_order(
        &self,
        _: Arc<dyn PartSource>,
        _: &Arc<Runtime>,
    ) -> Result<Vec<Option<PartOrder>>> {
        Ok(vec![])
    }

    async fn store(&self, plan: BoundPlan, _: &Arc<Runtime>) -> Result<Arc<dyn PartSource>> {
        Ok(Arc::new(Estimate(PartitionStats {
            rows_are_upper_bound: false,
            ..plan.stats
        })))
    }
}

/// Stands for rows that have not been computed.
#[derive(Debug)]
struct Estimate(PartitionStats);

impl PartSource for Estimate {
    fn schema(&self) -> SchemaRef {
        self.0.schema.clone()
    }

    fn stats(&self, columns: &[usize]) -> Result<PartitionStats> {
        self.0.projected(columns)
    }

    fn open(&self, _: &[usize]) -> Result<Operator> {
        Ok(from_fn(self.0.rows.len(), |_| stream::empty().boxed()))
    }
}
