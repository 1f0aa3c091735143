//! Rows in memory, as a source of one file. So they get the checks, the messages and the fast paths of any file.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::ipc::writer::StreamWriter;
use vtl_model::{Diagnostic, Structure, codes};

use super::{Declarations, FileOrigin, InputFile, ReadOptions, Result, Source, SourceFiles};
use crate::{Checksum, Location};

/// Arrow batches of one schema.
#[derive(Debug)]
pub struct Batches {
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
    /// For each batch, how many rows it and those before it have.
    ends: Vec<usize>,
    /// The structure that they state, as a Parquet file of ours does.
    pub structure: Option<Structure>,
}

impl Batches {
    pub fn new(schema: SchemaRef, batches: impl IntoIterator<Item = RecordBatch>) -> Self {
        let batches = Vec::from_iter(batches.into_iter().filter(|own| own.num_rows() > 0));
        let ends = batches.iter().scan(0, |rows, batch| {
            *rows += batch.num_rows();
            Some(*rows)
        });
        Self {
            schema,
            ends: ends.collect(),
            batches,
            structure: None,
        }
    }

    pub(super) fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub(super) fn rows(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    /// The arrays that hold some rows of a column, which is at least one row.
    pub(super) fn pieces(&self, column: usize, rows: Range<usize>) -> Vec<ArrayRef> {
        let first = self.ends.partition_point(|end| *end <= rows.start);
        let mut pieces = Vec::new();
        for (batch, &end) in self.batches[first..].iter().zip(&self.ends[first..]) {
            let start = end - batch.num_rows();
            if start >= rows.end {
                break;
            }
            let from = rows.start.max(start);
            let array = batch.column(column);
            pieces.push(array.slice(from - start, rows.end.min(end) - from));
        }
        pieces
    }

    pub(super) fn is_all_null(&self, column: usize) -> bool {
        let mut arrays = self.batches.iter().map(|batch| batch.column(column));
        arrays.all(|array| array.null_count() == array.len())
    }

    /// The hash of the rows as an Arrow stream. Equal rows in other batches have another.
    pub(super) fn sha256(&self) -> std::result::Result<String, ArrowError> {
        let mut stream = StreamWriter::try_new(Checksum::default(), &self.schema)?;
        for batch in &self.batches {
            stream.write(batch)?;
        }
        Ok(stream.into_inner()?.finish())
    }

    fn fit_their_schema(&self) -> bool {
        let fields = self.schema.fields();
        self.batches.iter().all(|batch| {
            let types = batch.columns().iter().map(|array| array.data_type());
            types.eq(fields.iter().map(|field| field.data_type()))
        })
    }
}

impl Source {
    /// As [`Self::open`], for rows in memory.
    pub async fn of_batches(
        batches: Arc<Batches>,
        name: &str,
        declared: Option<Structure>,
        declarations: &Declarations,
        options: &ReadOptions,
    ) -> Result<Self> {
        if !batches.fit_their_schema() {
            let message = format!("a batch of {name} has other columns than its schema");
            return Err(Diagnostic::new(codes::BAD_HEADER, message));
        }
        let file = InputFile {
            name: name.to_owned(),
            size: 0,
            place: FileOrigin::Batches(batches),
        };
        let files = SourceFiles::of_file(file, Location::in_memory(name), options);
        Self::settle(files, declared, declarations, false).await
    }
}
