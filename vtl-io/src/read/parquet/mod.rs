//! Parquet files, as any program writes them.

mod calendar;
mod convert;
mod decode;
mod footer;
mod guard;
mod hints;
mod hybrid;
mod import;
pub(super) mod in_memory;
mod pages;
mod statistics;
mod stored;
mod texts;
mod values;
mod writer;
mod zones;

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::DataType;
use async_trait::async_trait;
use futures::stream::BoxStream;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use vtl_model::{Component, Diagnostic, Structure, codes, setting_to};

pub(super) use footer::has_magic;
pub(crate) use footer::read as read_footer;
pub use guard::{catch_panic, panic_is_handled};
pub use import::Importer;

use self::guard::guarded;
use self::stored::{StoredColumn, StoredType};
use self::zones::Zone;
use super::{
    Chunk, FileColumn, FileOrigin, FilePart, InputFile, LenientChunk, OpenFile, PreparedFile,
    ReadContext, Result, WantedColumn,
};
use crate::structure_from_parquet;

/// A row group of more batches than this is cut into parts.
const MOST_PART_BATCHES: usize = 9;
/// Each part of a row group decodes its dictionaries again, and steps over the pages before its own.
const MOST_CUTS: usize = 256;

/// Reads a file's footer.
pub(super) async fn open(file: InputFile, context: &Arc<ReadContext>) -> Result<Arc<dyn OpenFile>> {
    let metadata = Arc::new(footer::read(&file).await?);
    let (columns, stored) = guarded(&file, || Ok(stored::columns(&metadata)))?
        .into_iter()
        .unzip();
    Ok(Arc::new(ParquetFile {
        file,
        context: context.clone(),
        metadata,
        columns,
        stored,
    }))
}

struct ParquetFile {
    file: InputFile,
    context: Arc<ReadContext>,
    metadata: Arc<ParquetMetaData>,
    columns: Vec<FileColumn>,
    stored: Vec<StoredColumn>,
}

#[async_trait]
impl OpenFile for ParquetFile {
    fn columns(&self) -> &[FileColumn] {
        &self.columns
    }

    fn stored_structure(&self) -> Result<Option<Structure>> {
        structure_from_parquet(
            &self.file.name,
            self.metadata.file_metadata().key_value_metadata(),
        )
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let about = self.metadata.file_metadata();
        let mut facts = vec![
            ("format", "Parquet".to_owned()),
            ("rows", about.num_rows().to_string()),
            ("row groups", self.metadata.num_row_groups().to_string()),
        ];
        facts.extend(
            about
                .created_by()
                .map(|writer| ("written by", writer.to_owned())),
        );
        facts
    }

    async fn prepare(self: Arc<Self>, wanted: Vec<WantedColumn>) -> Result<Arc<dyn PreparedFile>> {
        let mut columns = Vec::new();
        let mut types = Vec::new();
        for wanted in wanted {
            let zone = self.stored[wanted.column].zone;
            let (mut column, arrow_type) = self.plan_column(wanted)?;
            column.midnights = zones::find_midnights(&self, &column, zone).await?;
            columns.push(column);
            types.push(arrow_type);
        }
        Ok(Arc::new(self.cut(columns, types)?))
    }
}

impl ParquetFile {
    /// Cuts the file into parts from which these columns can be read.
    fn cut(
        self: Arc<Self>,
        columns: Vec<ParquetColumn>,
        types: Vec<DataType>,
    ) -> Result<PreparedParquet> {
        let bounds_of =
            |(column, arrow_type)| statistics::bounds(&self.metadata, column, arrow_type);
        let bounds: Vec<_> = guarded(&self.file, || {
            Ok(columns.iter().zip(&types).map(bounds_of).collect())
        })?;
        let most_rows = MOST_PART_BATCHES * self.context.options.batch_rows;
        let mut parts = Vec::new();
        let mut slices = Vec::new();
        for (group, about) in self.metadata.row_groups().iter().enumerate() {
            let rows = about.num_rows() as usize;
            // A store would have to send a column's whole chunk for each part.
            let most_cuts = if matches!(self.file.place, FileOrigin::Store(..)) {
                1
            } else {
                MOST_CUTS
            };
            let length = rows
                .div_ceil(rows.div_ceil(most_rows).clamp(1, most_cuts))
                .max(1);
            for start in (0..rows).step_by(length) {
                let rows = start..rows.min(start + length);
                let bounds = bounds.iter().map(|column| column[group].clone()).collect();
                parts.push(FilePart {
                    rows: rows.len(),
                    bounds,
                });
                slices.push(Slice { group, rows });
            }
        }
        Ok(PreparedParquet {
            open: self,
            columns,
            types,
            parts,
            slices,
        })
    }

