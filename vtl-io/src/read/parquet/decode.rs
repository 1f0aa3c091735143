//! Decoding one part.

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, new_null_array};
use arrow::datatypes::DataType;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::file::metadata::ColumnChunkMetaData;
use vtl_arrow::flat;
use vtl_common::PART_BYTES;

use super::convert::{Converted, Converter};
use super::footer::byte_range;
use super::guard::{damaged, guarded};
use super::pages::{ChunkBytes, Fetched, Request};
use super::values::{ValueReader, too_few};
use super::{PreparedParquet, Slice};
use crate::read::{BadCell, BadCells, Chunk, FileOrigin, LenientChunk, MOST_BAD_CELLS, Result};

/// A column chunk of up to this many bytes is fetched whole even for a piece of its row group.
const SMALL_CHUNK: i64 = 256 << 10;

pub(super) fn read(
    file: Arc<PreparedParquet>,
    part: usize,
    columns: Vec<(usize, DataType)>,
) -> BoxStream<'static, Result<Chunk>> {
    let chunks = read_coded(file, part, columns);
    chunks.map(|chunk| chunk?.flat()).boxed()
}

/// As [`read`], but the columns with a small dictionary are coded.
pub(super) fn read_coded(
    file: Arc<PreparedParquet>,
    part: usize,
    columns: Vec<(usize, DataType)>,
) -> BoxStream<'static, Result<Chunk>> {
    let chunks = |decoder| {
        stream::try_unfold(decoder, async |mut decoder: RowGroupDecoder| {
            Ok(decoder.next()?.map(|chunk| (chunk, decoder)))
        })
    };
    stream::once(RowGroupDecoder::start(file, part, columns))
        .map_ok(chunks)
        .try_flatten()
        .boxed()
}

pub(super) fn read_leniently(
    file: Arc<PreparedParquet>,
    part: usize,
    columns: Vec<(usize, DataType)>,
) -> BoxStream<'static, Result<LenientChunk>> {
    let chunks = |decoder| {
        stream::try_unfold(decoder, async |mut decoder: RowGroupDecoder| {
            let Some(mut lenient) = decoder.decode_up_to(usize::MAX)? else {
                return Ok(None);
            };
            lenient.chunk = lenient.chunk.flat()?;
            Ok(Some((lenient, decoder)))
        })
    };
    let decoder = stream::once(RowGroupDecoder::start(file, part, columns));
    decoder.map_ok(chunks).try_flatten().boxed()
}

struct RowGroupDecoder {
    file: Arc<PreparedParquet>,
    part: usize,
    columns: Vec<ColumnDecoder>,
    rows_done: usize,
    batch_rows: usize,
    /// The file, if pages are read from it as they are needed.
    on_disk: Option<Arc<File>>,
}

struct ColumnDecoder {
    column: usize,
    /// The column's reader, or `None` if it has no values.
    reader: Option<ColumnReader>,
    converter: Converter,
}

/// Reads physical values with our decoder, until a page needs Arrow's.
struct ColumnReader {
    request: Request,
    /// The rows of the row group that are still to be read.
    rows: Range<usize>,
    own: Option<ValueReader>,
    arrow: Option<ParquetRecordBatchReader>,
}

impl ColumnReader {
    fn new(request: Request, rows: Range<usize>) -> parquet::errors::Result<Self> {
        Ok(Self {
            own: ValueReader::new(&request, rows.start)?,
            arrow: None,
            request,
            rows,
        })
    }

    fn read(
        &mut self,
        rows: usize,
        converter: &mut Converter,
    ) -> parquet::errors::Result<ArrayRef> {
        if let Some(own) = &mut self.own
            && let Some(values) = own.read(rows, converter)?
        {
            self.rows.start += rows;
            return Ok(values);
        }
        self.own = None;
        let arrow = match &mut self.arrow {
            Some(arrow) => arrow,
            none => none.insert(self.request.arrow_reader(self.rows.clone())?),
        };
        let batch = arrow.next().transpose()?;
        let batch = batch.filter(|batch| batch.num_rows() == rows);
        Ok(batch.ok_or_else(too_few)?.column(0).clone())
    }
}

