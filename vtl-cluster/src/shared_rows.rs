//! Rows that later jobs read, or the client. They are Arrow batches in the shared folder, so their columns stay coded.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use vtl_exec::{Operator, PartSource, PartitionStats, decode_ipc, encode_ipc, from_fn, wire};
use vtl_io::SharedFolder;
use vtl_udf::external;

use crate::failure;
use crate::folder::OwnFolder;

/// A file is written once it has this many bytes.
const FILE_BYTES: usize = 32 << 20;
/// A task's last batches need no file, if they take no more than this.
const INLINE_BYTES: usize = 64 << 10;
const BATCHES_AT_ONCE: usize = 8;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum StoredBatch {
    /// The file's name in the client's folder, and the batch's start and length.
    InFile(Arc<str>, u64, u64),
    Inline(Arc<[u8]>),
}

/// The batches of some parts, each with its row count.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct WrittenRows(Vec<Vec<(StoredBatch, usize)>>);

/// Where the rows of each part are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RowIndex {
    #[serde(with = "wire::schema")]
    schema: SchemaRef,
    parts: Arc<[Vec<StoredBatch>]>,
}

/// The rows that a job has stored, as the client has them.
#[derive(Debug)]
pub(crate) struct SharedRows {
    pub index: RowIndex,
    stats: PartitionStats,
    client: SharedFolder,
    /// The files go when this has, and all its readers.
    job: Arc<OwnFolder>,
}

impl WrittenRows {
    /// Writes every part of an operator, in files whose names start with `stem`.
    pub async fn write(
        operator: Operator,
        (folder, stem): (&SharedFolder, &str),
        part_rows: usize,
    ) -> Result<Self> {
        let mut parts = Vec::new();
        let (mut bytes, mut files) = (Vec::new(), 0);
        let mut file: Arc<str> = format!("{stem}-0").into();
        for part in 0..operator.parts() {
            let mut own = Vec::new();
            let mut batches = vtl_exec::gathered(operator.clone().read(part), part_rows / 4 + 1);
            while let Some(rows) = batches.try_next().await? {
                let encoded = encode_ipc(&rows)?;
                let (start, length) = (bytes.len() as u64, encoded.len() as u64);
                own.push((
                    StoredBatch::InFile(file.clone(), start, length),
                    rows.num_rows(),
                ));
                bytes.extend(encoded);
                if bytes.len() >= FILE_BYTES {
                    let full = std::mem::take(&mut bytes);
                    folder.put(&file, full).await.map_err(external)?;
                    files += 1;
                    file = format!("{stem}-{files}").into();
                }
                tokio::task::coop::consume_budget().await;
            }
            parts.push(own);
        }
        if bytes.len() > INLINE_BYTES {
            folder.put(&file, bytes).await.map_err(external)?;
            return Ok(Self(parts));
        }
        for (batch, _) in parts.iter_mut().flatten() {
            if let StoredBatch::InFile(name, start, length) = batch
                && *name == file
            {
                *batch = StoredBatch::Inline(bytes[*start as usize..][..*length as usize].into());
            }
        }
        Ok(Self(parts))
    }

    /// Adds the parts that follow.
    pub fn extend(&mut self, later: Self) {
        self.0.extend(later.0);
    }

    pub fn into_index(self, schema: SchemaRef) -> RowIndex {
        let batches = |part: Vec<(StoredBatch, usize)>| part.into_iter().map(|own| own.0).collect();
        RowIndex {
            schema,
            parts: self.0.into_iter().map(batches).collect(),
        }
    }
}

impl StoredBatch {
    async fn load(&self, folder: &SharedFolder) -> Result<RecordBatch> {
        match self {
            Self::Inline(bytes) => decode_ipc(bytes),
            Self::InFile(name, start, length) => {
                let bytes = folder.get_range(name, *start..start + length).await;
                decode_ipc(&bytes.map_err(external)?)
                    .map_err(|_| external(failure(format!("{}/{name} is damaged", folder.0))))
            }
        }
    }
}

impl RowIndex {
    /// Reads some columns. `folder` is the client's, and `owner` lives as long as anything reads.
    pub fn open(
        &self,
        columns: &[usize],
        folder: &SharedFolder,
        owner: impl Send + Sync + 'static,
    ) -> Result<Operator> {
        let schema = Arc::new(self.schema.project(columns)?);
        let reader = Arc::new((folder.clone(), schema, columns.to_vec(), owner));
        let parts = self.parts.clone();
        Ok(from_fn(parts.len(), move |part| {
            let reader = reader.clone();
            let load = move |batch: StoredBatch| {
                let reader = reader.clone();
                async move {
                    let (folder, schema, columns, _) = &*reader;
                    let rows = batch.load(folder).await?;
                    vtl_exec::batch(schema, vtl_exec::columns(&rows, columns), rows.num_rows())
                }
            };
            let batches = stream::iter(parts[part].clone());
            batches.map(load).buffered(BATCHES_AT_ONCE).boxed()
        }))
    }
}

impl SharedRows {
    /// The rows of a plan with these statistics.
    pub fn new(
        rows: WrittenRows,
        (planned, part_rows): (&PartitionStats, usize),
        client: SharedFolder,
        job: Arc<OwnFolder>,
    ) -> Self {
        let (parts, stats) = planned.stored(rows.0, part_rows);
        let index = RowIndex {
            schema: stats.schema.clone(),
            parts: parts.into(),
        };
        Self {
            index,
            stats,
            client,
            job,
        }
    }
}

impl PartSource for SharedRows {
    fn schema(&self) -> SchemaRef {
        self.stats.schema.clone()
    }

    fn stats(&self, columns: &[usize]) -> Result<PartitionStats> {
        self.stats.projected(columns)
    }

    fn open(&self, columns: &[usize]) -> Result<Operator> {
        self.index.open(columns, &self.client, self.job.clone())
    }
}
