//! A result that several plans read.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_common::RowSize;

use crate::drive::each_part;
use crate::operator::{batch, columns, from_fn, gathered};
use crate::spill_buffer::{BatchHandle, SpillBuffer};
use crate::{BatchStream, Operator, PartSource, PartitionStats, Runtime};

/// Rows in memory or on disk, in the parts that they came in. They are freed with the last clone and reader.
#[derive(Clone, Debug)]
pub struct StoredRows {
    parts: Arc<[Vec<BatchHandle>]>,
    buffer: Arc<SpillBuffer>,
    stats: PartitionStats,
}

fn batch_rows(schema: &SchemaRef, runtime: &Runtime) -> usize {
    RowSize::of(schema.fields().iter().map(|field| field.data_type()))
        .batch_rows(runtime.part_rows / 32 + 1)
}

async fn keep(
    batches: BatchStream,
    buffer: Arc<SpillBuffer>,
    batch_rows: usize,
) -> Result<Vec<(BatchHandle, usize)>> {
    let keep = |rows: RecordBatch| Ok((buffer.keep_whole(&rows)?, rows.num_rows()));
    gathered(batches, batch_rows)
        .map(|rows| keep(rows?))
        .try_collect()
        .await
}

impl StoredRows {
    /// Reads the operator of a plan with these statistics.
    pub async fn collect(
        operator: Operator,
        stats: &PartitionStats,
        runtime: &Arc<Runtime>,
    ) -> Result<Self> {
        let buffer = Arc::new(SpillBuffer::new(runtime));
        let batch_rows = batch_rows(&stats.schema, runtime);
        let keep = |batches| keep(batches, buffer.clone(), batch_rows);
        let parts = each_part(&operator, runtime, keep).await?;
        Ok(Self::new(parts, buffer, stats, runtime))
    }

    pub async fn from_batches(
        batches: BatchStream,
        schema: SchemaRef,
        runtime: &Arc<Runtime>,
    ) -> Result<Self> {
        let buffer = Arc::new(SpillBuffer::new(runtime));
        let batches = keep(batches, buffer.clone(), batch_rows(&schema, runtime)).await?;
        let no_parts = PartitionStats::new(schema, vec![]);
        Ok(Self::new(vec![batches], buffer, &no_parts, runtime))
    }

    pub fn empty(schema: SchemaRef, runtime: &Arc<Runtime>) -> Self {
        let no_parts = PartitionStats::new(schema, vec![]);
        Self::new(
            vec![],
            Arc::new(SpillBuffer::new(runtime)),
            &no_parts,
            runtime,
        )
    }

    fn new(
        parts: Vec<Vec<(BatchHandle, usize)>>,
        buffer: Arc<SpillBuffer>,
        planned: &PartitionStats,
        runtime: &Runtime,
    ) -> Self {
        let (parts, stats) = planned.stored(parts, runtime.part_rows);
        Self {
            parts: parts.into(),
            buffer,
            stats,
        }
    }
}

impl PartSource for StoredRows {
    fn schema(&self) -> SchemaRef {
        self.stats.schema.clone()
    }

    fn stats(&self, columns: &[usize]) -> Result<PartitionStats> {
        self.stats.projected(columns)
    }

    fn row_bytes(&self, _: &[usize]) -> usize {
        self.buffer.bytes_kept() / self.stats.total_rows().max(1)
    }

    fn open(&self, wanted: &[usize]) -> Result<Operator> {
        let (parts, buffer) = (self.parts.clone(), self.buffer.clone());
        let (schema, wanted) = (Arc::new(self.schema().project(wanted)?), wanted.to_vec());
        let load = Arc::new(move |handle: &BatchHandle| {
            let rows = buffer.load(handle)?;
            batch(&schema, columns(&rows, &wanted), rows.num_rows())
        });
        Ok(from_fn(parts.len(), move |part| {
            let load = load.clone();
            stream::iter(parts[part].clone().into_iter().map(move |own| load(&own))).boxed()
        }))
    }
}