impl RowGroupDecoder {
    async fn start(
        file: Arc<PreparedParquet>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> Result<Self> {
        let (input, Slice { group, rows }) = (&file.open.file, &file.slices[part]);
        let batch_rows = file.batch_rows(part, &columns);
        let positions: Vec<usize> = columns.iter().map(|(column, _)| *column).collect();
        let bytes = file.share(part, &positions, ColumnChunkMetaData::compressed_size);
        // A piece of a large row group reads only its own pages, and a large part only a few at a time.
        let is_paged = rows.len() < file.group_rows(*group) || bytes > PART_BYTES as u64 / 2;
        let on_disk = match &input.place {
            FileOrigin::Disk(path, _) if is_paged => Some(Arc::new(
                File::open(path).map_err(|error| input.unreachable(error))?,
            )),
            _ => None,
        };
        let chunks = columns
            .iter()
            .filter_map(|(column, _)| file.chunk(*group, *column));
        let small = SMALL_CHUNK.min((PART_BYTES / 4 / columns.len().max(1)) as i64);
        let disk_for = |chunk: &ColumnChunkMetaData| {
            on_disk.clone().filter(|_| chunk.compressed_size() > small)
        };
        let ranges: Vec<_> = chunks
            .filter(|chunk| disk_for(chunk).is_none())
            .map(byte_range)
            .collect();
        let pieces = input.read_ranges(&ranges).await?;
        let mut fetched = ranges.iter().zip(pieces).map(|(range, bytes)| Fetched {
            start: range.start,
            bytes,
        });

        let start_column = |(index, target): (usize, DataType)| {
            let column = &file.columns[index];
            let mut converter = Converter::new(&column.stored, column.component.data_type, target);
            if !file
                .open
                .context
                .instants
                .lock()
                .contains(&column.component.name)
            {
                converter.midnights = column.midnights;
            }
            let reader = column.leaf.map(|leaf| {
                let bytes = match disk_for(file.open.metadata.row_group(*group).column(leaf)) {
                    Some(disk) => ChunkBytes::OnDisk(disk),
                    None => ChunkBytes::Fetched(Arc::new(
                        fetched
                            .next()
                            .ok_or_else(|| damaged("a column is missing"))?,
                    )),
                };
                let request = Request {
                    metadata: file.open.metadata.clone(),
                    bytes,
                    group: *group,
                    leaf,
                    stored: column.stored.clone(),
                    is_identifier: column.component.is_identifier(),
                    as_dictionary: converter.parses_text(),
                    batch_rows,
                };
                ColumnReader::new(request, rows.clone())
            });
            Ok(ColumnDecoder {
                column: index,
                reader: reader.transpose()?,
                converter,
            })
        };
        let columns = guarded(input, || columns.into_iter().map(start_column).collect());
        if let Some(handle) = &on_disk {
            input.check_unchanged(handle)?;
        }
        Ok(Self {
            columns: columns?,
            file,
            part,
            rows_done: 0,
            batch_rows,
            on_disk,
        })
    }

    fn next(&mut self) -> Result<Option<Chunk>> {
        let mut bad_cells = BadCells::default();
        let chunk = self.decode(&mut bad_cells)?;
        while !bad_cells.is_empty()
            && !bad_cells.is_full()
            && self.decode(&mut bad_cells)?.is_some()
        {}
        bad_cells.finish().map(|()| chunk)
    }

    fn decode(&mut self, bad_cells: &mut BadCells) -> Result<Option<Chunk>> {
        let start = self.rows_done;
        let Some(mut read) = self.decode_up_to(MOST_BAD_CELLS)? else {
            return Ok(None);
        };
        read.bad_cells.sort();
        for cell in read.bad_cells {
            let place = format!("row {}", self.file.first_row(self.part) + start + cell.row);
            let name = &self.file.columns[cell.column].component.name;
            bad_cells.push(
                &self.file.open.file.name,
                place,
                name,
                &cell.value,
                cell.fault,
            );
        }
        Ok(Some(read.chunk))
    }

    /// The next chunk, with the first `most` bad cells of each column.
    fn decode_up_to(&mut self, most: usize) -> Result<Option<LenientChunk>> {
        let open = &self.file.open;
        let rows = (self.file.parts[self.part].rows - self.rows_done).min(self.batch_rows);
        if rows == 0 {
            return Ok(None);
        }
        let mut bad_cells = Vec::new();
        let decode = |column: &mut ColumnDecoder| column.decode(rows, most, &mut bad_cells);
        let columns = guarded(&open.file, || self.columns.iter_mut().map(decode).collect());
        if let Some(handle) = &self.on_disk {
            open.file.check_unchanged(handle)?;
        }
        let chunk = Chunk {
            rows,
            columns: columns?,
        };
        self.rows_done += rows;
        Ok(Some(LenientChunk { chunk, bad_cells }))
    }
}

impl ColumnDecoder {
    fn decode(
        &mut self,
        rows: usize,
        most: usize,
        bad_cells: &mut Vec<BadCell>,
    ) -> parquet::errors::Result<ArrayRef> {
        let Some(reader) = &mut self.reader else {
            return Ok(new_null_array(&self.converter.target, rows));
        };
        let raw = reader.read(rows, &mut self.converter)?;
        if let Some(coded) = self.converter.convert_entries(&raw)? {
            return Ok(coded);
        }
        let raw = &flat(&raw)?;
        let Converted { array, bad_rows } = self.converter.convert(raw)?;
        for row in bad_rows.into_iter().take(most) {
            let (value, fault) = self.converter.describe(raw, row);
            let column = self.column;
            bad_cells.push(BadCell {
                row,
                column,
                value,
                fault,
            });
        }
        Ok(array)
    }
}
