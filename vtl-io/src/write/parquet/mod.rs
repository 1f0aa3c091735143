//! Our own Parquet encoder. The `parquet` crate writes only the footer.
//!
//! Encoding is most of a simple job's time. The stock writer hashes every row of a code column and compresses plain
//! numbers; this one reads Arrow's layout directly, and each row group is encoded apart from the others.

mod bits;
mod numbers;
mod pages;
mod snappy;
mod text;

use std::sync::Arc;

use arrow::array::Array;
use arrow::datatypes::{Date32Type, Int32Type, Int64Type, TimestampMicrosecondType};
use pages::{ChunkWriter, ColumnChunk, Pages};
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, KeyValue, ParquetMetaData, ParquetMetaDataWriter,
    RowGroupMetaData,
};
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor, Type};
use vtl_model::time::{Interval, Period, PeriodStyle};

use super::column::{ColumnKind, OutputColumn};
use super::gather::{RowColumns, row_count};

pub(super) const MAGIC: &[u8] = b"PAR1";

/// What the footer says of a row group, wherever in a file it comes to lie.
#[derive(Debug)]
pub(super) struct RowGroup {
    rows: usize,
    chunks: Vec<ColumnChunk>,
}

pub(super) struct ParquetEncoder {
    columns: Vec<OutputColumn>,
    periods: PeriodStyle,
    schema: SchemaDescPtr,
    metadata: KeyValue,
}

impl ParquetEncoder {
    pub fn new(
        columns: Vec<OutputColumn>,
        periods: PeriodStyle,
        metadata: KeyValue,
    ) -> Result<Self, ParquetError> {
        let fields = columns
            .iter()
            .map(|column| field(column).map(Arc::new))
            .collect::<Result<_, _>>()?;
        let root = Type::group_type_builder("schema")
            .with_fields(fields)
            .build()?;
        Ok(Self {
            columns,
            periods,
            schema: Arc::new(SchemaDescriptor::new(Arc::new(root))),
            metadata,
        })
    }

    pub fn encode(&self, block: &[RowColumns]) -> Result<(Vec<u8>, RowGroup), String> {
        let rows = row_count(block);
        let mut pages = Pages::new((rows * 2 + 64) * self.columns.len());
        let chunks = self.columns.iter().enumerate().map(|(index, column)| {
            let held = |piece: &RowColumns| match column.kind {
                ColumnKind::Text | ColumnKind::Period | ColumnKind::Interval => {
                    Ok(piece.columns[index].clone())
                }
                _ => vtl_arrow::flat(&piece.columns[index]).map_err(|error| error.to_string()),
            };
            let arrays = block.iter().map(held).collect::<Result<Vec<_>, _>>()?;
            let arrays: Vec<&dyn Array> = arrays.iter().map(AsRef::as_ref).collect();
            self.encode_column(column, &arrays, &mut pages)
                .map_err(|why| format!("in {}, {why}", column.name))
        });
        let chunks = chunks.collect::<Result<_, _>>()?;
        Ok((pages.bytes, RowGroup { rows, chunks }))
    }

    fn encode_column(
        &self,
        column: &OutputColumn,
        arrays: &[&dyn Array],
        pages: &mut Pages,
    ) -> Result<ColumnChunk, String> {
        let mut writer = ChunkWriter::new(pages, arrays, is_optional(column));
        let chunk = &mut writer;
        let statistics = match column.kind {
            ColumnKind::Text => text::strings(chunk, arrays),
            ColumnKind::Period => {
                text::spelt::<Int32Type>(chunk, arrays, |n| Period(n as i32).format(self.periods))
            }
            ColumnKind::Interval => {
                text::spelt::<Int64Type>(chunk, arrays, |n| Interval(n).to_string())
            }
            ColumnKind::Integer => numbers::integers::<Int64Type>(chunk, arrays),
            ColumnKind::Day => numbers::integers::<Date32Type>(chunk, arrays),
            ColumnKind::Timestamp => numbers::integers::<TimestampMicrosecondType>(chunk, arrays),
            ColumnKind::Decimal { precision, .. } => numbers::decimals(chunk, arrays, precision),
            ColumnKind::Double => numbers::doubles(chunk, arrays),
            ColumnKind::Boolean => numbers::booleans(chunk, arrays),
            ColumnKind::Null => numbers::nulls(chunk),
        }?;
        Ok(writer.finish(statistics))
    }

