//! One data file: a header, encoded blocks and a footer.

use std::sync::Arc;

use bytes::Bytes;
use parquet::file::metadata::RowGroupMetaData;
use vtl_model::{Diagnostic, Structure};

use super::column::{Column, Kind};
use super::csv::CsvStyle;
use super::gather::{BLOCK_ROWS, Gatherer, Rows, row_count};
use super::parquet::{MAGIC, ParquetEncoder, RowGroup, moved};
use super::pipeline::{Pipeline, RowStream, Workers};
use super::stage::{Content, Sink};
use super::{OutputFormat, WriteOptions, unwritable};
use crate::read::{InputFile, read_footer};
use crate::sdmx::publication;
use crate::structure_file::stored;

/// Encodes the blocks of one result, for any of its files.
pub(super) struct Encoder {
    format: Format,
    header: Bytes,
    width: usize,
}

enum Format {
    Parquet(ParquetEncoder),
    Csv(CsvStyle, Vec<Kind>, String),
}

pub(super) struct Encoded {
    bytes: Bytes,
    rows: usize,
    row_group: Option<RowGroup>,
}

impl Encoder {
    /// `columns` are those that the files hold, which leaves out the ones that name partitions. `row_start` has
    /// the cells of SDMX-CSV that come before them.
    pub fn new(
        name: &str,
        structure: &Structure,
        columns: Vec<Column>,
        row_start: &str,
        options: &WriteOptions,
    ) -> Result<Arc<Self>, String> {
        let width = columns.len();
        let (header, format) = match options.format {
            OutputFormat::Parquet => {
                let encoder = ParquetEncoder::new(columns, options.periods, stored::parquet_metadata(name, structure));
                (Bytes::from_static(MAGIC), Format::Parquet(encoder.map_err(|error| error.to_string())?))
            }
            OutputFormat::Csv | OutputFormat::SdmxCsv => {
                let style = CsvStyle { periods: options.periods, spreadsheet: options.spreadsheet };
                let controls = publication::HEADER.into_iter().filter(|_| options.format == OutputFormat::SdmxCsv);
                let header = style.header(controls.chain(columns.iter().map(|column| column.name.as_str())));
                (
                    header.into(),
                    Format::Csv(style, columns.iter().map(|column| column.kind).collect(), row_start.to_owned()),
                )
            }
        };
        Ok(Arc::new(Self { format, header, width }))
    }

    pub fn encode(&self, block: &[Rows]) -> Result<Encoded, String> {
        let (bytes, row_group) = match &self.format {
            Format::Parquet(encoder) => encoder.encode(block).map(|(bytes, group)| (bytes, Some(group)))?,
            Format::Csv(style, kinds, row_start) => (style.encode(row_start, kinds, block), None),
        };
        Ok(Encoded { bytes: bytes.into(), rows: row_count(block), row_group })
    }
}

pub(super) struct DataFile {
    encoder: Arc<Encoder>,
    sink: Sink,
    row_groups: Vec<RowGroupMetaData>,
    rows: u64,
}

pub(super) struct FinishedFile {
    pub content: Content,
    pub size: u64,
    pub rows: u64,
}

impl DataFile {
    pub async fn start(encoder: Arc<Encoder>, mut sink: Sink) -> Result<Self, Diagnostic> {
        sink.append(encoder.header.clone()).await?;
        Ok(Self { encoder, sink, row_groups: Vec::new(), rows: 0 })
    }

    pub async fn append(&mut self, block: Encoded) -> Result<(), Diagnostic> {
        self.rows += block.rows as u64;
        if let (Format::Parquet(encoder), Some(group)) = (&self.encoder.format, block.row_group) {
            let described = encoder.describe(self.sink.size as i64, group);
            self.row_groups.push(described.map_err(|error| unwritable(&self.sink.location, error))?);
        }
        self.sink.append(block.bytes).await
    }

    /// Appends the rows of a file that an equal encoder has written, without decoding them.
    pub async fn append_file(&mut self, file: &InputFile, rows: u64) -> Result<(), Diagnostic> {
        const BYTES_AT_ONCE: u64 = 8 << 20;
        let (start, mut end) = (self.encoder.header.len() as u64, file.size);
        if let Format::Parquet(_) = self.encoder.format {
            let (footer, shift) = (read_footer(file).await?, (self.sink.size - start) as i64);
            end = start + footer.row_groups().iter().map(|group| group.compressed_size() as u64).sum::<u64>();
            for group in footer.row_groups() {
                self.row_groups.push(moved(group, shift).map_err(|error| unwritable(&self.sink.location, error))?);
            }
        }
        for from in (start..end).step_by(BYTES_AT_ONCE as usize) {
            self.sink.append(file.read(from..end.min(from + BYTES_AT_ONCE)).await?).await?;
        }
        self.rows += rows;
        Ok(())
    }

    pub async fn append_rows(&mut self, rows: RowStream, workers: &Workers) -> Result<(), Diagnostic> {
        let (encoder, location) = (Arc::clone(&self.encoder), self.sink.location.clone());
        let gatherer = Gatherer::new(BLOCK_ROWS, encoder.width);
        let mut blocks = Pipeline::new(rows, gatherer, workers.clone(), location.clone(), move |block| {
            encoder.encode(&block).map_err(|why| unwritable(&location, why))
        });
        while let Some(block) = blocks.next().await? {
            self.append(block).await?;
        }
        Ok(())
    }

    pub async fn finish(mut self) -> Result<FinishedFile, Diagnostic> {
        if let Format::Parquet(encoder) = &self.encoder.format {
            let footer = encoder.footer(self.row_groups).map_err(|error| unwritable(&self.sink.location, error))?;
            self.sink.append(footer.into()).await?;
        }
        let size = self.sink.size;
        Ok(FinishedFile { content: self.sink.finish().await?, size, rows: self.rows })
    }
}
