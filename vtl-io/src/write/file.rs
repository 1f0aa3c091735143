//! One data file: a header, encoded blocks and a footer.

use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use parquet::file::metadata::RowGroupMetaData;
use vtl_model::{Diagnostic, Structure};

use super::column::OutputColumn;
use super::format::NewFileEncoder;
use super::gather::{BLOCK_ROWS, BlockGatherer, RowColumns, row_count};
use super::parquet::{MAGIC, ParquetEncoder, RowGroup, moved};
use super::pipeline::{Pipeline, RowStream, Workers};
use super::serial::SerialEncoder;
use super::stage::{Content, Sink};
use super::{BlockEncoder, NewEncoder, WriteOptions, unwritable};
use crate::read::{InputFile, read_footer};
use crate::structure_file::stored;

/// Encodes the blocks of one result, for any of its files.
pub(super) struct Encoder {
    format: FileEncoding,
    pub header: Bytes,
    width: usize,
}

enum FileEncoding {
    Parquet(ParquetEncoder),
    Blocks(Box<dyn BlockEncoder>),
    Serial(Arc<NewFileEncoder>, Vec<OutputColumn>),
}

pub(super) struct EncodedBlock {
    bytes: Bytes,
    rows: usize,
    row_group: Option<RowGroup>,
}

impl Encoder {
    /// `columns` are those that the files hold, which leaves out the ones that name partitions. Without
    /// `new_encoder`, the files are Parquet.
    pub fn new(
        name: &str,
        structure: &Structure,
        columns: Vec<OutputColumn>,
        new_encoder: Option<&NewEncoder>,
        options: &WriteOptions,
    ) -> Result<Arc<Self>, String> {
        let width = columns.len();
        let (header, format) = match new_encoder {
            None => {
                let encoder = ParquetEncoder::new(
                    columns,
                    options.periods,
                    stored::parquet_metadata(name, structure),
                );
                (
                    Bytes::from_static(MAGIC),
                    FileEncoding::Parquet(encoder.map_err(|error| error.to_string())?),
                )
            }
            Some(NewEncoder::Blocks(new_encoder)) => {
                let encoder = new_encoder(&columns);
                (encoder.header().into(), FileEncoding::Blocks(encoder))
            }
            Some(NewEncoder::Files(new_encoder)) => (
                Bytes::new(),
                FileEncoding::Serial(Arc::clone(new_encoder), columns),
            ),
        };
        Ok(Arc::new(Self {
            format,
            header,
            width,
        }))
    }

    /// Whether only a [`DataFile`] can encode rows, and [`Self::encode`] cannot.
    pub fn is_serial(&self) -> bool {
        matches!(self.format, FileEncoding::Serial(..))
    }

    pub fn encode(&self, block: &[RowColumns]) -> Result<EncodedBlock, String> {
        let (bytes, row_group) = match &self.format {
            FileEncoding::Parquet(encoder) => encoder
                .encode(block)
                .map(|(bytes, group)| (bytes, Some(group)))?,
            FileEncoding::Blocks(encoder) => (encoder.encode(block)?, None),
            FileEncoding::Serial(..) => return Err("its format has no blocks".into()),
        };
        Ok(EncodedBlock {
            bytes: bytes.into(),
            rows: row_count(block),
            row_group,
        })
    }
}

pub(super) struct DataFile {
    encoder: Arc<Encoder>,
    serial: Option<SerialEncoder>,
    sink: Sink,
    row_groups: Vec<RowGroupMetaData>,
    rows: u64,
    /// Parquet has no checksum here. In text, an edit may leave the size as it was.
    checksum: Option<flate2::Crc>,
}

pub(super) struct FinishedFile {
    pub content: Content,
    pub size: u64,
    pub rows: u64,
    pub crc32: Option<u32>,
    pub sha256: Option<String>,
}