    /// The end of a file that has these row groups.
    pub fn footer(&self, groups: Vec<RowGroupMetaData>) -> Result<Vec<u8>, ParquetError> {
        let rows = groups.iter().map(RowGroupMetaData::num_rows).sum();
        let created_by = concat!("vtl version ", env!("CARGO_PKG_VERSION")).to_owned();
        let metadata = Some(vec![self.metadata.clone()]);
        let file = FileMetaData::new(
            1,
            rows,
            Some(created_by),
            metadata,
            Arc::clone(&self.schema),
            None,
        );
        let mut footer = Vec::new();
        ParquetMetaDataWriter::new(&mut footer, &ParquetMetaData::new(file, groups)).finish()?;
        Ok(footer)
    }

    /// The footer's entry for a row group that starts at this offset.
    pub fn describe(&self, offset: i64, group: RowGroup) -> Result<RowGroupMetaData, ParquetError> {
        let size = group
            .chunks
            .iter()
            .map(|chunk| chunk.uncompressed_size as i64)
            .sum();
        let columns = group
            .chunks
            .into_iter()
            .zip(self.schema.columns())
            .map(|(chunk, column)| {
                ColumnChunkMetaData::builder(Arc::clone(column))
                    .set_compression(Compression::SNAPPY)
                    .set_encodings_mask(chunk.encodings)
                    .set_num_values(group.rows as i64)
                    .set_total_compressed_size((chunk.end - chunk.start) as i64)
                    .set_total_uncompressed_size(chunk.uncompressed_size as i64)
                    .set_dictionary_page_offset(
                        (chunk.data_start > chunk.start).then_some(offset + chunk.start as i64),
                    )
                    .set_data_page_offset(offset + chunk.data_start as i64)
                    .set_statistics(chunk.statistics)
                    .build()
            });
        RowGroupMetaData::builder(Arc::clone(&self.schema))
            .set_column_metadata(columns.collect::<Result<_, _>>()?)
            .set_num_rows(group.rows as i64)
            .set_total_byte_size(size)
            .set_file_offset(offset)
            .build()
    }
}

/// The same row group, some bytes further on in a file.
pub(super) fn moved(
    group: &RowGroupMetaData,
    bytes: i64,
) -> Result<RowGroupMetaData, ParquetError> {
    let columns = group.columns().iter().map(|chunk| {
        let builder = chunk
            .clone()
            .into_builder()
            .set_data_page_offset(chunk.data_page_offset() + bytes);
        builder
            .set_dictionary_page_offset(chunk.dictionary_page_offset().map(|offset| offset + bytes))
            .build()
    });
    RowGroupMetaData::builder(group.schema_descr_ptr())
        .set_column_metadata(columns.collect::<Result<_, _>>()?)
        .set_num_rows(group.num_rows())
        .set_total_byte_size(group.total_byte_size())
        .set_file_offset(group.file_offset().unwrap_or_default() + bytes)
        .build()
}

fn is_optional(column: &OutputColumn) -> bool {
    !column.is_identifier || column.kind == ColumnKind::Null
}

fn field(column: &OutputColumn) -> Result<Type, ParquetError> {
    let typed = |physical, logical| {
        Type::primitive_type_builder(&column.name, physical).with_logical_type(logical)
    };
    let field = match column.kind {
        ColumnKind::Text | ColumnKind::Period | ColumnKind::Interval => {
            typed(Physical::BYTE_ARRAY, Some(LogicalType::String))
        }
        ColumnKind::Integer => typed(Physical::INT64, None),
        ColumnKind::Double => typed(Physical::DOUBLE, None),
        ColumnKind::Boolean => typed(Physical::BOOLEAN, None),
        ColumnKind::Day => typed(Physical::INT32, Some(LogicalType::Date)),
        ColumnKind::Timestamp => typed(
            Physical::INT64,
            Some(LogicalType::timestamp(false, TimeUnit::MICROS)),
        ),
        ColumnKind::Null => typed(Physical::INT32, Some(LogicalType::Unknown)),
        ColumnKind::Decimal { precision, scale } => {
            let logical = Some(LogicalType::decimal(scale.into(), precision.into()));
            let field = match numbers::decimal_bytes(precision) {
                4 => typed(Physical::INT32, logical),
                8 => typed(Physical::INT64, logical),
                width => typed(Physical::FIXED_LEN_BYTE_ARRAY, logical).with_length(width as i32),
            };
            field
                .with_precision(precision.into())
                .with_scale(scale.into())
        }
    };
    field
        .with_repetition(if is_optional(column) {
            Repetition::OPTIONAL
        } else {
            Repetition::REQUIRED
        })
        .build()
}
