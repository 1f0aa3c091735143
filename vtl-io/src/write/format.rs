//! What a file format gives the writer.
//!
//! A file in any format but Parquet is a header and then blocks of rows, which are encoded on any core or machine and
//! joined in order. Partitions, staging and publishing are the same for every format.

use std::borrow::Cow;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use futures::stream::BoxStream;
use serde::{Deserialize, Serialize};
use vtl_model::Structure;

use super::{OutputColumn, RowColumns, WriteOptions};
use crate::{Result, Source};

/// The kind of file that a data set is written as. It is plain data, so that it can be sent to an executor, which
/// finds the [`FormatWriter`] by the name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OutputFormat {
    /// What users call it.
    pub name: Cow<'static, str>,
    extension: Cow<'static, str>,
    /// The files of a partitioned result also hold the components that their folders' names give.
    pub keeps_partition_columns: bool,
    /// Periods cannot be spelt in the style of VTL, so that of ISO takes its place.
    pub needs_standard_periods: bool,
    /// Its writer uses [`WriteOptions::catalog`].
    pub needs_catalog: bool,
    /// Its readers take a figure without a confidentiality flag to be free.
    pub unflagged_is_free: bool,
}

impl OutputFormat {
    /// Parquet, compressed with Snappy.
    pub const PARQUET: Self = Self::new("parquet", "parquet");

    /// A format without special needs.
    pub const fn new(name: &'static str, extension: &'static str) -> Self {
        Self {
            name: Cow::Borrowed(name),
            extension: Cow::Borrowed(extension),
            keeps_partition_columns: false,
            needs_standard_periods: false,
            needs_catalog: false,
            unflagged_is_free: false,
        }
    }

    pub fn extension(&self) -> &str {
        &self.extension
    }

    pub(super) fn is_parquet(&self) -> bool {
        *self == Self::PARQUET
    }
}

/// Writes results in one format.
#[async_trait]
pub trait FormatWriter: Sync {
    fn format(&self) -> OutputFormat;

    /// Sets those options that must follow the run's inputs. It is called once, before anything is written.
    async fn adapt_to_inputs(
        &self,
        _options: &mut WriteOptions,
        _inputs: &[&Source],
    ) -> Result<()> {
        Ok(())
    }

    /// Refuses a result that [`Self::start`] would refuse for its structure, before the result is computed.
    fn check_structure(
        &self,
        _name: &str,
        _structure: &Structure,
        _options: &WriteOptions,
    ) -> Result<()> {
        Ok(())
    }

    /// Gives a result as it is to be written, perhaps reordered or checked, and a way to encode it.
    fn start(
        &self,
        name: &str,
        result: ResultRows,
        options: &WriteOptions,
    ) -> Result<(ResultRows, NewEncoder)>;
}

/// A result on its way to its files. The schema has one field for each component.
pub struct ResultRows {
    pub structure: Structure,
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, Result<RecordBatch>>,
}

/// Makes the encoder of files that hold these columns of a result.
pub type NewEncoder = Box<dyn Fn(&[OutputColumn]) -> Box<dyn BlockEncoder> + Send + Sync>;

/// Encodes the blocks of one result, on several threads at once.
pub trait BlockEncoder: Send + Sync {
    /// The bytes that start each file.
    fn header(&self) -> Vec<u8>;

    /// The bytes of some rows, or the reason why they cannot be written.
    fn encode(&self, block: &[RowColumns]) -> std::result::Result<Vec<u8>, String>;
}