    fn plan_column(
        &self,
        WantedColumn { column, component }: WantedColumn,
    ) -> Result<(ParquetColumn, DataType)> {
        let StoredColumn {
            leaf,
            mut stored,
            has_sound_statistics,
            ..
        } = self.stored[column].clone();
        // Writers give a column without values any type at all.
        if leaf.is_some_and(|leaf| statistics::is_all_null(&self.metadata, leaf))
            && stored.arrow_type(component.data_type).is_none()
        {
            stored = StoredType::Null;
        }
        let Some(arrow_type) = stored.arrow_type(component.data_type) else {
            let file = &self.file.name;
            return Err(type_conflict(&self.context, file, &component, &stored));
        };
        let leaf = leaf.filter(|_| stored != StoredType::Null);
        Ok((
            ParquetColumn {
                leaf,
                stored,
                component,
                has_sound_statistics,
                midnights: None,
            },
            arrow_type,
        ))
    }
}

/// The error for a column that cannot be read as its component's type.
fn type_conflict(
    context: &ReadContext,
    file: &str,
    component: &Component,
    stored: &StoredType,
) -> Diagnostic {
    let name = &component.name;
    let declared = component.data_type;
    let message = format!("column {name} of {file} holds {stored}, but its type is {declared}");
    let error = Diagnostic::new(codes::TYPE_CONFLICT, message);
    match stored.scalar_type() {
        Some(own) => error.with_help(format!(
            "mend the data, or read it with {} and use `cast` in the script",
            setting_to("type", format_args!("{}={name}:{own}", context.name))
        )),
        None => error,
    }
}

/// A column that is read as a component.
#[derive(Clone)]
struct ParquetColumn {
    /// Its position among the file's leaf columns; `None` if it has no values.
    leaf: Option<usize>,
    stored: StoredType,
    component: Component,
    has_sound_statistics: bool,
    /// The zone in which each of its values is a midnight, unless that is UTC.
    midnights: Option<Zone>,
}

/// The rows of a row group that make a part.
struct Slice {
    group: usize,
    rows: Range<usize>,
}

struct PreparedParquet {
    open: Arc<ParquetFile>,
    columns: Vec<ParquetColumn>,
    types: Vec<DataType>,
    parts: Vec<FilePart>,
    slices: Vec<Slice>,
}

impl PreparedParquet {
    fn group_rows(&self, group: usize) -> usize {
        self.open.metadata.row_group(group).num_rows() as usize
    }

    fn chunk(&self, group: usize, column: usize) -> Option<&ColumnChunkMetaData> {
        Some(
            self.open
                .metadata
                .row_group(group)
                .column(self.columns[column].leaf?),
        )
    }

    /// A part's share of the size of these columns in its row group.
    fn share(&self, part: usize, columns: &[usize], size: fn(&ColumnChunkMetaData) -> i64) -> u64 {
        let Slice { group, rows } = &self.slices[part];
        let chunks = columns
            .iter()
            .filter_map(|&column| self.chunk(*group, column));
        let whole: u128 = chunks.map(|chunk| size(chunk).max(0) as u128).sum();
        (whole * rows.len() as u128 / self.group_rows(*group) as u128) as u64
    }

    /// The rows of a batch of these columns.
    fn batch_rows(&self, part: usize, columns: &[(usize, DataType)]) -> usize {
        let positions = columns.iter().map(|(column, _)| *column);
        let is_text = |column: &usize| self.columns[*column].stored == StoredType::Text;
        let texts: Vec<usize> = positions.filter(is_text).collect();
        vtl_common::RowSize::of(columns.iter().map(|(_, arrow_type)| arrow_type))
            .with_text(self.text_bytes(part, &texts) as usize / self.parts[part].rows)
            .batch_rows(self.open.context.options.batch_rows)
    }

    /// The number in the file, from 1, of a part's first row.
    fn first_row(&self, part: usize) -> usize {
        self.parts[..part]
            .iter()
            .map(|part| part.rows)
            .sum::<usize>()
            + 1
    }
}

#[async_trait]
impl PreparedFile for PreparedParquet {
    fn types(&self) -> &[DataType] {
        &self.types
    }

    fn parts(&self) -> &[FilePart] {
        &self.parts
    }

    fn bytes(&self, part: usize, columns: &[usize]) -> u64 {
        self.share(part, columns, ColumnChunkMetaData::compressed_size)
    }

    fn text_bytes(&self, part: usize, columns: &[usize]) -> u64 {
        self.share(part, columns, ColumnChunkMetaData::uncompressed_size)
    }

    fn rescan_is_cheap(&self) -> bool {
        true
    }

    fn read(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>> {
        decode::read(self, part, columns)
    }

    fn read_coded(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>> {
        decode::read_coded(self, part, columns)
    }

    fn read_leniently(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<LenientChunk>> {
        decode::read_leniently(self, part, columns)
    }

    async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>> {
        let first = self.first_row(part);
        Ok(rows
            .iter()
            .map(|row| format!("row {}", first + row))
            .collect())
    }
}
