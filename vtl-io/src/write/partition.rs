//! Splits a result into one file for each partition.
//!
//! Rows are split a window at a time. A partition's large share of a window is encoded at once. A small share waits
//! in a spool, so that shuffled rows in thousands of partitions need little memory and still make full row groups.
//! For a serial encoder every share waits, so that only a few files are being encoded at a time.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::error::ArrowError;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use arrow::row::{RowConverter, SortField};
use futures::{StreamExt, stream};
use tokio::task::JoinSet;
use vtl_common::{SpillFile, SpillRange};
use vtl_model::time::PeriodStyle;
use vtl_model::{Component, Diagnostic, codes};

use super::file::{DataFile, EncodedBlock, Encoder, FinishedFile};
use super::gather::{BLOCK_ROWS, BlockGatherer, RowBlock, RowColumns};
use super::piece::{self, Splices};
use super::pipeline::{Pipeline, RowStream, Workers};
use super::scope::PartitionScope;
use super::stage::{Sink, StagingArea};
use super::{partition_name, unwritable};
use crate::Location;

const WINDOW_ROWS: usize = 4 * BLOCK_ROWS;
const LARGE_SHARE: usize = BLOCK_ROWS / 8;

pub(super) struct Partitioner {
    pub by: Vec<Component>,
    /// The positions of those components among the columns.
    pub key_columns: Vec<usize>,
    /// The positions of the columns that the files hold.
    pub file_columns: Vec<usize>,
    pub periods: PeriodStyle,
    pub scope: PartitionScope,
    pub encoder: Arc<Encoder>,
    pub stage: Arc<StagingArea>,
    pub workers: Workers,
    /// The result's folder.
    pub location: Location,
    pub spool: SpillFile,
}

enum PartitionShare {
    Encoded(EncodedBlock),
    Waiting(SpillRange),
}

#[derive(Default)]
struct OpenPartition {
    file: Option<DataFile>,
    /// Rows that come after those in the file.
    waiting: Vec<SpillRange>,
}

impl Partitioner {
    /// The file of each partition, by its folder.
    pub async fn write(
        self,
        rows: RowStream,
        width: usize,
    ) -> Result<BTreeMap<String, FinishedFile>, Diagnostic> {
        let this = Arc::new(self);
        let splitter = Arc::clone(&this);
        let gatherer = BlockGatherer::new(WINDOW_ROWS, width);
        let split = move |window| splitter.split(window);
        let mut windows = Pipeline::new(
            rows,
            gatherer,
            this.workers.clone(),
            this.location.clone(),
            split,
        );
        let mut partitions = BTreeMap::<String, OpenPartition>::new();
        while let Some(shares) = windows.next().await? {
            for (folder, share) in shares {
                let partition = partitions.entry(folder).or_default();
                match share {
                    PartitionShare::Waiting(extent) => partition.waiting.push(extent),
                    PartitionShare::Encoded(block) => {
                        let file = Arc::clone(&this)
                            .catch_up(std::mem::take(partition))
                            .await?;
                        partition.file.insert(file).append(block).await?;
                    }
                }
            }
        }
        let mut files = BTreeMap::new();
        let mut finishing = JoinSet::new();
        let mut partitions = partitions.into_iter();
        loop {
            for (folder, partition) in partitions
                .by_ref()
                .take(this.workers.count - finishing.len())
            {
                let file = Arc::clone(&this).catch_up(partition);
                finishing.spawn(async move {
                    Ok::<_, Diagnostic>((folder, file.await?.finish().await?))
                });
            }
            let Some(finished) = finishing.join_next().await else {
                return Ok(files);
            };
            files.extend([finished.map_err(|error| unwritable(&this.location, error))??]);
        }
    }

    /// As [`Self::write`], for rows that are in files of their partitions already.
    pub async fn splice(
        self,
        splices: Splices,
    ) -> Result<BTreeMap<String, FinishedFile>, Diagnostic> {
        let this = Arc::new(self);
        let mut files = BTreeMap::new();
        for (folder, pieces) in splices {
            let empty = Arc::clone(&this).catch_up(OpenPartition::default()).await?;
            files.insert(folder, piece::splice(empty, &pieces).await?);
        }
        Ok(files)
    }