impl DataFile {
    pub async fn start(encoder: Arc<Encoder>, sink: Sink) -> Result<Self, Diagnostic> {
        let checksum = (!matches!(encoder.format, FileEncoding::Parquet(_))).then(flate2::Crc::new);
        let serial = match &encoder.format {
            FileEncoding::Serial(new_encoder, columns) => Some(SerialEncoder::new(
                new_encoder(columns)?,
                sink.location.clone(),
            )),
            _ => None,
        };
        let mut file = Self {
            encoder,
            serial,
            sink,
            row_groups: Vec::new(),
            rows: 0,
            checksum,
        };
        file.put(file.encoder.header.clone()).await?;
        Ok(file)
    }

    async fn put(&mut self, bytes: Bytes) -> Result<(), Diagnostic> {
        if let Some(checksum) = &mut self.checksum {
            checksum.update(&bytes);
        }
        self.sink.append(bytes).await
    }

    pub async fn append(&mut self, block: EncodedBlock) -> Result<(), Diagnostic> {
        self.rows += block.rows as u64;
        if let (FileEncoding::Parquet(encoder), Some(group)) =
            (&self.encoder.format, block.row_group)
        {
            let described = encoder.describe(self.sink.size as i64, group);
            self.row_groups
                .push(described.map_err(|error| unwritable(&self.sink.location, error))?);
        }
        self.put(block.bytes).await
    }

    /// Appends the rows of a file that an equal encoder has written, without decoding them.
    pub async fn append_file(&mut self, file: &InputFile, rows: u64) -> Result<(), Diagnostic> {
        let start = self.encoder.header.len() as u64;
        let mut end = file.size;
        if let FileEncoding::Parquet(_) = self.encoder.format {
            let footer = read_footer(file).await?;
            let shift = (self.sink.size - start) as i64;
            end = start
                + footer
                    .row_groups()
                    .iter()
                    .map(|group| group.compressed_size() as u64)
                    .sum::<u64>();
            for group in footer.row_groups() {
                self.row_groups.push(
                    moved(group, shift).map_err(|error| unwritable(&self.sink.location, error))?,
                );
            }
        }
        for range in file.steps(start..end) {
            self.put(file.read(range).await?).await?;
            tokio::task::consume_budget().await;
        }
        self.rows += rows;
        Ok(())
    }

    pub async fn append_rows(
        &mut self,
        rows: RowStream,
        workers: &Workers,
    ) -> Result<(), Diagnostic> {
        if let Some(serial) = self.serial.take() {
            return self.append_serially(serial, rows).await;
        }
        let encoder = Arc::clone(&self.encoder);
        let location = self.sink.location.clone();
        let gatherer = BlockGatherer::new(BLOCK_ROWS, encoder.width);
        let mut blocks = Pipeline::new(
            rows,
            gatherer,
            workers.clone(),
            location.clone(),
            move |block| {
                encoder
                    .encode(&block)
                    .map_err(|why| unwritable(&location, why))
            },
        );
        while let Some(block) = blocks.next().await? {
            self.append(block).await?;
        }
        Ok(())
    }

    async fn append_serially(
        &mut self,
        mut serial: SerialEncoder,
        rows: RowStream,
    ) -> Result<(), Diagnostic> {
        let mut rows = rows.fuse().boxed();
        while let Some((bytes, count)) = serial.next_bytes(&mut rows).await? {
            self.rows += count as u64;
            self.put(bytes).await?;
        }
        self.serial = Some(serial);
        Ok(())
    }

    pub async fn finish(mut self) -> Result<FinishedFile, Diagnostic> {
        if let Some(mut serial) = self.serial.take() {
            while let Some(bytes) = serial.next_closing_bytes().await? {
                self.put(bytes).await?;
            }
        }
        if let FileEncoding::Parquet(encoder) = &self.encoder.format {
            let footer = encoder
                .footer(self.row_groups)
                .map_err(|error| unwritable(&self.sink.location, error))?;
            self.sink.append(footer.into()).await?;
        }
        let size = self.sink.size;
        let crc32 = self.checksum.map(|checksum| checksum.sum());
        let (content, sha256) = self.sink.finish().await?;
        Ok(FinishedFile {
            content,
            sha256,
            size,
            rows: self.rows,
            crc32,
        })
    }
}
