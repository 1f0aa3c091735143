//! Decoding one part.

use std::fs::File;
use std::sync::Arc;

use arrow::array::{ArrayRef, new_null_array};
use arrow::datatypes::DataType;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use super::convert::{Converted, Converter};
use super::footer::byte_range;
use super::guard::{damaged, guarded};
use super::pages::{Fetched, Request};
use super::{PreparedParquet, Slice};
use crate::read::{BadCells, Chunk, FileOrigin, MOST_BAD_CELLS, Result};

pub(super) fn read(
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

struct RowGroupDecoder {
    file: Arc<PreparedParquet>,
    part: usize,
    columns: Vec<ColumnDecoder>,
    rows_done: usize,
    /// The file, if pages are read from it as they are needed.
    on_disk: Option<Arc<File>>,
}

struct ColumnDecoder {
    column: usize,
    /// The column's reader, or `None` if it has no values.
    reader: Option<ParquetRecordBatchReader>,
    converter: Converter,
}

impl RowGroupDecoder {
    async fn start(
        file: Arc<PreparedParquet>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> Result<Self> {
        let (input, Slice { group, rows }) = (&file.open.file, &file.slices[part]);
        // A piece of a large row group reads only its own pages.
        let on_disk = match &input.place {
            FileOrigin::Disk(path, _) if rows.len() < file.group_rows(*group) => Some(Arc::new(
                File::open(path).map_err(|error| input.unreachable(error))?,
            )),
            _ => None,
        };
        let chunks = columns
            .iter()
            .filter_map(|(column, _)| file.chunk(*group, *column));
        let ranges: Vec<_> = chunks
            .filter(|_| on_disk.is_none())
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
                let request = Request {
                    metadata: &file.open.metadata,
                    group: *group,
                    leaf,
                    rows: rows.clone(),
                    stored: &column.stored,
                    as_dictionary: converter.parses_text(),
                    batch_rows: file.open.context.options.batch_rows,
                };
                match &on_disk {
                    Some(disk) => request.reader(disk.clone()),
                    None => request.reader(Arc::new(
                        fetched
                            .next()
                            .ok_or_else(|| damaged("a column is missing"))?,
                    )),
                }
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
        let open = &self.file.open;
        let rows =
            (self.file.parts[self.part].rows - self.rows_done).min(open.context.options.batch_rows);
        if rows == 0 {
            return Ok(None);
        }
        let mut faults = Vec::new();
        let decode = |column: &mut ColumnDecoder| column.decode(rows, &mut faults);
        let columns = guarded(&open.file, || self.columns.iter_mut().map(decode).collect());
        if let Some(handle) = &self.on_disk {
            open.file.check_unchanged(handle)?;
        }
        let columns = columns?;
        faults.sort();
        for (row, column, (value, fault)) in faults {
            let place = format!(
                "row {}",
                self.file.first_row(self.part) + self.rows_done + row
            );
            bad_cells.push(
                &open.file.name,
                place,
                &self.file.columns[column].component.name,
                &value,
                fault,
            );
        }
        self.rows_done += rows;
        Ok(Some(Chunk { rows, columns }))
    }
}

/// A bad cell's row and column, its value, and what is wrong with it.
type DecodeError = (usize, usize, (String, String));

impl ColumnDecoder {
    fn decode(
        &mut self,
        rows: usize,
        faults: &mut Vec<DecodeError>,
    ) -> parquet::errors::Result<ArrayRef> {
        let Some(reader) = &mut self.reader else {
            return Ok(new_null_array(&self.converter.target, rows));
        };
        let batch = reader
            .next()
            .transpose()?
            .filter(|batch| batch.num_rows() == rows);
        let batch = batch
            .ok_or_else(|| damaged("a column has not as many values as its row group has rows"))?;
        let raw = batch.column(0);
        let Converted { array, bad_rows } = self.converter.convert(raw)?;
        let fault = |row| (row, self.column, self.converter.describe(raw, row));
        faults.extend(bad_rows.into_iter().take(MOST_BAD_CELLS).map(fault));
        Ok(array)
    }
}
