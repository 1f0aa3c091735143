//! Rows in memory as a file, for a validation that must set some of them aside.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::errors::ParquetError;

use super::{FileOrigin, InputFile};

impl InputFile {
    /// A Parquet file in memory with these rows, unless Parquet lacks one of their types.
    pub fn of_batches(name: &str, schema: &SchemaRef, batches: &[RecordBatch]) -> Option<Self> {
        let encode = || -> Result<Vec<u8>, ParquetError> {
            let mut writer = ArrowWriter::try_new(Vec::new(), schema.clone(), None)?;
            batches.iter().try_for_each(|batch| writer.write(batch))?;
            writer.into_inner()
        };
        let bytes = encode().ok()?;
        Some(Self {
            name: name.to_owned(),
            size: bytes.len() as u64,
            place: FileOrigin::Memory(bytes.into()),
        })
    }
}
