//! Reads what a data file in the output folder says of itself, and counts its rows.

use futures::TryStreamExt;
use object_store::ObjectStoreExt;
use parquet::file::metadata::ParquetMetaData;
use vtl_model::{Diagnostic, Structure, codes};

use super::{OutputFormat, WriteOptions};
use crate::read::{FileOrigin, InputFile, read_footer};
use crate::{Access, Declarations, Formats, Location, ReadOptions, Source, structure_from_parquet};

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
            .ends_with(OutputFormat::PARQUET.extension())
    }

    /// Its own structure, if it has one, and the names of its columns.
    pub async fn outline(
        &self,
        formats: Formats,
    ) -> Result<(Option<Structure>, Vec<String>), Diagnostic> {
        const LONGEST_HEADER: u64 = 1 << 20;
        if !self.is_parquet() {
            return Ok((
                None,
                formats.column_names(
                    &self
                        .as_input()
                        .read(0..self.size.min(LONGEST_HEADER))
                        .await?,
                ),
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
        read_footer(&self.as_input())
            .await
            .map_err(|error| match error.code() {
                codes::CORRUPT_FILE | codes::UNSUPPORTED_FORMAT => Diagnostic::new(
                    codes::OUTPUT_CONFLICT,
                    format!("cannot tell the structure of {}", self.location),
                ),
                _ => error,
            })
    }

    /// How many rows it has, or `None` if it cannot be read. Only some formats need its `structure` for that.
    pub async fn rows(&self, structure: Option<&Structure>, options: &WriteOptions) -> Option<u64> {
        if self.is_parquet() {
            let rows = self.footer().await.ok()?.file_metadata().num_rows();
            return u64::try_from(rows).ok();
        }
        let format = &options.format;
        if !format.is_serial && self.location.path().as_ref().ends_with(format.extension()) {
            return Some(self.lines().await.ok()?.saturating_sub(1));
        }
        let reading = ReadOptions {
            trust_keys: true,
            ..options.for_stored_files()
        };
        let (location, bare) = (self.location.clone(), Declarations::default());
        let source = Source::open_at(location, "", Some(structure?.clone()), &bare, &reading);
        let scan = source.await.ok()?.prepare().await.ok()?.scan(&[], &[]);
        let mut rows = 0;
        for part in 0..scan.parts().len() {
            let mut batches = scan.read(part);
            while let Some(batch) = batches.try_next().await.ok()? {
                rows += batch.num_rows() as u64;
            }
        }
        Some(rows)
    }

    /// The lines of a text table. A line break between quotes ends none.
    async fn lines(&self) -> Result<u64, Diagnostic> {
        let (mut lines, mut is_quoted, mut is_ended) = (0, false, true);
        let count = |bytes: &[u8]| {
            for at in memchr::memchr2_iter(b'"', b'\n', bytes) {
                is_quoted ^= bytes[at] == b'"';
                lines += u64::from(bytes[at] == b'\n' && !is_quoted);
            }
            is_ended = bytes.ends_with(b"\n");
            Ok(())
        };
        self.read_all(count).await?;
        Ok(lines + u64::from(!is_ended))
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
                    .as_input()
                    .read(start..self.size.min(start + BYTES_AT_ONCE))
                    .await?,
            )?;
        }
        Ok(())
    }

    fn as_input(&self) -> InputFile {
        InputFile {
            name: self.location.to_string(),
            size: self.size,
            place: FileOrigin::unstamped(&self.location),
        }
    }
}

/// Whether vtl wrote a Parquet file. Some programs keep our stored structure when they rewrite one, so that proves nothing.
pub(super) fn is_our_parquet(footer: &ParquetMetaData) -> bool {
    footer
        .file_metadata()
        .created_by()
        .is_some_and(|writer| writer.starts_with("vtl version "))
}
