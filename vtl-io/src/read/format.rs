//! What a file format gives the reader.
//!
//! A format sees one file at a time, in two steps: an [`OpenFile`] knows its columns, and a [`PreparedFile`] knows its
//! parts and decodes them. Folders, partition columns, matching columns by name, widening types across files, and the
//! checks for nulls and repeated keys are the same for every format, and no format's business.

use std::any::Any;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use async_trait::async_trait;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use vtl_model::{Component, Diagnostic, ScalarType, Structure, Value, codes};

use super::{Change, Declarations, LenientChunk, PartLines, Result, StructureOrigin};

/// A file of which only the header or footer has been read.
#[async_trait]
pub trait OpenFile: Any + Send + Sync {
    /// Its columns, in the file's order.
    fn columns(&self) -> &[FileColumn];

    /// The structure that the file itself states, roles included.
    fn stored_structure(&self) -> Result<Option<Structure>> {
        Ok(None)
    }

    /// A structure for a file that has none stated for it, found from what the file holds.
    async fn implied_structure(
        &self,
        _declarations: &Declarations,
    ) -> Result<Option<(Structure, StructureOrigin)>> {
        Ok(None)
    }

    /// Whether it is no fault, and worth no warning, that the file has no column for a component.
    fn may_lack(&self, _component: &Component) -> bool {
        false
    }

    /// How it is read, as labels and values for `vtl describe`, such as `("format", "CSV")` and `("delimiter", ";")`.
    fn facts(&self) -> Vec<(&'static str, String)>;

    /// The types that the values of these [`OwnType::Text`] columns spell; `Null` for a column without values.
    /// Asked only when no structure is declared, and may read the whole file.
    async fn infer_types(&self, columns: &[usize]) -> Result<Vec<ScalarType>> {
        Ok(vec![ScalarType::String; columns.len()])
    }

    /// Finds out how to read these columns. From here on, a column is a position in `wanted`.
    /// Files are prepared at once in tasks of their own, and this may spawn more.
    async fn prepare(self: Arc<Self>, wanted: Vec<WantedColumn>) -> Result<Arc<dyn PreparedFile>>;
}

/// A column as a file has it.
#[derive(Clone, Debug)]
pub struct FileColumn {
    pub name: String,
    pub own_type: OwnType,
}

/// What a file says of a column's type.
#[derive(Clone, Debug, PartialEq)]
pub enum OwnType {
    /// The file has only text, and says nothing of its type.
    Text,
    Typed(ScalarType),
    /// A type that VTL lacks, such as a list, by its name.
    Foreign(String),
}

/// A column to be read as a component.
#[derive(Clone, Debug)]
pub struct WantedColumn {
    /// The column's position in [`OpenFile::columns`].
    pub column: usize,
    /// Its `storage` is `Double` for every Number when the options ask for doubles.
    pub component: Component,
}

/// A file that is ready to be decoded, part by part, on several threads at once.
#[async_trait]
pub trait PreparedFile: Any + Send + Sync {
    /// For each wanted column, the narrowest Arrow type of its VTL type that holds its values; `Null` if it has none.
    fn types(&self) -> &[DataType];

    /// Its parts, in the file's order, of about 100,000 to 250,000 rows.
    fn parts(&self) -> &[FilePart];

    /// How many of the file's bytes it takes to read these columns of a part.
    fn bytes(&self, part: usize, columns: &[usize]) -> u64;

    /// About how many bytes these String columns of a part take in memory. Too many is safer than too few.
    fn text_bytes(&self, part: usize, columns: &[usize]) -> u64 {
        self.bytes(part, columns)
    }

    /// Whether the data set's other files must be opened too, even those that are pruned, because they
    /// could change how this one is read. Another file may show that the point in `1.234` separates
    /// thousands.
    fn needs_other_files(&self) -> bool {
        false
    }

    /// Whether decoding again costs little more than keeping the batches would.
    fn rescan_is_cheap(&self) -> bool;

    /// Decodes a part on the polling task, in chunks of at most `batch_rows`: the same rows each time, even for no columns.
    ///
    /// Each column comes with the type to give it: that of [`Self::types`], a wider one that another file needs, or the
    /// component's `storage`. A value that the type cannot hold exactly is a bad cell, except that a double takes the
    /// nearest. Nulls are passed on.
    fn read(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>>;

    /// As [`Self::read`], but any column may be [coded](vtl_arrow::Coded).
    fn read_coded(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>> {
        self.read(part, columns)
    }

    /// Where these rows of a part are, such as `line 12` or `row 12`. Rows count from 0 and ascend. Only errors ask, so
    /// it may be slow.
    async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>>;

    /// As [`Self::read`], but it goes on past bad cells. Without this, one bad cell sets the whole file aside.
    fn read_leniently(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<LenientChunk>> {
        self.read(part, columns).map_ok(LenientChunk::from).boxed()
    }

    /// False if preparing has found every cell of a column to be good.
    fn may_have_bad_cells(&self, _column: usize) -> bool {
        true
    }

    /// Whether some records are no rows. Only [lenient](super::ReadOptions::is_lenient) preparing lets that pass.
    fn has_misfits(&self) -> bool {
        false
    }

    /// Where all rows of a part are, and its records that are no rows.
    async fn lines(&self, part: usize) -> Result<PartLines> {
        let rows: Vec<usize> = (0..self.parts()[part].rows).collect();
        Ok(PartLines::of_places(&self.locate(part, &rows).await?))
    }

    /// With revisions, what it does to earlier files besides replacing their points; `None` if its format cannot say.
    fn changes(&self) -> Option<&[Change]> {
        None
    }

    /// Whether any row is among [`Self::merging_rows`].
    fn merges(&self) -> bool {
        false
    }

    /// With revisions, whether each row of a part takes the values that it lacks from the point that it replaces.
    /// May be left empty.
    async fn merging_rows(&self, _part: usize) -> Result<Vec<bool>> {
        Ok(Vec::new())
    }

    /// The file that this one shows only some rows of.
    fn unfiltered(&self) -> Option<&dyn PreparedFile> {
        None
    }
}

/// A run of rows that can be decoded alone.
#[derive(Clone, Debug, Default)]
pub struct FilePart {
    /// The number of rows, or an estimate of it.
    pub rows: usize,
    /// For each wanted column, true inclusive bounds where they are known. May be left empty.
    pub bounds: Vec<Option<(Value, Value)>>,
}

/// Some rows of the columns that were asked for.
#[derive(Clone, Debug)]
pub struct Chunk {
    pub rows: usize,
    pub columns: Vec<ArrayRef>,
}

impl Chunk {
    /// The same rows with no coded column.
    pub fn flat(mut self) -> Result<Self> {
        for column in &mut self.columns {
            *column = vtl_arrow::flat(column).map_err(wrong_batch)?;
        }
        Ok(self)
    }
}

pub(super) fn wrong_batch(error: ArrowError) -> Diagnostic {
    Diagnostic::new(
        codes::ENGINE_FAULT,
        format!("a reader made a wrong batch: {error}"),
    )
}

impl dyn OpenFile {
    /// The file as its own type, by which a format knows the files that it has opened.
    pub fn downcast<T: OpenFile>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }
}

impl dyn PreparedFile {
    /// The file as its own type, by which a format knows the files that it has prepared.
    pub fn downcast<T: PreparedFile>(&self) -> Option<&T> {
        (self.unfiltered().unwrap_or(self) as &dyn Any).downcast_ref()
    }
}
