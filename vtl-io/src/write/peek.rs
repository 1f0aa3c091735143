//! Reads what a data file in the output folder says of itself, without its rows.

use bytes::Bytes;
use object_store::ObjectStoreExt;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use vtl_model::{Diagnostic, Structure, codes};

use super::OutputFormat;
use crate::{Access, Location, structure_from_parquet};

/// A file that was there before the run.
#[derive(Clone)]
pub(super) struct OldFile {
    pub location: Location,
    pub size: u64,
}

impl OldFile {
    pub async fn at(location: Location) -> Result<Self, Diagnostic> {
        let found = location
            .store()
            .head(location.path())
            .await
            .map_err(|e| location.error(Access::Read, &e))?;
        Ok(Self {
            location,
            size: found.size,
        })
    }

    pub fn is_parquet(&self) -> bool {
        self.location
            .path()
            .as_ref()
            .ends_with(OutputFormat::Parquet.extension())
    }

    /// Its own structure, if it has one, and the names of its columns.
    pub async fn outline(&self) -> Result<(Option<Structure>, Vec<String>), Diagnostic> {
        const LONGEST_HEADER: u64 = 1 << 20;
        if !self.is_parquet() {
            return Ok((
                None,
                header_names(&self.read(0..self.size.min(LONGEST_HEADER)).await?),
            ));
        }
        let footer = self.footer().await?;
        let metadata = footer.file_metadata();
        let columns = metadata
            .schema_descr()
            .columns()
            .iter()
            .map(|column| column.name().to_owned())
            .collect();
        Ok((
            structure_from_parquet(&self.location, metadata.key_value_metadata())?,
            columns,
        ))
    }

    pub async fn footer(&self) -> Result<ParquetMetaData, Diagnostic> {
        let unreadable = || {
            Diagnostic::new(
                codes::OUTPUT_CONFLICT,
                format!("cannot tell the structure of {}", self.location),
            )
        };
        // A Parquet file ends with its footer, the footer's length and four letters.
        let end = self.size.checked_sub(8).ok_or_else(unreadable)?;
        let length = self
            .read(end..self.size)
            .await?
            .first_chunk()
            .map(|bytes| u64::from(u32::from_le_bytes(*bytes)));
        let start = length
            .filter(|length| *length > 0)
            .and_then(|length| end.checked_sub(length));
        let footer = self.read(start.ok_or_else(unreadable)?..end).await?;
        ParquetMetaDataReader::decode_metadata(&footer).map_err(|_| unreadable())
    }

    /// Hands all its bytes to `take`, a few megabytes at a time.
    pub async fn read_all(
        &self,
        mut take: impl FnMut(&[u8]) -> Result<(), Diagnostic>,
    ) -> Result<(), Diagnostic> {
        const BYTES_AT_ONCE: u64 = 8 << 20;
        for start in (0..self.size).step_by(BYTES_AT_ONCE as usize) {
            take(
                &self
                    .read(start..self.size.min(start + BYTES_AT_ONCE))
                    .await?,
            )?;
        }
        Ok(())
    }

    async fn read(&self, range: std::ops::Range<u64>) -> Result<Bytes, Diagnostic> {
        let file = &self.location;
        file.store()
            .get_range(file.path(), range)
            .await
            .map_err(|error| file.error(Access::Read, &error))
    }
}

/// Whether vtl wrote a Parquet file. Some programs keep our stored structure when they rewrite one, so that proves nothing.
pub(super) fn is_our_parquet(footer: &ParquetMetaData) -> bool {
    footer
        .file_metadata()
        .created_by()
        .is_some_and(|writer| writer.starts_with("vtl version "))
}

/// The names in the first line of CSV.
pub(super) fn header_names(start: &[u8]) -> Vec<String> {
    let start = String::from_utf8_lossy(start);
    let header = start
        .trim_start_matches('\u{feff}')
        .lines()
        .next()
        .unwrap_or_default();
    header
        .split(',')
        .map(|name| name.trim_matches('"').to_owned())
        .collect()
}
