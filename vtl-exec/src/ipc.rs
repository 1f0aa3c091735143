//! A batch as bytes: Arrow IPC, compressed, since views of codes are mostly zeros.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::buffer::{Buffer, MutableBuffer};
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::StreamWriter;
use datafusion::error::{DataFusionError, Result};

use crate::operator::batch;

/// The same rows, with each text column copied if its buffers have over `slack` bytes and mostly serve other rows.
/// A column whose dictionary has more entries than it has rows becomes flat.
pub(crate) fn compacted(rows: &RecordBatch, slack: usize) -> Result<RecordBatch> {
    let compact = |column: &ArrayRef| -> Result<ArrayRef> {
        let column = match column.as_any_dictionary_opt() {
            Some(coded) if coded.values().len() > column.len() => vtl_arrow::flat(column)?,
            _ => column.clone(),
        };
        let Some(strings) = column.as_string_view_opt() else {
            return Ok(column);
        };
        let held: usize = strings.data_buffers().iter().map(Buffer::len).sum();
        if held > slack && held > 2 * strings.total_buffer_bytes_used() {
            Ok(Arc::new(strings.gc()))
        } else {
            Ok(column)
        }
    };
    batch(
        rows.schema_ref(),
        rows.columns().iter().map(compact).collect::<Result<_>>()?,
        rows.num_rows(),
    )
}

pub fn encode_ipc(rows: &RecordBatch) -> Result<Vec<u8>> {
    let rows = compacted(rows, 0)?;
    let mut plain = Vec::with_capacity(crate::spill_buffer::bytes_of(&rows) + 1024);
    let mut writer = StreamWriter::try_new(&mut plain, rows.schema_ref())?;
    writer.write(&rows)?;
    // The decoder gives a batch without buffers only when something follows it.
    writer.finish()?;
    Ok(lz4_flex::block::compress_prepend_size(&plain))
}

pub fn decode_ipc(ipc_bytes: &[u8]) -> Result<RecordBatch> {
    let damaged = || DataFusionError::IoError(std::io::Error::other("the rows in it are damaged"));
    let (length, compressed) =
        lz4_flex::block::uncompressed_size(ipc_bytes).map_err(|_| damaged())?;
    let mut plain = MutableBuffer::from_len_zeroed(length);
    lz4_flex::block::decompress_into(compressed, plain.as_slice_mut()).map_err(|_| damaged())?;
    StreamDecoder::new()
        .decode(&mut plain.into())?
        .ok_or_else(damaged)
}

#[cfg(test)]
mod tests {
    use arrow::array::NullArray;

    use super::*;

    #[test]
    fn rows_without_buffers_survive() {
        let nulls =
            RecordBatch::try_from_iter([("c", Arc::new(NullArray::new(3)) as ArrayRef)]).unwrap();
        for rows in [nulls.project(&[]).unwrap(), nulls] {
            assert_eq!(decode_ipc(&encode_ipc(&rows).unwrap()).unwrap(), rows);
        }
    }
}
