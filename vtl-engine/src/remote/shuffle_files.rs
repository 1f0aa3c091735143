//! Rows that tasks leave in the shared folder: a shuffle, or a result that several stages read.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use vtl_exec::{
    BatchStream, PartBounds, PartSource, PartitionStats, PhysicalOperator, Runtime, StageBoundary,
};
use vtl_io::SharedFolder;
use vtl_udf::external;

use super::client::JobFolder;
use super::job::{TaskResult, failure};

/// A file is written once it has this many bytes.
const FILE_BYTES: usize = 32 << 20;

const BLOCKS_AT_ONCE: usize = 8;

/// One batch in a file.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct ShuffleBlock {
    file: usize,
    start: u64,
    length: u64,
    rows: usize,
}

/// Where the rows of every part are, and what is known of them.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct ShuffleIndex {
    files: Vec<String>,
    parts: Vec<Vec<ShuffleBlock>>,
    /// As in a [`PartitionStats`], but empty if no column has any.
    bounds: Vec<Option<Arc<[PartBounds]>>>,
    hashed: Option<Vec<usize>>,
}

#[derive(Clone, Debug)]
pub(crate) struct ShuffleFiles {
    pub(super) index: Arc<ShuffleIndex>,
    folder: SharedFolder,
    stats: PartitionStats,
    /// The stored columns that this operator gives; `None` for a shuffle, whose batches keep their own schemas.
    columns: Option<Vec<usize>>,
    /// In the client, this keeps the files from being removed.
    pub(super) job: Option<Arc<JobFolder>>,
}

/// Writes every part of an operator, in files whose names start with `stem`.
pub(super) async fn write(
    operator: Arc<dyn PhysicalOperator>,
    folder: &SharedFolder,
    stem: &str,
    runtime: &Runtime,
) -> Result<TaskResult> {
    let mut task_result = TaskResult::default();
    let mut bytes = Vec::new();
    for part in 0..operator.stats().rows.len() {
        let mut blocks = Vec::new();
        let mut batches =
            vtl_exec::gathered(operator.clone().read(part), runtime.part_rows / 8 + 1);
        while let Some(rows) = batches.try_next().await? {
            let ipc_bytes = vtl_exec::encode_ipc(&rows)?;
            let file = task_result.files.len();
            blocks.push(ShuffleBlock {
                file,
                start: bytes.len() as u64,
                length: ipc_bytes.len() as u64,
                rows: rows.num_rows(),
            });
            bytes.extend_from_slice(&ipc_bytes);
            if bytes.len() >= FILE_BYTES {
                put(
                    folder,
                    stem,
                    std::mem::take(&mut bytes),
                    &mut task_result.files,
                )
                .await?;
            }
        }
        task_result.parts.push(blocks);
    }
    if !bytes.is_empty() {
        put(folder, stem, bytes, &mut task_result.files).await?;
    }
    Ok(task_result)
}

async fn put(
    folder: &SharedFolder,
    stem: &str,
    bytes: Vec<u8>,
    files: &mut Vec<String>,
) -> Result<()> {
    let name = format!("{stem}-{}", files.len());
    folder
        .put(&name, bytes)
        .await
        .map(|()| files.push(name))
        .map_err(external)
}

fn rows_of(blocks: &[ShuffleBlock]) -> usize {
    blocks.iter().map(|block| block.rows).sum()
}

impl ShuffleIndex {
    /// Indexes the rows that the tasks have written for a boundary or, without one, for a routine.
    pub fn new(
        task_results: Vec<TaskResult>,
        boundary: Option<&StageBoundary>,
        runtime: &Runtime,
    ) -> Self {
        let mut index = Self::default();
        let hash = boundary.and_then(|boundary| boundary.hash.clone());
        index.parts = vec![vec![]; hash.as_ref().map_or(0, |(_, buckets)| *buckets)];
        for TaskResult {
            files, mut parts, ..
        } in task_results
        {
            parts
                .iter_mut()
                .flatten()
                .for_each(|block| block.file += index.files.len());
            index.files.extend(files);
            match hash {
                Some(_) => index
                    .parts
                    .iter_mut()
                    .zip(parts)
                    .for_each(|(bucket, blocks)| bucket.extend(blocks)),
                None => index.parts.extend(parts),
            }
        }
        let rows = || index.parts.iter().map(|blocks| rows_of(blocks));
        match (
            hash,
            boundary.filter(|_| runtime.keeps_parts(rows().sum(), rows().max().unwrap_or(0))),
        ) {
            (Some((columns, _)), _) => index.hashed = Some(columns),
            (None, Some(boundary)) => {
                index.bounds = boundary.input.stats().bounds.clone();
                index.hashed = boundary.input.stats().hashed.clone();
            }
            (None, None) => index.regroup(runtime.part_rows),
        }
        index
    }

    fn regroup(&mut self, part_rows: usize) {
        let mut part = Vec::new();
        let mut rows = 0;
        for block in std::mem::take(&mut self.parts).into_iter().flatten() {
            if rows >= part_rows {
                self.parts.push(std::mem::take(&mut part));
                rows = 0;
            }
            rows += block.rows;
            part.push(block);
        }
        self.parts.push(part);
    }

    pub fn bytes(&self) -> u64 {
        self.parts.iter().flatten().map(|block| block.length).sum()
    }
}

impl ShuffleFiles {
    pub(super) fn new(index: Arc<ShuffleIndex>, schema: SchemaRef, folder: &SharedFolder) -> Self {
        let mut stats = PartitionStats::new(
            schema,
            index.parts.iter().map(|blocks| rows_of(blocks)).collect(),
        );
        stats
            .bounds
            .iter_mut()
            .zip(&index.bounds)
            .for_each(|(own, known)| own.clone_from(known));
        stats.hashed.clone_from(&index.hashed);
        Self {
            index,
            folder: folder.clone(),
            stats,
            columns: None,
            job: None,
        }
    }

    async fn load(self: Arc<Self>, block: ShuffleBlock) -> Result<arrow::array::RecordBatch> {
        let file = &self.index.files[block.file];
        let bytes = self
            .folder
            .get_range(file, block.start..block.start + block.length)
            .await
            .map_err(external)?;
        let rows = vtl_exec::decode_ipc(&bytes)
            .ok()
            .filter(|rows| rows.num_rows() == block.rows);
        let rows =
            rows.ok_or_else(|| external(failure(format!("{}/{file} is damaged", self.folder.0))))?;
        match &self.columns {
            Some(columns) => vtl_exec::batch(
                &self.stats.schema,
                vtl_exec::columns(&rows, columns),
                block.rows,
            ),
            None => Ok(rows),
        }
    }
}

impl PartSource for ShuffleFiles {
    fn schema(&self) -> SchemaRef {
        self.stats.schema.clone()
    }

    fn open(&self, columns: &[usize]) -> Result<Arc<dyn PhysicalOperator>> {
        Ok(Arc::new(Self {
            stats: self.stats.projected(columns)?,
            columns: Some(columns.to_vec()),
            ..self.clone()
        }))
    }
}

impl PhysicalOperator for ShuffleFiles {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        let blocks = stream::iter(self.index.parts[part].clone());
        blocks
            .map(move |block| self.clone().load(block))
            .buffered(BLOCKS_AT_ONCE)
            .boxed()
    }
}
