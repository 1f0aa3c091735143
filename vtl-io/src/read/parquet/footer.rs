//! Fetching a footer, and making sure that its numbers can be relied on.

use std::ops::Range;

use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, ParquetMetaDataReader};
use vtl_model::{Diagnostic, codes};

use super::guard::{damaged, guarded};
use crate::read::{InputFile, Result};

/// Enough for most footers, so that a store is asked once.
const FIRST_FETCH: u64 = 64 << 10;
/// The footer's length and the magic.
const TAIL: usize = 8;

/// Whether a file that starts so is Parquet, whole or not. A text table may start with `PARENT`, too.
pub(in crate::read) async fn has_magic(file: &InputFile, head: &[u8]) -> Result<bool> {
    Ok(match head {
        [b'P', b'A', b'R', b'1', 0x15, ..] => true,
        [b'P', b'A', b'R', b'1' | b'E', ..] => {
            file.read(file.size - 4..file.size).await? == head[..4]
        }
        _ => false,
    })
}

pub(crate) async fn read(file: &InputFile) -> Result<ParquetMetaData> {
    let end = file
        .read(file.size.saturating_sub(FIRST_FETCH)..file.size)
        .await?;
    let length = match end.last_chunk::<TAIL>() {
        Some(&[a, b, c, d, b'P', b'A', b'R', b'1']) => u32::from_le_bytes([a, b, c, d]) as usize,
        Some([.., b'P', b'A', b'R', b'E']) => {
            let message = format!(
                "{} is an encrypted Parquet file, which cannot be read",
                file.name
            );
            return Err(Diagnostic::new(codes::UNSUPPORTED_FORMAT, message));
        }
        _ => {
            return Err(file
                .corrupt("it lacks the footer that ends a Parquet file, so it may be cut short"));
        }
    };
    let footer = match (
        end.len().checked_sub(length + TAIL),
        file.size.checked_sub((length + TAIL) as u64),
    ) {
        (Some(start), _) => end.slice(start..start + length),
        (None, Some(start)) => file.read(start..start + length as u64).await?,
        (None, None) => return Err(file.corrupt("its footer is longer than the file")),
    };
    guarded(file, || {
        let metadata = ParquetMetaDataReader::decode_metadata(&footer)?;
        verify(&metadata, file.size)?;
        Ok(metadata)
    })
}

fn verify(metadata: &ParquetMetaData, size: u64) -> parquet::errors::Result<()> {
    let leaves = metadata.file_metadata().schema_descr().num_columns();
    let mut rows = 0i64;
    for group in metadata.row_groups() {
        let has_other_rows = |chunk: &ColumnChunkMetaData| {
            chunk.column_descr().max_rep_level() == 0 && chunk.num_values() != group.num_rows()
        };
        if group.num_rows() < 0
            || group.num_columns() != leaves
            || group.columns().iter().any(has_other_rows)
        {
            return Err(damaged("the columns of a row group differ in length"));
        }
        if group
            .columns()
            .iter()
            .any(|chunk| chunk.compressed_size() < 0 || byte_range(chunk).end > size)
        {
            return Err(damaged("a column lies past the end of the file"));
        }
        rows = rows
            .checked_add(group.num_rows())
            .ok_or_else(|| damaged("it claims too many rows"))?;
    }
    if rows != metadata.file_metadata().num_rows() {
        return Err(damaged("its row groups do not add up to its rows"));
    }
    Ok(())
}

/// Where a column chunk lies. Some writers put 0 for a dictionary that is not there.
pub(super) fn byte_range(chunk: &ColumnChunkMetaData) -> Range<u64> {
    let start = chunk
        .dictionary_page_offset()
        .filter(|offset| *offset > 0)
        .unwrap_or(chunk.data_page_offset()) as u64;
    start..start.saturating_add(chunk.compressed_size() as u64)
}
