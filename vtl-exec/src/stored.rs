//! A result that several plans read.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_common::RowSize;

use crate::drive::each_part;
use crate::operator::gathered;
use crate::spill_buffer::{BatchHandle, SpillBuffer};
use crate::{BatchStream, PartSource, PartitionStats, PhysicalOperator, Runtime};

/// Rows in memory or on disk, in the parts that they came in. They are freed with the last clone.
#[derive(Clone, Debug)]
pub struct StoredRows {
    parts: Arc<[Vec<BatchHandle>]>,
    buffer: Arc<SpillBuffer>,
    stats: PartitionStats,
    /// The positions of the stored columns that this operator gives.
    columns: Vec<usize>,
}

fn batch_rows(schema: &SchemaRef, runtime: &Runtime) -> usize {
    RowSize::of(schema.fields().iter().map(|field| field.data_type()))
        .batch_rows(runtime.part_rows / 32 + 1)
}

async fn keep(
    batches: BatchStream,
    buffer: Arc<SpillBuffer>,
    batch_rows: usize,
) -> Result<Vec<(Vec<BatchHandle>, usize)>> {
    let keep = |rows: RecordBatch| Ok((buffer.keep_whole(&rows)?, rows.num_rows()));
    gathered(batches, batch_rows)
        .map(|rows| keep(rows?))
        .try_collect()
        .await
}

fn merged(
    batches: impl IntoIterator<Item = (Vec<BatchHandle>, usize)>,
) -> (Vec<BatchHandle>, usize) {
    batches
        .into_iter()
        .fold((vec![], 0), |(mut all, total), (handle, rows)| {
            all.extend(handle);
            (all, total + rows)
        })
}

impl StoredRows {
    pub async fn collect(
        operator: Arc<dyn PhysicalOperator>,
        runtime: &Arc<Runtime>,
    ) -> Result<Self> {
        let buffer = Arc::new(SpillBuffer::new(runtime));
        let batch_rows = batch_rows(&operator.stats().schema, runtime);
        let parts = each_part(&operator, runtime, |batches| {
            keep(batches, buffer.clone(), batch_rows)
        })
        .await?;
        let rows =
            |part: &Vec<(Vec<BatchHandle>, usize)>| part.iter().map(|batch| batch.1).sum::<usize>();
        let total = parts.iter().map(rows).sum::<usize>();
        let largest = parts.iter().map(rows).max().unwrap_or(0);
        if !runtime.keeps_parts(total, largest) {
            return Ok(Self::regrouped(
                parts.into_iter().flatten(),
                buffer,
                operator.stats().schema.clone(),
                runtime,
            ));
        }
        let (parts, rows): (Vec<_>, _) = parts.into_iter().map(merged).unzip();
        Ok(Self::new(
            parts,
            buffer,
            PartitionStats {
                rows,
                rows_are_upper_bound: false,
                ..operator.stats().clone()
            },
        ))
    }

    pub async fn from_batches(
        batches: BatchStream,
        schema: SchemaRef,
        runtime: &Arc<Runtime>,
    ) -> Result<Self> {
        let buffer = Arc::new(SpillBuffer::new(runtime));
        Ok(Self::regrouped(
            keep(batches, buffer.clone(), batch_rows(&schema, runtime)).await?,
            buffer,
            schema,
            runtime,
        ))
    }

    pub fn empty(schema: SchemaRef, runtime: &Arc<Runtime>) -> Self {
        Self::regrouped([], Arc::new(SpillBuffer::new(runtime)), schema, runtime)
    }

    fn regrouped(
        batches: impl IntoIterator<Item = (Vec<BatchHandle>, usize)>,
        buffer: Arc<SpillBuffer>,
        schema: SchemaRef,
        runtime: &Runtime,
    ) -> Self {
        let (mut parts, mut rows): (Vec<Vec<BatchHandle>>, Vec<usize>) = (vec![vec![]], vec![0]);
        for (handle, count) in batches {
            if rows[rows.len() - 1] >= runtime.part_rows {
                parts.push(vec![]);
                rows.push(0);
            }
            let last = rows.len() - 1;
            parts[last].extend(handle);
            rows[last] += count;
        }
        Self::new(parts, buffer, PartitionStats::new(schema, rows))
    }

    fn new(parts: Vec<Vec<BatchHandle>>, buffer: Arc<SpillBuffer>, stats: PartitionStats) -> Self {
        Self {
            parts: parts.into(),
            buffer,
            columns: (0..stats.schema.fields().len()).collect(),
            stats,
        }
    }

    pub fn whole(&self) -> Arc<dyn PhysicalOperator> {
        Arc::new(self.clone())
    }
}

impl PartSource for StoredRows {
    fn schema(&self) -> SchemaRef {
        self.stats.schema.clone()
    }

    fn row_bytes(&self, _: &[usize]) -> usize {
        self.buffer.bytes_kept() / self.stats.total_rows().max(1)
    }

    fn open(&self, columns: &[usize]) -> Result<Arc<dyn PhysicalOperator>> {
        Ok(Arc::new(Self {
            stats: self.stats.projected(columns)?,
            columns: columns.iter().map(|column| self.columns[*column]).collect(),
            parts: self.parts.clone(),
            buffer: self.buffer.clone(),
        }))
    }
}

impl PhysicalOperator for StoredRows {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        let load = |stored: &Self, handle: &BatchHandle| {
            let rows = stored.buffer.load(handle)?;
            crate::operator::batch(
                &stored.stats.schema,
                crate::operator::columns(&rows, &stored.columns),
                rows.num_rows(),
            )
        };
        stream::iter(
            (0..self.parts[part].len()).map(move |batch| load(&self, &self.parts[part][batch])),
        )
        .boxed()
    }
}