    /// The partition's file, with all its rows so far.
    async fn catch_up(self: Arc<Self>, partition: OpenPartition) -> Result<DataFile, Diagnostic> {
        let mut file = match partition.file {
            Some(file) => file,
            None => {
                let sink = Sink::spooled(Arc::clone(&self.stage), self.location.clone())?;
                DataFile::start(Arc::clone(&self.encoder), sink).await?
            }
        };
        let workers = self.workers.clone();
        let rows = stream::iter(partition.waiting).map(move |extent| {
            let bytes = self
                .spool
                .read(extent)
                .map_err(|error| self.stage.spool_error(&self.location, &error))?;
            thaw(bytes).map_err(|error| unwritable(&self.location, error))
        });
        file.append_rows(rows.boxed(), &workers).await?;
        Ok(file)
    }

    fn split(&self, window: RowBlock) -> Result<Vec<(String, PartitionShare)>, Diagnostic> {
        let fail = |why: &dyn std::fmt::Display| unwritable(&self.location, why);
        let all = RowColumns::concat(&window).map_err(|error| fail(&error))?;
        drop(window);
        let keys = all.pick(&self.key_columns);
        let rest = all.pick(&self.file_columns);
        let mut shares = Vec::new();
        for members in group(&keys).map_err(|error| fail(&error))? {
            let folder = self.folder_of(&keys, members[0] as usize)?;
            if !self.scope.takes(&folder)? {
                continue;
            }
            let rows = select(&rest, members).map_err(|error| fail(&error))?;
            if rows.len < LARGE_SHARE || self.encoder.is_serial() {
                let extent = self
                    .spool
                    .append(&freeze(rows).map_err(|error| fail(&error))?);
                let extent =
                    extent.map_err(|error| self.stage.spool_error(&self.location, &error))?;
                shares.push((folder, PartitionShare::Waiting(extent)));
                continue;
            }
            let block_rows = rows.len.div_ceil(rows.len.div_ceil(BLOCK_ROWS));
            for start in (0..rows.len).step_by(block_rows) {
                let block = self
                    .encoder
                    .encode(&[rows.slice(start, block_rows.min(rows.len - start))]);
                shares.push((
                    folder.clone(),
                    PartitionShare::Encoded(block.map_err(|why| fail(&why))?),
                ));
            }
        }
        Ok(shares)
    }

    fn folder_of(&self, keys: &RowColumns, row: usize) -> Result<String, Diagnostic> {
        let values = keys
            .columns
            .iter()
            .zip(&self.by)
            .map(|(key, by)| vtl_arrow::value_at(key, row, by.data_type));
        partition_name::folder_of(&self.by, &values.collect::<Vec<_>>(), self.periods).map_err(
            |why| {
                Diagnostic::new(
                    codes::BAD_PARTITIONING,
                    format!("cannot partition {}: {why}", self.location),
                )
            },
        )
    }
}

/// The rows of each distinct key, in order.
pub(super) fn group(keys: &RowColumns) -> Result<Vec<Vec<u32>>, ArrowError> {
    let fields = keys
        .columns
        .iter()
        .map(|key| SortField::new(key.data_type().clone()))
        .collect();
    let keys = RowConverter::new(fields)?.convert_columns(&keys.columns)?;
    let mut groups = Vec::<Vec<u32>>::new();
    let mut numbers = foldhash::HashMap::default();
    let mut last_key = None;
    let mut number = 0;
    for (row, key) in keys.iter().enumerate() {
        if last_key != Some(key) {
            last_key = Some(key);
            number = *numbers.entry(key).or_insert(groups.len());
            groups.resize_with(numbers.len(), Vec::new);
        }
        groups[number].push(row as u32);
    }
    Ok(groups)
}

fn select(rows: &RowColumns, members: Vec<u32>) -> Result<RowColumns, ArrowError> {
    let first = members[0] as usize;
    let len = members.len();
    if members[len - 1] as usize == first + len - 1 {
        return Ok(rows.slice(first, len));
    }
    Ok(RowColumns {
        columns: arrow::compute::take_arrays(&rows.columns, &UInt32Array::from(members), None)?,
        len,
    })
}

pub(super) fn freeze(rows: RowColumns) -> Result<Vec<u8>, ArrowError> {
    let batch = RecordBatch::try_from_iter(
        rows.compacted()
            .columns
            .into_iter()
            .map(|column| ("", column)),
    )?;
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    writer.write(&batch)?;
    writer.into_inner()
}

pub(super) fn thaw(bytes: Vec<u8>) -> Result<RowColumns, ArrowError> {
    let batch = StreamReader::try_new(Cursor::new(bytes), None)?.next();
    let batch =
        batch.ok_or_else(|| ArrowError::IpcError("a temporary file lost its rows".into()))??;
    Ok(batch.into())
}
