//! The pages of one column chunk, and Arrow's decoder set to work on them.

use std::fs::File;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields};
use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use parquet::arrow::arrow_reader::{
    ParquetRecordBatchReader, RowGroups, RowSelection, RowSelector,
};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::basic::{ConvertedType, Encoding, Type as Physical};
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};
use vtl_arrow::TIMESTAMP;

use super::guard::damaged;
use super::stored::StoredType;

/// A column chunk in memory, addressed as it is in its file.
pub(super) struct Fetched {
    pub start: u64,
    pub bytes: Bytes,
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl ChunkReader for Fetched {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(self
            .get_bytes(start, self.len().saturating_sub(start) as usize)?
            .reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        let offset = start
            .checked_sub(self.start)
            .ok_or_else(|| damaged("a page lies outside its column"))?;
        self.bytes.get_bytes(offset, length)
    }
}

/// Where the bytes of a column chunk are.
#[derive(Clone)]
pub(super) enum ChunkBytes {
    Fetched(Arc<Fetched>),
    /// Each page is read when it is needed.
    OnDisk(Arc<File>),
}

/// Which column chunk to decode, and how.
#[derive(Clone)]
pub(super) struct Request {
    pub metadata: Arc<ParquetMetaData>,
    pub bytes: ChunkBytes,
    pub group: usize,
    pub leaf: usize,
    pub stored: StoredType,
    pub is_identifier: bool,
    pub as_dictionary: bool,
    pub batch_rows: usize,
}

impl Request {
    fn row_group(&self) -> &RowGroupMetaData {
        self.metadata.row_group(self.group)
    }

    pub fn chunk(&self) -> &ColumnChunkMetaData {
        self.row_group().column(self.leaf)
    }

    pub fn group_rows(&self) -> usize {
        self.row_group().num_rows() as usize
    }

    fn pages(&self) -> Result<Box<dyn PageReader>> {
        let dictionary = self
            .chunk()
            .dictionary_page_offset()
            .filter(|offset| *offset > 0);
        let chunk = self.chunk().clone().into_builder();
        let chunk = chunk.set_dictionary_page_offset(dictionary).build()?;
        let rows = self.group_rows();
        Ok(match self.bytes.clone() {
            ChunkBytes::Fetched(bytes) => {
                Box::new(SerializedPageReader::new(bytes, &chunk, rows, None)?)
            }
            ChunkBytes::OnDisk(file) => {
                Box::new(SerializedPageReader::new(file, &chunk, rows, None)?)
            }
        })
    }

    /// The pages from the one that has this row on, and how many rows of theirs lie before it.
    pub fn pages_from(&self, mut row: usize) -> Result<(ChunkPages, usize)> {
        let mut pages = self.pages()?;
        let mut skipped_dictionary = None;
        while row > 0
            && let Some(page) = pages.peek_next_page()?
        {
            match page.num_levels {
                _ if page.is_dict => skipped_dictionary = Some(self.clone()),
                Some(rows) if rows <= row => row -= rows,
                _ => break,
            }
            pages.skip_next_page()?;
        }
        let pages = ChunkPages {
            pages,
            skipped_dictionary,
            waiting: None,
        };
        Ok((pages, row))
    }

    /// Arrow's reader of these rows, whose batches have one column of physical values.
    pub fn arrow_reader(&self, rows: std::ops::Range<usize>) -> Result<ParquetRecordBatchReader> {
        let (leaf, hint) = self.plain_type()?;
        let hint = hint.map(|hint| Fields::from(vec![Field::new(leaf.name(), hint, true)]));
        let schema = SchemaDescriptor::new(Arc::new(
            Type::group_type_builder("")
                .with_fields(vec![leaf])
                .build()?,
        ));
        let levels = parquet_to_arrow_field_levels(&schema, ProjectionMask::all(), hint.as_ref())?;
        let (pages, skipped) = self.pages_from(rows.start)?;
        let column = OneColumn {
            request: self,
            pages: Mutex::new(Some(Box::new(pages))),
        };
        let selection = (rows.len() < column.num_rows()).then(|| {
            RowSelection::from(vec![
                RowSelector::skip(skipped),
                RowSelector::select(rows.len()),
            ])
        });
        ParquetRecordBatchReader::try_new_with_row_groups(
            &levels,
            &column,
            self.batch_rows.min(rows.len()),
            selection,
        )
    }

