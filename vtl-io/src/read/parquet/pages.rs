//! Arrow's decoder, set to work on one column chunk.

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields};
use bytes::{Buf, Bytes};
use parquet::arrow::arrow_reader::{
    ParquetRecordBatchReader, RowGroups, RowSelection, RowSelector,
};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::basic::{ConvertedType, Type as Physical};
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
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

/// Which rows of which column chunk to decode, and how.
pub(super) struct Request<'a> {
    pub metadata: &'a ParquetMetaData,
    pub group: usize,
    pub leaf: usize,
    pub rows: Range<usize>,
    pub stored: &'a StoredType,
    pub as_dictionary: bool,
    pub batch_rows: usize,
}

impl Request<'_> {
    /// A reader of batches of one column, which holds physical values.
    pub fn reader<R: ChunkReader + 'static>(
        &self,
        bytes: Arc<R>,
    ) -> Result<ParquetRecordBatchReader> {
        let (leaf, hint) = self.plain_type()?;
        let hint = hint.map(|hint| Fields::from(vec![Field::new(leaf.name(), hint, true)]));
        let schema = SchemaDescriptor::new(Arc::new(
            Type::group_type_builder("")
                .with_fields(vec![leaf])
                .build()?,
        ));
        let levels = parquet_to_arrow_field_levels(&schema, ProjectionMask::all(), hint.as_ref())?;
        let column = OneColumn {
            request: self,
            bytes,
        };
        let selection = (self.rows.len() < column.num_rows()).then(|| {
            RowSelection::from(vec![
                RowSelector::skip(self.rows.start),
                RowSelector::select(self.rows.len()),
            ])
        });
        ParquetRecordBatchReader::try_new_with_row_groups(
            &levels,
            &column,
            self.batch_rows.min(self.rows.len()),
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
            Physical::BYTE_ARRAY if *self.stored == StoredType::Text => {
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

struct OneColumn<'a, R> {
    request: &'a Request<'a>,
    bytes: Arc<R>,
}

impl<R> OneColumn<'_, R> {
    fn group(&self) -> &RowGroupMetaData {
        self.request.metadata.row_group(self.request.group)
    }
}

impl<R: ChunkReader + 'static> RowGroups for OneColumn<'_, R> {
    fn num_rows(&self) -> usize {
        self.group().num_rows() as usize
    }

    fn column_chunks(&self, _: usize) -> Result<Box<dyn PageIterator>> {
        let chunk = self.group().column(self.request.leaf);
        let dictionary = chunk.dictionary_page_offset().filter(|offset| *offset > 0);
        let chunk = chunk
            .clone()
            .into_builder()
            .set_dictionary_page_offset(dictionary)
            .build()?;
        let pages = SerializedPageReader::new(self.bytes.clone(), &chunk, self.num_rows(), None)?;
        Ok(Box::new(OneChunk(Some(Box::new(SoundPages(pages))))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.group()))
    }

    fn metadata(&self) -> &ParquetMetaData {
        self.request.metadata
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

/// Refuses a dictionary that claims more values than it has bytes, for which Arrow would try to find the memory.
struct SoundPages<P>(P);

impl<P: PageReader> Iterator for SoundPages<P> {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl<P: PageReader> PageReader for SoundPages<P> {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        match self.0.get_next_page()? {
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
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        self.0.at_record_boundary()
    }
}
