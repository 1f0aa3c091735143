//! What a file format gives the writer.
//!
//! A file is either a header and then blocks of rows, which are encoded on any core or machine and joined in order, or
//! the work of one encoder that sees all its rows in turn. Partitions, staging and publishing are the same for every format.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use futures::stream::BoxStream;
use serde::{Deserialize, Serialize};
use vtl_arrow::{describe_point, value_at};
use vtl_model::{Role, Structure};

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
    /// Its writer gives [`NewEncoder::Files`], so its files cannot be joined from pieces.
    pub is_serial: bool,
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
            is_serial: false,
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

    /// The positions of the components by which the rows are sorted before [`Self::start`] gets them. With none, they
    /// keep their order.
    fn row_order(
        &self,
        _name: &str,
        structure: &Structure,
        options: &WriteOptions,
    ) -> Result<Vec<usize>> {
        Ok(usual_row_order(structure, options))
    }

    /// Gives a result as it is to be written, perhaps reordered or checked, and a way to encode it.
    fn start(
        &self,
        name: &str,
        result: ResultRows,
        options: &WriteOptions,
    ) -> Result<(ResultRows, NewEncoder)>;
}

pub(super) fn usual_row_order(structure: &Structure, options: &WriteOptions) -> Vec<usize> {
    if options.sorted {
        structure.positions(Role::Identifier)
    } else {
        Vec::new()
    }
}

/// A result on its way to its files. The schema has one field for each component.
pub struct ResultRows {
    pub structure: Structure,
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, Result<RecordBatch>>,
}

/// Makes the encoders of files that hold these columns of a result.
pub enum NewEncoder {
    /// One encoder serves all the files.
    Blocks(Box<NewBlockEncoder>),
    /// Each file gets its own.
    Files(Arc<NewFileEncoder>),
}

type NewBlockEncoder = dyn Fn(&[OutputColumn]) -> Box<dyn BlockEncoder> + Send + Sync;
pub(super) type NewFileEncoder =
    dyn Fn(&[OutputColumn]) -> Result<Box<dyn FileEncoder>> + Send + Sync;

/// Encodes the blocks of one result, on several threads at once.
pub trait BlockEncoder: Send + Sync {
    /// The bytes that start each file.
    fn header(&self) -> Vec<u8>;

    /// The bytes of some rows, or the reason why they cannot be written.
    fn encode(&self, block: &[RowColumns]) -> std::result::Result<Vec<u8>, String>;
}

/// Encodes one file, from all its rows in their order. It runs on a thread that may block.
pub trait FileEncoder: Send {
    /// Takes the next rows, and gives as many of the file's next bytes as are known.
    fn encode(&mut self, rows: &RowColumns) -> Result<Vec<u8>>;

    /// The rest of the file.
    fn finish(self: Box<Self>) -> Result<Box<dyn Read + Send>>;
}

/// The note that names a row in a message about a result.
pub fn point_at(structure: &Structure, columns: &[ArrayRef], row: usize) -> String {
    let key = structure
        .components
        .iter()
        .zip(columns)
        .filter(|(component, _)| component.is_identifier());
    let key = key.map(|(component, array)| {
        (
            component.name.as_str(),
            value_at(array, row, component.data_type),
        )
    });
    format!("at {}", describe_point(key))
}