    /// The column's type without annotations that would make Arrow convert it unchecked, and the Arrow type to ask for.
    fn plain_type(&self) -> Result<(TypePtr, Option<DataType>)> {
        let column = self
            .metadata
            .file_metadata()
            .schema_descr()
            .column(self.leaf);
        let plain = Type::primitive_type_builder(column.name(), column.physical_type())
            .with_repetition(column.self_type().get_basic_info().repetition());
        Ok(match column.physical_type() {
            Physical::INT32 | Physical::INT64 => (Arc::new(plain.build()?), None),
            Physical::INT96 => (Arc::new(plain.build()?), Some(TIMESTAMP)),
            Physical::BYTE_ARRAY if self.stored == StoredType::Text => {
                // Bytes that are not marked as text may be anything in a sound file, so the converter checks them.
                let (annotation, entry, view) = match column.converted_type() {
                    ConvertedType::UTF8 => {
                        (ConvertedType::UTF8, DataType::Utf8, DataType::Utf8View)
                    }
                    _ => (ConvertedType::NONE, DataType::Binary, DataType::BinaryView),
                };
                let dictionary = DataType::Dictionary(Box::new(DataType::Int32), Box::new(entry));
                let hint = if self.as_dictionary { dictionary } else { view };
                (
                    Arc::new(plain.with_converted_type(annotation).build()?),
                    Some(hint),
                )
            }
            _ => (column.self_type_ptr(), None),
        })
    }
}

struct OneColumn<'a> {
    request: &'a Request,
    pages: Mutex<Option<Box<dyn PageReader>>>,
}

impl RowGroups for OneColumn<'_> {
    fn num_rows(&self) -> usize {
        self.request.group_rows()
    }

    fn column_chunks(&self, _: usize) -> Result<Box<dyn PageIterator>> {
        Ok(Box::new(OneChunk(self.pages.lock().take())))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.request.row_group()))
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.request.metadata
    }
}

struct OneChunk(Option<Box<dyn PageReader>>);

impl Iterator for OneChunk {
    type Item = Result<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for OneChunk {}

/// The pages of a chunk from some row on.
pub(super) struct ChunkPages {
    pages: Box<dyn PageReader>,
    /// Where the dictionary is, until a page needs it. Most pages of a large chunk of measures are plain.
    skipped_dictionary: Option<Request>,
    /// The page that follows the dictionary.
    waiting: Option<Page>,
}

impl Iterator for ChunkPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for ChunkPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        if let Some(page) = self.waiting.take() {
            return Ok(Some(page));
        }
        let mut page = self.pages.get_next_page()?;
        let has_indices = page.as_ref().is_some_and(|page| {
            matches!(
                page.encoding(),
                Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY
            )
        });
        if let Some(request) = self.skipped_dictionary.take_if(|_| has_indices) {
            self.waiting = std::mem::replace(&mut page, request.pages()?.get_next_page()?);
        }
        match page {
            // A decoder would try to find the memory for them.
            Some(page)
                if page.is_dictionary_page()
                    && page.num_values() as usize > page.buffer().len() * 8 =>
            {
                Err(damaged("a dictionary claims more values than it holds"))
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        match &self.waiting {
            Some(page) => Ok(Some(PageMetadata {
                num_rows: None,
                num_levels: Some(page.num_values() as usize),
                is_dict: false,
            })),
            None => self.pages.peek_next_page(),
        }
    }

    fn skip_next_page(&mut self) -> Result<()> {
        match self.waiting.take() {
            Some(_) => Ok(()),
            None => self.pages.skip_next_page(),
        }
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        // No column that is read is nested, so no row spans pages.
        Ok(true)
    }
}
